"""The best available way to compare calendars on one instance."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from calendar_env.evaluation.engine.choosing import states_for
from calendar_env.evaluation.engine.states import StockStates
from calendar_env.evaluation.expectation import expected_revenue
from calendar_env.evaluation.sampling import evaluate
from calendar_env.problem.calendars import checked_schedule
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.support import budgets
from calendar_env.support.errors import TooLargeError
from policies.values.sweep import revenue_of, values_of

SIMULATED_PERIODS = 2_000_000  # per calendar, where only simulation is affordable
# Far from the seeds that people evaluate with, so that no calendar is chosen on their episodes.
PLANNING_SEED = 2**61
KEPT = 32  # calendars whose revenue is remembered


def sample_count(instance: Instance) -> int:
    single = all(phase.demand.single_units for phase in instance.phases)
    cost = instance.periods * max(1, instance.n_products / (40 if single else 10))
    return int(min(4000, max(64, SIMULATED_PERIODS / cost)))


@per_instance
def revenue_measure(instance: Instance) -> Callable[[Any], float]:
    """A calendar's or a schedule's expected revenue.

    Where joint stock is too large to track, it is the mean on common random numbers.
    """
    measure = _measure(instance)
    remembered = lru_cache(maxsize=KEPT)(measure)
    return lambda calendar: (remembered if isinstance(calendar[0], tuple) else measure)(calendar)


def _measure(instance: Instance) -> Callable[[Any], float]:
    def can_afford(counts: StockStates) -> bool:
        seconds = counts.step_seconds(tuple(instance.first_product.tolist()))
        return instance.periods * seconds <= budgets.SEARCH_EVALUATION

    def sampled(calendar: Any) -> float:
        return evaluate(instance, calendar, sample_count(instance), PLANNING_SEED).mean

    def worked_out(calendar: Any) -> float:
        try:
            return expected_revenue(instance, calendar)
        except TooLargeError:
            return sampled(calendar)

    if instance.separates:
        return worked_out
    if (states := states_for(instance, can_afford)) is None:
        return sampled
    if not states.exact:
        return worked_out
    return lambda calendar: revenue_of(
        states, values_of(states, checked_schedule(instance, calendar))
    )
