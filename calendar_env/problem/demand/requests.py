"""At most one customer comes, who wants one product and no other."""

from functools import cached_property

import numpy as np
from pydantic.dataclasses import dataclass

from calendar_env.problem.demand.base import (
    Demand,
    Draw,
    Moments,
    Outcomes,
    Requests,
    SeparableDemand,
    by_item,
    scaled_chances,
)
from calendar_env.problem.offers import OfferFamily
from calendar_env.support.arrays import Bools, Floats, Ints, floats
from calendar_env.support.fields import SCHEMA, Probabilities, check_length, check_total


@dataclass(frozen=True, config=SCHEMA)
class RequestDemand(SeparableDemand):
    """A customer asks for product j with the j-th probability, and is lost if it is not offered."""

    probabilities: Probabilities

    single_units = True
    one_customer = True

    def check(self, family: OfferFamily) -> None:
        check_length("probabilities", self.probabilities, family.n_products)
        check_total("probabilities", "chances", sum(self.probabilities))

    @cached_property
    def means(self) -> Floats:
        return floats(self.probabilities)

    def outcomes(self, offer: Bools) -> Outcomes:
        # Each product keeps its own stretch of [0, 1], so a random number means one customer.
        return Outcomes(self.means.copy(), np.diag(offer.astype(float)))

    def moments(self, offers: Bools, item_of: Ints, caps: Floats) -> Moments:
        chances = by_item(self.mean(offers), item_of)
        return Moments(chances, chances * (1 - chances))

    def packed(self, products: int) -> tuple[Draw, Floats]:
        """One row, of the edges of the products' stretches."""
        return Draw.REQUESTS, np.append(0, self.means.cumsum())[None]

    def peak(self, offer: Bools) -> Floats:
        return (offer & (self.means > 0)).astype(float)

    def scaled(self, level: float) -> tuple[Demand, bool]:
        chances, stopped = scaled_chances(self.probabilities, level, rivals=True)
        return RequestDemand(tuple(chances)), stopped

    def among(self, products: Ints, beside: Bools) -> Demand:
        return RequestDemand(tuple(self.means[products].tolist()))

    def sample(self, offers: Bools, rows: Ints, uniforms: Floats) -> Requests:
        asked = np.searchsorted(self.means.cumsum(), uniforms[:, 0], side="right")
        episodes = np.flatnonzero(asked < len(self.means))
        episodes = episodes[offers[rows[episodes], asked[episodes]]]
        return Requests(episodes, asked[episodes], np.ones(len(episodes)))
