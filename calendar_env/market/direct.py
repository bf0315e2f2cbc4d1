"""The rule of `dynamics.py` in one compiled call, for the built-in kinds of demand.

It serves where offers are too many for `tables.py`, and on networks.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from calendar_env.market.drawing import (
    CROWD,
    CUSTOMER,
    ITEM,
    PROFIT,
    QUANTILES,
    REQUESTS,
    WEIGHTS,
    ask_apart,
    ask_by_choice,
    count_crowd,
    has_nests,
)
from calendar_env.market.dynamics import LOST_DEMAND, SALES, STOCK, Observations, sell
from calendar_env.problem.demand.kinds import KINDS
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.uses import ROUNDING
from calendar_env.support.arrays import Bools, Floats, Ints, Keys
from calendar_env.support.compiling import compiled, inlined

FIRST, WHOLE, RESOURCE, AMOUNT = range(4)  # the rows of `Packed.uses`, which are those of `Uses`


class Packed(NamedTuple):
    """One phase, in few arrays, as each argument of a compiled call has its cost."""

    play: Callable[..., bool]
    demand: Floats
    products: Floats
    uses: Floats
    dynamic: bool
    serves_together: bool  # whether episodes that share an offer are quicker by the plain rule


@per_instance
def _packed_uses(instance: Instance) -> Floats:
    if not instance.is_network:
        return np.zeros((4, 0))
    uses = instance.uses
    rows = np.zeros((4, len(uses.resources) + 1))
    for row, entries in zip(
        rows, (uses.first, uses.whole, uses.resources, uses.amounts), strict=True
    ):
        row[: len(entries)] = entries
    return rows


def pack(instance: Instance, phase: int) -> Packed | None:
    """None where the demand has no compiled form."""
    demand = instance.phases[phase].demand
    # A user's subclass may draw differently, and would still inherit its parent's compiled form.
    packed = demand.packed(instance.n_products) if type(demand) in KINDS.values() else None
    if packed is None:
        return None
    (way, table), dynamic = packed, instance.substitution == "dynamic"
    products = np.array([instance.item_of, instance.family.group_of, instance.unit_profits])
    table, together = np.array(table, float, order="C"), way in (CUSTOMER, REQUESTS) and not dynamic
    uses = _packed_uses(instance)
    kernel = _kernel(int(way), has_nests(way, table, instance.n_products), uses.size > 0)
    return Packed(kernel, table, products, uses, dynamic, together)


@inlined
def _sellable(uses: Floats, item: Any, stock: Floats, episode: Any) -> float:
    most = np.inf
    for k in range(int(uses[FIRST, item]), int(uses[FIRST, np.int64(item) + 1])):
        most = min(most, stock[episode, int(uses[RESOURCE, k])] / uses[AMOUNT, k])
    return np.floor(most + ROUNDING) if uses[WHOLE, item] else most


@inlined
def _sell_on_network(
    uses: Floats, item: Any, demanded: float, initial: Floats, stock: Floats, episode: Any
) -> float:
    sold = min(demanded, _sellable(uses, item, stock, episode))
    for k in range(int(uses[FIRST, item]), int(uses[FIRST, np.int64(item) + 1])):
        resource, taken = int(uses[RESOURCE, k]), sold * uses[AMOUNT, k]
        stock[episode, resource] = sell(taken, stock[episode, resource], initial[resource])[1]
    return sold


@cache
def _kernel(kind: int, nested: bool, network: bool) -> Callable[..., bool]:
    """With these as constants, the other ways of playing are never compiled."""

    @compiled
    def play(
        demand: Floats,
        products: Floats,
        uses: Floats,
        dynamic: bool,
        offers: Bools,
        rows: Ints,
        keys: Keys,
        period: int,
        time_left: float,
        initial: Floats,
        stock: Floats,
        revenues: Floats,
        ledger: Floats,
        observations: Observations,
    ) -> bool:
        """Whether all were played. One whose demand no table tells stays put, and earns NaN."""
        size, width, whole = offers.shape[1], np.uint64(offers.shape[1]), True
        # No array is sliced in this loop, as each slice would count a reference.
        shown, asked = np.empty(width, np.uint64), np.empty(width)
        nests = np.empty((2, (demand.shape[1] - WEIGHTS - 3 * size) // 2)) if nested else demand
        item_of = np.empty(width, np.uint64)  # unsigned indices spare the test for a negative one
        for product in range(width):
            item_of[product] = products[ITEM, product]
        for episode in range(np.uint64(len(rows))):
            count, row, key = np.uint64(0), np.uint64(rows[episode]), keys[episode]
            for product in range(width):
                shown[count] = product
                count += np.uint64(offers[row, product])
            if dynamic:
                offered, count = count, np.uint64(0)
                for k in range(offered):
                    shown[count], item = shown[k], item_of[shown[k]]
                    left = (
                        _sellable(uses, item, stock, episode) if network else stock[episode, item]
                    )
                    count += np.uint64(left > 0)
            if kind < CUSTOMER:
                ask_apart(kind, demand, products, shown, count, key, period, asked)
            else:
                ask_by_choice(kind, nested, demand, size, shown, count, key, period, asked, nests)
            if kind >= CROWD:
                count_crowd(kind, demand, products, shown, count, key, period, asked)
            untold = False
            for k in range(count if kind == QUANTILES else np.uint64(0)):
                untold |= math.isnan(asked[k])
            if untold:
                revenues[episode], whole = math.nan, False
                continue
            for place in range(ledger.shape[2]):
                ledger[SALES, episode, place] = ledger[LOST_DEMAND, episode, place] = 0
            revenue = demanded = worth = 0.0
            for k in range(count):
                item, demanded, after = item_of[shown[k]], demanded + asked[k], k + np.uint64(1)
                worth += asked[k] * products[PROFIT, shown[k]]
                if demanded > 0 and (after == count or item_of[shown[after]] != item):
                    if network:
                        sold = _sell_on_network(uses, item, demanded, initial, stock, episode)
                    else:
                        sold, left = sell(demanded, stock[episode, item], initial[item])
                        stock[episode, item] = left
                    revenue += sold * (worth / demanded)
                    if ledger.size:
                        ledger[SALES, episode, item] = sold
                        ledger[LOST_DEMAND, episode, item] = demanded - sold
                    demanded = worth = 0.0
            revenues[episode] = revenue
            if ledger.size:
                for place in range(len(initial)):
                    left, full = stock[episode, place], initial[place]
                    observations[episode, place] = left / full if full > 0 else 0.0
                for place in range(ledger.shape[2]):
                    ledger[STOCK, episode, place] = 0.0 if network else stock[episode, place]
                observations[episode, len(initial)] = time_left
        return whole

    return play
