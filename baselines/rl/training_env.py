"""The env that `train` learns in. Its rewards rank policies as revenue does, with less noise."""

import copy
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from baselines.rl.control_variate import ControlVariate
from baselines.rl.vec_env import CalendarVecEnv
from calendar_env.env.members import Member
from calendar_env.env.vector import CalendarVectorEnv
from calendar_env.files.loading import Truth
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Bools, Floats
from policies.bounds.upper import yardstick

REWARD_UNITS_PER_BOUND = 5
SHORT_SEASON, MOST_GROUPS, STEPS_PER_REWARD_UNIT = 60, 16, 4


class _Terms(NamedTuple):
    """How one member's revenue becomes a reward."""

    unit: float
    control_variate: ControlVariate | None
    stock_worths: Floats  # of each resource's whole stock, at its products' mean worth


class TrainingEnv(CalendarVecEnv):
    """Rewards use the calendar `baseline` as a `ControlVariate`.

    Rewards are in shares of the LP bound, so every member of a family counts alike.

    In a long season, copies in step would show each update only a sliver of it. So each group
    starts at another period, and reward is moved in time by the worth of the stock left.
    """

    def __init__(
        self,
        members: Sequence[Instance],
        copies: int,
        record: dict[str, Any],
        truth: Truth,
        baseline: Callable[[Instance], Calendar] | None,
        full_infos: bool,
    ) -> None:
        self._steps = -(-members[0].periods // record["hold"])
        self._long, self._full_infos = self._steps > SHORT_SEASON, full_infos
        super().__init__(
            members,
            copies,
            record["actions"],
            record["observation"],
            reward_unit=1,
            truth=truth,
            hold=record["hold"],
            groups=min(MOST_GROUPS, -(-self._steps // SHORT_SEASON)),
            enforce_rules=record.get("enforce_rules", False),
            off=record.get("off", False),
        )
        self._baseline = baseline
        self._known: dict[int, _Terms] = {}
        self._terms: list[list[_Terms]] = [[] for _ in self.groups]  # by group and part

    def _terms_of(self, member: Member) -> _Terms:
        instance, truths = member.instance, member.truths
        if id(instance) not in self._known:
            bound = fmean(map(yardstick, truths or [instance])) or 1.0
            per_bound = (
                self._steps / STEPS_PER_REWARD_UNIT if self._long else REWARD_UNITS_PER_BOUND
            )
            control_variate = self._baseline and ControlVariate(
                instance, truths, self._baseline(instance)
            )
            units = instance.cost_by_product(np.ones(len(instance.stock)))  # that a product takes
            products = instance.by_resource(np.ones(instance.n_products))
            worths = instance.by_resource(instance.worths / units) / products * instance.stock
            self._known[id(instance)] = _Terms(bound / per_bound, control_variate, worths)
        return self._known[id(instance)]

    def _begin(self, number: int) -> None:
        self._terms[number] = []
        for part in self.natives[number].parts:
            terms = self._terms_of(part.member)
            if control_variate := copy.copy(terms.control_variate):
                control_variate.begin(part.market.keys)
            self._terms[number].append(terms._replace(control_variate=control_variate))

    def reset(self) -> Any:
        seed, observations = self._seeds[0], super().reset()
        for number, (env, group) in enumerate(zip(self.wrapped, self.groups, strict=True)):
            self._begin(number)
            env.action_space.seed(seed and seed + number)
            native = self.natives[number]
            for _ in range(native.instance.periods * number // len(self.groups) // native.hold):
                actions = random_actions(env) if env is native else env.action_space.sample()
                observations[group] = self.step_group(number, actions)[0]
        return observations

    def step_group(self, number: int, actions: Any) -> tuple[Any, Floats, Bools, list[Any]]:
        env = self.natives[number]
        parts, before, in_stock = env.parts, env.observe(), _can_sell(env)
        observations, rewards, ended, infos = super().step_group(number, actions)
        gained, stocks = None, len(env.instance.stock)
        if self._long:
            gained = _paced(env.observe(), stocks) * ~ended[:, None] - _paced(before, stocks)
        for (copies, _, _), terms in zip(parts, self._terms[number], strict=True):
            group_rewards = rewards[copies]
            if terms.control_variate:
                group_rewards -= terms.control_variate.over(env.hold, in_stock[copies])
            if gained is not None:
                group_rewards += gained[copies] @ terms.stock_worths
            rewards[copies] = group_rewards / terms.unit
        if ended[0]:
            self._begin(number)
        return observations, rewards, ended, infos

    def infos(self, batch: dict[str, Any]) -> list[dict[str, Any]]:
        return (
            super().infos(batch) if self._full_infos else [{} for _ in range(len(batch["stock"]))]
        )


def _paced(shares: Any, stocks: int) -> Any:
    """The shares of stock, up to the share of time left. It uses nothing of the demand."""
    return np.minimum(shares[:, :stocks], shares[:, -1:]).astype(np.float64)


def _can_sell(env: CalendarVectorEnv) -> Bools:
    return env.by_copy([member.instance.can_sell(market.stock) for _, member, market in env.parts])


def random_actions(env: CalendarVectorEnv) -> Any:
    """Of what is in stock, so that even these respect the masks."""
    actions = env.actions
    offers = actions.offers(actions.decode(env.action_space.sample(), env.num_envs))
    return actions.encode(offers & _can_sell(env)[:, env.instance.item_of])
