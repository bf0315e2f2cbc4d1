"""A policy's revenue: by sampling, and without."""
