"""Moves on runs, judged by the engine and not on a surrogate, where that is affordable."""

import math

import numpy as np

from calendar_env.problem.calendars import Calendar
from calendar_env.problem.rules.book import as_calendar, as_choices
from calendar_env.support import budgets
from calendar_env.support.arrays import Floats
from policies.search.context import SearchContext
from policies.search.runs.moves import by_period, move_at_random, new_position
from policies.search.runs.surrogate import stretch_starts

NEW_OFFER_SECONDS = 1e-4  # for each of its products
FEWEST_TRIALS, TRIALS_PER_CELL = 60, 400
HOT, COLD = 0.08, 0.002  # as shares of a stretch's revenue


def polish(context: SearchContext) -> list[Calendar]:
    """The best calendar met in annealing from the leader. It has the time of a poor surrogate."""
    valuer, book, rng, instance = context.valuer, context.book, context.rng, context.valuer.instance
    start = as_choices(instance, context.leader)
    starts = stretch_starts(instance, book, start)
    position, items = new_position(book, start, starts, int(rng.integers(2**63))), instance.n_items
    offer = max(as_calendar(instance, position.choices), key=len)
    seconds = instance.periods * (
        valuer.step_seconds(offer) + NEW_OFFER_SECONDS * (items > 4) * len(offer)
    )
    budget = budgets.RUN_SEARCH * (3 if context.surrogate_is_poor else 1)
    trials = int(context.effort * min(budget / seconds, TRIALS_PER_CELL * position.choices.size))
    if trials < FEWEST_TRIALS:
        return []
    # Items that cannot affect each other all move at once, and are judged one by one.
    apart = instance.splits and book.most_promoted >= items
    known: dict[bytes, Floats] = {}

    def earned() -> Floats:
        if (key := position.choices.tobytes()) not in known:
            revenues = valuer.quickly(as_calendar(instance, by_period(position)))
            known[key] = revenues if apart else np.full(items, revenues.sum())
        return known[key]

    now = earned()
    best, most, scale = position.choices.copy(), now, np.abs(now) / position.choices.shape[1]
    scale = scale / (1 if apart else items) * min(1, math.sqrt(trials / position.choices.size / 50))
    for heat in np.geomspace(HOT, COLD, trials):
        choices, counts = position.choices.copy(), position.counts.copy()
        for item in (
            range(items) if apart else rng.integers(items, size=rng.integers(1, 3)).tolist()
        ):
            move_at_random(book, position, item)
        after = earned()
        better = after > most + 1e-12 * np.abs(most)
        best[better], most = position.choices[better], np.where(better, after, most)
        undone = after - now < heat * scale * math.log(1 - rng.random())
        position.choices[undone], now = choices[undone], np.where(undone, now, after)
        if undone.all():
            position.counts[:] = counts
    return [as_calendar(instance, by_period(position._replace(choices=best)))]
