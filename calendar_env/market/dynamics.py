"""The rule of one period. `market/` has quicker ways to play the same rule."""

import numpy as np
from numpy.typing import NDArray

from calendar_env.problem.demand.base import Requests
from calendar_env.problem.instance import Instance
from calendar_env.problem.uses import ROUNDING, Uses
from calendar_env.support.arrays import Bools, Floats, Ints, Keys
from calendar_env.support.compiling import compiled, inlined
from calendar_env.support.streams import uniforms

Observations = NDArray[np.float32]

DUST = 1e-9  # of an item's starting stock; less than this is sold out
SALES, LOST_DEMAND, STOCK = range(3)  # the pages of a ledger, each by episode and item
# A network's stock is by resource, so its ledger has none: see `Market.stock_left`.


def play_period(
    instance: Instance,
    period: int,
    offers: Bools,
    rows: Ints,
    keys: Keys,
    stock: Floats,
    ledger: Floats,
) -> Floats:
    """Each episode's revenue, where episode e is offered `offers[rows[e]]`. `stock` is updated."""
    # What customers see: the whole offer or, under dynamic substitution, what is in stock.
    if instance.substitution == "dynamic":
        offers = _in_stock(offers, rows, instance.can_sell(stock), instance.item_of)
        rows = np.arange(len(rows))
    # What they ask for. Their random numbers do not depend on the offer.
    demand = instance.phases[instance.phase_of[period]].demand
    asked = demand.sample(offers, rows, uniforms(keys, period, demand.channels(instance.family)))
    # What is sold, and what it earns over its cost.
    return serve(instance, asked, stock, ledger)


def serve(instance: Instance, asked: Requests, stock: Floats, ledger: Floats) -> Floats:
    """Items are served in their order, each as far as its scarcest resource allows."""
    products = instance.item_of, instance.unit_profits
    return _serve(*asked, *products, instance.uses, instance.stock, stock, ledger)


def salvage(instance: Instance, stock: Floats) -> Floats:
    """What the last period adds for each episode's leftovers."""
    return stock @ instance.salvages


@inlined
def sell(demanded: float, stock: float, initial: float) -> tuple[float, float]:
    """Sales, and the stock left."""
    sold = min(demanded, stock)
    left = stock - sold
    return sold, left if left > DUST * initial else 0.0


@compiled
def _in_stock(offers: Bools, rows: Ints, can_sell: Bools, item_of: Ints) -> Bools:
    shown = np.empty((len(rows), len(item_of)), dtype=np.bool_)
    for episode, row in enumerate(rows):
        for product, item in enumerate(item_of):
            shown[episode, product] = offers[row, product] & can_sell[episode, item]
    return shown


@compiled
def _serve(
    episodes: Ints,
    products: Ints,
    quantities: Floats,
    item_of: Ints,
    prices: Floats,
    uses: Uses,
    initial: Floats,
    stock: Floats,
    ledger: Floats,
) -> Floats:
    """Two products of one item share its stock pro rata."""
    items = item_of[products]
    revenues, demanded, worth = np.zeros(len(stock)), 0.0, 0.0
    for index, episode in enumerate(episodes):
        item, following = items[index], index + 1
        demanded += quantities[index]
        worth += quantities[index] * prices[products[index]]
        if following < len(episodes) and (episodes[following], items[following]) == (episode, item):
            continue
        sold, entries = demanded, range(uses.first[item], uses.first[item + 1])
        for k in entries:
            room = stock[episode, uses.resources[k]] / uses.amounts[k]
            sold = min(sold, np.floor(room + ROUNDING) if uses.whole[item] else room)
        for k in entries:
            resource, taken = uses.resources[k], sold * uses.amounts[k]
            stock[episode, resource] = sell(taken, stock[episode, resource], initial[resource])[1]
        revenues[episode] += sold * (worth / demanded)
        if ledger.size:
            ledger[SALES, episode, item] = sold
            ledger[LOST_DEMAND, episode, item] = demanded - sold
        demanded = worth = 0.0
    return revenues
