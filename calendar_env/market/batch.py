"""A batch of episodes. The single env, the vector env and all rollouts run on this."""

import numpy as np

from calendar_env.dynamics import STOCK, Observations, play_period, salvage
from calendar_env.market.tables import Stocks, observe, outcome_table, play_alone, play_from_table
from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Bools, Floats, Ints, Keys

MOST_UNROLLED_ITEMS = 4

# What happened in each episode of a batch, in new arrays: the revenues; the ledger, which stacks
# sales, lost demand and stock left, each by episode and item; and the observations.
Period = tuple[Floats, Floats, Observations]

_FLOAT32 = np.dtype(np.float32)
_NO_SUBSTITUTES = np.zeros((0, 0), dtype=np.int64)
_NO_LEDGER = np.zeros((3, 0, 0))
_NO_OBSERVATIONS = np.zeros((0, 0), dtype=np.float32)


class Market:
    """A batch of episodes, all in the same period.

    Attributes:
        keys: Each episode's source of random numbers.
        stock: What each episode has left of each item.
    """

    def __init__(self, instance: Instance, keys: Keys) -> None:
        self.instance = instance
        self.keys = keys
        self._initial = instance.stock.copy()
        self.stock = self._initial[None].repeat(len(keys), axis=0)
        few = instance.n_items <= MOST_UNROLLED_ITEMS
        self._unrolled: Stocks = tuple(self._initial.tolist()) if few else self._initial
        self.period = 0
        self._phase = -1
        self._salvaged_after = instance.periods if instance.has_money else -1
        self._table: Floats | None = None
        self._without_item = _NO_SUBSTITUTES

    def observe(self) -> Observations:
        """Each item's share of stock left, then the share of time left."""
        observations = np.empty((len(self.stock), len(self._initial) + 1), _FLOAT32)
        observe(self.stock, self._unrolled, 1 - self.period / self.instance.periods, observations)
        return observations

    def step(self, offers: Bools | None, rows: Ints, report: bool = True) -> Period:
        """Play a period in which episode e is offered `offers[rows[e]]`.

        `offers` of None stands for the listed family. Without `report` only revenues are filled.
        """
        revenues, ledger, observations = self._step(offers, rows, report)
        if self.period == self._salvaged_after:
            revenues += salvage(self.instance, self.stock)
        return revenues, ledger, observations

    def _step(self, offers: Bools | None, rows: Ints, report: bool) -> Period:
        instance, period = self.instance, self.period
        if instance.phase_of[period] != self._phase:
            self._enter(instance.phase_of[period])
        self.period = period + 1
        if self._table is None:
            return self._step_by_rule(offers, rows, period, report)
        episodes, items = self.stock.shape
        revenues = np.empty(episodes)
        ledger, observations = _NO_LEDGER, _NO_OBSERVATIONS
        if report:
            ledger = np.empty((3, episodes, items))
            observations = np.empty((episodes, items + 1), np.float32)
        play_from_table(
            self._table,
            self._without_item,
            rows if offers is None else instance.family.numbers(offers)[rows],
            self.keys,
            period,
            1 - self.period / instance.periods,
            self._unrolled,
            self.stock,
            revenues,
            ledger,
            observations,
        )
        return revenues, ledger, observations

    def step_alone(self, number: int) -> tuple[float, Floats, Observations]:
        """`step` for one episode and a listed offer, where the cost is all in the calling."""
        instance, period, items = self.instance, self.period, len(self._initial)
        if instance.phase_of[period] != self._phase:
            self._enter(instance.phase_of[period])
        if self._table is None or period + 1 == self._salvaged_after:
            revenues, ledger, observations = self.step(None, np.array([number]))
            return revenues.item(), ledger, observations
        self.period = period + 1
        ledger, observations = np.empty((3, 1, items)), np.empty((1, items + 1), _FLOAT32)
        revenue = play_alone(
            self._table,
            self._without_item,
            number,
            self.keys,
            period,
            1 - self.period / instance.periods,
            self._unrolled,
            self.stock,
            ledger,
            observations,
        )
        return revenue, ledger, observations

    def _enter(self, phase: int) -> None:
        self._phase, self._table = phase, outcome_table(self.instance, phase)
        if self._table is not None and self.instance.substitution == "dynamic":
            self._without_item = self.instance.family.without_item

    def _step_by_rule(self, offers: Bools | None, rows: Ints, period: int, report: bool) -> Period:
        if offers is None:
            offers, rows = self.instance.family.listed_masks[rows], np.arange(len(rows))
        ledger = np.zeros((3, *self.stock.shape)) if report else _NO_LEDGER
        revenues = play_period(self.instance, period, offers, rows, self.keys, self.stock, ledger)
        if not report:
            return revenues, ledger, _NO_OBSERVATIONS
        ledger[STOCK] = self.stock
        return revenues, ledger, self.observe()
