"""Dynamic policies that look one period ahead, on a value function for each item."""

from functools import cached_property
from typing import Any

import numpy as np

from calendar_env.arrays import TIE, Bools, Floats, distinct_rows, first_best
from calendar_env.errors import NotApplicableError
from calendar_env.instance import Instance
from calendar_env.laws import ITEM
from calendar_env.loading import Source
from calendar_env.offers import as_offer
from calendar_env.policy import Policy, StaticPolicy
from calendar_env.rollouts import schedule_of
from policies.assumptions import check_substitutability
from policies.guarantees import has_unit_demand
from policies.lp import solve_lp
from policies.offers import best_offers, listed_means
from policies.search import Optimized
from policies.values.backward import BackwardValues
from policies.values.items import ItemMenu, ItemRecursion
from policies.values.margins import ProductMargins
from policies.values.sweep import values_of

SCORES_AT_ONCE = 1_000_000


def _lists_offers(instance: Instance, margins: ProductMargins, phase: int) -> bool:
    substitutable = instance.phases[phase].demand.substitutable
    return not substitutable or (instance.family.is_small and not margins.exact)


class _LookAhead(Policy):
    """Offers what earns most now, less the per-item value that it is expected to use up."""

    _values: BackwardValues

    def __init__(self, instance: Source) -> None:
        super().__init__(instance)
        self._recursion = ItemRecursion(self.instance)
        self._menus: list[ItemMenu | ProductMargins] = []
        for phase in range(len(self.instance.phases)):
            margins = ProductMargins(self._recursion, phase)
            listing = _lists_offers(self.instance, margins, phase)
            self._menus.append(self._recursion.menu(phase, self.instance.family.listed) if listing else margins)

    def _scores(self, stock: Floats, period: int, menu: ItemMenu) -> Floats:
        places = self._recursion.grid.positions(stock)
        return self._recursion.gains_at(places, self._values[period + 1], menu) @ menu.chances.T

    def offers(self, stock: Floats, period: int) -> Bools:
        states, state_of = distinct_rows(stock)
        menu = self._menus[self.instance.phase_of[period]]
        if isinstance(menu, ProductMargins):
            return self._by_margins(states, period, menu)[state_of]
        size = max(1, SCORES_AT_ONCE // max(menu.chances.shape))
        parts = (states[first : first + size] for first in range(0, len(states), size))
        best = np.concatenate([self._by_listing(part, period, menu) for part in parts])
        return self.instance.family.listed_masks[best[state_of]]

    def _by_listing(self, stock: Floats, period: int, menu: ItemMenu) -> Any:
        scores, instance = self._scores(stock, period, menu), self.instance
        if instance.substitution == "dynamic":
            gone = (stock == 0)[:, instance.item_of].astype(float)
            scores[gone @ instance.family.listed_masks.T > 0] = -np.inf
        return first_best(scores)

    def _by_margins(self, stock: Floats, period: int, table: ProductMargins) -> Bools:
        margins = table.from_scores(self._scores(stock, period, table.menu))
        return best_offers(self.instance, self.instance.phase_of[period], margins)


class Rollout(_LookAhead):
    """`rollout`: one step of look-ahead on the per-item values of a static calendar.

    Under static substitution it earns at least what that calendar does.

    Args:
        base: A static policy or a plain calendar. By default `optimized`.
    """

    def __init__(self, instance: Source, base: Any = None) -> None:
        super().__init__(instance)
        base = Optimized(self.instance) if base is None else base
        schedule = schedule_of(self.instance, base)
        if schedule is None:
            raise NotApplicableError("base: rollout needs a static policy or a plain calendar")
        self._schedule = schedule
        self._values = values_of(self._recursion, schedule)
        if isinstance(base, StaticPolicy) and base.instance == self.instance:
            self.guarantee_reason = "it is only proved to keep its calendar's under static substitution"
            if self.instance.separates:
                self.guarantee, self.guarantee_reason = base.guarantee, base.guarantee_reason

    def _by_margins(self, stock: Floats, period: int, table: ProductMargins) -> Bools:
        found = super()._by_margins(stock, period, table)
        if table.exact:
            return found
        # The search may miss, so the calendar's own offers stay in the running.
        distinct, row = distinct_rows(found)
        own = list(self._schedule[period])
        menu = self._recursion.menu(self.instance.phase_of[period], own + [*map(as_offer, distinct)])
        gains = self._recursion.gains_at(self._recursion.grid.positions(stock), self._values[period + 1], menu)
        held = gains @ menu.chances[: len(own)].T
        new = (menu.chances[len(own) + row] * gains).sum(axis=1)
        kept = self.instance.family.masks(own)[first_best(held)]
        return np.where((new > held.max(axis=1) + TIE * np.abs(new))[:, None], found, kept)


class Decomposition(_LookAhead):
    """`decomposition`: a dynamic program for each item, with the others at their LP bid prices."""

    def __init__(self, instance: Source) -> None:
        super().__init__(instance)
        self._bid_prices = solve_lp(self.instance).bid_prices
        self._margins = self.instance.prices - self._bid_prices[self.instance.item_of]
        self._values = BackwardValues(self._recursion.final(), self._step, self.instance.periods)

    def _step(self, values: Floats, period: int) -> Floats:
        """Each item's Bellman step. All items and levels are rows of one batch."""
        instance, recursion = self.instance, self._recursion
        phase = instance.phase_of[period]
        table, sizes = self._menus[phase], recursion.grid.sizes
        menu = table.menu if isinstance(table, ProductMargins) else table
        earlier = values.copy()
        for item in range(instance.n_items):
            own, products = menu.atoms[:, ITEM] == item, instance.item_of == item
            places = np.arange(sizes[item], dtype=float)[:, None].repeat(instance.n_items, axis=1)
            gains = recursion.gains_at(places, values, menu._replace(atoms=menu.atoms[own]))
            scores = gains @ menu.chances[:, own].T
            if isinstance(table, ProductMargins):
                margins = np.where(products, table.from_scores(scores), self._margins)
                means = instance.phases[phase].demand.mean(best_offers(instance, phase, margins))
                best = (means * margins).sum(axis=1)
            else:
                best = (scores + listed_means(instance, phase) @ (self._margins * ~products)).max(axis=1)
            earlier[recursion.first[item] : recursion.first[item + 1]] += best
        return earlier

    @cached_property
    def upper_bound(self) -> float | None:
        """A bound on every policy that is at most the LP's, or None where it is not proved.

        It needs exact per-item programs and, with several items, substitutable unit demand.
        """
        instance = self.instance
        exact = all(each.exact for each in self._menus if isinstance(each, ProductMargins))
        sliced = any(phase.demand.is_sliced(instance.family.largest, 4096) for phase in instance.phases)
        relaxes = instance.n_items == 1 or (has_unit_demand(instance) and check_substitutability(instance))
        if not (exact and relaxes and self._recursion.grid.exact) or sliced:
            return None
        worth = self._bid_prices * instance.stock
        return float((self._values[0][self._recursion.first[:-1]] + worth.sum() - worth).min())
