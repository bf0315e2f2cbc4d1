"""A policy's revenue, by simulation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calendar_env import limits
from calendar_env.arrays import Floats, frozen, share
from calendar_env.errors import whole_number
from calendar_env.loading import Source, load_instance
from calendar_env.rollouts import batches


def standard_error(samples: Floats) -> float:
    """Of the mean. A single sample has none, and gives 0."""
    return float(samples.std(ddof=1) / len(samples) ** 0.5) if len(samples) > 1 else 0.0


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The result of `evaluate`.

    Attributes:
        revenues: Each episode's revenue. On one seed they pair up across policies.
        sell_through: Each item's mean share of stock sold; 0 if it had none.
        sellout_chance: For each item, the share of episodes that ended without it.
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
    *,
    progress: Callable[[int], object] | None = None,
) -> Evaluation:
    """Simulate a policy on the episodes that an env gives after `reset(seed=seed)`.

    `policy` is a `Policy`, a plain calendar, a function from observation to action, or any object
    with `act` or `predict`. A randomized static policy draws a new calendar for each episode.
    `progress` is called with the count of episodes done.

    >>> evaluate("two_prices", [[1], [1], [0]], episodes=10).mean
    2.0
    """
    instance = load_instance(instance)
    episodes = whole_number("episodes", episodes, 1, limits.EPISODES)
    revenues = np.zeros(episodes)
    sold, sold_out = np.zeros((2, instance.n_items))
    for numbers, market, periods in batches(instance, policy, episodes, seed):
        revenues[numbers] = sum(periods)
        sold += (instance.stock - market.stock).sum(axis=0)
        sold_out += (market.stock == 0).sum(axis=0)
        if progress is not None:
            progress(numbers.stop)
    return Evaluation(
        float(revenues.mean()),
        standard_error(revenues),
        frozen(revenues),
        frozen(np.minimum(share(sold / episodes, instance.stock), 1)),
        frozen(sold_out / episodes),
    )
