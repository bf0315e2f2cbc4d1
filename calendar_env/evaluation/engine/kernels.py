"""The engine's steps for demand with many values: convolutions, by FFT where that is quicker."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from calendar_env.evaluation.engine.grid import Grid
from calendar_env.evaluation.engine.laws import CHANCE, PRICE, QUANTITY
from calendar_env.problem.demand.base import Part
from calendar_env.problem.demand.quantities import Taps, lay_on_grid
from calendar_env.support.arrays import Floats
from calendar_env.support.compiling import compiled, vectorized

MOST_DIRECT_TAPS, MOST_SPECTRA = 320, 2
DROPPED = 1e-15  # the probability that a period may drop from each end of a window
FLAT = 1e-13  # values this close, relatively, differ only by rounding
STEPS_PAST_STOCK = 2**18  # how far several prices at once are followed, to share the stock


@vectorized
def _slide(signal: Floats, weights: Floats) -> Floats:
    sums = np.zeros(len(signal) - len(weights) + 1)
    for start in range(0, len(sums), 1024):  # in blocks that stay in the nearest cache
        block, tap = sums[start : start + 1024], 0
        while tap + 4 <= len(weights):
            a, b, c, d = weights[tap], weights[tap + 1], weights[tap + 2], weights[tap + 3]
            x = signal[start + tap :]
            for i in range(len(block)):
                block[i] += a * x[i] + b * x[i + 1] + c * x[i + 2] + d * x[i + 3]
            tap += 4
        for rest in range(tap, len(weights)):
            x = signal[start + rest :]
            for i in range(len(block)):
                block[i] += weights[rest] * x[i]
    return sums


Spectra = dict[int, Any]  # of one row of weights, by the size of the transform


def _by_fft(signal: Floats, weights: Floats, least: int, spectra: Spectra, flip: bool) -> Floats:
    from scipy import fft

    unit = 1 << max(least.bit_length() - 4, 0)  # few sizes, so that spectra are used again
    size = fft.next_fast_len(-(-least // unit) * unit, real=True)
    if (spectrum := spectra.get(size)) is None:
        if len(spectra) >= MOST_SPECTRA:
            spectra.clear()
        spectrum = spectra[size] = fft.rfft(weights, size)
    return fft.irfft(fft.rfft(signal, size) * (spectrum.conj() if flip else spectrum), size)


def slide(signal: Floats, weights: Floats, spectra: Spectra) -> Floats:
    """The weighted sum of each stretch of `signal` that is as long as `weights`."""
    if min(len(weights), len(signal) - len(weights)) <= MOST_DIRECT_TAPS:
        return _slide(signal, weights)
    return _by_fft(signal, weights, len(signal), spectra, True)[: len(signal) - len(weights) + 1]


def convolve(first: Floats, second: Floats, spectra: Spectra | None = None) -> Floats:
    """`spectra` are those of `second`."""
    length = len(first) + len(second) - 1
    longer, shorter = (first, second) if len(first) > len(second) else (second, first)
    if len(shorter) > MOST_DIRECT_TAPS:
        return _by_fft(first, second, length, {} if spectra is None else spectra, False)[:length]
    padded = np.zeros(length + len(shorter) - 1)
    padded[len(shorter) - 1 :][: len(longer)] = longer
    return _slide(padded, shorter[::-1].copy())


@compiled
def flat_until(values: Floats) -> int:
    """How many levels from the top have the top's value, as their stock cannot run out."""
    for level in range(len(values)):
        if abs(values[level] - values[0]) > FLAT * abs(values[0]):
            return level
    return len(values)


@compiled
def _settle(mass: Floats, low: int, moved: Floats) -> tuple[int, int]:
    """Lay `moved` on the levels from `low`, and return the window of those that matter."""
    last, start = len(mass) - 1, 0
    stop = min(max(last - low, 0), len(moved))
    mass[last] += moved[stop:].sum()
    dropped = 0.0
    while start < stop and (dropped := dropped + moved[start]) < DROPPED:
        start += 1
    dropped = 0.0
    while start < stop and (dropped := dropped + moved[stop - 1]) < DROPPED:
        stop -= 1
    for level in range(start, stop):
        mass[low + level] = max(moved[level], 0.0)
    return min(low + start, last), min(low + stop, last)


class Kernel:
    """One item's demand in a period, by steps of its grid.

    Attributes:
        chances: Of `first`, `first + 1` and so on steps. They sum to 1.
        paid: Each of those chances, times the price that the demand then pays.
        error_bound: The most by which cutting the demand short can change the period's revenue.
    """

    def __init__(
        self, grid: Grid, item: int, taps: Taps, paid: Floats, error_bound: float = 0
    ) -> None:
        self.item, self.first, self.chances, self.paid = item, taps.first, taps.chances, paid
        self.error_bound, self.reach = error_bound, taps.first + len(paid) - 1
        self._spectra: Spectra = {}
        self._last, step = int(grid.sizes[item]) - 1, grid.steps[item]
        # Revenue with 0, 1, ... `reach` + 1 steps left. Any more stock earns as the last of them.
        left = np.maximum(grid.tops[item] - step * (self._last - np.arange(self.reach + 2)), 0)
        left[0], served, short = 0, np.zeros(len(left)), np.zeros(len(left))
        served[self.first + 1 :] = np.cumsum(paid * step * np.arange(self.first, self.reach + 1))
        short[self.first : -1] = paid[::-1].cumsum()[::-1]
        short[: self.first] = short[self.first]
        self._revenues = (served + left * short)[::-1].copy()

    @property
    def nbytes(self) -> int:
        """At most, and roughly."""
        return 24 * self.reach + 500 + 16 * self._last * (len(self.paid) > MOST_DIRECT_TAPS)

    def revenues(self, low: int, high: int) -> Floats:
        """Expected revenue at the levels from `low` up to `high`."""
        table, start = self._revenues, low - (self._last + 1 - len(self._revenues))
        revenues = np.full(high - low, table[0])
        if (stop := start + high - low) > 0:
            revenues[max(-start, 0) :] = table[max(start, 0) : stop]
        return revenues

    def gains(self, values: Floats, low: int, high: int) -> Floats:
        """At those levels: the period's revenue, less the value that it uses up."""
        reached = values[low + self.first : high + self.reach]
        if (missing := high - low + len(self.paid) - 1 - len(reached)) > 0:
            reached = np.concatenate([reached, np.full(missing, values[-1])])
        return (
            self.revenues(low, high)
            + slide(reached, self.chances, self._spectra)
            - values[low:high]
        )

    def advance(self, mass: Floats, low: int, high: int) -> tuple[int, int, float]:
        """Move the window's probabilities on, in place. Returns the new one, and the revenue."""
        live = mass[low:high]
        revenue = float(live @ self.revenues(low, high))
        moved = convolve(live, self.chances, self._spectra)
        live[:] = 0
        return *_settle(mass, low + self.first, moved), revenue

    def atoms(self, step: float) -> Floats:
        """The same demand as a table of atoms."""
        steps = np.arange(self.first, self.reach + 1)
        real = (steps > 0) & (self.chances > 0)
        chances = self.chances[real]
        columns = (self.item, steps[real] * step, self.paid[real] / chances, chances)
        return np.column_stack(np.broadcast_arrays(*columns))


def _cut(first: int, row: Floats, last: int) -> Taps:
    kept = max(last - first, 0)
    if len(row) <= kept + 1 and first <= last:
        return Taps(first, row)
    return Taps(min(first, last), np.append(row[:kept], row[kept:].sum()))


def of_parts(grid: Grid, item: int, parts: Sequence[Part]) -> Kernel:
    """The kernel of a sum of independent demands, each at its own price."""
    step, last = grid.steps[item], int(grid.sizes[item]) - 1
    prices = [part.price for part in parts]
    if len(parts) == 1:
        taps = parts[0].quantity.taps(step, last)
        return Kernel(grid, item, taps, taps.chances * prices[0])
    farthest = last + (STEPS_PAST_STOCK if max(prices) > min(prices) else 0)
    first, chances, spent, cut_short = 0, np.ones(1), np.zeros(1), 0.0
    for quantity, price in parts:
        start, part_chances = quantity.taps(step, farthest)
        cut_short += part_chances[-1] * (quantity.high > farthest * step)
        own_spent = part_chances * price * np.arange(start, start + len(part_chances))
        spent = convolve(spent, part_chances) + convolve(chances, own_spent)
        first, chances = first + start, np.maximum(convolve(chances, part_chances), 0)
    mean_prices = spent / np.maximum(np.arange(first, first + len(spent)), 1)
    paid = np.clip(mean_prices, chances * min(prices), chances * max(prices))
    error_bound = cut_short * grid.tops[item] * (max(prices) - min(prices))
    return Kernel(
        grid, item, _cut(first, chances, last), _cut(first, paid, last).chances, error_bound
    )


def of_atoms(grid: Grid, item: int, atoms: Floats) -> Kernel:
    """The kernel of one item's atoms. The probability that they leave over is no demand."""
    if (idle := 1 - atoms[:, CHANCE].sum()) > 1e-14:
        atoms = np.vstack([atoms, [item, 0, 0, idle]])
    quantities, chances = atoms[:, QUANTITY], atoms[:, CHANCE]
    axis = (grid.steps[item], int(grid.sizes[item]) - 1)
    paid = lay_on_grid(quantities, chances * atoms[:, PRICE], *axis).chances
    return Kernel(grid, item, lay_on_grid(quantities, chances, *axis), paid)


def mixture(grid: Grid, weighted: Iterable[tuple[Kernel, float]]) -> Kernel:
    """The kernel of a draw among one item's kernels, whose weights sum to 1."""
    kernels, weights = zip(*weighted, strict=True)
    if len(kernels) == 1:
        return kernels[0]
    first, error_bound = min(kernel.first for kernel in kernels), 0.0
    chances, paid = np.zeros((2, max(kernel.reach for kernel in kernels) + 1 - first))
    for kernel, weight in zip(kernels, weights, strict=True):
        span = slice(kernel.first - first, kernel.reach + 1 - first)
        chances[span] += weight * kernel.chances
        paid[span] += weight * kernel.paid
        error_bound += weight * kernel.error_bound
    return Kernel(grid, kernels[0].item, Taps(first, chances), paid, error_bound)
