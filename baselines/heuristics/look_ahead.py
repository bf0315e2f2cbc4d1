"""The best offer at any stock, looking one period ahead on a value function for each item."""

import numpy as np

from calendar_env.evaluation.engine.recursion import ItemMenu, ItemRecursion
from calendar_env.problem.demand.crowd import CrowdDemand
from calendar_env.problem.offers import Offer, as_offer
from calendar_env.support import limits
from calendar_env.support.arrays import TIE, Bools, Floats, Ints, distinct_rows, first_best
from policies.offers.best import best_offers
from policies.values.margins import ProductMargins, can_list

SCORES_AT_ONCE = 1_000_000


class ItemGreedy:
    """Offers what earns most now, less the per-item value that it is expected to use up.

    Attributes:
        menus: For each phase, every legal offer, or where that is better the products' margins.
    """

    def __init__(self, recursion: ItemRecursion) -> None:
        instance = recursion.instance
        self._instance, self.recursion = instance, recursion
        self.menus: list[ItemMenu | ProductMargins] = []
        for number, phase in enumerate(instance.phases):
            margins = ProductMargins(self.recursion, number)
            if phase.demand.substitutable and (
                margins.exact or not can_list(instance, limits.SMALL_FAMILY)
            ):
                self.menus.append(margins)
            else:
                self.menus.append(self.recursion.menu(number, instance.family.listed))

    def offers(
        self, stock: Floats, period: int, later: Floats, rivals: tuple[Offer, ...] = ()
    ) -> Bools:
        """The best offer for each row of `stock`. A heuristic's is no worse than `rivals`."""
        instance, (states, state_of) = self._instance, distinct_rows(stock)
        phase = instance.phase_of[period]
        menu = self.menus[phase]
        if isinstance(menu, ProductMargins):
            scores = self._gains(states, later, menu.menu) @ menu.menu.weights.T
            found = best_offers(instance, phase, menu.from_scores(scores))
            crowded = isinstance(instance.phases[phase].demand, CrowdDemand)
            if rivals and not menu.exact and not crowded:  # each offer would need its own kernels
                found = self._no_worse(found, rivals, states, phase, later)
            return found[state_of]
        size = max(1, SCORES_AT_ONCE // max(menu.weights.shape))
        parts = (states[first : first + size] for first in range(0, len(states), size))
        best = np.concatenate([self._by_listing(part, later, menu) for part in parts])
        return instance.family.listed_masks[best[state_of]]

    def _gains(self, stock: Floats, later: Floats, menu: ItemMenu) -> Floats:
        return self.recursion.gains_at(self.recursion.grid.positions(stock), later, menu)

    def _by_listing(self, stock: Floats, later: Floats, menu: ItemMenu) -> Ints:
        scores, instance = self._gains(stock, later, menu) @ menu.weights.T, self._instance
        if instance.substitution == "dynamic":
            gone = (stock == 0)[:, instance.item_of].astype(float)
            scores[gone @ instance.family.listed_masks.T > 0] = -np.inf
        return first_best(scores)

    def _no_worse(
        self, found: Bools, rivals: tuple[Offer, ...], stock: Floats, phase: int, later: Floats
    ) -> Bools:
        distinct, row = distinct_rows(found)
        menu = self.recursion.menu(phase, [*rivals, *map(as_offer, distinct)])
        gains = self._gains(stock, later, menu)
        held = gains @ menu.weights[: len(rivals)].T
        new = (menu.weights[len(rivals) + row] * gains).sum(axis=1)
        kept = self._instance.family.masks(rivals)[first_best(held)]
        return np.where((new > held.max(axis=1) + TIE * np.abs(new))[:, None], found, kept)
