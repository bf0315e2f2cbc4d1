"""The best offer at any stock, looking one period ahead on a value function for each item.

It maximises over S the sum over items of E[ revenue_i(x_i, S) + V_i(x_i - sales_i) ].
"""

import numpy as np

from calendar_env.evaluation.engine.recursion import ItemMenu, ItemRecursion
from calendar_env.problem.offers import Offer, as_offer
from calendar_env.support import limits
from calendar_env.support.arrays import TIE, Bools, Floats, distinct_rows, first_best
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
            listable = can_list(instance, limits.SMALL_FAMILY)
            if not listable or (phase.demand.substitutable and margins.exact):
                self.menus.append(margins)
            else:
                self.menus.append(self.recursion.menu(number, instance.family.listed))

    def offers(
        self, stock: Floats, period: int, later: Floats, rivals: tuple[Offer, ...] = ()
    ) -> Bools:
        """The best offer for each row of `stock`. A heuristic's is no worse than `rivals`."""
        instance, (states, state_of) = self._instance, distinct_rows(stock)
        phase = instance.phase_of[period]
        menu, size = self.menus[phase], self.rows_at_once(period)
        parts = (states[first : first + size] for first in range(0, len(states), size))
        chosen = np.concatenate(
            [self.choose(self.scores(p, period, later), p, period) for p in parts]
        )
        crowded = instance.phases[phase].demand.crowded  # it has no shared kernels
        if rivals and isinstance(menu, ProductMargins) and not menu.exact and not crowded:
            chosen = self._no_worse(chosen, rivals, states, phase, later)
        return chosen[state_of]

    def rows_at_once(self, period: int) -> int:
        menu = self.menus[self._instance.phase_of[period]]
        item_menu = menu.menu if isinstance(menu, ProductMargins) else menu
        return max(1, SCORES_AT_ONCE // max(1, *item_menu.weights.shape))

    def scores(self, stock: Floats, period: int, later: Floats, level: float = 1.0) -> Floats:
        """For each row, what each offer adds, or else `level` times each product's margin."""
        menu = self.menus[self._instance.phase_of[period]]
        if isinstance(menu, ProductMargins):
            return level * menu.from_scores(
                self._gains(stock, later, menu.menu) @ menu.menu.weights.T
            )
        return self._gains(stock, later, menu) @ menu.weights.T

    def choose(self, scores: Floats, stock: Floats, period: int) -> Bools:
        instance, phase = self._instance, self._instance.phase_of[period]
        if isinstance(self.menus[phase], ProductMargins):
            hidden = instance.substitution == "dynamic"
            available = (stock > 0)[:, instance.item_of] if hidden else None
            return best_offers(instance, phase, scores, available)
        if instance.substitution == "dynamic":
            gone = (stock == 0)[:, instance.item_of].astype(float)
            scores[gone @ instance.family.listed_masks.T > 0] = -np.inf
        return instance.family.listed_masks[first_best(scores)]

    def _gains(self, stock: Floats, later: Floats, menu: ItemMenu) -> Floats:
        return self.recursion.gains_at(self.recursion.grid.positions(stock), later, menu)

    def _no_worse(
        self, chosen: Bools, rivals: tuple[Offer, ...], stock: Floats, phase: int, later: Floats
    ) -> Bools:
        distinct, row = distinct_rows(chosen)
        menu = self.recursion.menu(phase, [*rivals, *map(as_offer, distinct)])
        gains = self._gains(stock, later, menu)
        held = gains @ menu.weights[: len(rivals)].T
        new = (menu.weights[len(rivals) + row] * gains).sum(axis=1)
        kept = self._instance.family.masks(rivals)[first_best(held)]
        return np.where((new > held.max(axis=1) + TIE * np.abs(new))[:, None], chosen, kept)
