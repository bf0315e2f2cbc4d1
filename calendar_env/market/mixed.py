"""A batch of episodes, each played in one of several truths."""

import numpy as np

from calendar_env.market.batch import Market, Period
from calendar_env.problem.instance import Instance
from calendar_env.problem.truths import Truths
from calendar_env.support.arrays import Bools, Ints, Keys
from calendar_env.support.streams import truth_numbers


class MixedMarket(Market):
    """Its `instance` is the forecast, so that it does not tell which truth an episode is in."""

    def __init__(self, instance: Instance, keys: Keys, truths: Truths) -> None:
        super().__init__(instance, keys)
        numbers = truth_numbers(keys, len(truths))
        groups = {k: np.flatnonzero(numbers == k) for k in np.unique(numbers).tolist()}
        self._parts = [
            (episodes, Market(truths[k], keys[episodes])) for k, episodes in groups.items()
        ]

    def step(self, offers: Bools | None, rows: Ints, report: bool = True) -> Period:
        revenues, ledger = np.empty(len(rows)), np.empty((3, len(rows), self.instance.n_items))
        for episodes, market in self._parts:
            market.stock[:] = self.stock[episodes]
            revenues[episodes], part_ledger, _ = market.step(offers, rows[episodes], report)
            self.stock[episodes] = market.stock
            if report:
                ledger[:, episodes] = part_ledger
        self.period, self._ledger = self.period + 1, ledger
        return Period(revenues, ledger, self.observe())


def open_market(instance: Instance, keys: Keys, truths: Truths = ()) -> Market:
    if truths and len(keys) == 1:
        return Market(truths[truth_numbers(keys, len(truths))[0]], keys)
    return MixedMarket(instance, keys, truths) if truths else Market(instance, keys)
