"""An item by itself, in one phase, at one price at a time: some best calendar never raises it.

That is Lemma 3 of the paper and its corollary. It leaves only the markdown dates to choose. It
holds at every level of demand, and so for a calendar that hedges too.
"""

import itertools
import math
from typing import Any

import numpy as np

from calendar_env.evaluation.engine.choosing import item_recursion
from calendar_env.evaluation.engine.recursion import ItemRecursion, Stocks
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer
from calendar_env.support import budgets
from calendar_env.support.arrays import Floats, Ints, first_best
from policies.offers.by_item import joined, own_offers, rungs
from policies.search.context import SearchContext

STEPS_PER_SECOND = 100_000
MOST_STEPS = round(budgets.MARKDOWN_SEARCH * STEPS_PER_SECOND)
OPERATIONS_PER_STEP = 50_000  # a step that takes more counts as several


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


def _can_try_all(recursion: ItemRecursion, truths: int) -> bool:
    instance = recursion.instance
    offers = rungs(_ladders(instance))
    steps = math.comb(instance.periods + len(offers), min(len(offers), instance.periods))
    halves = 2 * math.comb(instance.periods // 2 + len(offers), len(offers)) * truths
    cost = recursion.operations(recursion.menu(0, offers[-1:])) / OPERATIONS_PER_STEP
    return max(steps, halves) <= MOST_STEPS / max(cost, 1)


def search(context: SearchContext) -> list[Calendar]:
    truths = context.valuer.truths
    if not applies(context.valuer.instance):
        return []
    if not _can_try_all(item_recursion(truths[-1]), len(truths)):
        return []
    return [_best_markdowns([item_recursion(truth) for truth in truths])]


def _every_half(
    start: Any, step: Any, rung_order: list[int], periods: int
) -> tuple[Ints, list[Any]]:
    """For each way to take the rungs in that order: the periods on each, and where `step` leads."""
    paths: list[tuple[tuple[int, ...], Any]] = [((), start)]
    for _ in range(periods):
        paths = [
            ((*path, rung), step(state, rung))
            for path, state in paths
            for rung in rung_order[rung_order.index(path[-1]) if path else 0 :]
        ]
    counts = [np.bincount(np.array(path, np.int64), minlength=len(rung_order)) for path, _ in paths]
    return np.array(counts), [state for _, state in paths]


def _halves_together(recursion: ItemRecursion, offers: list[Offer]) -> tuple[Ints, Floats]:
    """Every calendar whose prices never rise: its periods on each rung, and each item's revenue.

    Stock is carried forward through each first half, and values back through each second.
    """
    periods, order = recursion.instance.periods, list(range(len(offers)))

    def forward(stocks: Stocks, rung: int) -> Stocks:
        moved = Stocks(stocks.mass.copy(), stocks.windows.copy(), stocks.revenues.copy())
        return recursion.forward(moved, 0, {offers[rung]: 1.0})

    def back(values: Floats, rung: int) -> Floats:
        return recursion.back(values, 0, {offers[rung]: 1.0})

    early, stocks = _every_half(recursion.start(), forward, order, periods // 2)
    late, values = _every_half(recursion.final(), back, order[::-1], periods - periods // 2)
    early_ends_on = ((early > 0) * order).max(axis=1)
    firsts, seconds = np.nonzero(early_ends_on[:, None] <= (late > 0).argmax(axis=1))
    mass, ahead = np.array([stock.mass for stock in stocks]), np.array(values)
    revenues = np.array([stock.revenues for stock in stocks])[firsts]
    for item, (start, stop) in enumerate(itertools.pairwise(recursion.first)):
        revenues[:, item] += (mass[:, start:stop] @ ahead[:, start:stop].T)[firsts, seconds]
    return early[firsts] + late[seconds], revenues


def _best_markdowns(recursions: list[ItemRecursion]) -> Calendar:
    """On average over the recursions. Of calendars that earn the same, the cheapest."""
    ladders = _ladders(recursions[0].instance)
    counts, revenues = zip(*(_halves_together(r, rungs(ladders)) for r in recursions), strict=True)
    cheapest_first = np.lexsort(-counts[0].T)
    best = first_best(np.sum(revenues, axis=0)[cheapest_first].T)
    return _calendar(ladders, counts[0][cheapest_first[best]])
