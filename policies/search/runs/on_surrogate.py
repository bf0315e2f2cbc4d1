"""The search on a surrogate, which must first show that it can be trusted."""

import numpy as np

from calendar_env.problem.calendars import Calendar
from calendar_env.problem.memory import has_foresight
from calendar_env.problem.rules.book import as_calendar, as_choices
from calendar_env.support.arrays import Ints
from policies.search.context import SearchContext
from policies.search.runs.cooling import annealed_choices, surrogate_worth
from policies.search.runs.surrogate import is_exact, stretch_starts, surrogate_of

TOLERATED_ERROR = 0.02  # of what a calendar earns
POOR_EFFORT = 0.2  # the share of its time that a poor surrogate keeps


def _annealed(context: SearchContext, start: Ints, effort: float, hurried: bool) -> Ints:
    valuer = context.valuer
    return annealed_choices(
        valuer.instance,
        context.book,
        start,
        effort,
        context.rng,
        valuer.levels,
        valuer.stock,
        hurried,
    )


def surrogate_error(context: SearchContext) -> float:
    """The surrogate's worst miss: on the start, and on what a short search makes of it.

    A search seeks out whatever the surrogate overrates, so the second is the harder test.
    """
    valuer, instance = context.valuer, context.valuer.instance
    start, pairs = as_choices(instance, context.start), []
    for choices in (start, _annealed(context, start, 1, hurried=True)):
        starts = stretch_starts(instance, context.book, choices)
        surrogate = surrogate_of(instance, starts, valuer.stock, valuer.levels)
        approximate = surrogate_worth(surrogate, np.ascontiguousarray(choices[:, starts[:-1]]))
        judged = valuer.roughly(as_calendar(instance, choices)) - float(
            valuer.stock @ instance.salvages
        )
        pairs.append((approximate, judged))
    return float(np.abs(np.diff(pairs)).max() / (np.abs(pairs).max() or 1))


def search_on_surrogate(context: SearchContext) -> list[Calendar]:
    if context.surrogate_is_poor is None:
        exact = is_exact(context.valuer.instance)
        context.surrogate_is_poor = has_foresight(context.instance) or (
            not exact and surrogate_error(context) > TOLERATED_ERROR
        )
    effort = context.effort * (POOR_EFFORT if context.surrogate_is_poor else 1)
    start = as_choices(context.instance, context.start)
    return [as_calendar(context.instance, _annealed(context, start, effort, context.hurried))]
