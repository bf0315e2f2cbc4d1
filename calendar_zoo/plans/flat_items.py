"""Fitted items whose demand does not fall with price. A plan keeps last year's prices for them.

On a flat curve the top price looks best, and the gain from it would be made up.
"""

import dataclasses
import itertools

import numpy as np

from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.rules.guard import guarded_calendar
from calendar_env.problem.rules.keys import Lock, Rules
from calendar_env.problem.shops import FLAT
from calendar_env.support.arrays import Bools


@per_instance
def flat_items(instance: Instance) -> Bools:
    """A flag for each item with `past_prices`, whose elasticity over its ladder is above `FLAT`."""
    fitted = np.array([len(item.past_prices or ()) >= instance.periods for item in instance.items])
    if not fitted.any() or not instance.offers.one_price_per_item:
        return np.zeros(instance.n_items, dtype=bool)
    # Each item alone at either end of its ladder, as rivals' prices would blur its own effect.
    ends = np.array([(np.argmin(i.prices), np.argmax(i.prices)) for i in instance.items])
    products = (ends + instance.first_product[:, None]).ravel()
    offers = instance.family.masks([(product,) for product in products.tolist()])
    demand = sum(phase.periods * phase.demand.mean(offers).sum(axis=1) for phase in instance.phases)
    at_lowest, at_highest = np.reshape(demand, (-1, 2)).T
    lowest, highest = instance.prices[products].reshape(-1, 2).T
    return fitted & (at_highest * highest**-FLAT >= at_lowest * lowest**-FLAT * (1 - 1e-9))


def _last_years_products(instance: Instance, item: int) -> list[int]:
    """By period, the item's product that is nearest to last year's price."""
    ladder = np.array(instance.items[item].prices)
    past = np.array(instance.items[item].past_prices or ())[-instance.periods :]
    return list(instance.first_product[item] + np.abs(past[:, None] - ladder).argmin(axis=1))


def with_flat_items_from(instance: Instance, calendar: Calendar, kept: Calendar) -> Calendar:
    """The calendar, with the flat items as they are in `kept`."""
    is_flat = flat_items(instance)[instance.item_of]
    return tuple(
        tuple(sorted([j for j in offer if not is_flat[j]] + [j for j in other if is_flat[j]]))
        for offer, other in zip(calendar, kept, strict=True)
    )


def kept_calendar(instance: Instance) -> Calendar:
    """The flat items at last year's prices, changed as little as may be to keep the rules."""
    flat = flat_items(instance)
    top_products = instance.first_product + [np.argmax(item.prices) for item in instance.items]
    by_item = [
        _last_years_products(instance, item) if flat[item] else [top] * instance.periods
        for item, top in enumerate(top_products)
    ]
    calendar = tuple(map(tuple, np.transpose(by_item).tolist()))
    return guarded_calendar(instance, calendar) if instance.has_rules else calendar


def with_flat_items_locked(instance: Instance, kept: Calendar) -> Instance:
    """With a rule for each flat item that holds it to its prices in `kept`."""
    items = list(instance.items)
    for item in np.flatnonzero(flat_items(instance)).tolist():
        prices = [
            next((float(instance.prices[j]) for j in offer if instance.item_of[j] == item), None)
            for offer in kept
        ]
        locks = tuple(
            Lock(tuple(itertools.compress(itertools.count(1), [p == price for p in prices])), price)
            for price in dict.fromkeys(prices)
        )
        rules = Rules(locked=locks).over(items[item].rules)
        items[item] = dataclasses.replace(items[item], rules=rules)
    return dataclasses.replace(instance, items=tuple(items))
