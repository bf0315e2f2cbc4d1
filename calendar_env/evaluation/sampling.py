"""A policy's revenue, by simulation."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calendar_env.evaluation.rollouts import batches
from calendar_env.files.loading import Source, Truth, load_instance, load_truths
from calendar_env.market.batch import Market
from calendar_env.models.player import ModelPlayer, is_model
from calendar_env.problem.instance import Instance
from calendar_env.problem.truths import Truths
from calendar_env.support import limits
from calendar_env.support.arrays import Floats, frozen, share
from calendar_env.support.errors import whole_number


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
    """

    mean: float
    stderr: float
    revenues: Floats = field(repr=False)
    sell_through: Floats
    sellout_chance: Floats


def evaluate(
    instance: Source,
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

    >>> evaluate("two_prices", [[1], [1], [0]], episodes=10).mean
    2.0
    """
    instance = load_instance(instance)
    if is_model(policy) and (assumed := ModelPlayer(instance, policy).assumed):
        warnings.warn(f"policy: {assumed}", stacklevel=2)
    return simulate(
        instance, policy, episodes, seed, None, load_truths(instance, truth), enforce_rules
    )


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
) -> Evaluation:
    """`evaluate`, which can also fill in `paths`."""
    episodes = whole_number("episodes", episodes, 1, limits.EPISODES)
    revenues = np.zeros(episodes)
    sold, sold_out = np.zeros((2, len(instance.stock)))
    for numbers, market, periods in batches(
        instance, policy, episodes, seed, truths, enforce_rules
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
    )
