"""How far off the level of a whole season's demand may be."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from calendar_env.fit.models import Blend, Inputs, Recipe
from calendar_env.fit.selection import QUICK_TREES
from calendar_env.support import limits
from calendar_env.support.arrays import Floats

ORIGINS = 8
SHORTEST_TRIAL = 0.24  # years
LAG_YEARS = 0.6  # a fitted level trails the true one, which adds as much error as this much drift
BORROWED_YEARS = 3.0  # the most evidence that the other series count for
USUAL_ERROR, USUAL_YEARS = 0.1, 1.0  # what is assumed before any evidence, and what that counts for


class Evidence(NamedTuple):
    variance: float  # of the logarithm of a season's level
    years: float  # about how many separate seasons it rests on


def measure_level_error(
    past: Inputs,
    units: Floats,
    recipe: Recipe,
    as_planned: Callable[[Inputs, Inputs], Inputs],
    season: float,
    seed: int,
) -> Evidence:
    """Forecast a `season` of years from each of several points in the history, and compare totals.

    `as_planned` gives later weeks only what a plan made after the earlier ones would know.
    """
    years = past.years - past.years[0]
    first = 1.02 if years[-1] > 1.1 + SHORTEST_TRIAL else years[-1] / 2
    starts = np.linspace(first, max(first, years[-1] - min(season, SHORTEST_TRIAL)), ORIGINS)
    squares, weights = [], []
    for point in np.unique(np.searchsorted(years, starts)).tolist():
        stop = int(np.searchsorted(years, years[point] + season - 1e-3))
        before = past.rows(slice(point))
        after = past.rows(slice(point, stop))
        sold = units[point:stop]
        if not units[:point].any() or not sold.any():
            continue
        model = Blend(before, units[:point], recipe, seed, QUICK_TREES)
        ratios = units[:point] / model.units(before)
        expected = after.prices * model.units(as_planned(before, after)) * ratios.mean()
        # The noise of single weeks is in the scenarios already.
        noise = ratios.var() / ratios.mean() ** 2 * (expected @ expected) / expected.sum() ** 2
        length = min(season, np.ptp(after.years) + np.median(np.diff(years)))
        miss = np.log(after.prices @ sold / expected.sum()) ** 2 - noise
        squares.append(miss * (season + LAG_YEARS) / (length + LAG_YEARS))
        weights.append(length)
    if not squares:
        return Evidence(0.0, 0.0)
    return Evidence(
        max(float(np.average(squares, weights=weights)), 0.0), 1.5 * (years[-1] - first) / season
    )


def level_errors(evidence: Sequence[Evidence]) -> list[float]:
    """For each series, from its own evidence and the others'.

    A variance from a few seasons is itself unsure, so it is widened to Student's 90% range.
    """
    variances, years = np.transpose(evidence)
    # No series lends more than a few times the usual deviation, so a wild one widens only its own.
    usual = np.quantile(variances[years > 0], 0.5, method="lower") if years.any() else 0
    lent, errors = np.minimum(variances, 9 * usual + USUAL_ERROR**2 / 4), []
    for index, series_evidence in enumerate(evidence):
        others = (np.arange(len(years)) != index) & (years > 0)
        borrowed = min(years[others].sum(), BORROWED_YEARS)
        theirs = (
            np.average(lent[others] ** 0.5, weights=years[others]) ** 2 * 1.25 if borrowed else 0
        )
        weights = [series_evidence.years, borrowed, USUAL_YEARS]
        variance = np.average([series_evidence.variance, theirs, USUAL_ERROR**2], weights=weights)
        widened = np.sqrt(variance) * stats.t.ppf(0.95, sum(weights) + 0.5) / stats.norm.ppf(0.95)
        errors.append(round(min(float(widened), limits.FORECAST_ERROR), 4))
    return errors
