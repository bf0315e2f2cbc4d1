"""An item by itself, in one phase, at one price at a time: some best calendar never raises it.

That is Lemma 3 of the paper and its corollary.
So the sweeps sort each calendar that they find, which cannot lose revenue. For Poisson demand,
every such calendar can be tried.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer
from calendar_env.problem.poisson import poisson_sales
from calendar_env.support.arrays import first_best
from policies.offers.by_item import joined, own_offers

MOST_TERMS = 1_000_000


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


def every_markdown(instance: Instance, levels: Sequence[float]) -> list[Calendar]:
    """The best on average over these levels of demand; or none, if there are too many to try."""
    ladders, periods = _ladders(instance), instance.periods
    rungs = max(map(len, ladders))
    if (
        math.comb(periods + rungs - 1, rungs - 1) * rungs * instance.n_items * len(levels)
        > MOST_TERMS
    ):
        return []
    dates = itertools.combinations_with_replacement(range(periods + 1), rungs - 1)
    counts = np.diff([(0, *markdowns, periods) for markdowns in dates])  # the cheapest come first
    best = []
    for ladder, stock in zip(ladders, instance.stock, strict=True):
        offers = instance.family.masks(
            [ladder[min(rung, len(ladder) - 1)] for rung in range(rungs)]
        )
        so_far = (counts * instance.phases[0].demand.mean(offers).sum(axis=1)).cumsum(axis=1)
        sold = np.mean([poisson_sales(level * so_far, stock) for level in levels], axis=0)
        best.append(counts[first_best(np.diff(sold, prepend=0) @ (offers @ instance.worths))])
    return [_calendar(ladders, np.array(best))]
