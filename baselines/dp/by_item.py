"""The Bellman step of an instance that splits: V(x) is the sum of each item's own V_i(x_i)."""

import functools
import math

import numpy as np

from baselines.dp.induction import Bellman
from baselines.dp.refusals import GRID_STATES, MOST_ITEMS, memory_fault
from calendar_env.evaluation.engine.grid import Grid
from calendar_env.evaluation.engine.recursion import ItemMenu, ItemRecursion
from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Bools, Floats, Ints, first_best
from calendar_env.support.errors import TooLargeError
from policies.offers.by_item import own_offers, rungs
from policies.values.backward import BackwardValues


class ItemBellman(Bellman):
    """Values are those of `ItemRecursion`."""

    keep = "what fits"

    def __init__(self, instance: Instance, grid: Grid) -> None:
        self.instance, self._engine = instance, ItemRecursion(instance, grid)
        self._own = own_offers(instance)
        self._rungs = rungs(self._own)[1:]
        self._menus: dict[int, list[ItemMenu]] = {}
        self.error_bound = sum(
            phase.periods
            * max([0.0, *(self._engine.error_bound(k, offer) for offer in self._rungs)])
            for k, phase in enumerate(instance.phases)
        )

    def final(self) -> Floats:
        return self._engine.final()

    def first_value(self, values: Floats) -> float:
        return float(self._engine.at_full_stock(values).sum())

    def step(self, later: Floats, period: int) -> Floats:
        best, phase = later.copy(), self.instance.phase_of[period]
        for offer in self._rungs:
            np.maximum(best, self._engine.back(later, phase, {offer: 1.0}), out=best)
        return best

    def _scores(self, stock: Floats, period: int, later: Floats) -> list[Floats]:
        """For each item, what each of its own offers adds, by row of `stock`."""
        engine, phase = self._engine, self.instance.phase_of[period]
        if phase not in self._menus:
            self._menus[phase] = [engine.menu(phase, offers) for offers in self._own]
        places = engine.grid.positions(stock)
        return [
            engine.gains_at(places, later, menu) @ menu.weights.T for menu in self._menus[phase]
        ]

    def offers(self, stock: Floats, period: int, later: Floats, pasts: Ints | None = None) -> Bools:
        instance = self.instance
        offers = np.zeros((len(stock), instance.n_products), dtype=bool)
        for item, scores in enumerate(self._scores(stock, period, later)):
            products = instance.item_of == item
            offers[:, products] = instance.family.masks(self._own[item])[:, products][
                first_best(scores)
            ]
        return offers

    def value_at(self, stock: Floats, period: int, values: BackwardValues) -> float:
        engine, later = self._engine, values[period + 1]
        places = engine.first[:-1] + engine.grid.positions(stock)
        standing = np.interp(places, np.arange(len(later)), later).sum()
        return float(
            standing + sum(scores.max() for scores in self._scores(stock[None], period, later))
        )

    def offer_values(self, stock: Floats, period: int, later: Floats, offers: Bools) -> Floats:
        engine, item_of = self._engine, self.instance.item_of
        places = engine.first[:-1] + engine.grid.positions(stock)
        values = np.interp(places, np.arange(len(later)), later).sum(axis=1)
        for item, scores in enumerate(self._scores(stock, period, later)):
            options = self.instance.family.masks(self._own[item])[:, item_of == item]
            chosen = (offers[:, None, item_of == item] == options).all(axis=2).argmax(axis=1)
            values += scores[np.arange(len(stock)), chosen]
        return values

    def tabled_levels(self) -> list[Ints]:
        """The levels that `table` has: all of them, or as many as fit, evenly spread."""
        sizes = self._engine.grid.sizes.tolist()
        most = max(sizes)
        if memory_fault(self.instance, self._engine.grid.states):
            most = max(2, int(GRID_STATES ** (1 / sum(size > 1 for size in sizes))))
            while most > 2 and memory_fault(self.instance, math.prod(min(s, most) for s in sizes)):
                most = most * 3 // 4
        return [np.linspace(0, n - 1, min(n, most)).round().astype(np.int64) for n in sizes]

    def table(self, values: BackwardValues) -> Floats:
        instance, kept = self.instance, self.tabled_levels()
        fault = memory_fault(instance, math.prod(float(len(levels)) for levels in kept))
        if fault or len(kept) > MOST_ITEMS:
            need = fault or f"{len(kept)} axes, past the limit of {MOST_ITEMS}"
            raise TooLargeError(f"values: a table over joint stock needs {need}; use value_at")
        table = np.empty((instance.periods + 1, *map(len, kept)))
        for period in range(len(table)):
            by_item = np.split(values[period], self._engine.first[1:-1])
            parts = [by_level[levels] for by_level, levels in zip(by_item, kept, strict=True)]
            table[period] = functools.reduce(np.add.outer, parts)
        return table
