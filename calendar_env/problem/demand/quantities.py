"""The distribution of one quantity, in the form that is laid on a grid of stock."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from calendar_env.support.arrays import Floats, sums_by

MOST_WHOLE_POINTS = 2**23  # a discrete distribution that is wider is integrated, not summed
_OFFSETS = np.append(0, np.unique(np.ceil(1.1 ** np.arange(440))))
_TAILS = np.geomspace(1e-15, 0.02, 40)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Taps(NamedTuple):
    """The chances of `first`, `first + 1` and so on steps of a grid."""

    first: int
    chances: Floats


def lay_on_grid(quantities: Floats, weights: Floats, step: float, last: int) -> Taps:
    """Split each quantity's weight between its two neighbours on the grid, keeping the mean."""
    places = np.minimum(quantities / step, last)
    below = np.floor(places + 1e-7 * (places > 0.5))
    beyond = np.where((places - below > 1e-7) | (below == 0), places - below, 0)
    first = int(below.min())
    index = (below - first).astype(np.int64)
    size = int((index + (beyond > 0)).max()) + 1
    shares = np.concatenate([weights * (1 - beyond), weights * beyond])
    return Taps(first, sums_by(np.concatenate([index, index + 1]), shares)[:size])


class Quantity(ABC):
    """A random amount of demand.

    Attributes:
        high: What lies above this is too little, in chance and in mean, to reach a float's digits.
        lots: Every amount is a sum of these. None if the amount is continuous.
    """

    high: float
    lots: tuple[float, ...] | None

    @abstractmethod
    def taps(self, step: float, last: int) -> Taps:
        """On a grid, with everything past step `last` put there. It keeps E[min(amount, x)] at
        every x on the grid."""

    def points(self, most: int) -> tuple[Floats, Floats] | None:
        """The chances and the amounts, if there are at most `most`."""
        return None


class FiniteQuantity(Quantity):
    """One of a few `amounts`, with `chances` that sum to 1."""

    def __init__(self, chances: Floats, amounts: Floats) -> None:
        self._chances, self._amounts = chances, amounts
        self.high, self.lots = float(amounts.max()), tuple(amounts[amounts > 0].tolist())

    def taps(self, step: float, last: int) -> Taps:
        return lay_on_grid(self._amounts, self._chances, step, last)


class ContinuousQuantity(Quantity):
    """A frozen SciPy distribution, times `factor`."""

    lots: tuple[float, ...] | None = None

    def __init__(self, law: Any, factor: float) -> None:
        self._law, self._factor = law, factor
        with np.errstate(all="ignore"):
            self._mean, (self._bottom, self._top) = float(law.mean()), law.support()
            self._low, high = self._span()
        self.high = float(high * factor)

    def _span(self) -> tuple[float, float]:
        """Where the probability lies, in the distribution's own units."""
        if self._top < math.inf:
            return self._bottom, self._top
        tried = self._mean * (1 + np.geomspace(1e-9, 1e30, 400))
        return self._bottom, _after_last(tried, self._law.sf(tried) * tried > 1e-14 * self._mean)

    @cached_property
    def _landmarks(self) -> Floats:
        """Points between which the survival function is smooth enough to integrate."""
        body = np.concatenate([_TAILS, np.linspace(0.03, 0.97, 48), 1 - _TAILS])
        ends = self._mean * np.geomspace(1e-12, 1e30, 300)
        return np.concatenate([self._law.ppf(body), self._bottom + ends, [self._bottom, self._top]])

    def quantiles(self, uniforms: Floats) -> Floats:
        return self._law.ppf(uniforms) * self._factor

    def taps(self, step: float, last: int) -> Taps:
        own_step = step / self._factor
        first = min(int(self._low / own_step), last)
        stop = max(first, math.ceil(min(self.high / step, last)))
        edges = np.arange(first, stop + 1) * own_step
        with np.errstate(all="ignore"):
            marks = self._landmarks
            cuts = np.union1d(edges, marks[(marks > edges[0]) & (marks < edges[-1])])
            widths = np.diff(cuts)
            nodes = cuts[:-1, None] + widths[:, None] * (_NODES + 1) / 2
            areas = widths * (np.nan_to_num(self._law.sf(nodes)) @ _WEIGHTS) / 2
        # The chance of passing a grid point is the mean survival in the cell above it.
        cell = np.searchsorted(edges, cuts[:-1], side="right") - 1
        passing = np.bincount(cell, areas, stop - first) / np.diff(edges)
        return Taps(first, np.maximum(-np.diff(np.concatenate([[1], passing, [0]])), 0))


class DiscreteQuantity(ContinuousQuantity):
    """A frozen SciPy distribution with a `pmf`, times `factor`."""

    def __init__(self, law: Any, factor: float) -> None:
        super().__init__(law, factor)
        self._edges: Floats = np.zeros(0)
        self.lots = (factor, *([self._bottom * factor] if self._bottom > 0 else []))

    def _span(self) -> tuple[float, float]:
        # By the pmf, as SciPy finds some families' far quantiles by summing up to them.
        middle = self._bottom + math.floor(self._mean - self._bottom)
        above = np.unique(np.minimum(middle + _OFFSETS, self._top))
        below = np.unique(np.maximum(middle - _OFFSETS, self._bottom))[::-1]
        high = _after_last(above, self._law.pmf(above) * above**2 > 1e-15 * self._mean)
        low = _after_last(below, self._law.pmf(below) * (below + 1) > 1e-18)
        return low if low < math.inf else self._bottom, min(high, self._top)

    def quantiles(self, uniforms: Floats) -> Floats:
        """As SciPy's `ppf`, which is slow, from a table that grows as far as it is needed."""
        edges, highest = self._edges, uniforms.max(initial=0)
        most = min(MOST_WHOLE_POINTS, self.high / self._factor - self._low) * (self._mean < 1e6)
        while len(edges) < most and not (len(edges) and edges[-1] >= highest):
            amounts = self._low + np.arange(len(edges), 2 * len(edges) + 1024)
            more = self._law.pmf(amounts).cumsum() + (edges[-1] if len(edges) else 0)
            edges = self._edges = np.append(edges, more)
        places = np.searchsorted(edges, uniforms)
        found = self._low + places.astype(np.float64)
        if (beyond := places == len(edges)).any():
            found[beyond] = self._law.ppf(uniforms[beyond])
        return found * self._factor

    def _up_to(self, cap: float) -> tuple[Floats, Floats]:
        amounts = self._low + np.arange(max(math.floor(cap - self._low) + 1, 0))
        chances = self._law.pmf(amounts)
        rest = float(self._law.sf(cap)) if cap * self._factor < self.high * (1 - 1e-12) else 0.0
        chances *= (1 - rest) / (chances.sum() or 1)  # the pmf is good to about 11 digits
        if rest > 0:
            amounts = np.append(amounts, self._low + len(amounts))
            chances = np.append(chances, rest)
        return chances, amounts * self._factor

    def points(self, most: int) -> tuple[Floats, Floats] | None:
        high = self.high / self._factor + 1e-9
        return self._up_to(high) if high - self._low < most else None

    def taps(self, step: float, last: int) -> Taps:
        cap = min(self.high, last * step) / self._factor + 1e-9
        if cap - self._low > MOST_WHOLE_POINTS:
            return super().taps(step, last)
        chances, amounts = self._up_to(cap)
        return lay_on_grid(amounts, chances, step, last)


def _after_last(tried: Floats, matters: Any) -> float:
    """The first of `tried` from which none matters, or infinity."""
    place = int(np.flatnonzero(matters).max(initial=-1)) + 1
    return float(tried[place]) if place < len(tried) else math.inf


def sliced(chances: Floats, amounts: Floats, count: int) -> tuple[Floats, Floats]:
    """Rising `amounts` in `count` slices of probability, each at its own mean."""
    edges = (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2  # thin in the tails
    mass, moment = (np.append(0, part.cumsum()) for part in (chances, chances * amounts))
    return np.diff(edges), np.diff(np.interp(edges * mass[-1], mass, moment)) / np.diff(edges)
