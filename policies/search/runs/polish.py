"""Moves on runs, judged by the engine and not on a sketch, where that is affordable."""

import math

import numpy as np

from calendar_env.problem.calendars import Calendar
from calendar_env.problem.rules.book import as_calendar, as_choices
from calendar_env.support import budgets
from calendar_env.support.arrays import Floats
from policies.search.brief import Brief
from policies.search.runs.moves import by_period, move_at_random, new_board
from policies.search.runs.sketch import stretch_starts

NEW_OFFER_SECONDS = 1e-4  # for each of its products
FEWEST_TRIALS, TRIALS_PER_CELL = 60, 400
HOT, COLD = 0.08, 0.002  # as shares of a stretch's revenue


def polish(brief: Brief) -> list[Calendar]:
    """The best calendar met in annealing from the leader. It has the time of a poor sketch."""
    judge, book, rng, instance = brief.judge, brief.book, brief.rng, brief.judge.instance
    start = as_choices(instance, brief.leader)
    starts = stretch_starts(instance, book, start)
    board, items = new_board(book, start, starts, int(rng.integers(2**63))), instance.n_items
    offer = max(as_calendar(instance, board.choices), key=len)
    seconds = instance.periods * (
        judge.step_seconds(offer) + NEW_OFFER_SECONDS * (items > 4) * len(offer)
    )
    budget = budgets.RUN_SEARCH * (3 if brief.sketch_is_poor else 1)
    trials = int(brief.effort * min(budget / seconds, TRIALS_PER_CELL * board.choices.size))
    if trials < FEWEST_TRIALS:
        return []
    # Items that cannot affect each other all move at once, and are judged one by one.
    apart = instance.splits and book.most_promoted >= items
    known: dict[bytes, Floats] = {}

    def earned() -> Floats:
        if (key := board.choices.tobytes()) not in known:
            revenues = judge.quickly(as_calendar(instance, by_period(board)))
            known[key] = revenues if apart else np.full(items, revenues.sum())
        return known[key]

    now = earned()
    best, most, scale = board.choices.copy(), now, np.abs(now) / board.choices.shape[1]
    scale = scale / (1 if apart else items) * min(1, math.sqrt(trials / board.choices.size / 50))
    for heat in np.geomspace(HOT, COLD, trials):
        choices, counts = board.choices.copy(), board.counts.copy()
        for item in (
            range(items) if apart else rng.integers(items, size=rng.integers(1, 3)).tolist()
        ):
            move_at_random(book, board, item)
        after = earned()
        better = after > most + 1e-12 * np.abs(most)
        best[better], most = board.choices[better], np.where(better, after, most)
        undone = after - now < heat * scale * math.log(1 - rng.random())
        board.choices[undone], now = choices[undone], np.where(undone, now, after)
        if undone.all():
            board.counts[:] = counts
    return [as_calendar(instance, by_period(board._replace(choices=best)))]
