"""An item by itself, in one phase, at one price at a time: some best calendar never raises it.

That is Lemma 3 of the paper and its corollary.
So the sweeps sort each calendar that they find, which cannot lose revenue.
"""

import numpy as np

from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer
from policies.offers.by_item import joined, own_offers


def applies(instance: Instance) -> bool:
    one_price = instance.offers.one_price_per_item or instance.family.largest == 1
    return instance.splits and one_price and len(instance.phases) == 1


def _ladders(instance: Instance) -> list[list[Offer]]:
    return [
        sorted(
            (o for o in item_offers[1:] if instance.worths[o] > 0),
            key=lambda o: -instance.worths[o],
        )
        or item_offers[:1]
        for item_offers in own_offers(instance)
    ]


def _calendar(ladders: list[list[Offer]], counts: np.ndarray) -> Calendar:
    """From each item's count of periods on each rung."""
    paths = [
        [ladder[min(rung, len(ladder) - 1)] for rung in np.repeat(range(len(row)), row)]
        for ladder, row in zip(ladders, counts, strict=True)
    ]
    return tuple(joined(list(offers)) for offers in zip(*paths, strict=True))


def falling(instance: Instance, calendar: Calendar) -> Calendar:
    """The same prices from high to low. The top price replaces an empty offer at no loss."""
    ladders = _ladders(instance)
    uses = np.bincount(joined(list(calendar)), minlength=instance.n_products)
    counts = np.zeros((instance.n_items, max(map(len, ladders))), dtype=np.int64)
    for row, ladder in zip(counts, ladders, strict=True):
        row[1 : len(ladder)] = [uses[product] for (product,) in ladder[1:]]
        row[0] = instance.periods - row.sum()
    return _calendar(ladders, counts)
