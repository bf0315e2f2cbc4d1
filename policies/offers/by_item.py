"""The offers of one item at a time, for instances in which items can be planned apart."""

import itertools

from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.offers import Offer
from calendar_env.support import limits
from calendar_env.support.errors import TooLargeError


@per_instance
def own_offers(instance: Instance) -> list[list[Offer]]:
    """Each item's legal offers, the empty one first."""
    family = instance.family
    if instance.n_items == 1:
        return [list(family.listed)]
    by_item: list[list[Offer]] = [[()] for _ in instance.items]
    for single in family.singles:
        by_item[instance.item_of[single[0]]].append(single)
    if not instance.offers.one_price_per_item:
        for offers in by_item:
            products = [product for (product,) in offers[1:]]
            if 2 ** len(products) > limits.SMALL_FAMILY:
                raise TooLargeError(
                    f"an item has more offers than the limit of {limits.SMALL_FAMILY:,}"
                )
            for size in range(2, len(products) + 1):
                offers += itertools.combinations(products, size)
    return by_item


def joined(offers: list[Offer]) -> Offer:
    """One offer from each item's own."""
    return tuple(itertools.chain.from_iterable(offers))


def rungs(ladders: list[list[Offer]]) -> list[Offer]:
    """The k-th offer of every item at once, for each k. A short ladder repeats its last offer.

    Items that do not affect each other can all be tried in one pass this way.
    """
    height = max(map(len, ladders))
    return [joined([ladder[min(k, len(ladder) - 1)] for ladder in ladders]) for k in range(height)]
