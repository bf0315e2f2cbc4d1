"""The native vector env behind Stable-Baselines3's own `VecEnv` interface."""

import time
from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv

from baselines.rl.agent import env_actions
from calendar_env.env.continuous import VectorContinuousPrices
from calendar_env.env.vector import CalendarVectorEnv
from calendar_env.files.loading import Family, Truth, load_members, load_truths
from calendar_env.support.arrays import Bools, Floats
from calendar_env.support.errors import InputError, real_number, whole_number

KEYS = ("sales", "lost_demand", "stock", "offer", "trimmed")


def one_info_each(batch: dict[str, Any]) -> list[dict[str, Any]]:
    *arrays, counts = (batch[key] for key in KEYS)
    infos = [
        {
            "sales": sales,
            "lost_demand": lost,
            "stock": stock,
            "offer": offer,
            "trimmed": trimmed,
            "TimeLimit.truncated": False,
        }
        for sales, lost, stock, offer, trimmed in zip(*arrays, counts.tolist(), strict=True)
    ]
    for key in batch.keys() & {"overruled", "member"}:
        for info, value in zip(infos, batch[key].tolist(), strict=True):
            info[key] = value
    return infos


class CalendarVecEnv(VecEnv):
    """See `make_sb3_env`. The copies come in `groups`, each of which runs in step."""

    def __init__(
        self,
        instance: Family,
        num_envs: int,
        actions: str,
        observation: str,
        reward_unit: float,
        truth: Truth = None,
        hold: int = 1,
        groups: int = 1,
        enforce_rules: bool = False,
        off: bool = False,
    ) -> None:
        members, copies = load_members(instance), whole_number("num_envs", num_envs, 1, 10**7)
        if not callable(truth) and len(members) == 1:  # read once, for every group
            truth = load_truths(members[0], truth) or None
        self.groups = np.array_split(np.arange(copies), min(groups, copies))
        self.settings: dict[str, Any] = {
            "instance": members,
            "actions": env_actions(actions),
            "observation": observation,
            "truth": truth,
            "hold": hold,
            "enforce_rules": enforce_rules,
        }
        self.natives = [
            CalendarVectorEnv(len(group), autoreset_mode=AutoresetMode.SAME_STEP, **self.settings)
            for group in self.groups
        ]
        self.env = self.natives[0]
        self.wrapped: list[Any] = [
            VectorContinuousPrices(env, off, scaled=True) if actions == "continuous" else env
            for env in self.natives
        ]
        self._reward_unit = real_number("reward_unit", reward_unit, 1e-300)
        self._revenues, self._started = np.zeros(copies), time.monotonic()
        self._attributes: dict[tuple[str, int], Any] = {}
        spaces = self.env.single_observation_space, self.wrapped[0].single_action_space
        super().__init__(copies, *spaces)

    def reset(self) -> Any:
        parts, self.reset_infos, self._revenues[:] = [], [], 0
        for env, group in zip(self.natives, self.groups, strict=True):
            group_options = [self._options[copy] for copy in group]
            options = {
                key: value for copy_options in group_options for key, value in copy_options.items()
            }
            if "stock" in options:
                full = env.instance.stock
                options["stock"] = [
                    0 * full + copy_options.get("stock", full) for copy_options in group_options
                ]
            observations, info = env.reset(seed=[self._seeds[k] for k in group], options=options)
            parts.append(observations)
            self.reset_infos += one_info_each(info)
        self._reset_seeds()
        self._reset_options()
        return np.concatenate(parts)

    def step_async(self, actions: Any) -> None:
        self._actions = np.asarray(actions)

    def step_wait(self) -> Any:
        if len(self._actions) != self.num_envs:
            raise InputError(
                f"action: needs one per copy ({self.num_envs}), got {len(self._actions)}"
            )
        steps = [self.step_group(k, self._actions[group]) for k, group in enumerate(self.groups)]
        observations, rewards, ended = (
            np.concatenate([step[k] for step in steps]) for k in range(3)
        )
        infos = [info for step in steps for info in step[3]]
        return observations, np.divide(rewards, self._reward_unit).astype(np.float32), ended, infos

    def step_group(self, number: int, actions: Any) -> tuple[Any, Floats, Bools, list[Any]]:
        env, group = self.natives[number], self.groups[number]
        observations, revenues, ended, _, batch = self.wrapped[number].step(actions)
        self._revenues[group] += revenues
        infos = self.infos(batch.get("final_info", batch))
        if ended[0]:
            seconds, length = time.monotonic() - self._started, -(-env.instance.periods // env.hold)
            totals, self._revenues[group] = self._revenues[group].tolist(), 0
            for info, last, total in zip(infos, batch["final_obs"], totals, strict=True):
                info["terminal_observation"] = last
                info["episode"] = {"r": total, "l": length, "t": seconds}
            self.reset_infos[group[0] : group[-1] + 1] = self.infos(batch)
        return observations, revenues, ended, infos

    def infos(self, batch: dict[str, Any]) -> list[dict[str, Any]]:
        return one_info_each(batch)

    def action_masks(self) -> Any:
        return np.concatenate([env.action_masks() for env in self.natives])

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "action_mask"):
            raise AttributeError(
                f"the copies are one env, and offer action_masks, not {method_name}"
            )
        masks = list(self.action_masks()[list(self._get_indices(indices))])
        return (
            masks if method_name == "action_masks" else [*map(self.env.actions.for_sampling, masks)]
        )

    def _attribute(self, name: str, copy: int) -> Any:
        if (name, copy) in self._attributes:
            return self._attributes[name, copy]
        if name in ("action_masks", "action_mask"):
            return partial(self._own_mask, name, copy)
        return getattr(
            self.env, f"single_{name}" if name in ("action_space", "observation_space") else name
        )

    def _own_mask(self, name: str, copy: int) -> Any:
        return self.env_method(name, indices=copy)[0]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [self._attribute(attr_name, k % self.num_envs) for k in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """As on a wrapper of each copy: it can be read back, and changes no dynamics."""
        self._attributes |= {
            (attr_name, k % self.num_envs): value for k in self._get_indices(indices)
        }

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        # This env reports episodes as Monitor does, and that is what callers ask about.
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def close(self) -> None:
        for env in self.natives:
            env.close()
