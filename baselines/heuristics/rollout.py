"""Improve on a static calendar by looking at stock.

This is one step of policy improvement. With W the calendar's own value function, it offers the S
that maximises E[ revenue(x, S) + W_(t+1)(x - sales) ].
"""

import contextlib
import dataclasses
from typing import Any

import numpy as np

from baselines.dp.induction import Program
from baselines.dp.joint import GridBellman
from baselines.dp.listed import ListedBellman
from baselines.dp.program import AFFORDABLE_WORK
from baselines.dp.sizing import size_up
from baselines.dp.steps import bellman_with_past
from baselines.heuristics.look_ahead import ItemGreedy
from baselines.heuristics.under_rules import NearCalendar
from calendar_env.evaluation.engine.choosing import item_recursion, states_for
from calendar_env.evaluation.engine.joint_counts import JointCounts
from calendar_env.evaluation.engine.states import Kind
from calendar_env.evaluation.rollouts import schedule_of
from calendar_env.files.loading import Source
from calendar_env.policy import Policy, StaticPolicy
from calendar_env.problem.calendars import Schedule
from calendar_env.problem.features import PAPERS_SETTING, RULES, Supports
from calendar_env.problem.instance import Instance, without_rules
from calendar_env.problem.rules.guard import guarded_calendar
from calendar_env.support import budgets
from calendar_env.support.arrays import Bools, Floats
from calendar_env.support.errors import NotApplicableError, TooLargeError
from policies.search.optimized import Optimized
from policies.values.sweep import values_of

# What looks one step ahead on a calendar's values, for each kind of joint state.
JOINT_STEPS: dict[Kind, Any] = {
    Kind.JOINT_GRID: lambda states: GridBellman(states.instance, states.grid, states.moves),
    Kind.JOINT_COUNTS: ListedBellman,
}


def _can_afford(counts: JointCounts) -> bool:
    instance = counts.instance
    return (
        instance.family.is_small
        and instance.periods * counts.every_offer_seconds() <= budgets.ROLLOUT
    )


def _base_schedule(instance: Instance, base: Any) -> Schedule:
    if (schedule := schedule_of(instance, base)) is None:
        raise NotApplicableError("base: rollout needs a static policy or a plain calendar")
    return schedule


def _under_rules(instance: Instance, base: Any) -> NearCalendar | Program:
    schedule = _base_schedule(instance, Optimized(instance) if base is None else base)
    calendar = guarded_calendar(
        instance, tuple(max(lottery, key=lottery.__getitem__) for lottery in schedule)
    )
    with contextlib.suppress(TooLargeError):
        sizing = size_up(instance, None, AFFORDABLE_WORK, ruled=True)
        if sizing.kind is not Kind.BY_ITEM:
            return Program(bellman_with_past(instance, sizing, AFFORDABLE_WORK, calendar))
    return NearCalendar(instance, calendar)


class Rollout(Policy):
    """`rollout`: the best offer now, supposing that a static calendar is followed afterwards.

    It looks ahead on the calendar's per-item values, so under static substitution it earns at
    least what the calendar does. Those values miss dynamic substitution, so there it uses the
    calendar's values over joint stock where they are affordable.

    Args:
        base: A static policy or a plain calendar. By default `optimized`.
        enforce_rules: Keep the rules, and suppose that the calendar is followed as they allow.
    """

    supports = Supports("rollout", *PAPERS_SETTING, RULES)

    def __init__(self, instance: Source, base: Any = None, enforce_rules: bool = False) -> None:
        super().__init__(instance)
        instance = self.instance
        self._ruled = _under_rules(instance, base) if self.keep_rules(enforce_rules).guard else None
        if self._ruled:
            return
        states = states_for(instance, _can_afford)
        if base is None:
            # Per-item values are only true to a calendar that was made for static substitution.
            planned = without_rules(instance)
            if states is None:
                planned = dataclasses.replace(planned, substitution="static")
            base = Optimized(planned)
        self._schedule = schedule = _base_schedule(instance, base)
        states = states or item_recursion(instance)
        self._values = values_of(states, schedule)
        self._joint_step: Any = (
            JOINT_STEPS[states.kind](states) if states.kind in JOINT_STEPS else None
        )
        self._by_item = None if self._joint_step else ItemGreedy(item_recursion(instance))
        if (
            instance.separates
            and isinstance(base, StaticPolicy)
            and without_rules(base.instance) == without_rules(instance)
        ):
            self._prove(base.guarantee, base.guarantee_reason)

    def offers(self, stock: Floats, period: int) -> Bools:
        if self._ruled:
            return self.posted(
                self._ruled.offers(stock, period, self.rule_states(period, len(stock)))
            )
        later = self._values[period + 1]
        if self._by_item is not None:
            return self._by_item.offers(stock, period, later, tuple(self._schedule[period]))
        return np.asarray(self._joint_step.offers(stock, period, later))
