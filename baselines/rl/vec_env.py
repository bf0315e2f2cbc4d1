"""The native vector env behind Stable-Baselines3's own `VecEnv` interface."""

import time
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv

from calendar_env.files.loading import Source, load_instance
from calendar_env.support.errors import InputError, real_number, whole_number
from calendar_env.vector import CalendarVectorEnv


def _one_info_each(batch: dict[str, Any]) -> list[dict[str, Any]]:
    columns = {key: each for key, each in batch.get("final_info", batch).items() if key[0] != "_"}
    if "final_obs" in batch:
        columns["terminal_observation"] = batch["final_obs"]
    return [
        dict(zip(columns, row, strict=True)) | {"TimeLimit.truncated": False}
        for row in zip(*columns.values(), strict=True)
    ]


class CalendarVecEnv(VecEnv):
    """See `make_sb3_env`."""

    def __init__(
        self,
        instance: Source,
        num_envs: int,
        actions: str,
        observation: str,
        reward_unit: float,
        staggered: int = 1,
        shaped: bool = False,
    ) -> None:
        """The last two are for training on long seasons.

        With `staggered` groups of copies, each begins its first episode at another period. `shaped`
        moves reward in time, without changing an episode's total but for a constant.
        """
        instance = load_instance(instance)
        self._groups = np.array_split(
            np.arange(whole_number("num_envs", num_envs, 1, 10**7)), min(staggered, num_envs)
        )
        self._envs = [
            CalendarVectorEnv(len(group), instance, actions, observation, AutoresetMode.SAME_STEP)
            for group in self._groups
        ]
        self.env, self._shaped = self._envs[0], shaped
        self._mean_prices = instance.by_item(instance.unit_profits) / np.bincount(instance.item_of)
        self._reward_unit = real_number("reward_unit", reward_unit, 1e-300)
        self._revenues, self._started = np.zeros(num_envs), time.monotonic()
        super().__init__(num_envs, self.env.single_observation_space, self.env.single_action_space)

    def reset(self) -> Any:
        parts, self.reset_infos, self._revenues[:] = [], [], 0
        for number, (env, group) in enumerate(zip(self._envs, self._groups, strict=True)):
            seeds: Any = None if self._seeds[0] is None else [self._seeds[copy] for copy in group]
            observations, info = env.reset(seed=seeds)
            env.action_space.seed(seeds and seeds[0])
            for _ in range(env.instance.periods * number // len(self._envs)):
                observations, revenues, _, _, info = env.step(self._random_actions(env))
                self._revenues[group] += revenues
            parts.append(observations)
            self.reset_infos += [{"stock": stock} for stock in info["stock"]]
        self._reset_seeds()
        self._potential = self._worth_of_stock()
        return np.concatenate(parts)

    def _random_actions(self, env: CalendarVectorEnv) -> Any:
        """Of what is in stock, so that even these respect the masks."""
        actions = env.actions
        offers = actions.offers(actions.decode(env.action_space.sample(), env.num_envs))
        return actions.encode(offers & (env.observe()[:, :-1] > 0)[:, env.instance.item_of])

    def _worth_of_stock(self) -> Any:
        """Stock up to the share of time left, at its mean price. It uses nothing of the demand."""
        if not self._shaped:
            return np.zeros(self.num_envs)
        shares = np.concatenate([env.observe() for env in self._envs])
        return np.minimum(shares[:, :-1], shares[:, -1:]) @ (
            self._mean_prices * self.env.instance.stock
        )

    def step_async(self, actions: Any) -> None:
        self._actions = np.asarray(actions)

    def step_wait(self) -> Any:
        if len(self._actions) != self.num_envs:
            raise InputError(
                f"action: needs one per copy ({self.num_envs}), got {len(self._actions)}"
            )
        steps = [
            env.step(self._actions[group])
            for env, group in zip(self._envs, self._groups, strict=True)
        ]
        observations, revenues, ended = (
            np.concatenate([step[k] for step in steps]) for k in range(3)
        )
        self._revenues += revenues
        infos = [info for step in steps for info in _one_info_each(step[4])]
        for copy in np.flatnonzero(ended):
            seconds, length = time.monotonic() - self._started, self.env.instance.periods
            infos[copy]["episode"] = {"r": float(self._revenues[copy]), "l": length, "t": seconds}
        self._revenues[ended] = 0
        before, self._potential = self._potential, self._worth_of_stock()
        rewards = revenues + np.where(ended, 0, self._potential) - before
        return observations, (rewards / self._reward_unit).astype(np.float32), ended, infos

    def action_masks(self) -> Any:
        return np.concatenate([env.action_masks() for env in self._envs])

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any
    ) -> list[Any]:
        if method_name != "action_masks":
            raise AttributeError(
                f"the copies are one env, and offer action_masks, not {method_name}"
            )
        return list(self.action_masks()[list(self._get_indices(indices))])

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        name = (
            f"single_{attr_name}"
            if attr_name in ("action_space", "observation_space")
            else attr_name
        )
        return [getattr(self.env, name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        for env in self._envs:
            setattr(env, attr_name, value)

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        # This env reports episodes as Monitor does, and that is what callers ask about.
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def close(self) -> None:
        for env in self._envs:
            env.close()
