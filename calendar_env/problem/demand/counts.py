"""Counts of customers: Poisson, or negative binomial where their mean is itself random."""

import math
from dataclasses import dataclass

import numpy as np

from calendar_env.problem.demand.quantities import (
    MOST_WHOLE_POINTS,
    DiscreteQuantity,
    Quantity,
    Taps,
    lay_on_grid,
)
from calendar_env.support.arrays import Floats
from calendar_env.support.compiling import compiled, inlined
from calendar_env.support.streams import uniform

SUMMED_UP_TO = 16.0  # the quantile of a smaller mean is found by adding up from 0
CHECKED_UP_TO = 1e8  # that of a larger one is within a unit, and is not worth checking


@compiled
def _chances(mean: float, variation: float, most: int) -> tuple[int, Floats]:
    """The first count that matters, and the chances from it on. Each follows from its neighbour."""
    odds, mode = 1 / (1 + mean * variation), int(max(mean * (1 - variation), 0))
    low, high, weight = mode, mode, 1.0
    while low > 0 and weight > 1e-19 and mode - low < most:
        low -= 1
        weight /= mean * odds * (1 + variation * low) / (low + 1)
    weight = 1.0
    while weight * (high + 1) > 1e-17 * min(mean, 1.0) and high - low < most:
        weight *= mean * odds * (1 + variation * high) / (high + 1)
        high += 1
    chances = np.ones(high - low + 1)
    for k in range(high - low):
        chances[k + 1] = chances[k] * mean * odds * (1 + variation * (low + k)) / (low + k + 1)
    return low, chances / chances.sum()


@dataclass(frozen=True)
class Count(Quantity):
    """Poisson, with a `mean` times a gamma factor whose coefficient of variation is `spread`."""

    mean: float
    spread: float

    lots = (1.0,)

    @property
    def high(self) -> float:  # type: ignore[override]
        return highest_count(self.mean, self.spread)

    def taps(self, step: float, last: int) -> Taps:
        first, chances = _chances(self.mean, self.spread**2, MOST_WHOLE_POINTS)
        if len(chances) > MOST_WHOLE_POINTS:
            from scipy import stats

            shape = self.spread**-2 if self.spread else 0
            law = (
                stats.nbinom(shape, shape / (shape + self.mean))
                if shape
                else stats.poisson(self.mean)
            )
            return DiscreteQuantity(law, 1.0).taps(step, last)
        if step == 1 and first + len(chances) <= last:
            return Taps(first, chances)
        return lay_on_grid(first + np.arange(len(chances), dtype=float), chances, step, last)


def highest_count(mean: float, spread: float) -> float:
    """A count that is passed with a chance below 1e-16, by Bernstein's inequality."""
    rate = mean * (1 + 8.6 * spread + 37 * spread**2)
    return math.ceil(rate + 8.6 * math.sqrt(rate) + 25)


def _halley_quantile(chance: float) -> float:
    """One of Halley's steps from the first guess of Abramowitz and Stegun, 26.2.22."""
    tail = max(min(chance, 1 - chance), 1e-17)
    root = math.sqrt(-2 * math.log(tail))
    z = root - (2.30753 + 0.27061 * root) / (1 + root * (0.99229 + 0.04481 * root))
    ratio = (math.erfc(z / math.sqrt(2)) / 2 - tail) * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
    z += ratio / (1 - z * ratio / 2)
    return z if chance > 0.5 else -z


_normal_quantile = compiled(_halley_quantile)
# That function and its slope, at evenly spaced chances. Between them it is near a cubic.
KNOTS, OUTER_KNOTS = 4096, 64
_QUANTILES = np.array([0, *(_halley_quantile(k / KNOTS) for k in range(1, KNOTS)), 0])
_SLOPES = math.sqrt(2 * math.pi) * np.exp(_QUANTILES**2 / 2) / KNOTS


@inlined
def _quick_normal_quantile(chance: float) -> float:
    """Within 1e-9 of `_normal_quantile`, by Hermite's interpolation except in the tails."""
    knot = int(chance * KNOTS)
    if not OUTER_KNOTS <= knot < KNOTS - OUTER_KNOTS:
        return _normal_quantile(chance)
    part, rise = chance * KNOTS - knot, _QUANTILES[knot + 1] - _QUANTILES[knot]
    bend = (1 - part) * (_SLOPES[knot] - rise) - part * (_SLOPES[knot + 1] - rise)
    return _QUANTILES[knot] + part * (rise + (1 - part) * bend)


@compiled
def _passes(count: float, mean: float, chance: float) -> bool:
    """Whether the Poisson distribution function at `count` is above `chance`."""
    upper = count >= mean  # the nearer tail is summed
    k = count + upper
    term, total = math.exp(k * math.log(mean) - mean - math.lgamma(k + 1)), 0.0
    while term > 1e-17 * total and k >= 0:
        total += term
        term *= mean / (k + 1) if upper else k / mean
        k += 1 if upper else -1
    return total < 1 - chance if upper else total > chance


@compiled
def poisson_quantile(mean: float, chance: float) -> float:
    """Its cost does not grow with the mean. The expansion and its bound are Giles's (2016)."""
    if mean < SUMMED_UP_TO:
        count, term = 0.0, math.exp(-mean)
        while chance >= term and term > 1e-20:
            chance -= term
            count += 1
            term *= mean / count
        return count
    checked = mean < CHECKED_UP_TO
    z = _quick_normal_quantile(chance) if checked else _normal_quantile(chance)
    root, square = math.sqrt(mean), z * z
    inverse = 1 / root
    guess = mean + root * z + 1 / 3 + square * (1 / 6) - z * (2 + square) * (1 / 72) * inverse
    uncertainty = (4 + square * (2 + square)) * (1 / 160) * inverse**2 + (
        1e-6 if checked else 1e-7
    ) * root
    count = max(np.floor(guess + uncertainty), 0.0)
    if checked and (guess + uncertainty - count < 2 * uncertainty or square > 9 or count < 10):
        while count > 0 and _passes(count - 1, mean, chance):
            count -= 1
        while not _passes(count, mean, chance):
            count += 1
    return count


@compiled
def gamma_factor(spread: float, chance: float) -> float:
    """A gamma variate of mean 1, by Marsaglia and Tsang's method, with `chance` as its seed."""
    if spread == 0:
        return 1.0
    key, shape = np.uint64(chance * 2.0**53), spread**-2
    d = shape + (shape < 1) - 1 / 3
    for attempt in range(1, 1000):
        place, draw = uniform(key, attempt, 0), uniform(key, attempt, 1)
        z = _normal_quantile(place)  # not the table, whose rounding could change a seed's count
        v = (1 + z / math.sqrt(9 * d)) ** 3
        if v > 0 and draw < 1 - 0.0331 * z**4:  # their squeeze, which spares the logarithms
            break
        if v > 0 and math.log(draw) < z * z / 2 + d * (1 - v + math.log(v)):
            break
    return d * v / shape * (uniform(key, 0, 0) ** (1 / shape) if shape < 1 else 1.0)


def counts_together(rates: Floats, ends: list[int], spread: float) -> Floats:
    """The joint law of counts that share a factor and are cut at `ends`, with an axis for each.

    Any of the counts together are negative multinomial. An end first stands for any count at
    all, and the counts below it are then taken away, an axis at a time.
    """
    from scipy.special import gammaln

    total, rate, logs = np.zeros((), np.int64), np.zeros(()), np.zeros(())
    for own_rate, end in zip(rates, ends, strict=True):
        counts = np.append(np.arange(end), 0)
        total = np.add.outer(total, counts)
        rate = np.add.outer(rate, np.append(np.full(end, own_rate), 0))
        logs = np.add.outer(logs, counts * np.log(own_rate) - gammaln(counts + 1))
    if variation := spread**2:
        rising = np.append(0, np.log1p(variation * np.arange(total.max())).cumsum())
        logs = logs + rising[total] - (1 / variation + total) * np.log1p(variation * rate)
    else:
        logs = logs - rate
    chances = np.array(np.exp(logs))
    for axis in range(len(ends)):
        along = np.moveaxis(chances, axis, 0)
        along[-1] -= along[:-1].sum(axis=0)
    return np.asarray(np.maximum(chances, 0))
