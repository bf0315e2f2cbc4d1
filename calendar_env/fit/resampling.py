"""Histories made of stretches of the real one, to show how far a fit could have differed."""

from collections.abc import Iterator

import numpy as np

from calendar_env.problem.items import Refit
from calendar_env.support.arrays import Ints

REFITS = 40
STRETCH_YEARS = 0.12


def resampled_weeks(count: int, year: int, seed: int) -> Iterator[Ints]:
    """Places in the history, in stretches, so that what lasts for some weeks is kept together."""
    rng, length = np.random.default_rng(seed), max(round(STRETCH_YEARS * year), 2)
    for _ in range(REFITS):
        starts = rng.integers(count, size=-(-count // length))
        yield np.sort((starts[:, None] + np.arange(length)).ravel()[:count] % count)


def refit(centre: float, level: float, slope: float, bend: float = 0, market: float = 0) -> Refit:
    """From the same terms in the distance of the log price from `centre`."""
    terms = level - slope * centre + bend * centre**2, slope - 2 * bend * centre, bend, market
    level, slope, bend, market = (round(float(term), 5) + 0.0 for term in terms)
    return Refit(level, slope, bend, market)
