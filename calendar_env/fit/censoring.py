"""Demand in weeks that sold out, of which the sales are only a lower bound.

A censored (Tobit) regression of log units gives E[ demand | demand >= sales ] for those weeks.
"""

import numpy as np
from scipy import special, stats

from calendar_env.fit.models import MANY_ZEROS, ElasticityModel, ElasticitySettings, Inputs
from calendar_env.support.arrays import Bools, Floats

ROUNDS = 40
STIFFNESS = 100.0  # a looser level would chase its own guesses upwards


def completed(
    inputs: Inputs, units: Floats, sold_out: Bools, user_features: int, seed: int
) -> tuple[Floats, Floats]:
    """The units, with each sold-out week's demand as expected, and as drawn at random.

    It is the EM algorithm on the elasticity model, with normal errors in the logarithm, or Poisson
    counts for a slow seller. The first is to fit to, and the second has the weeks' true scatter.
    """
    if not sold_out.any():
        return units, units
    settings, least = (
        ElasticitySettings(tuple(range(user_features)), stiffness=STIFFNESS),
        units[sold_out],
    )
    filled, drawn, unseen = units.astype(float), units.astype(float), 0.0
    counts, sold = (units == 0).mean() > MANY_ZEROS, units > 0
    for _ in range(ROUNDS):
        fitted = ElasticityModel(inputs, filled, settings, robust=False).predict(inputs)
        centre = fitted[sold_out]
        if counts:
            tails = [stats.poisson.sf(np.ceil(least) - k, np.exp(centre)) + 1e-300 for k in (2, 1)]
            filled[sold_out] = np.maximum(np.exp(centre) * tails[0] / tails[1], least)
            continue
        misses = np.log(filled[sold]) - fitted[sold]
        spread = np.sqrt((misses @ misses + unseen) / len(misses)) + 1e-6
        edge = (np.log(least) - centre) / spread
        beyond = np.sqrt(2 / np.pi) / special.erfcx(edge / np.sqrt(2))  # a normal's mean past it
        filled[sold_out] = np.exp(centre + spread * beyond)
        unseen = spread**2 * (1 + edge * beyond - beyond**2).clip(0).sum()
    if counts:
        return filled, filled
    evenly = (np.random.default_rng(seed).permutation(len(edge)) + 0.5) / len(edge)
    drawn[sold_out] = np.exp(stats.truncnorm.ppf(evenly, edge, np.inf, centre, spread))
    return filled, drawn
