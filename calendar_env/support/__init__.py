"""Small tools that know nothing of pricing: arrays, errors, limits, options, plotting."""
