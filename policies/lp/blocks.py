"""One phase's variables in the LP, and how their values read as a lottery over offers."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from calendar_env.problem.demand.base import RatioForm
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer, as_offer
from calendar_env.support.arrays import Bools, Floats, Ints, distinct_rows

NOISE = 1e-11  # a smaller share of a phase is the solver's rounding


@dataclass
class Block:
    """Variables x >= 0 with `time @ x <= 1` and `limits @ x <= 0`.

    Attributes:
        sales: For each variable, the demand per period that it brings to each product.
    """

    sales: sparse.csr_array
    time: Floats
    limits: sparse.csr_array

    @property
    def overhead(self) -> float:
        """The time that a variable takes beyond its own entry of `time`, when it is used alone."""
        return 0.0

    def shares(self, x: Floats) -> tuple[Bools, Floats]:
        """Offers, and the share of the phase that each gets."""
        raise NotImplementedError

    def lottery(self, x: Floats) -> dict[Offer, float]:
        """As `shares`, with the time left over given to the empty offer."""
        lottery: dict[Offer, float] = {}
        for mask, part in zip(*self.shares(x), strict=True):
            if part > NOISE:
                lottery[as_offer(mask)] = lottery.get(as_offer(mask), 0.0) + float(part)
        if (idle := 1 - sum(lottery.values())) > 100 * NOISE:
            lottery[()] = lottery.get((), 0.0) + idle
        total = sum(lottery.values())
        return {offer: part / total for offer, part in lottery.items()}


@dataclass
class OfferBlock(Block):
    """The paper's variables: the share of the phase given to each offer.

    Column generation appends to `offers`, and gives the new coefficients straight to the solver.
    """

    offers: list[Bools]

    @classmethod
    def of(cls, offers: Bools, means: Floats) -> "OfferBlock":
        """Leaves out offers that sell nothing, or the same as an earlier one."""
        _, place = distinct_rows(means)
        kept = np.sort(np.unique(place, return_index=True)[1])
        kept = kept[means[kept].any(axis=1)]
        no_limits = sparse.csr_array((0, len(kept)))
        return cls(sparse.csr_array(means[kept]), np.ones(len(kept)), no_limits, list(offers[kept]))

    def shares(self, x: Floats) -> tuple[Bools, Floats]:
        used = np.flatnonzero(x > 0)
        return np.array([self.offers[index] for index in used]), x[used]


@dataclass
class SalesBlock(Block):
    """A variable per product, for demand in ratio form: the sales-based LP.

    With y the last variable, x[j] / y is the chance that product j is on offer, where an offer S
    is weighted by its share of time over (base + sum(weights[S])).
    """

    products: Ints
    n_products: int

    @classmethod
    def of(cls, instance: Instance, form: RatioForm) -> "SalesBlock":
        family = instance.family
        products = np.flatnonzero(form.rates > 0)
        count, scale = len(products), form.base + form.weights.sum() or 1.0
        rates = (form.rates[products] / scale, (np.arange(count), products))
        sales = sparse.csr_array(rates, shape=(count + 1, instance.n_products))
        groups, group = np.unique(family.group_of[products], return_inverse=True)
        one_each = sparse.csr_array(
            (np.ones(count), (group, np.arange(count))), (len(groups), count)
        )
        room = np.append(np.ones(len(groups)), family.largest)[:, None]
        limits = sparse.block_array([[one_each, -room[:-1]], [np.ones((1, count)), -room[-1:]]])
        time = np.append(form.weights[products], form.base) / scale
        return cls(sales, time, limits.tocsr(), products, instance.n_products)

    @property
    def overhead(self) -> float:
        return float(self.time[-1])

    def shares(self, x: Floats) -> tuple[Bools, Floats]:
        # Lay the chances end to end, and take the products at u, u + 1, u + 2 and so on. As u
        # runs over [0, 1) each product is taken with its chance, and no group twice.
        if x[-1] <= 0:
            return np.zeros((0, self.n_products), dtype=bool), np.zeros(0)
        ends = np.append(0, np.cumsum(np.maximum(x[:-1], 0) / x[-1]))
        cuts = np.unique(np.concatenate([[0, 1], ends % 1]))
        widths = np.diff(cuts)
        taken = np.diff(np.ceil(ends - (cuts[:-1] + widths / 2)[:, None]), axis=1) > 0
        # Rounding can leave slivers of u that break a limit.
        legal = (self.limits @ np.column_stack([taken, np.ones(len(taken))]).T <= 0).all(axis=0)
        offers = np.zeros((len(taken), self.n_products), dtype=bool)
        offers[:, self.products] = taken
        shares = widths * x[-1] * (taken @ self.time[:-1] + self.time[-1])
        return offers[legal], shares[legal]
