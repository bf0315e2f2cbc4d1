"""Scenarios with several sellers."""

import dataclasses
import math
import string

from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import OfferRules
from calendar_env.problem.schema import instance_from_dict
from calendar_env.scenarios.generators import store
from calendar_env.support.errors import real_number, whole_number


def duopoly(stock: int = 100, weeks: int = 12, customers: float = 20) -> Instance:
    """Two sellers of winter coats, with the same stock and prices, and shoppers who compare."""
    prices = [120, 100, 85, 70, 55]
    weights = [round(math.exp((90 - price) / 20), 4) for price in prices]
    items = [
        {"name": f"{seller}'s coats", "seller": seller, "stock": stock, "prices": prices}
        for seller in "AB"
    ]
    segment = {"arrival": real_number("customers", customers), "weights": 2 * weights}
    phase = {"periods": weeks, "demand": "crowd", "segments": [segment]}
    return instance_from_dict({"name": "duopoly", "items": items, "phases": [phase]})


def high_street(
    sellers: int = 4, items: int = 20, weeks: int = 52, customers: int = 2000, seed: int = 0
) -> Instance:
    """The weekly crowds of `store`, with its items dealt out among several sellers."""
    shop = store(items, 5, weeks, customers, "crowd", seed=seed)
    names = string.ascii_uppercase[: whole_number("sellers", sellers, 1, min(items, 26))]
    dealt = (
        dataclasses.replace(item, seller=names[k % sellers]) for k, item in enumerate(shop.items)
    )
    return dataclasses.replace(shop, items=tuple(dealt), offers=OfferRules(), name="high_street")
