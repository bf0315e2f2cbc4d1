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

from baselines.rl.agent import Network
from baselines.rl.vec_env import CalendarVecEnv
from calendar_env.errors import InputError, real_number, whole_number
from calendar_env.files.text import check_format, write_atomically
from calendar_env.files.validation import inside
from calendar_env.instance import Instance
from calendar_env.options import check_options
from policies.lp import lp_bound

ALGORITHMS: dict[str, Any] = {"ppo": PPO, "maskable-ppo": MaskablePPO, "a2c": A2C, "dqn": DQN}
CHECKPOINT_FORMAT = 1
REWARD_UNITS_PER_BOUND = 5
FEWEST_UPDATES = 20


class _BeforeRollouts(BaseCallback):
    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self._call = call

    def _on_rollout_start(self) -> None:
        self._call()

    def _on_step(self) -> bool:
        return True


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
        unit = lp_bound(instance) / REWARD_UNITS_PER_BOUND or 1.0
        env = CalendarVecEnv(instance, envs, record["actions"], record["observation"], unit)
        self.model = ALGORITHMS[algorithm](
            "MlpPolicy",
            env,
            learning_rate=lambda remaining: rate * max(remaining, 0),
            policy_kwargs={"net_arch": [whole_number("hidden", n, 1) for n in np.ravel(hidden)]},
            seed=record["seed"],
            device="cpu",
            **options,
        )
        self.model.set_logger(Logger(None, []))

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

    def network(self) -> Network:
        """A copy of the layers that choose actions."""
        policy = self.model.policy
        if self.record["algorithm"] == "dqn":
            modules = list(policy.q_net.q_net)
        else:
            modules = [*policy.mlp_extractor.policy_net, policy.action_net]
        layers = [
            (module.weight.detach().double().numpy(), module.bias.detach().double().numpy())
            for module in modules
            if isinstance(module, torch.nn.Linear)
        ]
        activation = policy.activation_fn.__name__.lower()
        return Network(layers, self.record | {"activation": activation, "trained_steps": self.steps})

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
            except (RuntimeError, pickle.UnpicklingError, EOFError, LookupError, TypeError, OSError):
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
