"""The revenues that a benchmark can work out, and so need not sample."""

import contextlib
from typing import Any

from baselines.dp.program import DynamicProgram
from calendar_env.evaluation.expectation import evaluation_seconds, expected_outcome
from calendar_env.evaluation.rollouts import played_schedule
from calendar_env.problem.instance import Instance
from calendar_env.problem.truths import Truths
from calendar_env.support import budgets
from calendar_env.support.errors import TooLargeError

MOST_ERROR = 1e-4  # relative


def computed_revenue(instance: Instance, policy: Any, truths: Truths) -> tuple[float, float] | None:
    """The policy's expected revenue and the error in it, or None if it must be sampled."""
    if (
        type(policy) is DynamicProgram
        and policy.exact
        and policy.instance == instance
        and not truths
    ):
        return policy.value, 0.0
    if (schedule := played_schedule(instance, policy)) is None:
        return None
    if (
        sum(evaluation_seconds(truth, schedule) for truth in truths or [instance])
        <= budgets.BENCHMARK_EVALUATION
    ):
        with contextlib.suppress(TooLargeError):
            outcome = expected_outcome(instance, schedule, truths or None)
            if outcome.error <= MOST_ERROR * abs(outcome.revenue):
                return outcome.revenue, outcome.error
    return None
