"""Split the dynamic program into one for each item."""

from functools import cached_property

import numpy as np

from baselines.heuristics.look_ahead import ItemGreedy
from calendar_env.evaluation.engine.recursion import ItemMenu
from calendar_env.files.loading import Source
from calendar_env.policy import Policy
from calendar_env.support.arrays import Bools, Floats
from policies.guarantees.assumptions import check_substitutability
from policies.guarantees.premises import has_unit_demand
from policies.lp.solution import solve_lp
from policies.offers.best import best_offers, listed_means
from policies.values.backward import BackwardValues
from policies.values.margins import ProductMargins
from policies.values.recursions import item_recursion

MOST_WORK = 2e9  # levels times products times periods, past which the grid is coarse


class Decomposition(Policy):
    """`decomposition`: a dynamic program for each item, with the others at their LP bid prices."""

    def __init__(self, instance: Source) -> None:
        super().__init__(instance)
        instance, recursion = self.instance, item_recursion(self.instance)
        if recursion.first[-1] * instance.n_products * instance.periods > MOST_WORK:
            recursion = item_recursion(instance, True)
        self._greedy = ItemGreedy(recursion)
        self._bid_prices = solve_lp(instance).bid_prices
        self._margins = instance.unit_profits - self._bid_prices[instance.item_of]
        self._own_menus: dict[int, list[ItemMenu]] = {}
        self._values = BackwardValues(recursion.final(), self._step, instance.periods)

    def offers(self, stock: Floats, period: int) -> Bools:
        return self._greedy.offers(stock, period, self._values[period + 1])

    def _step(self, values: Floats, period: int) -> Floats:
        """Each item's Bellman step. Its levels are the rows of one batch."""
        instance, recursion = self.instance, self._greedy.recursion
        phase = instance.phase_of[period]
        table, sizes = self._greedy.menus[phase], recursion.grid.sizes
        if phase not in self._own_menus:
            menu = table.menu if isinstance(table, ProductMargins) else table
            self._own_menus[phase] = [menu.of_item(item) for item in range(instance.n_items)]
        earlier = values.copy()
        for item, own in enumerate(self._own_menus[phase]):
            products = instance.item_of == item
            places = np.arange(sizes[item], dtype=float)[:, None].repeat(instance.n_items, axis=1)
            scores = recursion.gains_at(places, values, own) @ own.weights.T
            if isinstance(table, ProductMargins):
                margins = np.where(products, table.from_scores(scores), self._margins)
                means = instance.phases[phase].demand.mean(best_offers(instance, phase, margins))
                best = (means * margins).sum(axis=1)
            else:
                others = listed_means(instance, phase) @ (self._margins * ~products)
                best = (scores + others).max(axis=1)
            earlier[recursion.first[item] : recursion.first[item + 1]] += best
        return earlier

    @cached_property
    def upper_bound(self) -> float | None:
        """A bound on every policy that is at most the LP's, or None where it is not proved.

        It needs exact per-item programs and, with several items, substitutable unit demand.
        """
        instance = self.instance
        exact = all(each.exact for each in self._greedy.menus if isinstance(each, ProductMargins))
        relaxes = instance.n_items == 1 or (
            has_unit_demand(instance) and check_substitutability(instance)
        )
        if not (exact and relaxes and self._greedy.recursion.exact):
            return None
        worth = self._bid_prices * instance.stock
        own = self._values[0][self._greedy.recursion.first[:-1]] + instance.stock_salvage
        return float((own + worth.sum() - worth).min())
