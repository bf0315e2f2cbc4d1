"""The engine: it carries each item's stock forward in time, and its values back.

Evaluation, Algorithm 4, the search, `rollout` and the DP all stand on it. It is true to any
instance in which an item's sales do not depend on the others' stock.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from calendar_env.evaluation.engine import atoms as steps
from calendar_env.evaluation.engine import kernels
from calendar_env.evaluation.engine.grid import Grid
from calendar_env.evaluation.engine.kernels import Kernel
from calendar_env.evaluation.engine.laws import CHANCE, ITEM, NO_ATOMS, Wide, item_laws
from calendar_env.evaluation.engine.states import Kind, ScoringStates
from calendar_env.problem.calendars import Lottery
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer
from calendar_env.support import budgets
from calendar_env.support.arrays import Floats, Ints, distinct_rows, sums_by
from calendar_env.support.caching import Memo

# An item's demand is taken atom by atom if it has few, or if atoms times levels are few.
FEW_ATOMS, FEW_OPERATIONS = 12, 20_000


class Period(NamedTuple):
    """Demand on the grid. An item has atoms, or a kernel, or neither."""

    atoms: Floats
    kernels: tuple[Kernel, ...]

    def nbytes(self) -> int:
        return 2 * self.atoms.nbytes + sum(kernel.nbytes for kernel in self.kernels)


@dataclass
class Stocks:
    """The distribution of each item's stock, and what the item has earned so far."""

    mass: Floats
    windows: Ints
    revenues: Floats


class ItemMenu(NamedTuple):
    """Offers to choose among, each as a weighted sum of pieces of demand.

    The pieces are the groups of `atoms` that stop at `ends`, and then the `kernels`.
    """

    offers: Sequence[Offer]
    atoms: Floats
    ends: Ints
    kernels: tuple[Kernel, ...]
    weights: Any  # a dense or sparse matrix, by offer and piece

    def of_item(self, item: int) -> "ItemMenu":
        """The same offers, with only this item's demand."""
        groups = self.atoms[self.ends - 1, ITEM] == item
        kept = np.append(groups, [kernel.item == item for kernel in self.kernels]).astype(bool)
        return ItemMenu(
            self.offers,
            self.atoms[self.atoms[:, ITEM] == item],
            np.diff(self.ends, prepend=0)[groups].cumsum(),
            tuple(kernel for kernel in self.kernels if kernel.item == item),
            self.weights[:, kept],
        )


class ItemRecursion(ScoringStates):
    """Values are one array, with the items' levels laid end to end from `first`."""

    kind = Kind.BY_ITEM

    def __init__(self, instance: Instance, grid: Grid) -> None:
        self.instance, self.grid, self.exact = instance, grid, grid.exact
        self.first = np.append(0, grid.sizes.cumsum())
        self._layout = steps.Layout(self.first, grid.tops, grid.steps)
        self._spans = list(map(slice, self.first[:-1].tolist(), self.first[1:].tolist()))
        self._known: Memo[Period] = Memo(Period.nbytes)

    def start(self) -> Stocks:
        """The stock before the first period."""
        mass, windows = self.final(), np.zeros((len(self._spans), 2), dtype=np.int64)
        mass[self.first[:-1]], windows[:, 1] = 1, self.grid.sizes > 1
        return Stocks(mass, windows, np.zeros(len(windows)))

    def final(self) -> Floats:
        """The values after the last period."""
        return np.zeros(self.first[-1])

    def at_full_stock(self, values: Floats) -> Floats:
        """Each item's value."""
        return values[self.first[:-1]]

    def forward(self, stocks: Stocks, phase: int, lottery: Lottery, periods: int = 1) -> Stocks:
        """The stock some periods later. It is moved in place."""
        atoms, wide = self.period(phase, lottery)
        if len(atoms):
            steps.advance(
                stocks.mass, stocks.windows, stocks.revenues, atoms, periods, self._layout
            )
        for kernel in wide:
            mass, (low, high) = stocks.mass[self._spans[kernel.item]], stocks.windows[kernel.item]
            for _ in range(periods):
                if low < high:
                    low, high, revenue = kernel.advance(mass, low, high)
                    stocks.revenues[kernel.item] += revenue
            stocks.windows[kernel.item] = low, high
        return stocks

    def back(self, values: Floats, phase: int, lottery: Lottery) -> Floats:
        """The values one period earlier."""
        atoms, wide = self.period(phase, lottery)
        earlier = steps.back(values, atoms, self._layout)
        for kernel in wide:
            later, item_earlier = (
                values[self._spans[kernel.item]],
                earlier[self._spans[kernel.item]],
            )
            low = max(kernels.flat_until(later) - kernel.reach - 2, 0)
            gains = kernel.gains(later, low, len(later))
            item_earlier[low:] += gains
            item_earlier[:low] += gains[0]
        return earlier

    def scores(self, stocks: Stocks, values: Floats, menu: ItemMenu) -> Floats:
        """What each offer would add to expected revenue, over offering nothing this period."""
        gains = steps.expected_gains(stocks.mass, stocks.windows, values, menu.atoms, self._layout)
        if len(menu.ends) < len(gains):
            gains = np.add.reduceat(gains, np.append(0, menu.ends[:-1]))
        if menu.kernels:
            gains = np.append(gains, [self._expected(stocks, values, k) for k in menu.kernels])
        return menu.weights @ gains

    def score(self, stocks: Stocks, values: Floats, phase: int, offer: Offer) -> float:
        """`scores` for one offer, with no need of a menu."""
        atoms, wide = self._certain(phase, offer)
        gains = steps.expected_gains(stocks.mass, stocks.windows, values, atoms, self._layout)
        return float(gains.sum()) + sum(self._expected(stocks, values, kernel) for kernel in wide)

    def _expected(self, stocks: Stocks, values: Floats, kernel: Kernel) -> float:
        span, (low, high) = self._spans[kernel.item], stocks.windows[kernel.item].tolist()
        if low == high:
            return 0.0
        return float(stocks.mass[span][low:high] @ kernel.gains(values[span], low, high))

    def gains_at(self, places: Floats, values: Floats, menu: ItemMenu) -> Floats:
        """What each of the menu's pieces would add, for each row of positions on the grid."""
        piece_gains, places = np.empty((menu.weights.shape[1], len(places))), places.T.copy()
        if not piece_gains.size:
            return piece_gains.T
        reach = np.array([places.min(axis=1), places.max(axis=1)], dtype=np.int64)
        steps.gains_at(places, reach, values, menu.atoms, menu.ends, self._layout, piece_gains)
        for row, kernel in zip(piece_gains[len(menu.ends) :], menu.kernels, strict=True):
            item_places, later = places[kernel.item], values[self._spans[kernel.item]]
            low, levels = int(item_places.min()), item_places.astype(np.int64)
            gains = kernel.gains(later, low, min(int(item_places.max()) + 2, len(later)))
            here, below = gains[levels - low], gains.take(levels - low + 1, mode="clip")
            row[:] = here + (item_places - levels) * (below - here)
        return piece_gains.T

    def menu(self, phase: int, offers: Sequence[Offer]) -> ItemMenu:
        return self._menu(offers, [self._certain(phase, offer) for offer in offers])

    def menu_supposing(self, offers: Sequence[Offer], demands: Sequence[Wide]) -> ItemMenu:
        """A menu in which each offer meets the given demand."""
        return self._menu(
            offers, [self._known.get(demand, self._of_wide, demand) for demand in demands]
        )

    def _menu(self, offers: Sequence[Offer], periods: list[Period]) -> ItemMenu:
        atoms = np.concatenate([NO_ATOMS, *(period.atoms for period in periods)])
        counts = np.array([len(period.atoms) for period in periods], dtype=np.int64)
        if all(len(offer) <= 1 for offer in offers):  # a piece for each offer
            rows, ends = np.flatnonzero(counts), counts[counts > 0].cumsum()
            columns, weights = np.arange(len(rows)), np.ones(len(rows))
        else:  # a piece for each atom, as many offers share each
            rows, weights = np.repeat(np.arange(len(periods)), counts), atoms[:, CHANCE]
            atoms, columns = distinct_rows(np.column_stack([atoms[:, :CHANCE], 1 + 0 * weights]))
            ends = np.arange(len(atoms)) + 1
        place: dict[Kernel, int] = {}
        wide = [
            (row, place.setdefault(kernel, len(ends) + len(place)))
            for row, period in enumerate(periods)
            for kernel in period.kernels
        ]
        cells = np.hstack([[rows, columns], np.reshape(wide, (-1, 2)).T]).astype(np.int64)
        shape = (len(periods), len(ends) + len(place))
        matrix = sparse.csr_array((np.append(weights, np.ones(len(wide))), tuple(cells)), shape)
        dense = shape[0] * shape[1] <= 10_000
        return ItemMenu(offers, atoms, ends, tuple(place), matrix.toarray() if dense else matrix)

    def operations(self, menu: ItemMenu) -> float:
        """A rough count of the work in taking each of the menu's pieces over all its levels."""
        sizes = self.grid.sizes
        wide = sum(30_000 + sizes[k.item] * min(len(k.paid) / 8, 40) for k in menu.kernels)
        return float(sizes[menu.atoms[:, ITEM].astype(np.int64)].sum() + wide)

    def step_seconds(self, offer: Offer) -> float:
        return 12e-6 + self.operations(self.menu(0, [offer])) / 1e9

    def holds(self, stock: Floats, period: int) -> bool:
        return self.grid.holds(stock)

    def refined(self) -> "ItemRecursion | None":
        instance, grid, cells = self.instance, self.grid, 4 * self.grid.cells + 1
        work = cells * instance.n_items * instance.periods
        if work > budgets.ITEM_SWEEP * budgets.OPERATIONS_PER_SECOND:
            return None
        return ItemRecursion(instance, Grid(grid.falls, cells, grid.sizes.max()))

    def error_bound(self, phase: int, offer: Offer) -> float:
        """The most by which a period's revenue may be off, even on an exact grid."""
        return sum(kernel.error_bound for kernel in self._certain(phase, offer).kernels)

    def period(self, phase: int, lottery: Lottery) -> Period:
        """The demand on the grid when the offer is drawn from `lottery`."""
        if len(lottery) == 1:
            return self._certain(phase, next(iter(lottery)))
        return self._known.get((phase, *lottery.items()), self._drawn, phase, lottery)

    def _certain(self, phase: int, offer: Offer) -> Period:
        return self._known.get((phase, offer), self._of_offer, phase, offer)

    def _of_offer(self, phase: int, offer: Offer) -> Period:
        atoms, wide = item_laws(self.instance, phase, offer)
        parts = [
            self._tidied(atoms),
            *(self._known.get(wide_law, self._of_wide, wide_law) for wide_law in wide),
        ]
        return _joined(parts)

    def _of_wide(self, wide: Wide) -> Period:
        if self.grid.sizes[wide.item] == 1:
            return Period(NO_ATOMS, ())
        kernel = kernels.of_parts(self.grid, *wide)
        if self._are_few(len(kernel.paid), wide.item) and not kernel.error_bound:
            return Period(kernel.atoms(self.grid.steps[wide.item]), ())
        return Period(NO_ATOMS, (kernel,))

    def _are_few(self, atoms: Any, items: Any) -> Any:
        return (atoms <= FEW_ATOMS) | (atoms * self.grid.sizes[items] <= FEW_OPERATIONS)

    def _tidied(self, atoms: Floats) -> Period:
        """With a kernel for each item that has many atoms, if they lie close enough together."""
        items = atoms[:, ITEM].astype(np.int64)
        counts = np.bincount(items)
        if counts.max(initial=0) <= 4 * FEW_ATOMS:
            return Period(atoms, ())
        many = (counts > 4 * FEW_ATOMS) & ~self._are_few(counts / 8, np.arange(len(counts)))
        made = (
            kernels.of_atoms(self.grid, i, atoms[items == i]) for i in np.flatnonzero(many).tolist()
        )
        return Period(atoms[~many[items]], tuple(made))

    def _drawn(self, phase: int, lottery: Lottery) -> Period:
        listed = []
        weighted: dict[int, dict[Kernel, float]] = defaultdict(lambda: defaultdict(float))
        for offer, chance in lottery.items():
            atoms, wide = self._certain(phase, offer)
            listed.append(atoms * [1, 1, 1, chance])
            for kernel in wide:
                weighted[kernel.item][kernel] += chance
        stacked = np.concatenate(listed)
        atoms, place = distinct_rows(stacked[:, :CHANCE])
        atoms = np.column_stack([atoms, sums_by(place, stacked[:, CHANCE])])
        mixed = []
        for item, weights in weighted.items():
            of_item = atoms[:, ITEM] == item
            if (rest := 1 - sum(weights.values())) > 1e-14:
                weights[kernels.of_atoms(self.grid, item, atoms[of_item] / [1, 1, 1, rest])] = rest
            mixed.append(kernels.mixture(self.grid, weights.items()))
            atoms = atoms[~of_item]
        return _joined([self._tidied(atoms), Period(NO_ATOMS, tuple(mixed))])


def _joined(periods: list[Period]) -> Period:
    atoms = np.concatenate([period.atoms for period in periods])
    wide = tuple(kernel for period in periods for kernel in period.kernels)
    return Period(atoms[np.argsort(atoms[:, ITEM], kind="stable")], wide)
