"""A policy's revenue, by simulation."""

import inspect
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from calendar_env.evaluation.rollouts import batches, with_expectations
from calendar_env.files.loading import (
    Family,
    Truth,
    load_members,
    load_truths,
)
from calendar_env.market.batch import Market
from calendar_env.models.player import ModelPlayer, is_model
from calendar_env.problem.instance import Instance
from calendar_env.problem.memory import has_foresight
from calendar_env.problem.played import setting_of
from calendar_env.problem.truths import Truths
from calendar_env.support import limits
from calendar_env.support.arrays import Floats, Ints, frozen, share
from calendar_env.support.errors import whole_number
from calendar_env.support.streams import episode_keys, member_numbers


def standard_error(samples: Floats) -> float:
    """Of the mean. A single sample has none, and gives 0."""
    return float(samples.std(ddof=1) / len(samples) ** 0.5) if len(samples) > 1 else 0.0


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The result of `evaluate`.

    Attributes:
        revenues: Each episode's revenue. On one seed they pair up across policies.
        sell_through: Each resource's mean share of stock sold; 0 if it had none.
        sellout_chance: For each resource, the share of episodes that ended without it.
        customer_regret: The share of their surplus that strategic customers could still gain by
            timing their purchases better. They expect the policy that is played.
    """

    mean: float
    stderr: float
    revenues: Floats = field(repr=False)
    sell_through: Floats
    sellout_chance: Floats
    customer_regret: float | None = None


def evaluate(
    instance: Family,
    policy: Any,
    episodes: int = 10_000,
    seed: int = 0,
    truth: Truth = None,
    enforce_rules: bool = False,
) -> Evaluation:
    """Simulate a policy on the episodes that an env gives after `reset(seed=seed)`.

    `policy` is a `Policy`, a plain calendar, a function from observation to action, or any object
    with `act` or `predict`. A randomized static policy draws a new calendar for each episode.
    With `truth`, each episode is played in one of those instances, as in the env. With
    `enforce_rules`, its offers pass through the env's guard.

    `instance` may be a family, of which each episode is the member that the env would play.
    `policy` may then also be a `Policy` class, or a function of `instance`, that makes one for each
    member.

    >>> evaluate("two_prices", [[1], [1], [0]], episodes=10).mean
    2.0
    """
    members, episodes = (
        load_members(instance),
        whole_number("episodes", episodes, 1, limits.EPISODES),
    )
    if is_model(policy) and (assumed := ModelPlayer(members[0], policy).assumed):
        warnings.warn(f"policy: {assumed}", stacklevel=2)
    if len(members) == 1:
        truths = load_truths(members[0], truth)
        return simulate(members[0], policy, episodes, seed, None, truths, enforce_rules)
    truth = list(truth) if isinstance(truth, Iterator) else truth
    numbers = member_numbers(episode_keys(seed, 0, episodes), len(members))
    revenues, shares = np.zeros(episodes), np.zeros((2, len(members[0].stock)))
    regrets = []
    for number in np.unique(numbers).tolist():
        member, among = members[number], np.flatnonzero(numbers == number)
        made, truths = policy_for(member, policy), load_truths(member, truth)
        part = simulate(member, made, len(among), seed, None, truths, enforce_rules, among)
        revenues[among] = part.revenues
        regrets += [] if part.customer_regret is None else [part.customer_regret]
        shares += np.array([part.sell_through, part.sellout_chance]) * len(among) / episodes
    mean, stderr = float(revenues.mean()), standard_error(revenues)
    return Evaluation(
        mean,
        stderr,
        frozen(revenues),
        frozen(shares[0]),
        frozen(shares[1]),
        max(regrets, default=None),
    )


def policy_for(member: Instance, policy: Any) -> Any:
    if hasattr(policy, "for_instance") and not inspect.isclass(policy):  # a trained agent
        return policy.for_instance(member)
    is_function = inspect.isfunction(policy) or isinstance(policy, partial)
    makes_one = is_function and next(iter(inspect.signature(policy).parameters), "") == "instance"
    return policy(member) if makes_one or inspect.isclass(policy) else policy


class StockPaths:
    """The stock of the first few episodes of a simulation, at evenly spread periods.

    Attributes:
        periods: How many periods had passed at each look.
        stock: By look, episode and item.
    """

    def __init__(self, instance: Instance, episodes: int) -> None:
        self.periods = np.unique(np.linspace(0, instance.periods, 105).round().astype(int))
        kept = min(episodes, 1000, max(20, 100_000 // len(instance.stock)))
        self.stock = np.tile(instance.stock, (len(self.periods), kept, 1))
        self._look_at = {period: look for look, period in enumerate(self.periods.tolist())}

    def record(self, first_episode: int, market: Market) -> None:
        if market.period in self._look_at:
            rows = self.stock[self._look_at[market.period], first_episode:][: len(market.stock)]
            rows[:] = market.stock[: len(rows)]


def simulate(
    instance: Instance,
    policy: Any,
    episodes: int,
    seed: int,
    paths: StockPaths | None = None,
    truths: Truths = (),
    enforce_rules: bool = False,
    among: Ints | None = None,
) -> Evaluation:
    """`evaluate`, which can also fill in `paths`. `among` is as in `batches`."""
    episodes = whole_number("episodes", episodes, 1, limits.EPISODES)
    revenues, truths = (
        np.zeros(episodes),
        with_expectations(instance, policy, truths, enforce_rules),
    )
    regrets = [setting_of(truth).regret for truth in truths if has_foresight(truth)]
    sold, sold_out = np.zeros((2, len(instance.stock)))
    for numbers, market, periods in batches(
        instance, policy, episodes, seed, truths, enforce_rules, among
    ):
        for earned in periods:
            revenues[numbers] += earned
            if paths is not None:
                paths.record(numbers.start, market)
        sold += (instance.stock - market.stock).sum(axis=0)
        sold_out += (market.stock == 0).sum(axis=0)
    return Evaluation(
        float(revenues.mean()),
        standard_error(revenues),
        frozen(revenues),
        frozen(np.minimum(share(sold / episodes, instance.stock), 1)),
        frozen(sold_out / episodes),
        max(regrets, default=None),
    )
