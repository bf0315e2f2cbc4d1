"""Wrappers that make the action a price for each item, for algorithms that need a `Box`."""

from typing import Any

import gymnasium as gym
from gymnasium.vector.utils import batch_space

from calendar_env.spaces.prices import checked_prices, price_draws, price_space
from calendar_env.support.streams import policy_keys


class ContinuousPrices(gym.ActionWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Makes the action a `Box` of one price for each item.

    A price between two rungs of the ladder is played as a draw between them, with that mean. The
    env's seed fixes the draws, and its customers are the same as without the wrapper.

    Args:
        off: Add a rung 25% above each item's top price, which takes it off sale. An item with one
            price always has that rung.
        scaled: Let -1 stand for each item's lowest rung and 1 for its highest.

    >>> env = ContinuousPrices(gym.make("CalendarEnv-v0", instance="markdown"))
    >>> env.action_space
    Box(55.0, 120.0, (1,), float32)
    """

    def __init__(self, env: Any, off: bool = False, scaled: bool = False) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, off=off, scaled=scaled)
        super().__init__(env)
        self._form = off, scaled
        self.action_space = price_space(env.unwrapped.members, off, scaled)

    def action(self, action: Any) -> Any:
        env: Any = self.unwrapped
        draws = price_draws(env.instance, *self._form)
        return env.actions.encode(draws.offers(action, policy_keys(env.keys), env.period))[0]


class VectorContinuousPrices(gym.vector.VectorActionWrapper):
    """`ContinuousPrices` for the native vector env."""

    def __init__(self, env: Any, off: bool = False, scaled: bool = False) -> None:
        super().__init__(env)
        self._form = off, scaled
        self.single_action_space = price_space(env.unwrapped.members, off, scaled)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def actions(self, actions: Any) -> Any:
        env: Any = self.unwrapped
        prices = checked_prices(actions, (env.num_envs, env.instance.n_items))
        offers = [
            price_draws(member.instance, *self._form).offers(
                prices[copies], policy_keys(market.keys), market.period
            )
            for copies, member, market in env.parts
        ]
        return env.actions.encode(env.by_copy(offers)) if offers else actions  # it then refuses
