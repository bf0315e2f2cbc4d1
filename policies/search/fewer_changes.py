"""Of calendars that earn the same, the one with fewer changes is easier to keep."""

import itertools
from collections.abc import Iterator

import numpy as np

from calendar_env.problem.calendars import Calendar
from calendar_env.problem.rules.book import Rulebook, as_calendar, as_choices
from calendar_env.problem.rules.feasibility import keeps
from calendar_env.support import budgets
from calendar_env.support.arrays import Ints
from policies.search.valuer import CalendarValuer

FEWEST_TRIALS = 4


def _changes(choices: Ints) -> int:
    return int(np.count_nonzero(np.diff(choices)))


def _simpler(choices: Ints, phase_of: tuple[int, ...]) -> Iterator[Ints]:
    """Like offers side by side within each phase; then with a run less, shortest first."""
    grouped = choices.copy()
    for _, periods in itertools.groupby(range(len(phase_of)), phase_of.__getitem__):
        changed = list(periods)
        _, first, kind = np.unique(
            choices[:, changed], axis=1, return_index=True, return_inverse=True
        )
        grouped[:, changed] = choices[:, changed][:, np.argsort(first[kind.ravel()], kind="stable")]
    yield grouped
    runs = []
    for item, path in enumerate(choices):
        edges = [0, *(np.flatnonzero(np.diff(path)) + 1).tolist(), len(path)]
        runs += [(stop - start, item, start, stop) for start, stop in itertools.pairwise(edges)]
    for _, item, start, stop in sorted(runs):
        for choice in dict.fromkeys(
            choices[item, t] for t in (start - 1, stop) if 0 <= t < len(phase_of)
        ):
            merged = choices.copy()
            merged[item, start:stop] = choice
            yield merged


def with_fewer_changes(
    valuer: CalendarValuer, book: Rulebook, calendar: Calendar, tolerance: float
) -> Calendar:
    """Drop changes for as long as that loses less than the share `tolerance` of revenue in all."""
    instance = valuer.instance
    choices = as_choices(instance, calendar)
    seconds = instance.periods * valuer.step_seconds(max(calendar, key=len))
    trials = int(budgets.FEWER_CHANGES / seconds * np.clip(tolerance / 1e-6, 1, 40))
    if trials < FEWEST_TRIALS or not _changes(choices):
        return calendar
    worth = valuer.quickly(calendar).sum()
    least, best = worth - tolerance * abs(worth + instance.stock_salvage.sum()), calendar
    untried = _simpler(choices, instance.phase_of)
    while trials and (simpler := next(untried, None)) is not None:
        if _changes(simpler) < _changes(choices) and keeps(book, simpler):
            trials -= 1
            if valuer.quickly(trial := as_calendar(instance, simpler)).sum() >= least:
                choices, best, untried = simpler, trial, _simpler(simpler, instance.phase_of)
    if best is calendar:
        return calendar
    revenue = valuer.revenue(calendar)
    return (
        best if valuer.revenue(best) >= revenue - (tolerance + 1e-12) * abs(revenue) else calendar
    )
