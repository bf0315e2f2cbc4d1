"""The revenues that a benchmark can work out, and so need not sample."""

import contextlib
import math
from typing import Any

from baselines.dp.program import DynamicProgram
from calendar_env.evaluation.engine.lattice import any_depletions
from calendar_env.evaluation.expectation import expected_outcome
from calendar_env.evaluation.joint_stock import MERGED_STATES
from calendar_env.evaluation.rollouts import played_schedule
from calendar_env.problem.instance import Instance
from calendar_env.support.errors import TooLargeError

MOST_STATE_PERIODS = 1e8  # of joint stock; some seconds
MOST_ERROR = 1e-4  # relative


def _is_affordable(instance: Instance) -> bool:
    if instance.separates:
        return True
    states = math.prod(float(fall.lattice_size) for fall in any_depletions(instance))
    return (
        MERGED_STATES if states > 10 * MERGED_STATES else states
    ) * instance.periods <= MOST_STATE_PERIODS


def computed_revenue(instance: Instance, policy: Any) -> tuple[float, float] | None:
    """The policy's expected revenue and the error in it, or None if it must be sampled."""
    if type(policy) is DynamicProgram and policy.exact and policy.instance == instance:
        return policy.value, 0.0
    schedule = played_schedule(instance, policy)
    if schedule is not None and _is_affordable(instance):
        with contextlib.suppress(TooLargeError):
            outcome = expected_outcome(instance, schedule)
            if outcome.error <= MOST_ERROR * abs(outcome.revenue):
                return outcome.revenue, outcome.error
    return None
