"""Joint stock in whole units, where a period has about as many outcomes as there are states.

A step is then a convolution with an axis for each item, which the FFT makes quick.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from calendar_env.evaluation.engine.grid import Grid
from calendar_env.evaluation.engine.lattice import any_depletions
from calendar_env.evaluation.engine.recursion import ItemRecursion
from calendar_env.evaluation.engine.states import EVERYWHERE, Kind, OfferValues, StockStates
from calendar_env.problem.calendars import Lottery
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.offers import Offer
from calendar_env.support import limits
from calendar_env.support.arrays import TIE, Floats, Ints
from calendar_env.support.caching import Memo

# A model of cost, so that what is refused never depends on the machine's speed.
SECONDS_PER_POINT, SECONDS_PER_TRANSFORM = 4e-8, 2e-4
MOST_POINTS = 20_000_000  # of one transform
MOST_ITEMS = 30  # each is an axis

Region = tuple[slice, ...]  # of joint stock, by each item's levels


class Step(NamedTuple):
    """One period in which customers see a given offer."""

    axes: tuple[int, ...]  # the items that are asked for
    spectrum: Any  # of the chance of each joint count
    revenues: dict[int, Floats]  # for each of those items, by its level


class JointCounts(StockStates):
    """Probabilities and values are arrays with an axis for each item, from full stock down."""

    kind, exact = Kind.JOINT_COUNTS, True

    def __init__(self, instance: Instance, grid: Grid) -> None:
        from scipy.fft import next_fast_len

        self.instance, self.grid = instance, grid
        self._items = ItemRecursion(instance, grid)
        self._caps = np.minimum(grid.sizes - 1, [math.ceil(f.peak) for f in grid.falls])
        self._padded = [next_fast_len(int(n), real=True) for n in grid.sizes + self._caps]
        self._steps: Memo[Step] = Memo(_step_bytes)
        self._levels = grid.levels()
        # The levels at which each item is still in stock come first.
        self._stocked = [int(np.count_nonzero(levels)) for levels in self._levels]

    def points(self, offer: Offer) -> float:
        """The size of the transforms that a period with this offer takes."""
        items, sizes = set(self.instance.item_of[list(offer)].tolist()), self.grid.sizes.tolist()
        return math.prod(float(self._padded[i] if i in items else n) for i, n in enumerate(sizes))

    def step_seconds(self, offer: Offer) -> float:
        """Customers may see any part of the offer, and each part takes a transform."""
        return self._seconds(offer, 2, 2.0 ** min(len(offer), self.instance.n_items))

    def every_offer_seconds(self) -> float:
        """About what `offer_values` takes."""
        return sum(self._seconds(offer, 1, 1) for offer in self.instance.family.listed)

    def _seconds(self, offer: Offer, passes: int, transforms: float) -> float:
        if (points := self.points(offer)) > MOST_POINTS:
            return math.inf
        return points * passes * SECONDS_PER_POINT + transforms * SECONDS_PER_TRANSFORM

    def start(self) -> Floats:
        mass = self.final()
        mass.flat[0] = 1
        return mass

    def final(self) -> Floats:
        return np.zeros(self.grid.sizes)

    def index_of(self, stock: Floats) -> tuple[Ints, ...]:
        return self.grid.nearest_levels(stock)

    def holds(self, stock: Floats, period: int) -> bool:
        return self.grid.holds(stock)

    def rounding(self, values: Floats) -> float:
        return TIE * float(np.abs(values).max())

    def offer_values(self, later: Floats, phase: int) -> Iterator[OfferValues]:
        """Each offer where all of it is in stock, as elsewhere a smaller offer does the same."""
        listed, item_of = self.instance.family.listed, self.instance.item_of
        yield OfferValues(0, EVERYWHERE, later)
        # Offers of the same items come together, as they share a transform.
        items = [(len(offer), item_of[list(offer)].tolist()) for offer in listed]
        spectra: dict[Any, Any] = {}
        for number in sorted(range(1, len(listed)), key=items.__getitem__):
            region, offer = next(self._regions(listed[number]))
            yield OfferValues(number, region, self._ahead(later, phase, offer, region, spectra))

    def sold(self, mass: Floats) -> tuple[Floats, Floats]:
        """Each item's expected sales so far, and its chance of having sold out."""
        marginals = [_marginal(mass, item) for item in range(mass.ndim)]
        sales = [
            p @ (levels[0] - levels) for p, levels in zip(marginals, self._levels, strict=True)
        ]
        gone = [p[stocked:].sum() for p, stocked in zip(marginals, self._stocked, strict=True)]
        return np.array(sales), np.array(gone)

    def _step(self, phase: int, shown: Offer) -> Step:
        from scipy.fft import rfftn

        instance, items = self.instance, self._items
        mask = instance.family.masks([shown])[0]
        table = instance.phases[phase].demand.joint_counts(mask, instance.item_of, self._caps)
        axes = tuple(item for item, size in enumerate(table.shape) if size > 1)
        earned = np.split(items.back(items.final(), phase, {shown: 1.0}), items.first[1:-1])
        spectrum = rfftn(table, self._shape(axes), axes) if axes else table
        return Step(axes, spectrum, {item: earned[item] for item in axes})

    def _shape(self, axes: tuple[int, ...]) -> list[int]:
        return [self._padded[axis] for axis in axes]

    def _regions(self, offer: Offer) -> Iterator[tuple[Region, Offer]]:
        """Each part of the offer that customers may see, with the region in which they do."""
        item_of, everywhere = self.instance.item_of, [slice(None)] * self.instance.n_items
        items = sorted(set(item_of[list(offer)].tolist()))
        if self.instance.substitution == "static":
            items = []
        for gone in itertools.product([False, True], repeat=len(items)):
            region = list(everywhere)
            for item, out in zip(items, gone, strict=True):
                region[item] = (
                    slice(self._stocked[item], None) if out else slice(self._stocked[item])
                )
            missing = set(itertools.compress(items, gone))
            yield tuple(region), tuple(j for j in offer if item_of[j] not in missing)

    def forward(
        self, mass: Floats, phase: int, lottery: Lottery, revenues: Floats | None = None
    ) -> Floats:
        """The probabilities a period later. Each item's `revenues` are added to."""
        from scipy.fft import irfftn, rfftn

        later, earned_now = self.final(), np.zeros(mass.ndim)
        for offer, chance in lottery.items():
            for region, shown in self._regions(offer):
                moving = chance * mass[region]
                if moving.sum() < 1e-17:
                    continue
                axes, spectrum, earned = self._steps.get((phase, shown), self._step, phase, shown)
                for item in axes:
                    earned_now[item] += _marginal(moving, item) @ earned[item][region[item]]
                if axes:
                    shape = self._shape(axes)
                    moving = irfftn(rfftn(moving, shape, axes) * spectrum, shape, axes)
                for item in axes:  # whatever passes the last level stays there
                    inside, beyond = np.split(moving, [mass.shape[item] - 1], axis=item)
                    moving = np.concatenate([inside, beyond.sum(item, keepdims=True)], axis=item)
                later[_widened(region, axes)] += moving
        if revenues is not None:
            revenues += earned_now
        return np.maximum(later, 0)

    def _ahead(
        self, values: Floats, phase: int, shown: Offer, region: Region, spectra: dict[Any, Any]
    ) -> Floats:
        """In a region, the revenue of a period that shows this offer, plus the `values` after it.

        `spectra` keeps transforms of `values`, for other offers in the same region.
        """
        from scipy.fft import irfftn, rfftn

        axes, spectrum, earned = self._steps.get((phase, shown), self._step, phase, shown)
        reachable = values[_widened(region, axes)]
        if not axes or not reachable.size:
            return values[region]
        shape, key = self._shape(axes), (axes, repr(region))
        if key not in spectra:
            spectra.clear()
            widths = [(0, self._caps[item] * (item in axes)) for item in range(values.ndim)]
            spectra[key] = rfftn(np.pad(reachable, widths, "edge"), shape, axes)
        expected = irfftn(spectra[key] * spectrum.conj(), shape, axes)
        expected = expected[tuple(map(slice, values[region].shape))]
        for item in axes:
            along = [-1 if axis == item else 1 for axis in range(values.ndim)]
            expected = expected + earned[item][region[item]].reshape(along)
        return expected

    def back(self, values: Floats, phase: int, lottery: Lottery) -> Floats:
        """The values one period earlier."""
        earlier = self.final()
        for offer, chance in lottery.items():
            for region, shown in self._regions(offer):
                earlier[region] += chance * self._ahead(values, phase, shown, region, {})
        return earlier


def _step_bytes(step: Step) -> int:
    return int(step.spectrum.nbytes)


def _marginal(mass: Floats, item: int) -> Floats:
    return mass.sum(axis=tuple(axis for axis in range(mass.ndim) if axis != item))


def _widened(region: Region, axes: tuple[int, ...]) -> Region:
    return tuple(slice(None) if axis in axes else part for axis, part in enumerate(region))


@per_instance
def joint_counts(instance: Instance) -> JointCounts | None:
    """For crowds, where joint stock stays in whole units and fits. It knows nothing of networks."""
    if not instance.crowded or instance.n_items > MOST_ITEMS:
        return None
    falls = any_depletions(instance)
    if math.prod(float(fall.lattice_size) for fall in falls) > limits.JOINT_STATES:
        return None
    grid = Grid(falls, 1, np.inf)
    whole = (grid.steps == 1) | (grid.sizes == 1) | ((grid.sizes == 2) & (grid.steps < 1))
    return JointCounts(instance, grid) if whole.all() else None
