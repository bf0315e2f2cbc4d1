"""Split the dynamic program into one for each item.

Item i's program tracks its own stock exactly, and charges every other item's sales at its LP bid
price. The policy then acts on the sum of those value functions, V(x) = sum of V_i(x_i), as in Liu
and van Ryzin (2008).
"""

from functools import cached_property

import numpy as np

from baselines.heuristics.look_ahead import ItemGreedy
from baselines.heuristics.under_rules import ruled_values
from baselines.networks.unit_values import best_over_values, decomposed_values
from calendar_env.evaluation.engine.choosing import item_recursion
from calendar_env.evaluation.engine.recursion import ItemMenu
from calendar_env.files.loading import Source
from calendar_env.policy import Policy
from calendar_env.problem.features import NETWORKS, PAPERS_SETTING, RULES, Supports
from calendar_env.problem.instance import Instance
from calendar_env.support import budgets
from calendar_env.support.arrays import Bools, Floats
from policies.guarantees.assumptions import check_substitutability
from policies.guarantees.premises import has_unit_demand
from policies.lp.solution import bid_margins, solve_lp
from policies.offers.best import best_offers, listed_means
from policies.values.backward import BackwardValues
from policies.values.margins import ProductMargins

STEPS_PER_SECOND = 5e8 / 3  # a step is of one level, product and period


class ItemPrograms:
    """Each item's optimal values, were the others to pay their bid prices and never run out."""

    def __init__(self, instance: Instance, seconds: float = budgets.DECOMPOSITION) -> None:
        self.instance, recursion = instance, item_recursion(instance)
        if (
            recursion.first[-1] * instance.n_products * instance.periods
            > seconds * STEPS_PER_SECOND
        ):
            recursion = item_recursion(instance, True)
        self.greedy = ItemGreedy(recursion)
        self._margins = bid_margins(instance)
        self._own_menus: dict[int, list[ItemMenu]] = {}
        self.values = BackwardValues(recursion.final(), self._step, instance.periods)

    def _step(self, values: Floats, period: int) -> Floats:
        """Each item's Bellman step. Its levels are the rows of one batch."""
        instance, recursion = self.instance, self.greedy.recursion
        phase = instance.phase_of[period]
        table, sizes = self.greedy.menus[phase], recursion.grid.sizes
        if phase not in self._own_menus:
            menu = table.menu if isinstance(table, ProductMargins) else table
            self._own_menus[phase] = [menu.of_item(item) for item in range(instance.n_items)]
        earlier = values.copy()
        for item, own_menu in enumerate(self._own_menus[phase]):
            products = instance.item_of == item
            places = np.arange(sizes[item], dtype=float)[:, None].repeat(instance.n_items, axis=1)
            scores = recursion.gains_at(places, values, own_menu) @ own_menu.weights.T
            if isinstance(table, ProductMargins) and table.usual is not None:
                best = (scores - self._taken_from_others(phase, table.usual, item)).max(
                    axis=1, initial=0
                )
            elif isinstance(table, ProductMargins):
                margins = np.where(products, table.from_scores(scores), self._margins)
                means = instance.phases[phase].demand.mean(best_offers(instance, phase, margins))
                best = (means * margins).sum(axis=1)
            else:
                others = listed_means(instance, phase) @ (self._margins * ~products)
                best = (scores + others).max(axis=1)
            earlier[recursion.first[item] : recursion.first[item + 1]] += best
        return earlier

    def _taken_from_others(self, phase: int, usual: Bools, item: int) -> Floats:
        """For each of the offers of one product: the margin that it draws from the usual offer."""
        instance, singles = self.instance, np.ravel(self.instance.family.singles)
        of_item, others = instance.item_of[singles] == item, instance.item_of != item
        offers = np.tile(usual & others, (1 + of_item.sum(), 1))
        offers[1 + np.arange(of_item.sum()), singles[of_item]] = True
        earned = instance.phases[phase].demand.mean(offers) @ (self._margins * others).clip(0)
        taken = np.zeros(len(singles))
        taken[of_item] = earned[0] - earned[1:] + self._penalties[phase]
        return taken

    @cached_property
    def _penalties(self) -> list[float]:
        """In each phase, what one more place on a full shelf would add."""
        instance, penalties = self.instance, []
        for phase, phase_data in enumerate(instance.phases):
            best = best_offers(instance, phase, self._margins[None])[0]
            fewer = best & (np.arange(len(best)) != np.append(-1, np.flatnonzero(best))[:, None])
            earned = phase_data.demand.mean(fewer) @ self._margins
            full = 0 < best.sum() == instance.offers.max_products
            penalties.append(earned[0] - earned[1:].max() if full else 0.0)
        return penalties


class Decomposition(Policy):
    """`decomposition`: a dynamic program for each item, with the others at their LP bid prices.

    With `enforce_rules` each program also has the state of the item's rules. In a network there
    is a program for each resource, which knows nothing of rules.
    """

    supports = Supports("decomposition", *PAPERS_SETTING, NETWORKS, RULES)

    def __init__(self, instance: Source, enforce_rules: bool = False) -> None:
        super().__init__(instance)
        instance, ruled = self.instance, self.keep_rules(enforce_rules).guard
        self._by_resource = decomposed_values(instance) if instance.is_network else None
        self._ruled = ruled_values(instance) if ruled and self._by_resource is None else None
        self._by_item = self._ruled is None and self._by_resource is None
        if self._by_item:
            programs = ItemPrograms(instance)
            self._greedy, self._values = programs.greedy, programs.values

    def offers(self, stock: Floats, period: int) -> Bools:
        if self._by_resource is not None:
            return best_over_values(self.instance, self._by_resource[period + 1], stock, period)
        if self._ruled:
            states = self.rule_states(period, len(stock))
            return self.posted(self._ruled.offers(stock, period, states))
        return self._greedy.offers(stock, period, self._values[period + 1])

    @cached_property
    def upper_bound(self) -> float | None:
        """A bound on every policy that is at most the LP's, or None where it is not proved.

        It needs exact per-item programs and, with several items, substitutable unit demand.
        """
        instance = self.instance
        if not self._by_item:
            return None
        exact = all(menu.exact for menu in self._greedy.menus if isinstance(menu, ProductMargins))
        relaxes = instance.n_items == 1 or (
            has_unit_demand(instance) and check_substitutability(instance)
        )
        if not (exact and relaxes and self._greedy.recursion.exact):
            return None
        worth = solve_lp(instance).bid_prices * instance.stock
        item_values = self._values[0][self._greedy.recursion.first[:-1]] + instance.stock_salvage
        return float((item_values + worth.sum() - worth).min())
