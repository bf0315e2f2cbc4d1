"""Actions that are any price, which is played as a draw between two rungs of the ladder."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from calendar_env.problem.instance import Instance, per_instance
from calendar_env.spaces.actions import trimmed_offers
from calendar_env.support.arrays import Bools, Floats, Ints, Keys
from calendar_env.support.errors import InputError
from calendar_env.support.streams import uniforms

OFF_PRICE = 1.25  # times an item's top price
OFF = -1  # in place of a product


class PriceDraws:
    """Plays a price as one of the two rungs around it, with chances that make it their mean."""

    def __init__(self, instance: Instance, off: bool, scaled: bool) -> None:
        self.instance, self.scaled = instance, scaled
        self._ladders: list[tuple[Floats, Ints]] = []
        for item, first in zip(instance.items, instance.first_product, strict=True):
            rungs, places = np.unique(item.prices, return_index=True)
            products = first + places
            if off or len(rungs) == 1:  # one price would leave nothing to choose
                rungs = np.append(rungs, OFF_PRICE * rungs[-1] or 1)
                products = np.append(products, OFF)
            self._ladders.append((rungs, products))
        self.lowest = np.array([rungs[0] for rungs, _ in self._ladders])
        self.highest = np.array([rungs[-1] for rungs, _ in self._ladders])

    def offers(self, actions: Any, keys: Keys, period: int) -> Bools:
        """A legal offer for each of the policy's `keys`. Past an end of a ladder is that end."""
        prices = checked_prices(actions, (len(keys), self.instance.n_items))
        if self.scaled:
            prices = self.lowest + (prices + 1) / 2 * (self.highest - self.lowest)
        draws = uniforms(keys, period, np.arange(self.instance.n_items))
        wanted = np.zeros((len(keys), self.instance.n_products + 1), bool)  # the last is for OFF
        for item, (rungs, products) in enumerate(self._ladders):
            place = np.interp(prices[:, item], rungs, np.arange(len(rungs))).round(5)
            wanted[np.arange(len(keys)), products[(place + draws[:, item]).astype(int)]] = True
        return trimmed_offers(self.instance, wanted[:, :-1])


def checked_prices(actions: Any, shape: tuple[int, int]) -> Floats:
    try:
        prices = np.asarray(actions, dtype=float)
    except (ValueError, TypeError):
        prices = np.full(1, np.nan)
    alone = shape[0] == 1 and prices.size == shape[1]
    if not (prices.shape == shape or alone) or not np.isfinite(prices).all():
        raise InputError(f"action: needs a price for each of {shape[1]} items, got {actions!r:.80}")
    return prices.reshape(shape)


@per_instance
def price_draws(instance: Instance, off: bool = False, scaled: bool = False) -> PriceDraws:
    return PriceDraws(instance, off, scaled)


def price_space(members: Sequence[Instance], off: bool = False, scaled: bool = False) -> Any:
    """It spans every member's ladders."""
    draws = [price_draws(member, off, scaled) for member in members]
    low = np.min([draw.lowest for draw in draws], axis=0).astype(np.float32)
    high = np.max([draw.highest for draw in draws], axis=0).astype(np.float32)
    space: Any = gym.spaces.Box(-1, 1, low.shape) if scaled else gym.spaces.Box(low, high)
    space.calendar_env = {"off": off, "scaled": scaled}  # saved with a model, to play it by
    return space
