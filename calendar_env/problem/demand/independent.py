"""Each offered product is demanded, one unit, with its own probability."""

from functools import cached_property

import numpy as np
from pydantic.dataclasses import dataclass

from calendar_env.problem.demand.base import (
    Demand,
    Draw,
    Moments,
    Outcomes,
    Part,
    Requests,
    SeparableDemand,
    by_item,
    coin,
    in_column,
    independent_sum,
    scaled_chances,
)
from calendar_env.problem.offers import OfferFamily
from calendar_env.support.arrays import Bools, Floats, Ints, floats
from calendar_env.support.fields import SCHEMA, Probabilities, check_length


@dataclass(frozen=True, config=SCHEMA)
class IndependentDemand(SeparableDemand):
    """Each offered product is demanded, one unit, with its own probability."""

    probabilities: Probabilities

    single_units = True

    def check(self, family: OfferFamily) -> None:
        check_length("probabilities", self.probabilities, family.n_products)

    @cached_property
    def means(self) -> Floats:
        return floats(self.probabilities)

    def _coin(self, product: int) -> Outcomes:
        chance = self.means[product]
        return Outcomes(np.array([chance, 1 - chance]), np.array([1.0, 0.0]))

    def outcomes(self, offer: Bools) -> Outcomes:
        coins = (in_column(self._coin(j), j, len(offer)) for j in np.flatnonzero(offer).tolist())
        return independent_sum(coins, len(offer))

    def marginal(self, offer: Bools, products: Ints) -> Outcomes:
        coins = (in_column(self._coin(j), k, len(products)) for k, j in enumerate(products))
        return independent_sum(coins, len(products))

    def parts(self, offer: Bools, item_of: Ints, prices: Floats) -> dict[int, list[Part]]:
        return self._product_parts(offer, item_of, lambda j: coin(self.means[j], 1, prices[j]))

    def scaled(self, level: float) -> tuple[Demand, bool]:
        chances, stopped = scaled_chances(self.probabilities, level, rivals=False)
        return IndependentDemand(tuple(chances)), stopped

    def scaled_apart(self, offer: Bools, levels: Floats) -> Demand:
        return IndependentDemand(tuple(np.minimum(self.means * levels, 1).tolist()))

    def among(self, products: Ints, beside: Bools) -> Demand:
        return IndependentDemand(tuple(self.means[products].tolist()))

    def moments(self, offers: Bools, item_of: Ints, caps: Floats) -> Moments:
        chances = offers * self.means
        return Moments(by_item(chances, item_of), by_item(chances * (1 - chances), item_of))

    def packed(self, products: int) -> tuple[Draw, Floats]:
        return Draw.COINS, self.means[None]

    def peak(self, offer: Bools) -> Floats:
        return (offer & (self.means > 0)).astype(float)

    def has_few_outcomes(self, offer_size: int) -> bool:
        return offer_size <= 1

    def channels(self, family: OfferFamily) -> Ints:
        # Prices that never meet share a number, so whoever buys at one buys at a likelier one.
        return family.group_of

    def sample(self, offers: Bools, rows: Ints, uniforms: Floats) -> Requests:
        return Requests.of(offers[rows] & (uniforms < self.means))
