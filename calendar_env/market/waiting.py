"""A market in which customers wait."""

from dataclasses import dataclass

import numpy as np

from calendar_env.market.drawing import ITEM
from calendar_env.market.remembering import CHOICE, RememberingMarket
from calendar_env.problem.demand.counts import poisson_quantile
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.memory import cohorts, has_foresight, ladders
from calendar_env.support.arrays import Bools, Floats, Ints, Keys
from calendar_env.support.compiling import compiled
from calendar_env.support.errors import InputError
from calendar_env.support.streams import uniform

NOTHING_EXPECTED = (
    "expected: these customers are strategic, so give the calendar or policy that they expect"
)
CHOOSING = 2**20  # the channels from here on decide who asks, where only some of a cohort do


@per_instance
def affordable(instance: Instance) -> Floats:
    """The `asks` of customers who buy at the first price that they can afford."""
    groups = cohorts(instance)
    ages = np.arange(groups.patience.max() + 1)
    can_pay = ladders(instance)[groups.item] <= groups.value[..., None]
    return (can_pay[:, :, None] & (ages <= groups.patience[..., None])[..., None]).astype(float)


@dataclass(frozen=True, eq=False)
class Expectations:
    """How strategic customers behave, given the policy that they expect.

    Attributes:
        asks: By period of arrival, segment, age and the item's choice of price: the chance that a
            customer who is still waiting asks for a unit.
        regret: What they could still gain by timing their purchases better, as a share of what they
            would then have.
        other_revenue: The seller's revenue in a second equilibrium, if one was found.
    """

    asks: Floats
    regret: float
    other_revenue: float | None = None

    def open(self, instance: Instance, keys: Keys) -> "WaitingMarket":
        return WaitingMarket(instance, keys, self.asks)


@compiled
def _ask(
    arrivals: Floats,
    items: Ints,
    asks: Floats,
    products: Floats,
    offers: Bools,
    rows: Ints,
    keys: Keys,
    period: int,
    waiting: Floats,
    asked: Floats,
    choices: Ints,
) -> None:
    """`waiting` is by episode, period of arrival and segment. Its periods are used in a ring."""
    ring, segments = waiting.shape[1:]
    asked[:], choices[:] = 0, 0
    for episode, key in enumerate(keys):
        for product in range(offers.shape[1]):
            if offers[rows[episode], product]:
                choices[episode, int(products[ITEM, product])] = products[CHOICE, product]
        for segment in range(segments):
            draw = uniform(key, period, segment)
            waiting[episode, period % ring, segment] = poisson_quantile(
                arrivals[period, segment], draw
            )
        channel = CHOOSING
        for age in range(min(ring, period + 1)):
            came = period - age
            for segment in range(segments):
                item, count = items[came, segment], waiting[episode, came % ring, segment]
                chance = asks[came, segment, age, choices[episode, item]]
                asking = count if chance == 1 else 0.0
                for _ in range(int(count) if 0 < chance < 1 else 0):
                    channel += 1
                    asking += uniform(key, period, channel) < chance
                waiting[episode, came % ring, segment] -= asking
                asked[episode, item] += asking


class WaitingMarket(RememberingMarket):
    """Whoever asks and is not served leaves too, as the item has then sold out for good."""

    def __init__(self, instance: Instance, keys: Keys, asks: Floats | None = None) -> None:
        if asks is None and has_foresight(instance):
            raise InputError(NOTHING_EXPECTED)
        super().__init__(instance, keys)
        groups, asks = cohorts(instance), affordable(instance) if asks is None else asks
        self._customers = groups.arrival, groups.item, asks, self._products
        self._waiting = np.zeros((len(keys), asks.shape[2], asks.shape[1]))

    def _ask(self, offers: Bools, rows: Ints) -> None:
        filled = self._waiting, self._asked, self._choices
        _ask(*self._customers, offers, rows, self.keys, self.period, *filled)
