"""A batch of episodes, each played in one of several truths."""

import numpy as np

from calendar_env.market.batch import Market, Period
from calendar_env.market.dynamics import Observations
from calendar_env.market.remembering import PriceMemoryMarket
from calendar_env.market.waiting import WaitingMarket
from calendar_env.problem.instance import Instance
from calendar_env.problem.memory import remembered_width, remembers, waits
from calendar_env.problem.played import setting_of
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
            (episodes, _market_of(truths[k], keys[episodes])) for k, episodes in groups.items()
        ]

    def observe(self) -> Observations:
        shares = super().observe()
        if not (width := remembered_width(self.instance)):
            return shares
        remembered = np.empty((len(shares), width), np.float32)
        for episodes, market in self._parts:
            remembered[episodes] = market.observe()[:, -1 - width : -1]
        return np.hstack([shares[:, :-1], remembered, shares[:, -1:]])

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


def _market_of(instance: Instance, keys: Keys) -> Market:
    if (setting := setting_of(instance)) is not None:
        return setting.open(instance, keys)
    if not remembers(instance):
        return Market(instance, keys)
    return WaitingMarket(instance, keys) if waits(instance) else PriceMemoryMarket(instance, keys)


def open_market(instance: Instance, keys: Keys, truths: Truths = ()) -> Market:
    """The one place where an instance gets its kind of market."""
    if truths and (len(keys) == 1 or len(truths) == 1):
        return _market_of(truths[truth_numbers(keys, len(truths))[0]], keys)
    return MixedMarket(instance, keys, truths) if truths else _market_of(instance, keys)
