"""A batch of episodes. The single env, the vector env and all rollouts run on this."""

from typing import NamedTuple

import numpy as np

from calendar_env.market.direct import Packed, pack
from calendar_env.market.dynamics import SALES, STOCK, Observations, play_period, salvage
from calendar_env.market.tables import Stocks, observe, outcome_table, play_alone, play_from_table
from calendar_env.problem.features import NETWORKS, PAPERS_SETTING, Supports
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.support.arrays import Bools, Floats, Ints, Keys

MOST_UNROLLED_ITEMS = 4


class Period(NamedTuple):
    """What happened in each episode of a batch, in new arrays."""

    revenues: Floats
    ledger: Floats  # its pages are sales, lost demand and stock left, each by episode and item
    observations: Observations


_FLOAT32 = np.dtype(np.float32)
_NO_SUBSTITUTES = np.zeros((0, 0), dtype=np.int64)
_NO_LEDGER = np.zeros((3, 0, 0))
_NO_OBSERVATIONS = np.zeros((0, 0), dtype=np.float32)
_FIRST_ROW = np.zeros(1, dtype=np.int64)


class Shortcut(NamedTuple):
    """The quick way to play a phase, if it has one."""

    table: Floats | None
    packed: Packed | None
    without_item: Ints


@per_instance
def _shortcuts(instance: Instance) -> dict[int, Shortcut]:
    """By phase, for those met so far."""
    return {}


def _shortcut(instance: Instance, phase: int) -> Shortcut:
    Supports("this tool", *PAPERS_SETTING, NETWORKS).checked(instance)
    if instance.is_network or (table := outcome_table(instance, phase)) is None:
        return Shortcut(None, pack(instance, phase), _NO_SUBSTITUTES)
    dynamic = instance.substitution == "dynamic"
    return Shortcut(table, None, instance.family.without_item if dynamic else _NO_SUBSTITUTES)


class Market:
    """A batch of episodes, all in the same period.

    Attributes:
        keys: Each episode's source of random numbers.
        stock: What each episode has left of each resource.
        sales: What each sold in the last period that `step` reported on.
        posted: The last offers, if a guard stands between the policy and the market.
    """

    posted: Bools | None = None

    def __init__(self, instance: Instance, keys: Keys) -> None:
        self.instance = instance
        self.keys = keys
        self._initial = instance.stock.copy()
        self.stock = self._initial[None].repeat(len(keys), axis=0)
        few = len(self._initial) <= MOST_UNROLLED_ITEMS
        self._unrolled: Stocks = tuple(self._initial.tolist()) if few else self._initial
        self.period = 0
        self._ledger: Floats = _NO_LEDGER
        self._shortcuts, self._phase_of = _shortcuts(instance), instance.phase_of
        self._salvaged_after = instance.periods if instance.has_money else -1

    @property
    def sales(self) -> Floats:
        if self._ledger.size:
            return self._ledger[SALES]
        return np.zeros((len(self.stock), self.instance.n_items))

    def stock_left(self, ledger: Floats) -> Floats:
        """A copy of `stock`, given the last step's ledger."""
        return self.stock.copy() if self.instance.resources else ledger[STOCK]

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
        self._ledger = ledger
        if self.period == self._salvaged_after:
            revenues += salvage(self.instance, self.stock)
        return Period(revenues, ledger, observations)

    def _next_shortcut(self) -> Shortcut:
        phase = self._phase_of[self.period]
        if phase not in self._shortcuts:
            self._shortcuts[phase] = _shortcut(self.instance, phase)
        return self._shortcuts[phase]

    def _step(self, offers: Bools | None, rows: Ints, report: bool) -> Period:
        instance, period, (episodes, stocks) = self.instance, self.period, self.stock.shape
        table, packed, without_item = self._next_shortcut()
        self.period += 1
        revenues, ledger, observations = np.empty(episodes), _NO_LEDGER, _NO_OBSERVATIONS
        if report:
            ledger = np.empty((3, episodes, instance.n_items))
            observations = np.empty((episodes, stocks + 1), _FLOAT32)
        time_left, results = (
            1 - self.period / instance.periods,
            Period(revenues, ledger, observations),
        )
        if table is not None:
            numbers = rows if offers is None else instance.family.numbers(offers)[rows]
            play_from_table(
                table,
                without_item,
                numbers,
                self.keys,
                period,
                time_left,
                self._unrolled,
                self.stock,
                *results,
            )
            return results
        if offers is None:
            offers, rows = instance.family.listed_masks[rows], np.arange(episodes)
        if packed is None or (packed.serves_together and len(offers) < episodes):
            self._by_rule(offers, rows, period, slice(None), results)
        elif not self._directly(packed, offers, rows, period, time_left, *results):
            self._by_rule(offers, rows, period, np.flatnonzero(np.isnan(revenues)), results)
        return results

    def _directly(
        self,
        packed: Packed,
        offers: Bools,
        rows: Ints,
        period: int,
        time_left: float,
        revenues: Floats,
        ledger: Floats,
        observations: Observations,
    ) -> bool:
        return packed.play(
            packed.demand,
            packed.products,
            packed.uses,
            packed.dynamic,
            offers,
            rows,
            self.keys,
            period,
            time_left,
            self._initial,
            self.stock,
            revenues,
            ledger,
            observations,
        )

    def _by_rule(
        self, offers: Bools, rows: Ints, period: int, episodes: Ints | slice, results: Period
    ) -> None:
        """Play these episodes, and fill in their results."""
        (revenues, ledger, observations), stock = results, self.stock[episodes]
        pages = np.zeros((3, len(stock), ledger.shape[2])) if ledger.size else _NO_LEDGER
        revenues[episodes] = play_period(
            self.instance, period, offers, rows[episodes], self.keys[episodes], stock, pages
        )
        self.stock[episodes] = stock
        if ledger.size:
            pages[STOCK], observations[:] = 0 if self.instance.is_network else stock, self.observe()
            ledger[:, episodes] = pages

    def step_alone(self, offer: Bools, number: int) -> tuple[float, Floats, Observations]:
        """`step` for one episode, where the cost is all in the calling.

        `offer` has one row. `number` is its place in the listed family, or -1 if that is not known.
        """
        period, items, stocks = self.period, self.instance.n_items, len(self._initial)
        table, packed, without_item = (
            self._shortcuts.get(self._phase_of[period]) or self._next_shortcut()
        )
        if period + 1 != self._salvaged_after:
            ledger, observations = np.empty((3, 1, items)), np.empty((1, stocks + 1), _FLOAT32)
            time_left = 1 - (period + 1) / len(self._phase_of)
            if table is not None:
                self.period = period + 1
                number = self.instance.family.number(offer) if number < 0 else number
                revenue = play_alone(
                    table,
                    without_item,
                    number,
                    self.keys,
                    period,
                    time_left,
                    self._unrolled,
                    self.stock,
                    ledger,
                    observations,
                )
                return revenue, ledger, observations
            revenues = np.empty(1)
            if packed and self._directly(
                packed, offer, _FIRST_ROW, period, time_left, revenues, ledger, observations
            ):
                self.period = period + 1
                return revenues.item(), ledger, observations
        revenues, ledger, observations = self.step(offer, _FIRST_ROW)
        return revenues.item(), ledger, observations
