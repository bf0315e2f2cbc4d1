"""Moves on runs, judged by the engine and not on a surrogate, where that is affordable."""

import math

import numpy as np

from calendar_env.problem.calendars import Calendar
from calendar_env.problem.memory import has_foresight, remembers
from calendar_env.problem.rules.book import as_calendar, as_choices
from calendar_env.support import budgets
from calendar_env.support.arrays import Floats, Ints
from policies.search.annealing import anneal
from policies.search.context import SearchContext
from policies.search.runs.moves import Position, by_period, move_at_random, new_position
from policies.search.runs.surrogate import stretch_starts

NEW_OFFER_SECONDS = 1e-4  # for each of its products
FEWEST_TRIALS, TRIALS_PER_CELL = 60, 400
TRIALS_WITH_FORESIGHT = 4000  # for each cell; no surrogate knows of it, so this is the whole search
HOT, COLD = 0.08, 0.002  # as shares of a stretch's revenue


class _RunWalk:
    """A step is one move.

    Items that cannot affect each other all move at once and are valued one by one, so the walk's
    place has each of them at its own best.
    """

    def __init__(self, context: SearchContext, position: Position, trials: int) -> None:
        self._context, self._position, instance = context, position, context.instance
        self._apart = instance.splits and context.book.most_promoted >= instance.n_items
        self._known: dict[bytes, Floats] = {}
        self._now = self._most = self._earned()
        self._best, self.revenue = position.choices.copy(), float(self._most.sum())
        self._scale = np.abs(self._now) / position.choices.shape[1]
        self._scale /= 1 if self._apart else instance.n_items
        self._scale *= min(1, math.sqrt(trials / position.choices.size / 50))

    def _earned(self) -> Floats:
        """By item; but where items affect each other, the total for each."""
        if (key := self._position.choices.tobytes()) not in self._known:
            instance = self._context.instance
            revenues = self._context.valuer.quickly(
                as_calendar(instance, by_period(self._position))
            )
            self._known[key] = (
                revenues if self._apart else np.full(instance.n_items, revenues.sum())
            )
        return self._known[key]

    def place(self) -> Ints:
        return by_period(self._position._replace(choices=self._best))

    def step(self, heat: float) -> bool:
        position, rng, items = self._position, self._context.rng, len(self._best)
        choices, counts = position.choices.copy(), position.counts.copy()
        movers = range(items) if self._apart else rng.integers(items, size=rng.integers(1, 3))
        for item in movers:
            move_at_random(self._context.book, position, int(item))
        after = self._earned()
        better = after > self._most + 1e-12 * np.abs(self._most)
        self._best[better] = position.choices[better]
        self._most = np.where(better, after, self._most)
        undone = after - self._now < heat * self._scale * math.log(1 - rng.random())
        position.choices[undone], self._now = choices[undone], np.where(undone, self._now, after)
        if undone.all():
            position.counts[:] = counts
        self.revenue = float(self._most.sum())
        return True


def polish(context: SearchContext) -> list[Calendar]:
    """The best calendar met in annealing from the leader. It has the time of a poor surrogate."""
    valuer, book, rng, instance = context.valuer, context.book, context.rng, context.valuer.instance
    start = as_choices(instance, context.leader)
    starts = stretch_starts(instance, book, start)
    position, items = new_position(book, start, starts, int(rng.integers(2**63))), instance.n_items
    offer = max(as_calendar(instance, position.choices), key=len)
    seconds = instance.periods * (
        valuer.step_seconds(offer)
        + NEW_OFFER_SECONDS * (items > 4 and not remembers(instance)) * len(offer)
    )
    budget = budgets.RUN_SEARCH * (3 if context.surrogate_is_poor else 1)
    per_cell = TRIALS_WITH_FORESIGHT if has_foresight(instance) else TRIALS_PER_CELL
    trials = int(context.effort * min(budget / seconds, per_cell * position.choices.size))
    if trials < FEWEST_TRIALS:
        return []
    walk = _RunWalk(context, position, trials)
    return [as_calendar(instance, anneal(walk, np.geomspace(HOT, COLD, trials).tolist())[1])]
