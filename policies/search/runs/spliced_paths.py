"""For items that remember or wait: the best paths at several prices of stock, spliced.

The path that is best at one price of stock seldom sells just the stock. The start of one such path
and the end of another can, and a cool annealing then mends the join.
"""

import itertools

import numpy as np

from calendar_env.problem.calendars import Calendar
from calendar_env.problem.rules.book import as_calendar, by_choice
from policies.bounds.with_memory import best_paths, priced_stock
from policies.search.context import SearchContext
from policies.search.runs.cooling import improved_choices
from policies.search.runs.surrogate import surrogate_of
from policies.search.runs.valuing import empty_valuation, value_afresh

PRICES_OF_STOCK = (0, 0.5, 0.8, 0.95, 0.999, 1.001, 1.05, 1.2)  # as multiples of the bound's
MOST_JOINS, FINALISTS = 52, 8


def spliced_paths(context: SearchContext) -> list[Calendar]:
    instance, valuer = context.instance, context.valuer
    worths = by_choice(instance, instance.worths, 0, 0)
    bid_prices = (priced_stock(valuer.instance).bid_prices - instance.salvages)[:, None]
    margins = ((worths - multiple * bid_prices).clip(0) for multiple in PRICES_OF_STOCK)
    paths = np.unique([best_paths(valuer.instance, each).choices for each in margins], axis=0)
    periods = np.arange(instance.periods + 1)
    joins = periods[:: -(-instance.periods // MOST_JOINS)]
    spliced = [*paths] + [
        np.hstack([first[:, :join], second[:, join:]])
        for (first, second), join in itertools.product(itertools.permutations(paths, 2), joins)
    ]
    surrogate = surrogate_of(valuer.instance, periods, valuer.stock, valuer.levels)
    valuation, revenues = empty_valuation(surrogate), []
    for choices in spliced:
        value_afresh(surrogate, choices, valuation)
        revenues.append(valuation.revenues.copy())
    ranks, items = np.argsort(-np.array(revenues), axis=0, kind="stable"), range(instance.n_items)
    finalists = ranks[: max(1, FINALISTS // instance.n_items)]
    starts = [np.array([spliced[rank[item]][item] for item in items]) for rank in finalists]
    improved = (
        improved_choices(valuer.instance, context.book, start, context.rng) for start in starts
    )
    return [as_calendar(instance, choices) for choices in improved]
