"""The native vector env behind Stable-Baselines3's own `VecEnv` interface."""

import time
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv

from calendar_env.errors import real_number
from calendar_env.loading import Source
from calendar_env.vector import CalendarVectorEnv


class CalendarVecEnv(VecEnv):
    """See `make_sb3_env`."""

    def __init__(
        self, instance: Source, num_envs: int, actions: str, observation: str, reward_unit: float
    ) -> None:
        self.env = CalendarVectorEnv(num_envs, instance, actions, observation, AutoresetMode.SAME_STEP)
        self._reward_unit = real_number("reward_unit", reward_unit, 1e-300)
        self._revenues, self._started = np.zeros(num_envs), time.monotonic()
        super().__init__(num_envs, self.env.single_observation_space, self.env.single_action_space)

    def reset(self) -> Any:
        seeds: Any = None if self._seeds[0] is None else self._seeds
        observations, info = self.env.reset(seed=seeds)
        self.reset_infos = [{"stock": stock} for stock in info["stock"]]
        self._reset_seeds()
        self._revenues[:] = 0
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, revenues, ended, _, batch = self.env.step(self._actions)
        self._revenues += revenues
        columns = {key: each for key, each in batch.get("final_info", batch).items() if key[0] != "_"}
        infos = [
            dict(zip(columns, row, strict=True)) | {"TimeLimit.truncated": False}
            for row in zip(*columns.values(), strict=True)
        ]
        if ended[0]:
            length, seconds = self.env.instance.periods, time.monotonic() - self._started
            for info, final, revenue in zip(infos, batch["final_obs"], self._revenues, strict=True):
                info["terminal_observation"] = final
                info["episode"] = {"r": float(revenue), "l": length, "t": seconds}
            self._revenues[:] = 0
        return observations, (revenues / self._reward_unit).astype(np.float32), ended, infos

    def action_masks(self) -> Any:
        return self.env.action_masks()

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        if method_name != "action_masks":
            raise AttributeError(f"the copies are one env, and offer action_masks, not {method_name}")
        return list(self.action_masks()[list(self._get_indices(indices))])

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        name = f"single_{attr_name}" if attr_name in ("action_space", "observation_space") else attr_name
        return [getattr(self.env, name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self.env, attr_name, value)

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        # This env reports episodes as Monitor does, and that is what callers ask about.
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def close(self) -> None:
        self.env.close()
