"""The best available way to compare calendars on one instance."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from calendar_env.evaluation.engine.choosing import recursion_for
from calendar_env.evaluation.engine.joint_counts import joint_counts
from calendar_env.evaluation.expectation import expected_revenue
from calendar_env.evaluation.sampling import evaluate
from calendar_env.problem.calendars import checked_schedule
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.support.errors import TooLargeError
from policies.values.sweep import revenue_of, values_of

SIMULATED_PERIODS = 2_000_000  # per calendar, where only simulation is affordable
# Far from the seeds that people evaluate with, so that no calendar is chosen on their episodes.
PLANNING_SEED = 2**61
MOST_SECONDS = 0.3  # for a crowd's exact revenue, by the cost model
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
    if instance.separates:
        return lambda calendar: expected_revenue(instance, calendar)
    recursion = recursion_for(instance)
    if recursion is None and (counts := joint_counts(instance)) is not None:
        everything = tuple(instance.first_product.tolist())
        if instance.periods * counts.seconds(everything) <= MOST_SECONDS:
            return lambda calendar: expected_revenue(instance, calendar)
    if recursion is None:
        samples = sample_count(instance)
        return lambda calendar: evaluate(instance, calendar, samples, PLANNING_SEED).mean
    if recursion.exact:
        return lambda calendar: revenue_of(
            recursion, values_of(recursion, checked_schedule(instance, calendar))
        )

    def measure(calendar: Any) -> float:
        try:
            return expected_revenue(instance, calendar)
        except TooLargeError:
            return evaluate(instance, calendar, sample_count(instance), PLANNING_SEED).mean

    return measure
