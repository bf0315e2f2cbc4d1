"""Segments of customers who choose among the products on offer."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic.dataclasses import dataclass

from calendar_env.problem.demand.base import (
    Demand,
    Draw,
    Moments,
    Outcomes,
    Part,
    RatioForm,
    Requests,
    by_item,
    coin,
    independent_sum,
    scaled_chances,
)
from calendar_env.problem.demand.best_offers.listing import Wanted
from calendar_env.problem.demand.best_offers.mixtures import (
    best_for_each,
    good_offers,
    have_own_items,
    segment_bound,
)
from calendar_env.problem.demand.best_offers.nested import good_nested_offers, nested_bound
from calendar_env.problem.demand.nests import Nesting, check_nests, nested_choices, picks
from calendar_env.problem.demand.segments import Segment as Segment
from calendar_env.problem.demand.segments import altered, segment_among
from calendar_env.problem.demand.tastes import Tastes, demanded_by, purchases, segment_choices
from calendar_env.problem.offers import OfferFamily
from calendar_env.support.arrays import Bools, Floats, Ints, sums_by
from calendar_env.support.errors import InputError
from calendar_env.support.fields import (
    SCHEMA,
    Listed,
    check_length,
    check_products,
    check_total,
)

FEW_SEGMENTS = 6  # their 2**6 arrival patterns are quick to list
ITEM_OUTCOMES = 1024  # with more arrival patterns than this, an item's nearest ones are merged


@dataclass(frozen=True, config=SCHEMA)
class ChoiceDemand(Demand):
    """What the models of choice have in common: segments, and so the mean."""

    segments: Annotated[tuple[Segment, ...], Listed]

    most_arrivals: ClassVar[float] = 1

    @cached_property
    def substitutable(self) -> bool:  # type: ignore[override]
        nests = (nest for segment in self.segments for nest in segment.nests or ())
        return all(nest.dissimilarity <= 1 for nest in nests)

    @cached_property
    def _nesting(self) -> Nesting | None:
        present = [segment for segment in self.segments if segment.arrival > 0]
        nested = [len(segment.weights or ()) for segment in present if segment.nests]
        return (
            Nesting.of([segment.nests or () for segment in present], nested[0]) if nested else None
        )

    def check(self, family: OfferFamily) -> None:
        for index, segment in enumerate(self.segments):
            if segment.arrival > self.most_arrivals:
                what = "a probability " if self.most_arrivals == 1 else ""
                raise InputError(
                    f"segments[{index}].arrival: {what}must be at most {self.most_arrivals:g}, "
                    f"got {segment.arrival:.10g}"
                )
            if segment.weights is not None:
                check_length(f"segments[{index}].weights", segment.weights, family.n_products)
            check_products(f"segments[{index}].ranking", segment.ranking or (), family.n_products)
            check_nests(f"segments[{index}].nests", segment.nests or (), family.n_products)

    @cached_property
    def _tastes(self) -> dict[int, Tastes]:
        return {}

    def _arrays(self, products: int) -> Tastes:
        """The segments that can arrive. Rankings do not tell how many `products` there are."""
        if products not in self._tastes:
            present = [segment for segment in self.segments if segment.arrival > 0]
            weights, no_purchase = np.zeros((len(present), products)), np.zeros(len(present))
            for row, segment in enumerate(present):
                if segment.ranking is None:
                    weights[row] = segment.weights
                    no_purchase[row] = 1 if segment.no_purchase is None else segment.no_purchase
                else:
                    weights[row, list(segment.ranking)] = range(len(segment.ranking), 0, -1)
            self._tastes[products] = Tastes(
                np.array([segment.arrival for segment in present], dtype=float),
                weights,
                no_purchase,
                np.array([segment.ranking is not None for segment in present], dtype=bool),
            )
        return self._tastes[products]

    def tastes(self, products: int) -> Tastes | None:
        return None if self._nesting else self._arrays(products)

    def _packed_as(self, way: Draw, products: int, spreads: Any = 0) -> tuple[Draw, Floats]:
        """A row for each segment, with the columns that `market/drawing.py` names."""
        arrival, weights, no_purchase, ranked = self._arrays(products)
        columns = [arrival, no_purchase, ranked, weights, 0 * weights + spreads]
        return way, np.column_stack([*columns, *(self._nesting or ())])

    def finds_best_offer(self, family: OfferFamily) -> bool:
        return family.is_small or self.ratio_form() is not None or self._are_apart(family)

    def _are_apart(self, family: OfferFamily) -> bool:
        return not self._nesting and have_own_items(self._arrays(family.n_products), family)

    def best_offers(self, family: OfferFamily, wanted: Wanted) -> Bools:
        if family.is_small or self.ratio_form() is not None:
            return super().best_offers(family, wanted)
        if self._are_apart(family):
            return best_for_each(self._arrays(family.n_products), family, wanted)
        if self._nesting:
            return good_nested_offers(
                self._arrays(family.n_products), self._nesting, family, wanted
            )
        return good_offers(self._arrays(family.n_products), family, wanted)

    def margin_bound(self, family: OfferFamily, margins: Floats) -> float:
        if self._nesting:
            return nested_bound(self._arrays(family.n_products), self._nesting, family, margins)
        return segment_bound(self._arrays(family.n_products), family, margins)

    def choices(self, offer: Bools) -> Floats:
        """The chance that each segment picks each product."""
        if self._nesting:
            return self._nested_choices(offer[None])[0]
        return segment_choices(self._arrays(len(offer)), offer.copy())

    def mean(self, offers: Bools) -> Floats:
        tastes = self._arrays(offers.shape[1])
        if self._nesting:
            return tastes.arrival @ self._nested_choices(offers)
        return demanded_by(tastes, offers.copy(), np.arange(len(offers)), tastes.arrival[None])

    def _nested_choices(self, offers: Bools) -> Floats:
        assert self._nesting
        return nested_choices(self._arrays(offers.shape[1]), self._nesting, offers.copy())

    def scaled(self, level: float) -> tuple[Demand, bool]:
        shares = (segment.arrival / self.most_arrivals for segment in self.segments)
        arrivals, stopped = scaled_chances(shares, level, rivals=self.one_customer)
        pairs = zip(self.segments, arrivals, strict=True)
        segments = tuple(altered(segment, arrival=a * self.most_arrivals) for segment, a in pairs)
        return replace(self, segments=segments), stopped

    def repriced(self, change: Callable[[Floats], Floats]) -> Demand | None:
        if any(segment.weights is None or segment.nests for segment in self.segments):
            return None
        rows = change(np.array([segment.weights for segment in self.segments])).tolist()
        pairs = zip(self.segments, rows, strict=True)
        return replace(
            self, segments=tuple(altered(segment, weights=tuple(row)) for segment, row in pairs)
        )

    def _segments_among(self, products: Ints, beside: Bools) -> tuple[Segment, ...]:
        return tuple(segment_among(segment, products, beside) for segment in self.segments)

    def among(self, products: Ints, beside: Bools) -> Demand:
        return replace(self, segments=self._segments_among(products, beside))

    def keeps_items_apart(self, item_of: Ints) -> bool:
        return all(
            np.ptp(item_of[row > 0]) == 0 for row in self._arrays(len(item_of)).weights if row.any()
        )

    def ratio_form(self) -> RatioForm | None:
        return self._ratio_form

    @cached_property
    def _ratio_form(self) -> RatioForm | None:
        present = [segment for segment in self.segments if segment.arrival > 0]
        if len(present) != 1 or present[0].weights is None or self._nesting:
            return None
        arrival, weights, no_purchase, _ = self._arrays(len(present[0].weights))
        return RatioForm(arrival[0] * weights[0], weights[0], float(no_purchase[0]))


@dataclass(frozen=True, config=SCHEMA)
class CustomerDemand(ChoiceDemand):
    """At most one customer arrives, from one of the `segments`, and buys at most one unit."""

    single_units = True
    one_customer = True

    def check(self, family: OfferFamily) -> None:
        super().check(family)
        check_total("segments", "arrivals", sum(segment.arrival for segment in self.segments))

    def outcomes(self, offer: Bools) -> Outcomes:
        # Each segment keeps its own stretch of [0, 1], so a random number means one customer.
        chances = self.choices(offer)[:, offer]
        chances = np.column_stack([chances, np.maximum(1 - chances.sum(axis=1), 0)])
        units = np.zeros((chances.shape[1], len(offer)))
        units[np.arange(len(units) - 1), np.flatnonzero(offer)] = 1
        probabilities = (self._arrays(len(offer)).arrival[:, None] * chances).ravel()
        possible = np.flatnonzero(probabilities)
        return Outcomes(probabilities[possible], units[possible % len(units)])

    def moments(self, offers: Bools, item_of: Ints, caps: Floats) -> Moments:
        chances = by_item(self.mean(offers), item_of)
        return Moments(chances, chances * (1 - chances))

    def packed(self, products: int) -> tuple[Draw, Floats] | None:
        return self._packed_as(Draw.CUSTOMER, products)

    def peak(self, offer: Bools) -> Floats:
        return self.choices(offer).any(axis=0).astype(float)

    def sample(self, offers: Bools, rows: Ints, uniforms: Floats) -> Requests:
        tastes, draws = self._arrays(offers.shape[1]), uniforms.ravel()
        if self._nesting:
            asked = picks(tastes.arrival, self._nested_choices(offers), rows, draws)
        else:
            asked = purchases(tastes, offers, rows, draws)
        episodes = np.flatnonzero(asked >= 0)
        return Requests(episodes, asked[episodes], np.ones(len(episodes)))


@dataclass(frozen=True, config=SCHEMA)
class ShareDemand(ChoiceDemand):
    """Each of the `segments` arrives independently, and its one unit splits by choice share."""

    def _arrivals(self, offer: Bools, choices: Floats) -> list[Outcomes]:
        return [
            Outcomes(np.array([arrival, 1 - arrival]), np.array([shares, 0 * shares]))
            for arrival, shares in zip(self._arrays(len(offer)).arrival, choices, strict=True)
        ]

    def outcomes(self, offer: Bools) -> Outcomes:
        choices = self.choices(offer)
        if len(choices) > FEW_SEGMENTS:
            return independent_sum(self._arrivals(offer, choices), len(offer))
        # The same patterns in the same order for every offer, so a random number means one.
        arrival = self._arrays(len(offer)).arrival
        arrived = (np.arange(2 ** len(arrival))[:, None] >> np.arange(len(arrival))) & 1
        return Outcomes(np.where(arrived, arrival, 1 - arrival).prod(axis=1), arrived @ choices)

    def marginal(self, offer: Bools, products: Ints) -> Outcomes:
        parts = self._arrivals(offer, self.choices(offer)[:, products])
        buying = [part for part in parts if part.quantities.any()]
        return independent_sum(buying, len(products), ITEM_OUTCOMES)

    def parts(self, offer: Bools, item_of: Ints, prices: Floats) -> dict[int, list[Part]] | None:
        arrivals, by_item = self._arrays(len(offer)).arrival, defaultdict(list)
        if len(arrivals) <= FEW_SEGMENTS:
            return None
        for arrival, shares in zip(arrivals, self.choices(offer), strict=True):
            amounts, spent = sums_by(item_of, shares), sums_by(item_of, shares * prices)
            for item in np.flatnonzero(amounts).tolist():
                by_item[item].append(coin(arrival, amounts[item], spent[item] / amounts[item]))
        return by_item

    def moments(self, offers: Bools, item_of: Ints, caps: Floats) -> Moments:
        arrival = self._arrays(len(item_of)).arrival
        shares = by_item(np.array([self.choices(offer) for offer in offers]), item_of)
        return Moments(arrival @ shares, (arrival * (1 - arrival)) @ shares**2)

    def packed(self, products: int) -> tuple[Draw, Floats] | None:
        return self._packed_as(Draw.SHARES, products)

    def peak(self, offer: Bools) -> Floats:
        return self.choices(offer).sum(axis=0)

    def has_few_outcomes(self, offer_size: int) -> bool:
        return len(self.segments) <= FEW_SEGMENTS

    def channels(self, family: OfferFamily) -> Ints:
        return np.arange(len(self._arrays(family.n_products).arrival))

    def sample(self, offers: Bools, rows: Ints, uniforms: Floats) -> Requests:
        tastes = self._arrays(offers.shape[1])
        arrived = (uniforms < tastes.arrival).astype(float)
        if self._nesting:
            return Requests.of(np.einsum("es,esp->ep", arrived, self._nested_choices(offers)[rows]))
        return Requests.of(demanded_by(tastes, offers, rows, arrived))
