"""The rule of `dynamics.py` in one compiled call, for the built-in kinds of demand.

It serves where offers are too many for `tables.py`, and gives what `Demand.sample` would.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from calendar_env.market.dynamics import LOST_DEMAND, SALES, STOCK, Observations, sell
from calendar_env.problem.demand.base import Draw
from calendar_env.problem.demand.counts import gamma_factor, poisson_quantile
from calendar_env.problem.demand.kinds import KINDS
from calendar_env.problem.demand.quantile_tables import quantile
from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Bools, Floats, Ints, Keys
from calendar_env.support.compiling import compiled, inlined
from calendar_env.support.streams import uniform

COINS, ROWS, QUANTILES, CUSTOMER, SHARES, CROWD = map(int, Draw)
ITEM, GROUP, PROFIT = range(3)  # the rows of `Packed.products`
ARRIVAL, NO_PURCHASE, RANKED, SPREAD, WEIGHTS = range(5)  # the columns of a segment


class Packed(NamedTuple):
    """One phase, in few arrays, as each argument of a compiled call has its cost."""

    play: Callable[..., bool]
    demand: Floats
    products: Floats
    dynamic: bool
    serves_together: bool  # whether episodes that share an offer are quicker by the plain rule


def pack(instance: Instance, phase: int) -> Packed | None:
    """None where the demand has no compiled form."""
    demand = instance.phases[phase].demand
    # A user's subclass may draw differently, and would still inherit its parent's compiled form.
    packed = demand.packed(instance.n_products) if type(demand) in KINDS.values() else None
    if packed is None:
        return None
    (way, table), dynamic = packed, instance.substitution == "dynamic"
    products = np.array([instance.item_of, instance.family.group_of, instance.unit_profits])
    table, together = np.array(table, float, order="C"), way == Draw.CUSTOMER and not dynamic
    return Packed(_kernel(int(way)), table, products, dynamic, together)


@inlined
def _ask_apart(
    kind: int,
    demand: Floats,
    products: Floats,
    shown: Any,
    count: Any,
    key: np.uint64,
    period: int,
    asked: Floats,
) -> None:
    """The demand for the first `count` products of `shown`, where they do not compete."""
    row = 0
    if kind == ROWS:
        draw = uniform(key, period, 0)
        while row < len(demand) - 1 and draw >= demand[row, 0]:
            row += 1
    for k in range(count):
        product = np.int64(shown[k])
        draw = uniform(key, period, int(products[GROUP, product]))
        if kind == ROWS:
            asked[k] = demand[row, 1 + product]
        elif kind == COINS:
            asked[k] = draw < demand[0, product]
        else:
            asked[k] = quantile(demand, int(demand[0, product]), draw)


@inlined
def _ask_by_choice(
    kind: int,
    demand: Floats,
    products: Floats,
    shown: Any,
    count: Any,
    key: np.uint64,
    period: int,
    asked: Floats,
) -> None:
    """The same, where segments choose among them."""
    draw, floor = uniform(key, period, 0), 0.0
    for k in range(count):
        asked[k] = 0
    for segment in range(len(demand)):
        arrival, total, favourite = demand[segment, ARRIVAL], demand[segment, NO_PURCHASE], 0.0
        choice_draw = (draw - floor) / arrival if floor <= draw < floor + arrival else -1.0
        floor = floor + arrival
        if (kind == CUSTOMER and choice_draw < 0) or (
            kind == SHARES and uniform(key, period, segment) >= arrival
        ):
            continue
        for k in range(count):
            total += demand[segment, WEIGHTS + np.int64(shown[k])]
            favourite = max(favourite, demand[segment, WEIGHTS + np.int64(shown[k])])
        edge = 0.0
        for k in range(count if favourite else 0):
            weight = demand[segment, WEIGHTS + np.int64(shown[k])]
            chance = 1.0 * (weight == favourite) if demand[segment, RANKED] else weight / total
            if kind == CUSTOMER:
                asked[k], edge = edge <= choice_draw < edge + chance, edge + chance
            else:
                asked[k] += chance * (arrival if kind == CROWD else 1.0)
    if kind == CROWD and len(demand):
        factor = gamma_factor(demand[0, SPREAD], draw)
        for k in range(count):
            if asked[k] > 0:
                channel = int(products[GROUP, shown[k]]) + 1
                asked[k] = poisson_quantile(factor * asked[k], uniform(key, period, channel))


@cache
def _kernel(kind: int) -> Callable[..., bool]:
    """With `kind` a constant, the other ways of drawing are never compiled."""

    @compiled
    def play(
        demand: Floats,
        products: Floats,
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
        items, width, whole = len(initial), np.uint64(offers.shape[1]), True
        # No array is sliced in this loop, as each slice would count a reference.
        shown, asked = np.empty(width, np.uint64), np.empty(width)
        item_of = np.empty(width, np.uint64)  # unsigned indices spare the test for a negative one
        for product in range(width):
            item_of[product] = products[ITEM, product]
        for episode in range(np.uint64(len(rows))):
            count, row = np.uint64(0), np.uint64(rows[episode])
            for product in range(width):
                shown[count] = product
                count += np.uint64(offers[row, product])
            if dynamic:
                offered, count = count, np.uint64(0)
                for k in range(offered):
                    shown[count] = shown[k]
                    count += np.uint64(stock[episode, item_of[shown[k]]] > 0)
            if kind < CUSTOMER:
                _ask_apart(kind, demand, products, shown, count, keys[episode], period, asked)
            else:
                _ask_by_choice(kind, demand, products, shown, count, keys[episode], period, asked)
            untold = False
            for k in range(count if kind == QUANTILES else np.uint64(0)):
                untold |= math.isnan(asked[k])
            if untold:
                revenues[episode], whole = math.nan, False
                continue
            for item in range(items if ledger.size else 0):
                ledger[SALES, episode, item] = ledger[LOST_DEMAND, episode, item] = 0
            revenue = demanded = worth = 0.0
            for k in range(count):
                own, demanded, after = item_of[shown[k]], demanded + asked[k], k + np.uint64(1)
                worth += asked[k] * products[PROFIT, shown[k]]
                if demanded > 0 and (after == count or item_of[shown[after]] != own):
                    sold, stock[episode, own] = sell(demanded, stock[episode, own], initial[own])
                    revenue += sold * (worth / demanded)
                    if ledger.size:
                        ledger[SALES, episode, own] = sold
                        ledger[LOST_DEMAND, episode, own] = demanded - sold
                    demanded = worth = 0.0
            revenues[episode] = revenue
            if ledger.size:
                for item in range(items):
                    left = ledger[STOCK, episode, item] = stock[episode, item]
                    observations[episode, item] = left / initial[item] if initial[item] > 0 else 0.0
                observations[episode, items] = time_left
        return whole

    return play
