"""Try every calendar that keeps the rules, where they are few."""

import itertools
import math

import numpy as np

from calendar_env.problem.calendars import Calendar
from calendar_env.problem.rules.book import Rulebook, as_calendar
from calendar_env.problem.rules.feasibility import UndecidedError, fits_together, walk
from calendar_env.support import budgets
from calendar_env.support.arrays import TIE, Ints, distinct_rows
from policies.search.context import SearchContext

MOST_CALENDARS = 20_000
MOST_PERIODS, MOST_ITEMS, MOST_WALKED = 60, 12, 30_000
FINALISTS = 4


def _every_calendar(book: Rulebook, periods: int) -> Ints | None:
    """By item, calendar and period."""
    items, paths = range(len(book.limits)), []
    if len(items) > MOST_ITEMS or periods > MOST_PERIODS:
        return None
    for item in items:
        try:
            paths.append(
                np.array(
                    [choices_found[0] for choices_found in walk(book, [item], periods, MOST_WALKED)]
                )
            )
        except UndecidedError:
            return None
        if not 0 < math.prod(map(len, paths)) <= MOST_CALENDARS:
            return None
    picks = np.indices([len(path) for path in paths]).reshape(len(items), -1)
    choices = np.array([path[picked] for path, picked in zip(paths, picks, strict=True)])
    fits = fits_together(book, items, choices.reshape(len(items), -1))
    return choices[:, fits.reshape(-1, periods).all(axis=1)]


def best_of_all(context: SearchContext) -> list[Calendar]:
    """The best few, or none if there are too many to try. Those that end alike share their work."""
    instance, valuer = context.instance, context.valuer
    each_period = int(MOST_CALENDARS ** (1 / instance.periods))
    if not instance.has_rules and not instance.family.has_at_most(each_period):
        return []
    choices = _every_calendar(context.book, instance.periods)
    if choices is None or not choices.size:
        return []
    columns, numbers = distinct_rows(choices.reshape(instance.n_items, -1).T)
    offers, numbers = as_calendar(instance, columns.T), numbers.reshape(choices.shape[1:])
    order = np.lexsort(numbers.T)
    numbers, changes = numbers[order], np.count_nonzero(np.diff(choices[:, order]), axis=(0, 2))
    differs = np.diff(numbers, axis=0, prepend=-1) != 0
    unshared = instance.periods - differs[:, ::-1].argmax(axis=1)
    if unshared.sum() * valuer.step_seconds(max(offers, key=len)) > budgets.EVERY_CALENDAR:
        return []
    values, revenues = [valuer.final()] * (instance.periods + 1), np.empty(len(numbers))
    for index, (row, count) in enumerate(zip(numbers.tolist(), unshared.tolist(), strict=True)):
        for period in reversed(range(count)):
            values[period] = valuer.back(values[period + 1], period, offers[row[period]])
        revenues[index] = valuer.at_full_stock(values[0]).sum()
    scores = revenues - changes * TIE * (np.abs(revenues).max() or 1)
    best = itertools.islice(np.argsort(-scores, kind="stable"), FINALISTS)
    return [tuple(offers[number] for number in numbers[index]) for index in best]
