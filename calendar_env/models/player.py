"""Play a model as it was trained, and any other policy as it `expects`."""

import contextlib
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from calendar_env.market.batch import Market
from calendar_env.models.expecting import expected_by
from calendar_env.models.training_setup import Setup, is_stable_baselines, training_setup
from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.guard import Guard, guard_for
from calendar_env.spaces.actions import Actions, make_actions
from calendar_env.spaces.observations import observation_space, recorded_in, shown
from calendar_env.spaces.prices import PriceDraws, price_draws
from calendar_env.support.arrays import Bools, Ints, Keys
from calendar_env.support.errors import NotApplicableError, TooLargeError

KINDS = {"Discrete": "discrete", "MultiDiscrete": "multi-discrete", "MultiBinary": "multi-binary"}


def _own_act(policy: Any) -> Any:
    """A Stable-Baselines3 model's `act` is ours, and stands on its `predict`."""
    act = getattr(policy, "act", None)
    return None if is_stable_baselines(policy) and not hasattr(type(policy), "act") else act


def is_model(policy: Any) -> bool:
    predicts = hasattr(policy, "predict") and _own_act(policy) is None
    return predicts or expected_by(policy) is not None


def _price_draws(instance: Instance, space: Any) -> PriceDraws | None:
    """Where the space is that of `ContinuousPrices`."""
    if not (form := recorded_in(space)):
        return None
    if space.shape != (instance.n_items,):
        raise NotApplicableError(f"policy: its prices, {space}, are not those of {instance.name!r}")
    return price_draws(instance, form["off"], form["scaled"])


def _actions(instance: Instance, space: Any) -> Actions:
    if space is None:
        return make_actions(instance)
    with contextlib.suppress(TooLargeError):
        actions = make_actions(instance, KINDS.get(type(space).__name__, "auto"))
        if actions.space == space:
            return actions
    advice = ""
    if type(space).__name__ == "Box":
        advice = "; for prices from -1 to 1, train with ContinuousPrices(env, scaled=True) alone"
    raise NotApplicableError(
        f"policy: its action space, {space}, is not one of {instance.name!r}{advice}"
    )


def _parameters(function: Any) -> set[str]:
    """The names that it takes. `deterministic` is one of them if it takes any at all."""
    parameters = inspect.signature(function).parameters.values()
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    return {parameter.name for parameter in parameters} | (
        {"deterministic"} if takes_any else set()
    )


def reset_for(policy: Any, keys: Keys) -> None:
    """Call a policy's own `reset`, if it has one, with a seed if it takes one."""
    if (reset := getattr(policy, "reset", None)) is not None:
        reset(**({"seed": int(keys[0]) >> 32} if "seed" in _parameters(reset) else {}))


class ModelPlayer:
    """Stable-Baselines3's own models predict for many episodes at once, and others for one.

    Attributes:
        assumed: What had to be assumed about the model's training, if anything.
    """

    def __init__(self, instance: Instance, model: Any) -> None:
        self.instance, self.model = instance, model
        self._ask = _own_act(model) or getattr(model, "predict", model)
        self._batched, self.assumed = is_stable_baselines(model), None
        if (stated := expected_by(model)) is None:
            space = getattr(model, "action_space", None)
            self._prices = _price_draws(instance, space)
            self.actions = _actions(instance, None if self._prices else space)
            setup, self.assumed = training_setup(instance, model)
        else:
            self._prices = price_draws(instance) if stated.actions == "continuous" else None
            self.actions = make_actions(instance, "auto" if self._prices else stated.actions)
            setup = Setup(stated.observation, stated.hold, enforce_rules=stated.enforce_rules)
            self._batched |= stated.batched
            if hasattr(model, "use_actions"):
                model.use_actions(self.actions.kind)
        self.mode, self.hold = setup.observation or "stock", setup.hold or 1
        self.frames, self._scaler = setup.frames or 1, setup.scaler
        self.padding = setup.padding
        self.enforce_rules = bool(setup.enforce_rules)
        self.width = observation_space(instance, self.mode, 1, self.new_guard()).shape[0]
        self._scaled_width = len(self._scaler.obs_rms.mean) if self._scales() else 0
        if self._scaled_width not in (0, self.width, self.width * self.frames):
            raise NotApplicableError(
                f"normalize: its statistics are of {self._scaled_width} numbers, and an "
                f"observation has {self.width}"
            )
        self._takes = _parameters(self._ask)
        self.most_at_once = 4096 if self._batched else 1

    def new_guard(self) -> Guard | None:
        """A model that was trained behind the guard is always played behind it."""
        return guard_for(self.instance, self.enforce_rules, self.hold)

    def _scales(self) -> bool:
        return bool(self._scaler) and self._scaler.norm_obs

    def scaled(self, seen: Any) -> Any:
        """Statistics fit either single observations or stacks, which tells where they apply."""
        return self._scaler.normalize_obs(seen) if seen.shape[1] == self._scaled_width else seen

    def predict(
        self, seen: Any, masks: Callable[[], Bools], state: Any, first: bool
    ) -> tuple[Any, Any]:
        """The actions, and the model's next state."""
        rows = slice(None) if self._batched else 0
        options = {
            "state": state,
            "episode_start": np.full(len(seen), first),
            "deterministic": True,
        }
        if "action_masks" in self._takes:
            options["action_masks"] = masks()[rows]
        taken = {key: value for key, value in options.items() if key in self._takes}
        answer = self._ask(seen[rows], **taken)
        # Stable-Baselines3 answers with an action and a state. Two numbers are one action.
        paired = isinstance(answer, tuple) and len(answer) == 2
        two = self.instance.n_items == 2 if self._prices else self.actions.space.shape == (2,)
        if paired and np.isscalar(answer[1]) and two:
            paired = not np.isscalar(answer[0])
        return answer if paired else (answer, None)

    def offers(self, actions: Any, keys: Keys, period: int) -> Bools:
        if self._prices:
            return self._prices.offers(actions, keys, period)
        decoded = self.actions.decode(actions, len(keys) if self._batched else None)
        return self.actions.offers(decoded).copy()

    def start(self, keys: Keys) -> Callable[[Market], tuple[Bools | None, Ints]]:
        reset_for(self.model, keys)
        return self.episodes(keys)

    def episodes(self, keys: Keys) -> Callable[[Any], tuple[Bools | None, Ints]]:
        """`start`, without the model's own `reset`."""
        return _Episodes(self, keys).decide


class _Episodes:
    """What a model has seen and done in a batch of episodes."""

    def __init__(self, player: ModelPlayer, keys: Keys) -> None:
        self._player, self._keys, self._state, count = player, keys, None, len(keys)
        self._wished: Bools | None = None  # the offers of its last decision
        self._guard = player.new_guard()
        self._offers = np.zeros((count, player.instance.n_products), bool)
        self._sales = np.zeros((count, player.instance.n_items))  # since the last decision
        self._stack = np.zeros((count, player.width * player.frames), np.float32)

    def decide(self, market: Market) -> tuple[Bools | None, Ints]:
        player, instance = self._player, self._player.instance
        if self._wished is not None and player.mode == "history":
            self._sales += market.sales
        if market.posted is not None:
            self._offers = market.posted
        if self._wished is None or market.period % player.hold == 0:
            seen = shown(
                player.mode, instance, market.observe(), self._sales, self._offers, player.hold
            )
            if guard := self._guard:
                guard.follow(market.period, len(seen))
                seen = guard.shown(seen)
            seen = player.scaled(seen)
            if player.frames > 1:
                if self._wished is None and player.padding == "reset":
                    self._stack = np.tile(seen, player.frames)
                self._stack = np.hstack([self._stack[:, player.width :], seen])
                seen = player.scaled(self._stack)
            masks, first = partial(self._masks, market), self._wished is None
            actions, self._state = player.predict(seen, masks, self._state, first)
            self._wished = self._offers = player.offers(actions, self._keys, market.period)
            self._sales[:] = 0
            if guard:
                guard.post(self._wished)
        return self._wished, np.arange(len(self._wished))

    def _masks(self, market: Market) -> Bools:
        player, in_stock = self._player, self._player.instance.can_sell(market.stock)
        if player.mode == "time":  # the env's masks then hide what has sold out
            in_stock[:] = player.instance.most_sales > 0
        if self._guard:
            return player.actions.masks_under(self._guard)
        return player.actions.masks(in_stock)
