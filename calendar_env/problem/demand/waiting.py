"""Customers who each want one item, and may wait for a lower price."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from pydantic.dataclasses import dataclass

from calendar_env.problem.demand.base import Demand, Outcomes, Part, SeparableDemand
from calendar_env.problem.demand.counts import Count as Poisson
from calendar_env.problem.demand.distributions import Distribution, DistributionDemand
from calendar_env.problem.offers import OfferFamily
from calendar_env.support import limits
from calendar_env.support.arrays import Bools, Floats, Ints
from calendar_env.support.errors import InputError
from calendar_env.support.fields import SCHEMA, Amount, Count, Listed


@dataclass(frozen=True, config=SCHEMA)
class WaitingSegment:
    """Customers who would pay up to `value` for one unit of an item.

    Attributes:
        arrival: The mean of their Poisson count in a period.
        value: The most that they would pay.
        item: Its number, from 0.
        patience: How many further periods they stay.
        foresight: What a surplus is worth to them a period later. At 0 they are patient, and buy at
            the first price that they can afford. Above 0 they are strategic.
    """

    arrival: Annotated[Amount, Field(le=limits.CUSTOMERS)]
    value: Amount
    item: Count = 0
    patience: Annotated[Count, Field(le=limits.REMEMBERED_PERIODS)] = 0
    foresight: Annotated[Amount, Field(le=1)] = 0.0


@dataclass(frozen=True, config=SCHEMA)
class WaitingDemand(SeparableDemand):
    """A Poisson count from each of the `segments` joins those who wait.

    The methods of `Demand` answer for a period's own arrivals, as if nobody waited.
    """

    segments: Annotated[tuple[WaitingSegment, ...], Listed]

    waits = True

    def check(self, family: OfferFamily) -> None:
        items = int(family.item_of[-1]) + 1
        for index, segment in enumerate(self.segments):
            if segment.item >= items:
                raise InputError(
                    f"segments[{index}].item: there is no item {segment.item}; "
                    f"they are numbered 0 to {items - 1}"
                )

    def at_prices(self, prices: Floats, item_of: Ints) -> "WaitingDemand":
        means = np.zeros(len(prices))
        for segment in self.segments:
            means[(item_of == segment.item) & (prices <= segment.value)] += segment.arrival
        priced = copy.copy(self)
        vars(priced).update(_means=means, _item_of=item_of)
        return priced

    def __getstate__(self) -> dict[str, Any]:
        priced = {key: value for key, value in vars(self).items() if key in ("_means", "_item_of")}
        return super().__getstate__() | priced

    @property
    def means(self) -> Floats:
        return np.asarray(vars(self)["_means"])

    @cached_property
    def _unwaiting(self) -> Demand:
        return DistributionDemand(
            tuple(Distribution.of("poisson", mu=m) for m in self.means.tolist())
        )

    def without_waiting(self) -> Demand:
        return self._unwaiting

    def outcomes(self, offer: Bools) -> Outcomes:
        return self._unwaiting.outcomes(offer)

    def parts(self, offer: Bools, item_of: Ints, prices: Floats) -> dict[int, list[Part]]:
        return self._product_parts(
            offer, item_of, lambda j: Part(Poisson(self.means[j], 0), prices[j])
        )

    def among(self, products: Ints, beside: Bools) -> Demand:
        items = list(dict.fromkeys(vars(self)["_item_of"][products].tolist()))
        kept = (segment for segment in self.segments if segment.item in items)
        return WaitingDemand(tuple(replace(s, item=items.index(s.item)) for s in kept))

    def is_poisson(self) -> bool:
        return True

    def scaled(self, level: float) -> tuple[Demand, bool]:
        segments = (replace(segment, arrival=level * segment.arrival) for segment in self.segments)
        return WaitingDemand(tuple(segments)), False
