"""Transitions of a policy, for offline reinforcement learning."""

import io
import math
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from calendar_env.evaluation.rollouts import as_player, played_schedule, with_expectations
from calendar_env.files.loading import Source, Truth, load_truths
from calendar_env.market.mixed import open_market
from calendar_env.problem.calendars import Schedule
from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.guard import guard_for
from calendar_env.problem.truths import Truths
from calendar_env.spaces.actions import Actions, make_actions
from calendar_env.spaces.observations import MODES, observation_space, shown
from calendar_env.support.arrays import Bools, Floats, Ints, Keys
from calendar_env.support.errors import InputError, one_of, real_number, require_extra, whole_number
from calendar_env.support.saving import PathLike, write_atomically
from calendar_env.support.streams import derive, episode_keys, policy_keys, uniforms
from calendar_zoo.benchmarks.entrants import entrant_of
from calendar_zoo.user_code.instances import one_instance

FORMAT = 1
MOST_BYTES = 4 * 2**30
EXPLORATION = np.uint64(0x0FF11E)  # the stream of random actions, apart from all others
ARRAYS = ("observations", "actions", "rewards", "next_observations", "terminations")


@dataclass(frozen=True, eq=False)
class Transitions:
    """The result of `collect`. Each array has a row for each step, episode after episode.

    Attributes:
        action_probabilities: The chance that the action had. For a policy that draws its own offers
            while it looks at stock, that is given its draw.
        env_options: The arguments of the `CalendarEnv-v0` that these steps could have come from.
    """

    observations: Any = field(repr=False)
    actions: Ints = field(repr=False)
    rewards: Floats = field(repr=False)
    next_observations: Any = field(repr=False)
    terminations: Bools = field(repr=False)
    action_probabilities: Floats = field(repr=False)
    env_options: dict[str, Any]

    @property
    def returns(self) -> Floats:
        """Each episode's revenue."""
        return self.rewards.reshape(int(self.terminations.sum()), -1).sum(axis=1)

    def save(self, path: PathLike) -> None:
        """Write the arrays as a .npz file."""
        one_of(f"{path}: the file ending", Path(path).suffix.lower(), [".npz"])
        content = io.BytesIO()
        arrays = {name: getattr(self, name) for name in (*ARRAYS, "action_probabilities")}
        np.savez(content, format=FORMAT, **arrays)
        write_atomically(path, content.getvalue())

    def save_to_minari(self, dataset_id: str) -> Any:
        """Write a new Minari dataset, such as "markdown/dp-v0", and return it."""
        check_minari_id(dataset_id)
        import minari
        from minari.data_collector import EpisodeBuffer

        ends = np.flatnonzero(self.terminations) + 1
        episodes = [
            EpisodeBuffer(
                id=number,
                observations=np.vstack(
                    [self.observations[steps], self.next_observations[steps][-1:]]
                ),
                actions=self.actions[steps],
                rewards=self.rewards[steps].tolist(),
                terminations=self.terminations[steps].tolist(),
                truncations=[False] * (steps.stop - steps.start),
                # Minari has one info more than steps: that of the reset.
                infos={"action_probability": np.append(np.nan, self.action_probabilities[steps])},
            )
            for number, steps in enumerate(map(slice, [0, *ends[:-1]], ends))
        ]
        env = gym.make("CalendarEnv-v0", **self.env_options)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that no author or address is given
            return minari.create_dataset_from_buffers(dataset_id, episodes, env=env)


def check_minari_id(dataset_id: str) -> None:
    """Before the work, not after it."""
    require_extra("offline", "minari", "h5py")
    from minari.dataset.minari_dataset import parse_dataset_id
    from minari.storage import get_dataset_path

    try:
        parse_dataset_id(dataset_id)
    except (ValueError, TypeError):
        raise InputError(f"minari: {dataset_id!r} must be like markdown/dp-v0") from None
    if get_dataset_path(dataset_id).exists():
        raise InputError(f"minari: {dataset_id!r} exists already; give it a later version")


def _choices(actions: Actions) -> Ints:
    """How many values each part of an action may take."""
    space: Any = actions.space
    if actions.kind == "multi-binary":
        return np.full(space.n, 2)
    return np.atleast_1d(space.n if actions.kind == "discrete" else space.nvec)


def _rows(actions: Ints) -> Ints:
    return actions.reshape(len(actions), -1)


def _chance_of(
    taken: Ints, wished: Ints, actions: Actions, schedule: Schedule | None, period: int
) -> Floats:
    """That the policy itself takes these actions."""
    if schedule is None:
        return 1.0 * (_rows(taken) == _rows(wished)).all(axis=1)
    options = _rows(actions.encode(actions.instance.family.masks(list(schedule[period]))))
    return (_rows(taken)[:, None] == options).all(axis=2) @ np.array([*schedule[period].values()])


class _Recorder:
    def __init__(
        self, instance: Instance, policy: Any, truths: Truths, epsilon: float, env: dict[str, Any]
    ) -> None:
        self._instance, self._epsilon = instance, epsilon
        self._truths = with_expectations(instance, policy, truths, env["enforce_rules"])
        self.player, self._schedule = as_player(instance, policy), played_schedule(instance, policy)
        self._actions, self._mode = make_actions(instance, env["actions"]), env["observation"]
        self._guard = guard_for(instance, env["enforce_rules"])

    def _observed(self, market: Any, offers: Bools) -> Any:
        sales = market.sales if market.period else np.zeros((len(offers), self._instance.n_items))
        seen = shown(self._mode, self._instance, market.observe(), sales, offers, 1)
        if self._guard is None:
            return seen
        self._guard.follow(market.period, len(seen))
        return self._guard.shown(seen)

    def play(self, keys: Keys) -> list[Any]:
        """Observations, actions, rewards and probabilities, each by episode and period."""
        instance, actions, choices = self._instance, self._actions, _choices(self._actions)
        market, decide = (
            open_market(instance, keys, self._truths),
            self.player.start(policy_keys(keys)),
        )
        by_chance = self._epsilon * math.exp(-np.log(choices).sum())
        observations, steps = (
            [self._observed(market, np.zeros((len(keys), instance.n_products), bool))],
            [],
        )
        for period in range(instance.periods):
            offers, rows = decide(market)
            wished = actions.encode(
                (instance.family.listed_masks if offers is None else offers)[rows]
            )
            draws = uniforms(derive(keys, EXPLORATION), period, np.arange(len(choices) + 1))
            random = (draws[:, 1:] * choices).astype(wished.dtype)
            taken = np.where(draws[:, :1] < self._epsilon, random, _rows(wished)).reshape(
                wished.shape
            )
            market.posted = offers = actions.offers(actions.decode(taken, len(keys))).copy()
            if self._guard is not None:
                self._guard.post(offers)
            rewards = market.step(offers, np.arange(len(keys))).revenues.copy()
            by_policy = _chance_of(taken, wished, actions, self._schedule, period)
            steps.append((taken, rewards, by_chance + (1 - self._epsilon) * by_policy))
            observations.append(self._observed(market, offers))
        return [np.stack(column, axis=1) for column in (observations, *zip(*steps, strict=True))]


def collect(
    instance: Source,
    policy: Any,
    episodes: int = 1000,
    seed: int = 0,
    epsilon: float = 0.0,
    *,
    observation: str = "stock",
    actions: str = "auto",
    truth: Truth = None,
    enforce_rules: bool = False,
) -> Transitions:
    """Record every step of the episodes that `evaluate` plays with this seed.

    Args:
        policy: A name as `make_policy` takes it, or anything that `evaluate` plays.
        epsilon: The chance in each step of an action drawn evenly from the action space.
        observation: With the arguments after it, as in `CalendarEnv`.

    >>> collect("two_prices", "dp", episodes=5).observations.shape
    (15, 2)
    """
    instance, episodes = one_instance(instance), whole_number("episodes", episodes, 1)
    one_of("observation", observation, MODES)
    truths, epsilon = load_truths(instance, truth), real_number("epsilon", epsilon, 0, 1)
    width = observation_space(instance, observation, 1, guard_for(instance, enforce_rules)).shape[0]
    step_bytes = 8 * (width + len(_choices(make_actions(instance, actions))) + 2)
    whole_number("episodes", episodes, 1, MOST_BYTES // (step_bytes * instance.periods))
    env = {"observation": observation, "actions": actions, "enforce_rules": enforce_rules}
    made = entrant_of(policy).policy_for(instance, enforce_rules)
    recorder, keys = (
        _Recorder(instance, made, truths, epsilon, env),
        episode_keys(seed, 0, episodes),
    )
    size = recorder.player.batch
    batches = [recorder.play(keys[first : first + size]) for first in range(0, episodes, size)]
    seen, taken, rewards, chances = map(np.concatenate, zip(*batches, strict=True))
    return Transitions(
        observations=seen[:, :-1].reshape(-1, width),
        actions=taken.reshape(-1, *taken.shape[2:]),
        rewards=rewards.ravel(),
        next_observations=seen[:, 1:].reshape(-1, width),
        terminations=np.tile(np.arange(instance.periods) == instance.periods - 1, episodes),
        action_probabilities=chances.ravel(),
        env_options={"instance": instance, "truth": truths or None, **env},
    )
