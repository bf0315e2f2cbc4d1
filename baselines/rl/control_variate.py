"""A control variate for rewards.

The best calendar is played on the same customers, and its demand less its mean demand, valued at
the LP's margins, is subtracted. That has mean zero, so it changes no policy's value, but it removes
most of the noise.
"""

import numpy as np

from calendar_env.evaluation.remembered import mean_demand
from calendar_env.market.dynamics import LOST_DEMAND, SALES
from calendar_env.market.mixed import open_market
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance
from calendar_env.problem.memory import choices_in, forgetful, remembers
from calendar_env.problem.truths import Truths
from calendar_env.support.arrays import Bools, Floats, Keys, share
from calendar_env.support.streams import truth_numbers
from policies.lp.solution import bid_margins


class ControlVariate:
    """The calendar's demand less its mean, at the LP's margins. Whatever is done, its mean is 0.

    The calendar's revenue itself would not do as a baseline. It depends on the calendar's stock,
    which moves with the agent's, so a critic would come to think that stock is worth nothing.
    """

    def __init__(self, instance: Instance, truths: Truths, calendar: Calendar) -> None:
        self._instance, self._truths = instance, truths
        self._offers = offers = (
            instance.family.masks(calendar) & (instance.most_sales > 0)[instance.item_of]
        )
        margins = bid_margins(forgetful(instance)).clip(0)
        self._margins = share(
            instance.by_item(offers * margins),
            counts := instance.by_item(offers.astype(np.float64)),
        )
        self._means = np.array([_mean_demand(truth, offers) for truth in truths or [instance]])
        # Nor does it matter what the calendar earns at mean demand, which would swamp the critic.
        sold = np.diff(
            np.minimum(self._means.cumsum(axis=1), instance.most_sales), axis=1, prepend=0
        )
        self._usual = (sold * share(instance.by_item(offers * instance.unit_profits), counts)).sum(
            axis=2
        )

    def begin(self, keys: Keys) -> None:
        self._market = open_market(self._instance, keys, self._truths)
        self._truth_of = truth_numbers(keys, len(self._means))

    def over(self, periods: int, in_stock: Bools) -> Floats:
        """In the next periods, and only of the items that each episode still has."""
        market, total = self._market, np.zeros(len(in_stock))
        for period in range(market.period, min(market.period + periods, len(self._offers))):
            market.stock[:] = self._instance.stock
            offer, rows = self._offers[period : period + 1], np.zeros(len(total), np.int64)
            ledger = market.step(offer, rows).ledger
            surprise = ledger[SALES] + ledger[LOST_DEMAND] - self._means[self._truth_of, period]
            total += (surprise * in_stock) @ self._margins[period] + self._usual[
                self._truth_of, period
            ]
        return total


def _mean_demand(instance: Instance, offers: Bools) -> Floats:
    if remembers(instance):
        return mean_demand(instance, choices_in(instance, offers).T)
    parts = np.split(offers, np.cumsum([phase.periods for phase in instance.phases])[:-1])
    pairs = zip(instance.phases, parts, strict=True)
    return instance.by_item(np.concatenate([phase.demand.mean(offers) for phase, offers in pairs]))
