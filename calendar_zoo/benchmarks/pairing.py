"""Estimates from policies that met the same customers, and the differences between them.

A sampled policy's revenue Y is adjusted by a control variate: the revenue C of a calendar whose
mean is known. The estimate is mean(Y) - beta (mean(C) - E[C]), with beta = cov(Y, C) / var(C).
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from calendar_env.evaluation.sampling import standard_error
from calendar_env.support.arrays import Floats
from calendar_zoo.benchmarks.cells import Outcome, group_edges

ROUNDING = 1e-10  # relative; two calendars with the same sales differ by the order of their sums
FEWEST_TO_ADJUST = 30  # groups; a slope from fewer adds more noise than it removes


class ErrorPart(NamedTuple):
    stderr: float
    freedom: int  # Student's degrees of it


class Estimate(NamedTuple):
    """A policy's revenue, found by `method`."""

    revenue: float
    method: str
    error: float  # of computing, not of sampling
    residuals: Floats | None  # the noise that is left in each group of episodes, if it was sampled
    seeds: tuple[float, ...] = ()  # each one's revenue, if it is a mean over training seeds

    @property
    def error_parts(self) -> list[ErrorPart]:
        return _error_parts([] if self.residuals is None else [self.residuals], [self.seeds])

    @property
    def stderr(self) -> float:
        return math.hypot(*(part.stderr for part in self.error_parts))


def _error_parts(residuals: list[Floats], seeds: list[tuple[float, ...]]) -> list[ErrorPart]:
    """From the customers, of one policy or of the difference between two; and from training."""
    parts = [
        ErrorPart(standard_error(np.array(seed)), len(seed) - 1) for seed in seeds if len(seed) > 1
    ]
    if residuals and len(residuals[0]) > 1:
        deviations = residuals[0] - residuals[1] if len(residuals) == 2 else residuals[0]
        parts.append(ErrorPart(_stderr(deviations), len(deviations) - 1))
    return parts


def margin_of(error_parts: list[ErrorPart]) -> float:
    """Half the width of a 95% interval for a sum of independent errors, by Welch's method."""
    from scipy.special import stdtrit

    total = math.hypot(*(part.stderr for part in error_parts))
    if not total:
        return 0.0
    freedom = 1 / sum((part.stderr / total) ** 4 / part.freedom for part in error_parts)
    return float(stdtrit(freedom, 0.975) * total)


def _stderr(residuals: Floats) -> float:
    groups = len(residuals)
    return float(np.sqrt(residuals @ residuals * groups / (groups - 1))) if groups > 1 else 0.0


def _deviations(outcome: Outcome, episodes: int) -> Floats:
    shares = np.diff(group_edges(episodes)) / episodes
    return np.divide(outcome["group_sums"], episodes) - shares * outcome["revenue"]


def estimate(
    outcome: Outcome, episodes: int, control: tuple[Outcome, Outcome] | None = None
) -> Estimate:
    """`control` is a calendar's computed outcome and its sampled one.

    Their difference has mean 0, and is the control variate: its best multiple is subtracted.
    """
    seeds = tuple(outcome.get("seed_revenues", ()))
    if "group_sums" not in outcome:
        error = outcome["error"]
        return Estimate(outcome["revenue"], "computed" if error else "exact", error, None, seeds)
    deviations = _deviations(outcome, episodes)
    if control is not None and len(deviations) >= FEWEST_TO_ADJUST:
        known, sampled = control
        theirs = _deviations(sampled, episodes)
        if _stderr(theirs) > ROUNDING * abs(known["revenue"]):
            slope = float(deviations @ theirs / (theirs @ theirs))
            revenue = outcome["revenue"] - slope * (sampled["revenue"] - known["revenue"])
            return Estimate(
                revenue, "paired", abs(slope) * known["error"], deviations - slope * theirs, seeds
            )
    return Estimate(outcome["revenue"], "sampled", 0.0, deviations, seeds)


def interval(first: Estimate, second: Estimate, unseen: float) -> dict[str, Any]:
    """First less second, with a 95% interval. One episode gives none.

    Where either was sampled, the interval is widened by the revenue that may be `unseen`.
    """
    difference = first.revenue - second.revenue
    margin = first.error + second.error + ROUNDING * max(abs(first.revenue), abs(second.revenue))
    tied = abs(difference) <= margin
    residuals = [side.residuals for side in (first, second) if side.residuals is not None]
    if residuals and len(residuals[0]) < 2:
        return {"difference": difference, "low": None, "high": None, "tied": False}
    error_parts = _error_parts(residuals, [first.seeds, second.seeds])
    tied = tied and all(part.stderr <= margin for part in error_parts)
    margin += margin_of(error_parts) + (unseen if residuals else 0)
    low, high = difference - margin, difference + margin
    return {"difference": difference, "low": low, "high": high, "tied": tied}


def compare(estimates: dict[str, Estimate], unseen: float) -> list[dict[str, Any]]:
    """Every pair of policies, better one first."""
    ranking = sorted(estimates, key=lambda name: -estimates[name].revenue)
    return [
        {"policy": a, "against": b, **interval(estimates[a], estimates[b], unseen)}
        for a, b in itertools.combinations(ranking, 2)
    ]
