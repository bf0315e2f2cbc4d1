"""One episode's demand, drawn in compiled code as `Demand.sample` would draw it.

Each function fills `asked` for the first `count` products of `shown`. `demand` is the table of
`Demand.packed`.
"""

import math
from typing import Any

import numpy as np

from calendar_env.problem.demand.base import Draw
from calendar_env.problem.demand.counts import gamma_factor, poisson_quantile
from calendar_env.problem.demand.quantile_tables import quantile
from calendar_env.support.arrays import Floats
from calendar_env.support.compiling import inlined
from calendar_env.support.streams import uniform

COINS, ROWS, QUANTILES, REQUESTS, CUSTOMER, SHARES, CROWD, CROWD_WITH_OWN_SPREAD = map(int, Draw)
ITEM, GROUP, PROFIT = range(3)  # the rows of `products`
# A segment's columns. From WEIGHTS on there are blocks: the products' weights, and their spreads.
# Under nests there follow each product's nest, and the nests' dissimilarities and no-purchases.
ARRIVAL, NO_PURCHASE, RANKED, WEIGHTS = range(4)


def has_nests(way: int, demand: Floats, products: int) -> bool:
    return way >= CUSTOMER and demand.shape[1] > WEIGHTS + 2 * products


@inlined
def ask_apart(
    kind: int,
    demand: Floats,
    products: Floats,
    shown: Any,
    count: Any,
    key: np.uint64,
    period: int,
    asked: Floats,
) -> None:
    """Where products do not compete."""
    row, shared_draw = 0, uniform(key, period, 0)
    if kind == ROWS:
        while row < len(demand) - 1 and shared_draw >= demand[row, 0]:
            row += 1
    for k in range(count):
        product = np.int64(shown[k])
        if kind == ROWS:
            asked[k] = demand[row, 1 + product]
        elif kind == REQUESTS:
            asked[k] = demand[0, product] <= shared_draw < demand[0, product + 1]
        elif kind == COINS:
            asked[k] = uniform(key, period, int(products[GROUP, product])) < demand[0, product]
        else:
            draw = uniform(key, period, int(products[GROUP, product]))
            asked[k] = quantile(demand, int(demand[0, product]), draw)


@inlined
def _share_out_nests(
    demand: Floats, segment: int, width: int, shown: Any, count: Any, nests: Floats
) -> None:
    """Leaves in `nests[0]` each nest's chance of being chosen, over its total weight."""
    nest_of, size = WEIGHTS + 2 * width, nests.shape[1]
    dissimilarity, no_purchase = nest_of + width, nest_of + width + size
    for nest in range(size):
        nests[0, nest] = demand[segment, no_purchase + nest]
    for k in range(count):
        product = np.int64(shown[k])
        nests[0, int(demand[segment, nest_of + product])] += demand[segment, WEIGHTS + product]
    top = leaving = math.log(
        demand[segment, NO_PURCHASE]
    )  # a power of a large total would overflow
    for nest in range(size):
        nests[1, nest] = demand[segment, dissimilarity + nest] * math.log(nests[0, nest])
        top = max(top, nests[1, nest])
    total = math.exp(leaving - top)
    for nest in range(size):
        nests[1, nest] = math.exp(nests[1, nest] - top)
        total += nests[1, nest]
    for nest in range(size):
        nests[0, nest] = nests[1, nest] / total / nests[0, nest] if nests[0, nest] else 0.0


@inlined
def ask_by_choice(
    kind: int,
    nested: bool,
    demand: Floats,
    width: int,
    shown: Any,
    count: Any,
    key: np.uint64,
    period: int,
    asked: Floats,
    nests: Floats,
) -> None:
    """Where segments choose. For a crowd it gives the means, which `count_crowd` then draws on."""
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
        if nested and favourite:
            _share_out_nests(demand, segment, width, shown, count, nests)
        edge = 0.0
        for k in range(count if favourite else 0):
            column = WEIGHTS + np.int64(shown[k])
            weight = demand[segment, column]
            if demand[segment, RANKED]:
                chance = 1.0 * (weight == favourite)
            elif nested:
                chance = weight * nests[0, int(demand[segment, column + 2 * width])]
            else:
                chance = weight / total
            if kind == CUSTOMER:
                asked[k], edge = edge <= choice_draw < edge + chance, edge + chance
            else:
                asked[k] += chance * (1.0 if kind == SHARES else arrival)


@inlined
def count_crowd(
    kind: int,
    demand: Floats,
    products: Floats,
    shown: Any,
    count: Any,
    key: np.uint64,
    period: int,
    asked: Floats,
) -> None:
    """Turns the means in `asked` into counts."""
    width, factor = products.shape[1], 1.0
    spreads, first_own_channel = WEIGHTS + width, int(products[GROUP, width - 1]) + 2
    if kind == CROWD and len(demand):
        factor = gamma_factor(demand[0, spreads], uniform(key, period, 0))
    for k in range(count):
        if asked[k] > 0:
            product = np.int64(shown[k])
            if kind == CROWD_WITH_OWN_SPREAD:
                draw = uniform(key, period, first_own_channel + int(products[ITEM, product]))
                factor = gamma_factor(demand[0, spreads + product], draw)
            channel = int(products[GROUP, product]) + 1
            asked[k] = poisson_quantile(factor * asked[k], uniform(key, period, channel))
