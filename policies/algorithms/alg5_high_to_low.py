"""Algorithm 5: one item, a high price and then a low one.

The LP uses at most two prices, in shares x_H and x_L. Charge the higher for the first
T x_H / (x_H + x_L) periods. That keeps Algorithm 1's guarantee (Ma, Simchi-Levi and Zhao, Theorem
5).
"""

import math

import numpy as np

from calendar_env.evaluation.expectation import expected_revenue
from calendar_env.files.loading import Source
from calendar_env.problem.features import ANY_DEMAND, Supports
from calendar_env.support.arrays import first_best
from policies.guarantees.assumptions import check_ordered_distributions
from policies.guarantees.premises import (
    GuaranteedPolicy,
    binomial_share,
    fault_of,
    has_unit_demand,
    stationary_fault,
)
from policies.lp.layout import dearest_first
from policies.lp.solution import solve_lp


class HighToLow(GuaranteedPolicy):
    """`alg5`, Algorithm 5: the two prices of DLP-S, the higher one first.

    >>> HighToLow("two_prices").calendar
    ((0,), (1,), (1,))
    """

    supports = Supports("alg5", ANY_DEMAND)

    def __init__(self, instance: Source) -> None:
        instance = self._accept(instance)
        # Step 1: a basic solution of DLP-S has at most two prices. s_H is the higher one's time.
        shares = {offer: x for offer, x in solve_lp(instance).lotteries[0].items() if offer}
        shares = shares or {(): 1.0}
        offers, periods = dearest_first(instance, 0, list(shares)), instance.periods
        high, low = offers[0], offers[-1]
        switch = round(periods * shares[high] / sum(shares.values()), 8)
        # Step 2: the paper leaves floor or ceiling open, so keep the better.
        calendars = [
            [high] * count + [low] * (periods - count)
            for count in (math.floor(switch), math.ceil(switch))
        ]
        revenues = np.array([expected_revenue(instance, calendar) for calendar in calendars])
        super().__init__(instance, calendars[first_best(revenues)])
        fault = stationary_fault(instance) or fault_of(check_ordered_distributions(instance))
        if len(offers) > 2 or (max(map(len, offers)) > 1 and not has_unit_demand(instance)):
            fault = fault or "Theorem 5 needs two prices, offered one at a time"
        self._promise(binomial_share(instance), "Theorem 5: E[min(Bin(T, b/T), b)] / b", fault)
