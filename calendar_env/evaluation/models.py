"""Play a model with Stable-Baselines3's `predict` in the way that it was trained."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from calendar_env.actions import Actions, make_actions
from calendar_env.market.batch import Market
from calendar_env.observations import MODES, observation_space, shown
from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Bools, Ints, Keys
from calendar_env.support.errors import NotApplicableError, TooLargeError

KINDS = {"Discrete": "discrete", "MultiDiscrete": "multi-discrete", "MultiBinary": "multi-binary"}


def is_model(policy: Any) -> bool:
    return hasattr(policy, "predict") and not hasattr(policy, "act")


def _actions(instance: Instance, space: Any) -> Actions:
    if space is None:
        return make_actions(instance)
    with contextlib.suppress(TooLargeError):
        actions = make_actions(instance, KINDS.get(type(space).__name__, "auto"))
        if actions.space == space:
            return actions
    raise NotApplicableError(f"policy: its action space, {space}, is not one of {instance.name!r}")


def _mode(instance: Instance, space: Any) -> str:
    for mode in MODES:
        if space is None or observation_space(instance, mode).shape == space.shape:
            return mode
    raise NotApplicableError(
        f"policy: its observation space, {space}, is not one of {instance.name!r}"
    )


def _hold(model: Any) -> int:
    """Its own, or that of the env that it was trained on."""
    env = getattr(model, "env", None)
    with contextlib.suppress(AttributeError):
        return int(
            model.hold if env is None or not env.has_attr("hold") else env.get_attr("hold")[0]
        )
    return 1


class ModelPlayer:
    """Stable-Baselines3's own models predict for many episodes at once, and others for one."""

    def __init__(self, instance: Instance, model: Any) -> None:
        self._instance, self._model, self._hold = instance, model, _hold(model)
        self._actions = _actions(instance, getattr(model, "action_space", None))
        self._mode = _mode(instance, getattr(model, "observation_space", None))
        self._takes = set(inspect.signature(model.predict).parameters)
        self._batched = any(
            kind.__module__.startswith("stable_baselines3") for kind in type(model).__mro__
        )
        self._scaler = getattr(model, "get_vec_normalize_env", lambda: None)()
        self.most_at_once = 4096 if self._batched else 1

    def _predict(self, observations: Any, in_stock: Bools, state: Any, first: bool) -> Any:
        own = slice(None) if self._batched else 0
        options = {"state": state, "episode_start": np.full(len(in_stock), first)}
        if "action_masks" in self._takes:
            options["action_masks"] = self._actions.masks(in_stock)[own]
        if self._scaler is not None:
            observations = self._scaler.normalize_obs(observations)
        taken = {key: value for key, value in options.items() if key in self._takes}
        actions, state = self._model.predict(observations[own], deterministic=True, **taken)
        return self._actions.decode(actions, len(in_stock) if self._batched else None), state

    def start(self, keys: Keys) -> Callable[[Market], tuple[Bools | None, Ints]]:
        instance, state, decoded, before = self._instance, None, None, None
        if (reset := getattr(self._model, "reset", None)) is not None:
            seeded = "seed" in inspect.signature(reset).parameters
            reset(**({"seed": int(keys[0]) >> 32} if seeded else {}))

        def decide(market: Market) -> tuple[Bools | None, Ints]:
            nonlocal state, decoded, before
            if decoded is None or market.period % self._hold == 0:
                first, stock = decoded is None, market.stock
                sales = 0 * stock if before is None else before - stock
                last = (
                    np.zeros((len(stock), instance.n_products), bool)
                    if decoded is None
                    else self._actions.offers(decoded)
                )
                seen = shown(self._mode, instance, market.observe(), sales, last, self._hold)
                in_stock = (stock if self._mode != "time" else 0 * stock + instance.stock) > 0
                (decoded, state), before = self._predict(seen, in_stock, state, first), stock.copy()
            return decoded[:2]

        return decide
