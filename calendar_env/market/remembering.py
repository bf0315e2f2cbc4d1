"""Markets in which earlier prices move demand.

Each period, a subclass says how much of each item is asked for. Serving that, and moving each
item's automaton on, is the same for all.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from calendar_env.market.batch import Market, Period
from calendar_env.market.drawing import (
    COINS,
    CUSTOMER,
    GROUP,
    ITEM,
    QUANTILES,
    ROWS,
    WEIGHTS,
    ask_apart,
    ask_by_choice,
    count_crowd,
    has_nests,
)
from calendar_env.market.dynamics import LOST_DEMAND, SALES, STOCK, Observations, sell
from calendar_env.problem.demand.counts import poisson_quantile
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.memory import choices_in, recall, remembered_width
from calendar_env.problem.rules.book import by_choice, choice_numbers
from calendar_env.support.arrays import Bools, Floats, Ints, Keys, distinct_rows
from calendar_env.support.compiling import compiled
from calendar_env.support.streams import uniform, uniforms

CHOICE = 2  # the row of `products` after ITEM and GROUP
_FIRST_ROW = np.zeros(1, dtype=np.int64)


@compiled
def _serve(
    asked: Floats,
    choices: Ints,
    profits: Floats,
    following: Ints,
    shown: Any,
    lengths: Ints,
    time_left: float,
    initial: Floats,
    stock: Floats,
    states: Ints,
    revenues: Floats,
    ledger: Floats,
    observations: Observations,
) -> None:
    for episode in range(len(stock)):
        revenues[episode], column = 0.0, len(initial)
        for item, full in enumerate(initial):
            demanded, choice = asked[episode, item], choices[episode, item]
            sold, left = sell(demanded, stock[episode, item], full)
            revenues[episode] += sold * profits[item, choice]
            stock[episode, item] = ledger[STOCK, episode, item] = left
            ledger[SALES, episode, item], ledger[LOST_DEMAND, episode, item] = sold, demanded - sold
            state = states[episode, item] = following[item, states[episode, item], choice]
            observations[episode, item] = left / full if full > 0 else 0.0
            for place in range(lengths[item]):
                observations[episode, column + place] = shown[item, state, place]
            column += lengths[item]
        observations[episode, column] = time_left


@per_instance
def product_rows(instance: Instance) -> Floats:
    return np.array([instance.item_of, instance.family.group_of, choice_numbers(instance)], float)


@per_instance
def _serving_tables(instance: Instance) -> tuple[Floats, Ints, Any, Ints]:
    automaton, profits = recall(instance), by_choice(instance, instance.unit_profits, 0, 0)
    return profits, automaton.following, automaton.shown, automaton.lengths


class RememberingMarket(Market):
    """Its observations have the remembered prices between the stock and the time."""

    def __init__(self, instance: Instance, keys: Keys) -> None:
        super().__init__(instance, keys)
        self._recall, self._tables = recall(instance), _serving_tables(instance)
        self._states = np.zeros(self.stock.shape, np.int64)
        self._asked, self._choices = np.zeros(self.stock.shape), np.zeros_like(self._states)
        self._products = product_rows(instance)
        self._width = instance.n_items + remembered_width(instance) + 1

    def _ask(self, offers: Bools, rows: Ints) -> None:
        """Fill in this period's `_asked` and `_choices`, which are by episode and item."""
        raise NotImplementedError

    def observe(self) -> Observations:
        shares = super().observe()
        return np.hstack([shares[:, :-1], self._recall.observed(self._states), shares[:, -1:]])

    def _step(self, offers: Bools | None, rows: Ints, report: bool) -> Period:
        self._ask(self.instance.family.listed_masks if offers is None else offers, rows)
        self.period += 1
        results = Period(
            np.empty(len(rows)),
            np.empty((3, *self.stock.shape)),
            np.empty((len(rows), self._width), np.float32),
        )
        time_left = 1 - self.period / len(self._phase_of)
        _serve(
            self._asked,
            self._choices,
            *self._tables,
            time_left,
            self._initial,
            self.stock,
            self._states,
            *results,
        )
        return results

    def step_alone(self, offer: Bools, number: int) -> tuple[float, Floats, Observations]:
        revenues, ledger, observations = self.step(offer, _FIRST_ROW)
        return revenues.item(), ledger, observations


@cache
def _kernel(kind: int, nested: bool) -> Callable[..., None]:
    """Here QUANTILES stands for Poisson distributions, whose means are the row of `demand`."""

    @compiled
    def ask(
        demand: Floats,
        products: Floats,
        factors: Floats,
        states: Ints,
        offers: Bools,
        rows: Ints,
        keys: Keys,
        period: int,
        by_item: Floats,
        choices: Ints,
    ) -> None:
        size = offers.shape[1]
        shown, asked = np.empty(size, np.int64), np.empty(size)
        nests = np.empty((2, (demand.shape[1] - WEIGHTS - 3 * size) // 2)) if nested else demand
        by_item[:], choices[:] = 0, 0
        for episode, key in enumerate(keys):
            count = 0
            for product in range(size):
                shown[count] = product
                count += offers[rows[episode], product]
            if kind == ROWS:
                ask_apart(kind, demand, products, shown, count, key, period, asked)
            elif kind > CUSTOMER:
                ask_by_choice(kind, nested, demand, size, shown, count, key, period, asked, nests)
            for k in range(count):
                product, item = shown[k], int(products[ITEM, shown[k]])
                choice = choices[episode, item] = int(products[CHOICE, product])
                factor = factors[item, states[episode, item], choice]
                draw = uniform(key, period, int(products[GROUP, product]))
                if kind == COINS:
                    asked[k] = draw < factor * demand[0, product]
                elif kind == QUANTILES:
                    asked[k] = poisson_quantile(factor * demand[0, product], draw)
                else:
                    asked[k] *= factor
            if kind > CUSTOMER:
                count_crowd(kind, demand, products, shown, count, key, period, asked)
            for k in range(count):
                by_item[episode, int(products[ITEM, shown[k]])] = asked[k]

    return ask


@per_instance
def _compiled_forms(instance: Instance) -> list[tuple[Callable[..., None], Floats] | None]:
    """By phase. Distributions other than Poisson have none, as each scales in its own way."""
    forms: list[Any] = []
    for demand in (phase.demand for phase in instance.phases):
        if demand.separable and demand.is_poisson():
            forms.append(
                (_kernel(QUANTILES, False), demand.mean(np.ones((1, instance.n_products), bool)))
            )
            continue
        way, table = demand.packed(instance.n_products) or (QUANTILES, np.zeros(0))
        kernel = _kernel(int(way), has_nests(way, table, instance.n_products))
        forms.append(None if way == QUANTILES else (kernel, np.array(table, float, order="C")))
    return forms


class PriceMemoryMarket(RememberingMarket):
    def __init__(self, instance: Instance, keys: Keys) -> None:
        super().__init__(instance, keys)
        self._forms = _compiled_forms(instance)

    def _ask(self, offers: Bools, rows: Ints) -> None:
        if (form := self._forms[self._phase_of[self.period]]) is None:
            return self.ask_by_rule(offers[rows])
        kernel, table = form
        past = self._recall.factors, self._states
        draws = self.keys, self.period
        return kernel(
            table, self._products, *past, offers, rows, *draws, self._asked, self._choices
        )

    def ask_by_rule(self, offers: Bools) -> None:
        """Sample the demand that `scaled_apart` gives, for each offer and past that is met."""
        instance, items = self.instance, np.arange(self.instance.n_items)
        demand = instance.phases[self._phase_of[self.period]].demand
        draws = uniforms(self.keys, self.period, demand.channels(instance.family))
        self._choices[:], self._asked[:] = choices_in(instance, offers), 0
        factors = self._recall.factors[items, self._states, self._choices]
        _, case_of = distinct_rows(np.hstack([factors, self._choices]))
        for case in range(case_of.max() + 1):
            episodes = np.flatnonzero(case_of == case)
            offer, levels = offers[episodes[0]], factors[episodes[0], instance.item_of]
            scaled: Any = demand.scaled_apart(offer, levels)
            scaled.check(instance.family)
            place, product, quantity = scaled.sample(offer[None], 0 * episodes, draws[episodes])
            self._asked[episodes[place], instance.item_of[product]] = quantity
