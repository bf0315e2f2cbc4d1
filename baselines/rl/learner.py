"""The part of training that touches Stable-Baselines3 and torch."""

import io
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from baselines.rl.agent import Network
from baselines.rl.vec_env import CalendarVecEnv
from calendar_env.problem.instance import Instance
from calendar_env.support.errors import InputError, real_number, whole_number
from calendar_env.support.options import check_options
from calendar_env.support.saving import write_atomically
from calendar_env.support.validation import check_format, inside
from policies.lp.solution import lp_bound

ALGORITHMS: dict[str, Any] = {"ppo": PPO, "maskable-ppo": MaskablePPO, "a2c": A2C, "dqn": DQN}
CHECKPOINT_FORMAT = 1
REWARD_UNITS_PER_BOUND = 5
FEWEST_UPDATES = 20
PACE_GAIN = 4.0
SHORT_SEASON, MOST_STAGGERED, PERIODS_PER_REWARD_UNIT = 60, 16, 4


class _BeforeRollouts(BaseCallback):
    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self._call = call

    def _on_rollout_start(self) -> None:
        self._call()

    def _on_step(self) -> bool:
        return True


class _AgainstPace(BaseFeaturesExtractor):
    """Each share of stock less the share of time, which is what decides a price; and the time.

    The map is fixed and affine, so it folds into the first layer of a saved agent.
    """

    def __init__(self, observation_space: Any) -> None:
        size = observation_space.shape[0]
        super().__init__(observation_space, size)
        weights, biases = PACE_GAIN * torch.eye(size), torch.zeros(size)
        weights[:, -1] = -PACE_GAIN
        weights[-1, -1], biases[-1] = 2, -1
        self.register_buffer("weights", weights)
        self.register_buffer("biases", biases)

    def forward(self, observations: Any) -> Any:
        return observations @ self.weights.T + self.biases


def _training_env(instance: Instance, envs: int, record: dict[str, Any]) -> CalendarVecEnv:
    spaces, bound = (record["actions"], record["observation"]), lp_bound(instance) or 1.0
    if instance.periods <= SHORT_SEASON:
        return CalendarVecEnv(instance, envs, *spaces, bound / REWARD_UNITS_PER_BOUND)
    # In a long season a period's reward must not drown in the critic's noise, and copies in step
    # would show each update only a sliver of the season.
    unit = PERIODS_PER_REWARD_UNIT * bound / instance.periods
    groups = min(MOST_STAGGERED, -(-instance.periods // SHORT_SEASON))
    return CalendarVecEnv(instance, envs, *spaces, unit, groups, shaped=True)


class Learner:
    """A model under training. `record` holds the settings, and identifies the run."""

    def __init__(self, instance: Instance, record: dict[str, Any]) -> None:
        self.record, algorithm = record, record["algorithm"]
        options = dict(record["hyperparameters"])
        envs, hidden = whole_number("envs", options.pop("envs"), 1), options.pop("hidden")
        rate = real_number("learning_rate", options.pop("learning_rate"))
        check_options(algorithm, ALGORITHMS[algorithm], options)
        # A short run gets fewer copies, so that it still makes some updates.
        rollout = whole_number("n_steps", options.get("n_steps", 1), 1)
        envs = int(np.clip(record["steps"] // (FEWEST_UPDATES * rollout), 1, envs))
        if "ppo" in algorithm:
            batches = max(1, envs * rollout // whole_number("batch_size", options["batch_size"], 2))
            while envs * rollout % batches:
                batches -= 1
            options["batch_size"] = envs * rollout // batches
        env = _training_env(instance, envs, record)
        self.model = ALGORITHMS[algorithm](
            "MlpPolicy",
            env,
            learning_rate=lambda remaining: rate * max(remaining, 0),
            policy_kwargs={
                "net_arch": [whole_number("hidden", n, 1) for n in np.ravel(hidden)],
                "features_extractor_class": _AgainstPace,
            },
            seed=record["seed"],
            device="cpu",
            **options,
        )
        self.model.set_logger(Logger(None, []))
        if record["actions"] != "discrete":
            self._start_within_shelf(instance)

    def _start_within_shelf(self, instance: Instance) -> None:
        """Begin by asking for about what fits. Trimming would hide the cheaper items for good."""
        family, bias = instance.family, self.model.policy.action_net.bias.data
        if self.record["actions"] == "multi-discrete":
            prices = np.bincount(instance.item_of)
            on = np.minimum(max(family.largest, 0.5) / instance.n_items, prices / (prices + 1))
            off = instance.first_product + np.arange(instance.n_items)
            bias[off] = torch.tensor(np.log(prices * (1 - on) / on), dtype=bias.dtype)
        else:
            on = np.minimum(max(family.largest, 0.5) / instance.n_products, 0.5)
            bias[slice(1, None, 2) if self.record["masked"] else slice(None)] = np.log(
                on / (1 - on)
            )

    @property
    def steps(self) -> int:
        return int(self.model.num_timesteps)

    def learn(self, before_rollouts: Callable[[], None]) -> None:
        # Each start meets customers of its own, far from the seeds that people evaluate with.
        seed = np.random.SeedSequence([self.record["seed"], self.steps]).generate_state(1)[0]
        self.model.env.seed(2**40 + (int(seed) << 20))
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # quicker for small networks, and the same on every machine
        try:
            remaining = max(0, self.record["steps"] - self.steps)
            self.model.learn(remaining, _BeforeRollouts(before_rollouts), reset_num_timesteps=False)
        finally:
            torch.set_num_threads(threads)

    def networks(self) -> list[Network]:
        """A copy of the layers that choose actions, in each way that they can be played."""
        policy = self.model.policy
        if self.record["algorithm"] == "dqn":
            modules, inputs = list(policy.q_net.q_net), policy.q_net.features_extractor
        else:
            modules = [*policy.mlp_extractor.policy_net, policy.action_net]
            inputs = policy.features_extractor
        layers = [
            (module.weight.detach().double().numpy(), module.bias.detach().double().numpy())
            for module in modules
            if isinstance(module, torch.nn.Linear)
        ]
        weights, biases = layers[0]
        layers[0] = (weights @ inputs.weights.numpy(), biases + weights @ inputs.biases.numpy())
        activation = policy.activation_fn.__name__.lower()
        record = self.record | {"activation": activation, "trained_steps": self.steps}
        ways = [False] if self.record["algorithm"] == "dqn" else [False, True]
        return [Network(layers, record | {"dithered": dithered}) for dithered in ways]

    def save_checkpoint(self, path: Path, history: dict[str, Any]) -> None:
        content = io.BytesIO()
        state = {"format": CHECKPOINT_FORMAT, "record": self.record, "steps": self.steps}
        torch.save(state | {"parameters": self.model.get_parameters(), "history": history}, content)
        write_atomically(path, content.getvalue())

    def load_checkpoint(self, path: Path) -> dict[str, Any]:
        """Go on from a checkpoint of this very run, and return the history saved with it."""
        with inside(path):
            try:
                state = torch.load(path, weights_only=True)
                check_format(state["format"], CHECKPOINT_FORMAT)
            except (
                RuntimeError,
                pickle.UnpicklingError,
                EOFError,
                LookupError,
                TypeError,
                OSError,
            ):
                raise InputError("is not a whole checkpoint; delete it to start afresh") from None
            settings = [key for key in self.record if key not in ("versions", "instance")]
            if changed := [key for key in settings if state["record"].get(key) != self.record[key]]:
                raise InputError(
                    f"is from an unfinished run with another {changed[0]}; repeat that run's "
                    f"command to finish it, or delete the file to start afresh"
                )
        self.model.set_parameters(state["parameters"])
        self.model.num_timesteps = state["steps"]
        self.model.set_random_seed((self.record["seed"] + state["steps"]) % 2**32)
        return state["history"]
