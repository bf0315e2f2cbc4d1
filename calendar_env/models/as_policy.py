"""A model from outside the library, with the `act`, `offer` and `reset` of a `Policy`."""

from typing import Any

import numpy as np

from calendar_env.models.player import ModelPlayer
from calendar_env.policy import Policy
from calendar_env.policy.period_sales import PeriodSales
from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Bools, Floats, Ints, Keys


class _Seen:
    """What a `ModelPlayer` reads of a market."""

    posted = None

    def __init__(self, observations: Floats, stock: Floats, period: int, sales: Floats) -> None:
        self._observations, self.stock, self.period, self.sales = observations, stock, period, sales

    def observe(self) -> Any:
        return self._observations.astype(np.float32)


class ModelPolicy(Policy):
    """It keeps the model's frames, history and recurrent state from one step to the next."""

    def __init__(self, instance: Instance, model: Any) -> None:
        super().__init__(instance)
        self._player = ModelPlayer(instance, model)
        self.use_actions(self._player.actions.kind)
        self._decide: Any = None

    def begin(self, keys: Keys) -> None:
        self._decide = self._player.episodes(keys)
        self._sold = np.zeros((len(keys), self.instance.n_items))

    def record_sales(self, seen: PeriodSales) -> None:
        self._sold = seen.sales

    def _warn_if_blurred(self) -> None:
        if self._player.mode == "history":
            super()._warn_if_blurred()

    def read(self, observations: Any) -> tuple[Floats, Ints]:
        if observations.shape[1:] == (1,):  # the time alone
            full = np.ones((len(observations), len(self.instance.stock)))
            observations = np.hstack([full, observations])
        return super().read(observations)

    def offers(self, stock: Floats, period: int) -> Bools:
        if self._decide is None or len(self._sold) != len(stock):
            self.begin(self._keys(len(stock)))
        return np.asarray(
            self._decide(_Seen(self._observed(stock, period), stock, period, self._sold))[0]
        )


def with_policy_methods(instance: Instance, model: Any) -> Any:
    """The model itself, which keeps all that it had. Spaces that do not fit are refused."""
    policy = ModelPolicy(instance, model)
    model.act, model.offer, model.reset = policy.act, policy.offer, policy.reset
    return model
