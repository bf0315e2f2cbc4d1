"""A belief about the season's level of demand, which sales update by Bayes' rule.

Over a few equally likely levels L, P(L | sales) is proportional to P(L) P(sales | L).
"""

from collections import Counter

import numpy as np

from calendar_env.policy.period_sales import PeriodSales
from calendar_env.problem.demand.base import Moments
from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Bools, Floats, distinct_rows, share

LEAST_NOISE = 1e-12  # variance over squared mean, for demand that has none


def _moments(instance: Instance, phase: int, offers: Bools) -> Moments:
    """Where items share customers, a shock that they share counts as if each had all of it."""
    demand = instance.phases[phase].demand
    mean, variance = demand.moments(offers, instance.item_of, instance.stock)
    if demand.single_units:
        return Moments(mean, mean)
    if not demand.separable:
        count_variance = mean * demand.crowded  # the luck of who comes for which item
        variance = count_variance + (variance - count_variance) * share(
            mean.sum(axis=1, keepdims=True), mean
        )
    return Moments(mean, np.maximum(variance, LEAST_NOISE * mean**2))


class Belief:
    """Sales are taken to be Poisson, in lots as large as gives them their variance.

    That is exact for Poisson demand, and for any other it still closes in on the right level. A
    period in which an item sells out says only that demand was at least its sales.
    """

    def __init__(self, instance: Instance, levels: Floats, episodes: int) -> None:
        self._instance, self.levels = instance, levels
        self._logs = np.zeros((episodes, len(levels)))

    def __len__(self) -> int:
        return len(self._logs)

    @property
    def chances(self) -> Floats:
        """By episode and level."""
        weights = np.exp(self._logs - self._logs.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)

    def update(self, seen: PeriodSales) -> None:
        from scipy.special import gammainc

        instance = self._instance
        offers = seen.offers
        if instance.substitution == "dynamic":
            offers = offers & ~(seen.sold_out & (seen.sales == 0))[:, instance.item_of]
        distinct, row = distinct_rows(offers)
        mean, variance = np.zeros((2, len(distinct), instance.n_items))
        held = instance.phase_of[seen.period : seen.period + seen.periods]
        for phase, periods in Counter(held).items():
            moments = _moments(instance, phase, distinct)
            mean, variance = mean + periods * moments.mean, variance + periods * moments.variance
        lots = share(variance, mean)[row]
        means, sales = share(mean[row], lots), share(seen.sales, lots)
        whole = ~seen.sold_out & (means > 0)
        self._logs += np.outer((sales * whole).sum(axis=1), np.log(self.levels))
        self._logs -= np.outer((means * whole).sum(axis=1), self.levels)
        cut_short = seen.sold_out & (sales > 0) & (means > 0)
        at_least = gammainc(sales[cut_short][:, None], np.outer(means[cut_short], self.levels))
        np.add.at(self._logs, cut_short.nonzero()[0], np.log(at_least + 1e-300))
