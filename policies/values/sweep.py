"""One pass through the season, deciding each period with all the others held as they are."""

from collections.abc import Callable
from functools import partial
from typing import Any

from calendar_env.evaluation.engine.states import ScoringStates, StockStates
from calendar_env.problem.calendars import Calendar, Schedule
from calendar_env.problem.offers import Offer
from calendar_env.support.arrays import Floats
from policies.values.backward import BackwardValues

# Given a period, the stock distribution before it and the values after it: that period's offer.
Pick = Callable[[int, Any, Floats], Offer]


def _step_back(recursion: StockStates, schedule: Schedule, values: Floats, period: int) -> Floats:
    return recursion.back(values, recursion.instance.phase_of[period], schedule[period])


def values_of(recursion: StockStates, schedule: Schedule) -> BackwardValues:
    """What the schedule earns from each period on, at each level of stock."""
    return BackwardValues(
        recursion.final(), partial(_step_back, recursion, schedule), len(schedule)
    )


def revenue_of(recursion: StockStates, values: BackwardValues) -> float:
    return float(recursion.at_full_stock(values[0]).sum() + recursion.instance.stock_salvage.sum())


def sweep(recursion: ScoringStates, values: BackwardValues, pick: Pick) -> Calendar:
    """The calendar that `pick` makes, going forward through the schedule that has `values`."""
    state: Any = recursion.start()
    calendar = []
    for period, phase in enumerate(recursion.instance.phase_of):
        calendar.append(pick(period, state, values[period + 1]))
        state = recursion.forward(state, phase, {calendar[-1]: 1.0})
    return tuple(calendar)
