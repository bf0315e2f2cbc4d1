"""Each seller's payoff for every profile of offers, at every joint stock.

The value after sales is a convolution of the later values with the law of demand, taken by FFT.
"""

import itertools
import math
from typing import Any

import numpy as np

from calendar_env.problem.features import PAPERS_SETTING, Supports
from calendar_env.problem.instance import Instance
from calendar_env.problem.uses import is_whole
from calendar_env.sellers.seats import seats, seller_instance
from calendar_env.support.arrays import Bools, Floats
from calendar_env.support.errors import NotApplicableError, TooLargeError

MOST_PROFILES, MOST_PAYOFFS, MOST_IN_A_PERIOD = (
    4096,
    2e8,
    1e7,
)  # the last two: states times profiles


def _never_run_out(instance: Instance) -> Bools:
    """Such items need no axis of stock."""
    ample = np.array([item.replenished for item in instance.items])
    if instance.family.is_small and not any(p.demand.crowded for p in instance.phases):
        offers = instance.family.listed_masks
        peaks = [
            p.periods * np.max([p.demand.peak(offer) for offer in offers], axis=0)
            for p in instance.phases
        ]
        ample |= (
            np.maximum.reduceat(peaks, instance.first_product, axis=1).sum(axis=0) < instance.stock
        )
    return ample


def _checked_sizes(instance: Instance) -> tuple[int, ...]:
    Supports("the Markov-perfect equilibrium", *PAPERS_SETTING).checked(instance)
    if instance.has_rules:
        raise NotApplicableError(
            "the Markov-perfect equilibrium has stock as its only state, so it allows for no rules"
        )
    profiles = math.prod(len(item.prices) + 1 for item in instance.items)
    if profiles > MOST_PROFILES:
        raise TooLargeError(
            f"the Markov-perfect equilibrium has {profiles:.3g} profiles of offers here, and the "
            f"limit is {MOST_PROFILES:,}"
        )
    ample = _never_run_out(instance)
    whole = all(
        p.demand.is_poisson() or is_whole(p.demand, instance.family) for p in instance.phases
    )
    if not ample.all() and (not whole or (instance.stock[~ample] % 1).any()):
        raise NotApplicableError(
            "the Markov-perfect equilibrium needs stock and demand in whole units"
        )
    sizes = tuple(
        1 if endless else int(stock) + 1
        for endless, stock in zip(ample, instance.stock, strict=True)
    )
    payoffs = math.prod(sizes) * profiles
    if payoffs > MOST_IN_A_PERIOD or payoffs * instance.periods > MOST_PAYOFFS:
        raise TooLargeError(
            f"the Markov-perfect equilibrium has {payoffs:.3g} joint stocks times profiles of "
            f"offers here; the limits are {MOST_IN_A_PERIOD:.0g} in a period and "
            f"{MOST_PAYOFFS:.0g} in the season"
        )
    return sizes


class StagePayoffs:
    """A state is a joint stock, in C order, so that the last is the full one.

    Attributes:
        sizes: The count of each item's levels of stock.
        offers: For each seller, the flags of its offers.
        legal: For each seller, by offer and state: whether it offers nothing that is sold out.
    """

    def __init__(self, instance: Instance) -> None:
        self._instance, self._seats = instance, list(seats(instance).values())
        self.sizes = _checked_sizes(instance)
        self._ample = (np.array(self.sizes) == 1) & (instance.stock > 0)
        in_stock = (np.indices(self.sizes).reshape(instance.n_items, -1) > 0) | self._ample[:, None]
        self.offers = [
            seller_instance(instance, seat.name).family.listed_masks for seat in self._seats
        ]
        self.legal = [
            offers @ ~in_stock[instance.item_of[seat.products]] == 0
            for seat, offers in zip(self._seats, self.offers, strict=True)
        ]
        self._phase: int | None = None

    def _revenues(self, offer: Bools, means: Floats, law: Floats) -> Floats:
        """By seller and stock."""
        revenues, worths = (
            np.zeros((len(self._seats), *self.sizes)),
            self._instance.by_item(offer * self._instance.worths),
        )
        for seller, seat in enumerate(self._seats):
            for item in seat.items.tolist():
                others = tuple(axis for axis in range(len(self.sizes)) if axis != item)
                chances = np.pad(law.sum(axis=others), (0, self.sizes[item] - law.shape[item]))
                sales = np.append(
                    0, (1 - chances.cumsum())[:-1].cumsum()
                )  # the sum of P(demand > k)
                revenues[seller] += worths[item] * (
                    means[item] if self._ample[item] else np.expand_dims(sales, others)
                )
        return revenues

    def _prepare(self, phase: int) -> None:
        from scipy import fft

        instance, demand, laws, revenues = (
            self._instance,
            self._instance.phases[phase].demand,
            [],
            [],
        )
        for profile in itertools.product(*self.offers):
            offer = np.zeros(instance.n_products, dtype=bool)
            for seat, flags in zip(self._seats, profile, strict=True):
                offer[seat.products] = flags
            caps = np.array(self.sizes) - 1
            laws.append(
                demand.joint_counts(offer, instance.item_of, caps)
                if caps.any()
                else np.ones(self.sizes)
            )
            revenues.append(
                self._revenues(offer, instance.by_item(demand.mean(offer[None]))[0], laws[-1])
            )
        self._reach = np.max([law.shape for law in laws], axis=0) - 1
        self._shape = [fft.next_fast_len(int(size), real=True) for size in self._reach + self.sizes]
        self._laws, self._now, self._phase = (
            [fft.rfftn(law, self._shape) for law in laws],
            revenues,
            phase,
        )

    def payoffs(self, later: Floats, period: int) -> Floats:
        """By seller, each seller's offer, and state. `later` is by seller and each item's stock."""
        from scipy import fft

        if self._phase != self._instance.phase_of[period]:
            self._prepare(self._instance.phase_of[period])
        axes = tuple(range(1, later.ndim))
        # Demand beyond the stock leaves none, so below 0 the values are those at 0.
        padded = np.pad(later, [(0, 0), *((reach, 0) for reach in self._reach)], mode="edge")
        spectrum = fft.rfftn(padded, self._shape, axes)
        wanted: Any = (slice(None), *map(slice, self._reach, self._reach + self.sizes))
        payoffs = np.empty((len(later), len(self._laws), *self.sizes))
        for number, (law, now) in enumerate(zip(self._laws, self._now, strict=True)):
            payoffs[:, number] = now + fft.irfftn(spectrum * law, self._shape, axes)[wanted]
        return payoffs.reshape(len(later), *map(len, self.offers), -1)
