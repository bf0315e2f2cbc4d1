"""The dynamic program of an instance that splits: one small program for each item."""

import functools
import math

import numpy as np

from baselines.dp.sizing import GRID_STATES, MOST_ITEMS, memory_fault
from calendar_env.evaluation.engine.grid import Grid
from calendar_env.evaluation.engine.recursion import ItemMenu, ItemRecursion
from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Bools, Floats, Ints, first_best
from calendar_env.support.errors import TooLargeError
from policies.offers.by_item import own_offers, rungs
from policies.values.backward import BackwardValues


class ItemProgram:
    """The value of a joint stock is the sum of the items' own values."""

    def __init__(self, instance: Instance, grid: Grid) -> None:
        self._instance, self._engine = instance, ItemRecursion(instance, grid)
        self._own = own_offers(instance)
        self._rungs = rungs(self._own)[1:]
        self._menus: dict[int, list[ItemMenu]] = {}
        self._values = BackwardValues(self._engine.final(), self._step, instance.periods)
        self.value = float(self._engine.at_full_stock(self._values[0]).sum())
        self.doubt = sum(
            phase.periods * max([0.0, *(self._engine.doubt(k, offer) for offer in self._rungs)])
            for k, phase in enumerate(instance.phases)
        )

    def _step(self, later: Floats, period: int) -> Floats:
        best, phase = later.copy(), self._instance.phase_of[period]
        for offer in self._rungs:
            np.maximum(best, self._engine.back(later, phase, {offer: 1.0}), out=best)
        return best

    def _scores(self, stock: Floats, period: int) -> list[Floats]:
        """For each item, what each of its own offers adds, by row of `stock`."""
        engine, phase = self._engine, self._instance.phase_of[period]
        if phase not in self._menus:
            self._menus[phase] = [engine.menu(phase, own) for own in self._own]
        places, later = engine.grid.positions(stock), self._values[period + 1]
        return [engine.gains_at(places, later, own) @ own.weights.T for own in self._menus[phase]]

    def offers(self, stock: Floats, period: int) -> Bools:
        instance = self._instance
        offers = np.zeros((len(stock), instance.n_products), dtype=bool)
        for item, scores in enumerate(self._scores(stock, period)):
            products = instance.item_of == item
            offers[:, products] = instance.family.masks(self._own[item])[:, products][
                first_best(scores)
            ]
        return offers

    def value_at(self, stock: Floats, period: int) -> float:
        engine, later = self._engine, self._values[period + 1]
        places = engine.first[:-1] + engine.grid.positions(stock)
        standing = np.interp(places, np.arange(len(later)), later).sum()
        return float(standing + sum(each.max() for each in self._scores(stock[None], period)))

    def tabled_levels(self) -> list[Ints]:
        """The levels that `table` has: all of them, or as many as fit, evenly spread."""
        sizes = self._engine.grid.sizes.tolist()
        most = max(sizes)
        if memory_fault(self._instance, self._engine.grid.states):
            most = max(2, int(GRID_STATES ** (1 / sum(size > 1 for size in sizes))))
            while most > 2 and memory_fault(self._instance, math.prod(min(s, most) for s in sizes)):
                most = most * 3 // 4
        return [np.linspace(0, n - 1, min(n, most)).round().astype(np.int64) for n in sizes]

    def table(self) -> Floats:
        instance, kept = self._instance, self.tabled_levels()
        fault = memory_fault(instance, math.prod(float(len(each)) for each in kept))
        if fault or len(kept) > MOST_ITEMS:
            need = fault or f"{len(kept)} axes, past the limit of {MOST_ITEMS}"
            raise TooLargeError(f"values: a table over joint stock needs {need}; use value_at")
        table = np.empty((instance.periods + 1, *map(len, kept)))
        for period in range(len(table)):
            own = np.split(self._values[period], self._engine.first[1:-1])
            parts = [values[levels] for values, levels in zip(own, kept, strict=True)]
            table[period] = functools.reduce(np.add.outer, parts)
        return table
