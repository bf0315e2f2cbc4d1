"""The part of training that touches Stable-Baselines3 and torch."""

import contextlib
import inspect
import typing
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback
from stable_baselines3.common.logger import Logger

from baselines.rl.agent import ACTIVATIONS, Network
from baselines.rl.cloning import EXAMPLES, clone
from baselines.rl.layers import AgainstPace, AllItemsAtOnce
from baselines.rl.settings import planner_effort
from baselines.rl.streams import training_seed
from baselines.rl.training_env import TrainingEnv
from calendar_env.env.vector import CalendarVectorEnv
from calendar_env.files.loading import Truth
from calendar_env.policy import Policy
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance, without_rules
from calendar_env.support.errors import (
    InputError,
    one_of,
    real_number,
    require_extra,
    suggestion,
    whole_number,
)
from policies.search.optimized import Optimized

ALGORITHMS: dict[str, Any] = {
    "ppo": PPO,
    "maskable-ppo": MaskablePPO,
    "a2c": A2C,
    "dqn": DQN,
    "sac": SAC,
}
SET_BY_TRAIN = {"policy", "env", "seed", "use_sde", "_init_setup_model"}
FEWEST_UPDATES = 20
EXPLORING_SHARE = 0.7  # of a run
CLONE_RATE = 0.1  # of the learning rate, as larger steps undo a clone
# A saved agent is plain layers, so these are all that can be honoured.
POLICY_KWARGS = ["net_arch", "activation_fn", "ortho_init", "optimizer_class", "optimizer_kwargs"]


SHARES = ("gamma", "gae_lambda", "tau", "exploration_initial_eps", "exploration_final_eps")


class Tools(NamedTuple):
    """What `train` hands on to Stable-Baselines3 as it is."""

    callback: Any = None
    tensorboard_log: Any = None
    policy_kwargs: Any = None
    device: Any = "cpu"


class _BeforeRollouts(BaseCallback):
    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self._call = call

    def _on_rollout_start(self) -> None:
        self._call()

    def _on_step(self) -> bool:
        return True


def _network_options(algorithm: str, hidden: Any, given: dict[str, Any]) -> dict[str, Any]:
    options = {"net_arch": [whole_number("hidden", n, 1) for n in np.ravel(hidden)]} | given
    taken = inspect.signature(ALGORITHMS[algorithm].policy_aliases["MlpPolicy"]).parameters
    for key in given:
        one_of(
            "policy_kwargs: a key that a saved agent can honour",
            key,
            [k for k in POLICY_KWARGS if k in taken],
        )
    if (activation := given.get("activation_fn")) is not None:
        name = str(getattr(activation, "__name__", activation)).lower()
        one_of("policy_kwargs: activation_fn", name, ACTIVATIONS)
        options["activation_fn"] = {
            "tanh": torch.nn.Tanh,
            "relu": torch.nn.ReLU,
            "elu": torch.nn.ELU,
        }[name]
    return options | {"features_extractor_class": AgainstPace}


def _check_values(algorithm: str, options: dict[str, Any]) -> None:
    """Stable-Baselines3 would take a wrong type, and fail on it only once training is under way."""
    parameters = inspect.signature(ALGORITHMS[algorithm]).parameters
    for key, value in options.items():
        field, default = f"{algorithm}: {key}", parameters[key].default
        annotation = parameters[key].annotation
        kinds = set(typing.get_args(annotation)) or {annotation}
        if key in SHARES:
            real_number(field, value, 0, 1)
        elif (value is None and default is None) or (str in kinds and isinstance(value, str)):
            continue
        elif kinds == {bool} and value not in (True, False):
            raise InputError(f"{field}: must be true or false, got {value!r}")
        elif float in kinds:
            real_number(field, value)
        elif int in kinds and not isinstance(value, list | tuple):
            whole_number(field, value, -1)


def _as_callback(given: Any) -> BaseCallback:
    if not isinstance(given, BaseCallback) and (inspect.isclass(given) or not callable(given)):
        raise InputError(f"callback: must be a BaseCallback or a function, got {given!r:.60}")
    return given if isinstance(given, BaseCallback) else ConvertCallback(given)


def _checked_device(device: Any) -> Any:
    """Stable-Baselines3 would fall back to the CPU in silence."""
    try:
        return device if device == "auto" else torch.ones(1, device=device).device
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise InputError(f"device: {device!r} cannot be used here: {error!s:.100}") from None


@contextlib.contextmanager
def _quick_torch() -> Iterator[None]:
    """One thread is quicker for small networks, and the same on every machine."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _array(tensor: Any) -> Any:
    return tensor.detach().cpu().double().numpy()


class Learner:
    """A model under training. `record` holds the settings, and identifies the run."""

    def __init__(
        self,
        members: Sequence[Instance],
        record: dict[str, Any],
        truth: Truth = None,
        tools: Tools | None = None,
    ) -> None:
        self.record, algorithm, tools = record, record["algorithm"], tools or Tools()
        instance, options = members[0], dict(record["hyperparameters"])
        envs, hidden = whole_number("envs", options.pop("envs"), 1), options.pop("hidden")
        rate = real_number("learning_rate", options.pop("learning_rate"))
        rate *= CLONE_RATE if record["start_from"] else 1
        self._exploring = real_number("explore", options.pop("explore", 0))
        one_of("baseline", baseline := options.pop("baseline"), ["optimized", "none"])
        taken = inspect.signature(ALGORITHMS[algorithm]).parameters
        if unknown := [key for key in options if key not in taken]:
            known = [*record["hyperparameters"].keys() - unknown, *taken.keys() - SET_BY_TRAIN]
            hint = suggestion(unknown[0], sorted(set(known)))
            raise InputError(f"{algorithm}: unknown option {unknown[0]!r}; {hint}")
        _check_values(algorithm, options)
        for key in options.keys() & SET_BY_TRAIN:
            if options.pop(key) is not False or key != "use_sde":
                raise InputError(f"{algorithm}: {key!r} cannot be honoured, as train sets it")
        if tools.tensorboard_log is not None:
            require_extra("rl", "tensorboard")
            options["tensorboard_log"] = str(tools.tensorboard_log)
        options["policy_kwargs"] = _network_options(algorithm, hidden, tools.policy_kwargs or {})
        stocks = len(instance.stock) * (record["observation"] != "time")
        options["policy_kwargs"]["features_extractor_kwargs"] = {"items": stocks}
        options["device"] = _checked_device(tools.device)
        given = tools.callback if isinstance(tools.callback, list | tuple) else [tools.callback]
        self._callbacks = [_as_callback(callback) for callback in given if callback is not None]
        # A short run gets fewer copies, so that it still makes some updates.
        rollout = whole_number("n_steps", options.get("n_steps", 1), 1)
        envs = int(np.clip(record["steps"] // (FEWEST_UPDATES * rollout), 1, envs))
        if "ppo" in algorithm:
            batches = max(1, envs * rollout // whole_number("batch_size", options["batch_size"], 2))
            while envs * rollout % batches:
                batches -= 1
            options["batch_size"] = envs * rollout // batches
        calendar = None if baseline == "none" else self._best_calendar
        self._env = TrainingEnv(members, envs, record, truth, calendar, bool(self._callbacks))
        self.model = ALGORITHMS[algorithm](
            "MlpPolicy",
            self._env,
            learning_rate=lambda remaining: rate * max(remaining, 0),
            seed=record["seed"],
            **options,
        )
        if not (options.get("verbose") or options.get("tensorboard_log")):
            self.model.set_logger(Logger(None, []))  # the usual one makes a folder
        if record["actions"] == "multi-discrete" and not record["masked"]:
            self.model.policy.action_dist = AllItemsAtOnce(record["action_sizes"])
        if record["actions"] in ("multi-discrete", "multi-binary"):
            self._start_within_shelf(instance)

    def _best_calendar(self, instance: Instance) -> Calendar:
        ruled = self.record.get("enforce_rules")
        planned = instance if ruled else without_rules(instance)
        return Optimized(planned, planner_effort(self.record)).calendar

    def _start_within_shelf(self, instance: Instance) -> None:
        """Begin by asking for about what fits. Trimming would hide the cheaper items for good."""
        family, bias = instance.family, self.model.policy.action_net.bias.data
        if self.record["actions"] == "multi-discrete":
            prices = np.bincount(instance.item_of)
            on = np.minimum(max(family.largest, 0.5) / instance.n_items, prices / (prices + 1))
            off = instance.first_product + np.arange(instance.n_items)
            bias[off] = torch.tensor(
                np.log(prices * (1 - on) / on), dtype=bias.dtype, device=bias.device
            )
        else:
            on = np.minimum(max(family.largest, 0.5) / instance.n_products, 0.5)
            bias[slice(1, None, 2) if self.record["masked"] else slice(None)] = np.log(
                on / (1 - on)
            )

    @property
    def steps(self) -> int:
        return int(self.model.num_timesteps)

    def learn(self, before_rollouts: Callable[[], None]) -> None:
        self.model.env.seed(training_seed(self.record["seed"], self.steps))
        callbacks = [_BeforeRollouts(before_rollouts), *self._callbacks]
        if self._exploring and not self.record["start_from"]:
            callbacks.append(_BeforeRollouts(self._cool))
        with _quick_torch():
            self.model.learn(
                max(0, self.record["steps"] - self.steps), callbacks, reset_num_timesteps=False
            )
        self.model.logger.dump(self.steps)

    def _cool(self) -> None:
        """Offers that are bad at first must not be given up before their time is found."""
        left = max(0.0, 1 - self.steps / self.record["steps"] / EXPLORING_SHARE)
        self.model.ent_coef = self.record["hyperparameters"]["ent_coef"] + self._exploring * left**2

    def clone(self, teachers: Sequence[Policy]) -> None:
        """One for each member."""
        native = self._env.env
        copies = max(16, EXAMPLES * native.hold // native.instance.periods // len(teachers))
        settings: list[Any] = [
            self._env.settings | {"instance": member} for member in native.members
        ]
        envs = [CalendarVectorEnv(copies, **setting) for setting in settings]
        with _quick_torch():
            clone(self.model.policy, envs, teachers, self.record["seed"])

    def networks(self) -> list[Network]:
        """A copy of the layers that choose actions, in each way that they can be played."""
        policy = self.model.policy
        if self.record["algorithm"] == "dqn":
            modules, inputs = list(policy.q_net.q_net), policy.q_net.features_extractor
        elif self.record["algorithm"] == "sac":
            modules = [*policy.actor.latent_pi, policy.actor.mu]
            inputs = policy.actor.features_extractor
        else:
            modules = [*policy.mlp_extractor.policy_net, policy.action_net]
            inputs = policy.features_extractor
        layers = [
            (_array(module.weight), _array(module.bias))
            for module in modules
            if isinstance(module, torch.nn.Linear)
        ]
        weights, biases = layers[0]
        layers[0] = (weights @ _array(inputs.weights), biases + weights @ _array(inputs.biases))
        activation = policy.activation_fn.__name__.lower()
        record = self.record | {"activation": activation, "trained_steps": self.steps}
        ways = [False] if self.record["algorithm"] in ("dqn", "sac") else [False, True]
        return [Network(layers, record | {"dithered": dithered}) for dithered in ways]

    def state(self) -> dict[str, Any]:
        parameters = self.model.get_parameters()
        return {"record": self.record, "steps": self.steps, "parameters": parameters}

    def resume(self, state: dict[str, Any]) -> None:
        self.model.set_parameters(state["parameters"])
        self.model.num_timesteps = state["steps"]
        self.model.set_random_seed((self.record["seed"] + state["steps"]) % 2**32)
