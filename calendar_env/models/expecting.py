"""Let a function or an object say which env it was written for."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

from calendar_env.spaces.observations import MODES
from calendar_env.support.errors import one_of, whole_number

ACTIONS = ["auto", "discrete", "multi-discrete", "multi-binary", "continuous"]
Target = TypeVar("Target")


class Expected(NamedTuple):
    observation: str
    actions: str
    hold: int
    enforce_rules: bool
    batched: bool


def expects(
    observation: str = "stock",
    actions: str = "auto",
    hold: int = 1,
    enforce_rules: bool = False,
    batched: bool = False,
) -> Callable[[Target], Target]:
    """Decorate a function, class or object, and `evaluate` and `benchmark` play it in that env.

    Its `act` or `predict` is called if it has one, and gets `action_masks` if it takes them.

    Args:
        observation: With `hold` and `enforce_rules`, as in `CalendarEnv`.
        actions: As in `CalendarEnv`, or "continuous" for the prices of `ContinuousPrices`.
        batched: It takes a row for each of many episodes, and returns an action for each.

    >>> @expects(observation="history", hold=3)
    ... def cut_if_slow(observation):
    ...     return 3 if observation[1] < 0.5 else 2
    """
    if callable(observation):
        raise TypeError("expects: write @expects(...), with its arguments in brackets")
    one_of("observation", observation, MODES)
    one_of("actions", actions, ACTIONS)
    stated = Expected(observation, actions, whole_number("hold", hold, 1), enforce_rules, batched)

    def decorate(target: Any) -> Any:
        return with_expected(target, stated)

    return decorate


def with_expected(target: Any, stated: Expected | None) -> Any:
    if stated is None:
        return target
    if inspect.ismethod(target):  # which takes no attributes
        target = partial(target)
    target.expected_env = stated
    return target


def expected_by(policy: Any) -> Expected | None:
    stated = getattr(policy, "expected_env", None)
    return stated if isinstance(stated, Expected) else None
