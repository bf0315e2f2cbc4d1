"""A trained network as a policy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from calendar_env.policy import Policy, StaticPolicy
from calendar_env.policy.period_sales import PeriodSales, sales_from
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import as_offer
from calendar_env.problem.rules.guard import Guard, guard_for
from calendar_env.spaces.actions import Actions, make_actions
from calendar_env.spaces.observations import shown
from calendar_env.spaces.prices import price_draws
from calendar_env.support.arrays import Bools, Floats, Keys
from calendar_env.support.streams import uniforms

ACTIVATIONS: dict[str, Any] = {
    "tanh": lambda x: np.tanh(x, dtype=np.float32),  # as in training, and several times as quick
    "relu": lambda x: np.maximum(x, 0),
    "elu": lambda x: np.maximum(x, np.expm1(np.minimum(x, 0))),
}
DITHER_KEY = np.zeros(1, dtype=np.uint64)
NO_THEOREM = "a trained agent comes with no proof"


@dataclass(frozen=True)
class Network:
    """The layers that score actions, with the record of how they were trained."""

    layers: list[tuple[Floats, Floats]]  # weights by output and input, and biases
    record: dict[str, Any]

    def scores(self, observations: Any) -> Floats:
        signal = np.asarray(observations, dtype=np.float32).astype(np.float64)
        for weights, biases in self.layers[:-1]:
            signal = ACTIVATIONS[self.record["activation"]](signal @ weights.T + biases)
        return signal @ self.layers[-1][0].T + self.layers[-1][1]

    def offers(
        self,
        actions: Actions,
        observations: Any,
        in_stock: Bools,
        period: int,
        guard: Guard | None,
        keys: Keys,
    ) -> Bools:
        """What it plays. Only continuous prices need the policy's `keys`, for their draws."""
        if guard:
            guard.follow(period, len(in_stock))
            observations = guard.shown(np.asarray(observations, dtype=np.float32))
        scores = self.scores(observations)
        if self.record["actions"] == "continuous":
            draws = price_draws(actions.instance, self.record["off"], True)
            offers = draws.offers(np.tanh(scores), keys, period)
        else:
            offers = self._best_offers(actions, scores, in_stock, period, guard)
        if guard:
            guard.post(offers := offers.copy())
        return offers

    def _best_offers(
        self, actions: Actions, scores: Floats, in_stock: Bools, period: int, guard: Guard | None
    ) -> Bools:
        """What the highest-scoring actions play.

        A "dithered" agent samples from its action probabilities instead, with random numbers that
        the period fixes, so it too always answers an observation the same way.
        """
        if self.record["dithered"]:
            draws = uniforms(DITHER_KEY, period, np.arange(scores.shape[1])) + 2.0**-54
            coins = actions.kind == "multi-binary" and not self.record["masked"]
            scores -= np.log(1 / draws - 1 + 1e-300) if coins else np.log(1e-300 - np.log(draws))
        if self.record["masked"]:
            scores[~(actions.masks_under(guard) if guard else actions.masks(in_stock))] = -np.inf
        if isinstance(actions.space, spaces.MultiDiscrete):
            parts = np.split(scores, actions.space.nvec.cumsum()[:-1], axis=1)
            chosen = np.column_stack([part.argmax(axis=1) for part in parts])
        elif isinstance(actions.space, spaces.MultiBinary):
            chosen = scores[:, 1::2] > scores[:, ::2] if self.record["masked"] else scores > 0
        else:
            chosen = scores.argmax(axis=1)
        return actions.offers(actions.decode(chosen, len(chosen)))

    def guard_on(self, instance: Instance) -> Guard | None:
        """An agent that was trained behind a guard is always played behind one."""
        return guard_for(instance, self.record.get("enforce_rules", False), self.record["hold"])


class Agent(Policy):
    """An agent that looks at stock. `record` says how it was trained."""

    guarantee_reason = NO_THEOREM

    def __init__(self, instance: Instance, network: Network) -> None:
        super().__init__(instance)
        self._network, self.record = network, network.record
        self._trained_on = self.use_actions(env_actions(self.record["actions"])).actions
        self.hold, self.planner_help = self.record["hold"], self.record["planner_help"]
        self.guard = self._trained_behind = network.guard_on(instance)
        # The last step's period, stock and offers.
        self._decided: tuple[int, Floats, Bools] | None = None
        self._sold: Any = 0.0  # since that step
        self._own_keys = DITHER_KEY[:0]

    def begin(self, keys: Keys) -> None:
        self._decided, self._own_keys = None, keys

    def for_instance(self, instance: Instance) -> "Agent":
        """The same network, as a policy for another member of its family."""
        return self if instance == self.instance else Agent(instance, self._network)

    def record_sales(self, seen: PeriodSales) -> None:
        self._sold = self._sold + seen.sales

    def _warn_if_blurred(self) -> None:
        if self.record["observation"] == "history":
            super()._warn_if_blurred()

    def offers(self, stock: Floats, period: int) -> Bools:
        instance, step, last = self.instance, period // self.hold, self._decided
        if last is None or last[1].shape != stock.shape or not 0 < period - last[0] <= self.hold:
            last = -1, stock, np.zeros((len(stock), instance.n_products), dtype=bool)
            self._sold = 0.0
        if last[0] // self.hold == step:
            return last[2]
        # Where only `offers` is called, nobody tells it of its sales.
        sold, self._sold = (
            self._sold if np.ndim(self._sold) else sales_from(instance, last[1], stock),
            0.0,
        )
        shares = self._observed(stock, step * self.hold)
        seen = shown(
            self.record["observation"],
            instance,
            shares,
            sold,
            last[2],
            self.hold,
        )
        keys = self._own_keys if len(self._own_keys) == len(stock) else self._keys(len(stock))
        actions, guard = self._trained_on, self._trained_behind
        offers = self._network.offers(
            actions, seen, instance.can_sell(stock), step * self.hold, guard, keys
        )
        self._decided = period, stock.copy(), offers
        return offers


class CalendarAgent(StaticPolicy):
    """An agent that sees only the time, and so has learnt a calendar."""

    guarantee_reason = NO_THEOREM

    def __init__(self, instance: Instance, network: Network) -> None:
        self.record, kind = network.record, env_actions(network.record["actions"])
        actions, stocked = make_actions(instance, kind), instance.most_sales[None] > 0
        self.hold, self.planner_help = self.record["hold"], self.record["planner_help"]
        guard, offers = network.guard_on(instance), []
        for period in range(0, instance.periods, self.hold):
            seen = [[1 - period / instance.periods]]
            offers.append(
                as_offer(network.offers(actions, seen, stocked, period, guard, DITHER_KEY)[0])
            )
        super().__init__(instance, [offers[t // self.hold] for t in range(instance.periods)])
        self.use_actions(kind)


def env_actions(actions: str) -> str:
    """The env's own action space, under any wrapper."""
    return "auto" if actions == "continuous" else actions


def as_policy(instance: Instance, network: Network) -> Agent | CalendarAgent:
    return (CalendarAgent if network.record["observation"] == "time" else Agent)(instance, network)
