"""A period is a day or a week, and a crowd of customers comes in it."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field
from pydantic.dataclasses import dataclass

from calendar_env.problem.demand.base import (
    Demand,
    Draw,
    Moments,
    Outcomes,
    Part,
    Requests,
    by_item,
    in_column,
    independent_sum,
)
from calendar_env.problem.demand.choice import ChoiceDemand
from calendar_env.problem.demand.counts import (
    Count,
    counts_together,
    gamma_factor,
    highest_count,
    poisson_quantile,
)
from calendar_env.problem.demand.quantities import sliced
from calendar_env.problem.demand.segments import Segment
from calendar_env.problem.offers import OfferFamily
from calendar_env.support import limits
from calendar_env.support.arrays import Bools, Floats, Ints, share, sums_by
from calendar_env.support.compiling import compiled
from calendar_env.support.errors import InputError, TooLargeError, real_number
from calendar_env.support.fields import SCHEMA, Amount

FEWEST_SLICES = 3  # of each product's demand; with fewer, a joint law would say nothing
FACTORS = 5  # slices of the gamma factor

Spread = Annotated[Amount, Field(le=limits.SPREAD)]


def _own_spreads(given: Any) -> float | tuple[float, ...] | None:
    if given is None or not np.iterable(given) or isinstance(given, str):
        return given if given is None else real_number("it", given, 0, limits.SPREAD)
    return tuple(real_number("each", spread, 0, limits.SPREAD) for spread in given)


@compiled
def _crowds(rates: Floats, spreads: Floats, rows: Ints, uniforms: Floats) -> Floats:
    """Each episode's demand. A product has a random number, and then come those of the factors.

    There is one factor, or one for each product.
    """
    products = rates.shape[1]
    demanded = np.zeros((len(rows), products))
    for episode, row in enumerate(rows):
        factor = gamma_factor(spreads[0], uniforms[episode, products]) if len(spreads) == 1 else 1.0
        for product, rate in enumerate(rates[row]):
            if rate > 0:
                if len(spreads) > 1:
                    factor = gamma_factor(spreads[product], uniforms[episode, products + product])
                draw = uniforms[episode, product]
                demanded[episode, product] = poisson_quantile(factor * rate, draw)
    return demanded


def _counted(spread: float) -> float:
    return spread if spread > 1e-7 else 0.0


@dataclass(frozen=True, config=SCHEMA)
class CrowdDemand(ChoiceDemand):
    """Each of the `segments` brings a Poisson count of customers, who each buy at most one unit.

    Attributes:
        spread: The coefficient of variation of a gamma factor on all of a period's arrivals.
        own_spread: In place of `spread`, that of a factor that each item has to itself: one number,
            or one for each item.
    """

    spread: Spread = 0.0
    own_spread: Annotated[Any, BeforeValidator(_own_spreads)] = None

    most_arrivals = limits.CUSTOMERS
    crowded = True

    def check(self, family: OfferFamily) -> None:
        super().check(family)
        if self.own_spread is None:
            return
        items = int(family.item_of[-1]) + 1
        if self.spread:
            raise InputError("own_spread: goes in place of spread; give only one of them")
        if np.ndim(self.own_spread) and len(self.own_spread) != items:
            raise InputError(
                f"own_spread: wrong length; needs one number, or one per item ({items}), "
                f"got {len(self.own_spread)}"
            )
        # Offers arrive as products, so it must remember whose they are.
        if not np.array_equal(vars(self).setdefault("_item_of", family.item_of), family.item_of):
            raise InputError("own_spread: this demand belongs to an instance with other ladders")

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {k: v for k, v in vars(self).items() if k == "_item_of"}

    @cached_property
    def _spreads(self) -> Floats:
        """By item, or one for all."""
        given = self.spread if self.own_spread is None else self.own_spread
        return np.array([_counted(spread) for spread in np.ravel(given).tolist()])

    def _spread_of(self, item: int) -> float:
        return float(self._spreads[item % len(self._spreads)])

    def _owners(self, products: Ints) -> Ints:
        """A number for each product, which is the same for those that share a factor."""
        return 0 * products if self.own_spread is None else vars(self)["_item_of"][products]

    def count(self, mean: float, item: int = 0) -> Count:
        return Count(mean, self._spread_of(item))

    def is_poisson(self) -> bool:
        return not self._spreads.any()

    def moments(self, offers: Bools, item_of: Ints, caps: Floats) -> Moments:
        means = by_item(self.mean(offers), item_of)
        return Moments(means, means + (self._spreads * means) ** 2)

    def packed(self, products: int) -> tuple[Draw, Floats] | None:
        way = Draw.CROWD if self.own_spread is None else Draw.CROWD_WITH_OWN_SPREAD
        owners = self._owners(np.arange(products)) % len(self._spreads)
        return self._packed_as(way, products, self._spreads[owners])

    def scaled_apart(self, offer: Bools, levels: Floats) -> Demand:
        means = self.mean(offer[None])[0] * levels
        segments = (Segment(means[j], ranking=(j,)) for j in np.flatnonzero(means).tolist())
        return replace(self, segments=tuple(segments))

    def among(self, products: Ints, beside: Bools) -> Demand:
        spreads = self.own_spread
        if np.ndim(spreads):
            spreads = tuple(
                spreads[item] for item in dict.fromkeys(self._owners(products).tolist())
            )
        return replace(self, segments=self._segments_among(products, beside), own_spread=spreads)

    def item_rates(self, offers: Bools, item_of: Ints, prices: Floats) -> tuple[Floats, Floats]:
        """For each offer, each item's mean demand and the mean price that it pays."""
        rates = self.mean(offers)
        means = by_item(rates, item_of)
        return means, share(by_item(rates * prices, item_of), means)

    def parts(self, offer: Bools, item_of: Ints, prices: Floats) -> dict[int, list[Part]]:
        # Given an item's total, each of its customers picks among its prices alike.
        means, paid = (
            by_item[0].tolist() for by_item in self.item_rates(offer[None], item_of, prices)
        )
        return {
            i: [Part(self.count(mean, i), paid[i])] for i, mean in enumerate(means) if mean > 1e-200
        }

    def beside(self, offer: Bools, group_of: Ints) -> Floats:
        if (tastes := self.tastes(len(offer))) is None:
            return super().beside(offer, group_of)
        arrival, weights, no_purchase, ranked = tastes
        rates = np.zeros(len(offer))
        for mean, weight, base, ranks in zip(arrival, weights, no_purchase, ranked, strict=True):
            held = sums_by(group_of, weight * offer)
            if ranks:
                second, best = np.sort(np.append(held, 0))[-2:]
                rates += mean * (weight > np.where(held == best, second, best)[group_of])
            else:
                rates += mean * share(weight, base + held.sum() - held[group_of] + weight)
        return rates

    def whole_unit_peaks(self, family: OfferFamily) -> Floats:
        alone = self.beside(np.zeros(family.n_products, dtype=bool), family.group_of)
        if not self.substitutable:  # a product may then sell more beside others
            alone[alone > 0] = sum(segment.arrival for segment in self.segments)
        gather = np.maximum if family.rules.one_price_per_item else np.add
        means = gather.reduceat(alone, np.flatnonzero(np.diff(family.item_of, prepend=-1)))
        return np.array(
            [mean and self.count(mean, i).high for i, mean in enumerate(means.tolist())]
        )

    def peak(self, offer: Bools) -> Floats:
        return np.where(self.choices(offer).any(axis=0), np.inf, 0.0)

    def outcomes(self, offer: Bools) -> Outcomes:
        return self.joint(offer)

    def joint(self, offer: Bools, budget: int = 20_000) -> Outcomes:
        return self.capped(offer, np.full(len(offer), np.inf), budget)[0]

    def is_sliced(self, offer_size: int, budget: int) -> bool:
        total = sum(segment.arrival for segment in self.segments)
        return (highest_count(total, self._spreads.max()) + 1) ** offer_size > budget

    def marginal(self, offer: Bools, products: Ints) -> Outcomes:
        rates = self.mean(offer[None])[0, products]
        return self._law(rates, np.full(len(rates), np.inf), 20_000, products)[0]

    def capped(self, offer: Bools, caps: Floats, budget: int) -> tuple[Outcomes, bool]:
        return self._law(self.mean(offer[None])[0], caps, budget, np.arange(len(offer)))

    def _law(
        self, rates: Floats, caps: Floats, budget: int, products: Ints
    ) -> tuple[Outcomes, bool]:
        wanted, owners = np.flatnonzero(rates > 1e-200), self._owners(products)
        ends = [math.ceil(min(caps[j], self.count(rates[j], owners[j]).high)) for j in wanted]
        exact = math.prod(end + 1 for end in ends) <= budget
        law_key = rates[wanted], ends, owners[wanted]
        law = self._whole(*law_key) if exact else self._sliced(*law_key, budget)
        quantities = np.zeros((len(law.probabilities), len(rates)))
        quantities[:, wanted] = law.quantities
        return Outcomes(law.probabilities, quantities), exact

    def joint_counts(self, offer: Bools, item_of: Ints, caps: Ints) -> Floats:
        rates = sums_by(item_of, self.mean(offer[None])[0])
        wanted = np.flatnonzero((rates > 1e-200) & (caps > 0))
        ends = np.zeros(len(caps), dtype=np.int64)
        ends[wanted] = [min(caps[i], self.count(rates[i], int(i)).high) for i in wanted]
        owners = wanted * (self.own_spread is not None)
        return self._table(rates[wanted], ends[wanted].tolist(), owners).reshape(ends + 1)

    def _whole(self, rates: Floats, ends: list[int], owners: Ints) -> Outcomes:
        chances = self._table(rates, ends, owners)
        counts = np.indices(chances.shape).reshape(len(ends), chances.size).T.astype(float)
        kept = chances.ravel() > 1e-16
        return Outcomes(chances.ravel()[kept], counts[kept])

    def _table(self, rates: Floats, ends: list[int], owners: Ints) -> Floats:
        """The joint law of counts that are cut at `ends`, with an axis for each."""
        table = np.ones(())
        for owner in np.unique(owners).tolist():
            of_owner = owners == owner
            part = counts_together(
                rates[of_owner], np.array(ends)[of_owner].tolist(), self._spread_of(owner)
            )
            table = np.multiply.outer(table, part)
        return table

    def _sliced(self, rates: Floats, ends: list[int], owners: Ints, budget: int) -> Outcomes:
        weights, factors = np.ones(1), np.ones(1)
        if shared := _counted(self.spread):
            first, chances = Count(1e4, shared).taps(1, 10**9)
            weights, factors = sliced(chances, (first + np.arange(len(chances))) / 1e4, FACTORS)
        slices = min(int((budget / len(weights)) ** (1 / len(rates)) + 1e-9), 256)
        if slices < FEWEST_SLICES:
            raise TooLargeError(
                f"the joint demand of a crowd for {len(rates)} products has more outcomes than "
                f"the limit of {budget:,}"
            )
        laws = []
        for factor in factors:
            parts = []
            for column, (rate, end) in enumerate(zip(rates, ends, strict=True)):
                first, chances = Count(
                    rate * factor, 0 if shared else self._spread_of(owners[column])
                ).taps(1, end)
                item_outcomes = Outcomes(
                    *sliced(chances, first + np.arange(len(chances), dtype=float), slices)
                )
                parts.append(in_column(item_outcomes, column, len(rates)))
            laws.append(independent_sum(parts, len(rates)))
        chances = np.concatenate([w * law[0] for w, law in zip(weights, laws, strict=True)])
        return Outcomes(chances, np.concatenate([law.quantities for law in laws]))

    def has_few_outcomes(self, offer_size: int) -> bool:
        return False

    def channels(self, family: OfferFamily) -> Ints:
        # An item's prices share a number, so a lower price never meets fewer of its customers.
        factors = [0] if self.own_spread is None else family.n_groups + 1 + family.item_of
        return np.append(family.group_of + 1, factors)

    def sample(self, offers: Bools, rows: Ints, uniforms: Floats) -> Requests:
        spreads = self._spreads
        if self.own_spread is not None:
            spreads = spreads[self._owners(np.arange(offers.shape[1])) % len(spreads)]
        return Requests.of(_crowds(self.mean(offers), spreads, rows, uniforms))
