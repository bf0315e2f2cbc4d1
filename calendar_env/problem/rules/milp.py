"""The rules as a mixed-integer program, for when items must be fitted around each other."""

from typing import Any, NamedTuple

import numpy as np

from calendar_env.problem.rules.book import (
    ALWAYS,
    CHANGES,
    EVERY,
    GAP,
    MARKDOWN,
    OFF,
    PROMOTED,
    RUN,
    Past,
    Rulebook,
)
from calendar_env.support import budgets
from calendar_env.support.arrays import Ints
from calendar_env.support.highs import PYOMO, load, run

MOST_VARIABLES = 300_000
MOST_NODES = 20_000


class Verdict(NamedTuple):
    """With no choices and not impossible, the solver gave up."""

    choices: Ints | None = None
    impossible: bool = False


class _Model:
    """`takes[item][period]` maps each choice that is open to its binary variable."""

    def __init__(self, book: Rulebook, periods: int) -> None:
        from pyomo import core as pyo

        self.book, self.periods, self.contradicted = book, periods, False
        self.pyomo = model = pyo.ConcreteModel()
        model.binaries = pyo.VarList(domain=pyo.Binary)
        model.amounts = pyo.VarList(domain=pyo.NonNegativeReals)
        model.rules = pyo.ConstraintList()
        model.nothing = pyo.Objective(expr=model.amounts.add() * -1, sense=pyo.maximize)
        self.takes = [self._choices_of(item) for item in range(len(book.limits))]
        for item in range(len(book.limits)):
            self._limit_changes(item)
            self._limit_promotions(item)
            if book.limits[item, MARKDOWN]:
                self._forbid_rises(item)
        for period in range(periods):
            self._share_room(period)

    def at_most(self, total: Any, most: float) -> None:
        if isinstance(total, int | float):  # no variable was left in it
            self.contradicted |= total > most
        elif most < np.inf:
            self.pyomo.rules.add(total <= float(most))

    def _choices_of(self, item: int) -> list[dict[int, Any]]:
        book, by_period = self.book, []
        prices = book.prices[item]
        open_ = ~np.isnan(prices) & ((prices != OFF) | (book.limits[item, ALWAYS] == 0))
        for period in range(self.periods):
            lock = book.locks[item, period] if book.locks.shape[1] else np.nan
            allowed = np.flatnonzero(open_ & (np.isnan(lock) | (prices == lock))).tolist()
            by_period.append({choice: self.pyomo.binaries.add() for choice in allowed})
            self.at_most(sum(by_period[-1].values()), 1)
            self.at_most(-sum(by_period[-1].values()), -1)
        return by_period

    def _taking(self, item: int, period: int, wanted: Any) -> Any:
        """Whether the item takes one of the choices that `wanted` flags."""
        return sum(taken for choice, taken in self.takes[item][period].items() if wanted[choice])

    def _limit_changes(self, item: int) -> None:
        book, past = self.book, Past(*self.book.pasts[item])
        limits, prices, shortest = book.limits[item], book.prices[item], int(book.limits[item, RUN])
        changes = [self.pyomo.amounts.add() for _ in range(self.periods)]
        for period, change in enumerate(changes):
            for price in set(prices[~np.isnan(prices)].tolist()):
                if period:
                    before = self._taking(item, period - 1, prices == price)
                else:
                    before = int(past.price in (price, np.inf))
                self.at_most(self._taking(item, period, prices == price) - before - change, 0)
            too_soon, too_late = past.run + period < shortest, self.periods - period < shortest
            if too_soon or too_late or (book.played + period) % limits[EVERY]:
                self.at_most(change, 0)
            if shortest > 1:
                self.at_most(sum(changes[period : period + shortest]), 1)
        self.at_most(sum(changes), max(limits[CHANGES] - past.changes, 0))
        self.contradicted |= past.run + self.periods < shortest

    def _limit_promotions(self, item: int) -> None:
        book, past = self.book, Past(*self.book.pasts[item])
        gap, promotions = int(book.limits[item, GAP]), book.promotions[item]
        on = [self._taking(item, period, promotions) for period in range(self.periods)]
        self.at_most(sum(on), max(book.limits[item, PROMOTED] - past.promoted, 0))
        for period, before in enumerate([int(past.rest == 0), *on[:-1]]):
            for later in on[period + 1 : period + gap]:  # if one ends here, none is on so soon
                self.at_most(before - on[period] + later, 1)
            if past.rest > 0 and past.rest + period < gap:
                self.at_most(on[period], 0)

    def _forbid_rises(self, item: int) -> None:
        """Once the item has been below a price, it is never again at that price or above."""
        prices, past = self.book.prices[item], Past(*self.book.pasts[item])
        for price in set(prices[prices >= 0].tolist()):
            passed: Any = int(past.ceiling < price)
            for period in range(self.periods):
                self.at_most(self._taking(item, period, prices >= price) + passed, 1)
                earlier, passed = passed, self.pyomo.amounts.add()
                self.at_most(earlier - passed, 0)
                below = self._taking(item, period, (prices >= 0) & (prices < price))
                self.at_most(below - passed, 0)

    def _share_room(self, period: int) -> None:
        book, items = self.book, range(len(self.book.limits))
        offered, promotions = book.prices >= 0, book.promotions
        self.at_most(sum(self._taking(i, period, offered[i]) for i in items), book.shelf)
        self.at_most(sum(self._taking(i, period, promotions[i]) for i in items), book.most_promoted)
        if len(book.covers) > 1:
            within = [self.pyomo.binaries.add() for _ in book.covers]
            self.at_most(sum(within), 1)
            for item in items:
                for choice, taken in self.takes[item][period].items():
                    holders = np.flatnonzero(book.covers[:, item, choice]).tolist()
                    if choice:
                        self.at_most(taken - sum(within[k] for k in holders), 0)


def milp_choices(book: Rulebook, periods: int) -> Verdict:
    """Choices that keep the rules, or a proof that there are none."""
    import highspy

    if book.prices.size * periods > MOST_VARIABLES:
        return Verdict()
    with PYOMO:
        model = _Model(book, periods)
    if model.contradicted:
        return Verdict(impossible=True)
    highs, column_of = load(
        model.pyomo, mip_max_nodes=MOST_NODES, time_limit=budgets.RULES_FEASIBILITY
    )
    run(highs)
    status = highs.getModelStatus()
    if status != highspy.HighsModelStatus.kOptimal:
        return Verdict(impossible=status == highspy.HighsModelStatus.kInfeasible)
    values = highs.getSolution().col_value
    choices = [
        [
            max(variables, key=lambda choice: values[column_of[id(variables[choice])]])
            for variables in periods_of
        ]
        for periods_of in model.takes
    ]
    return Verdict(np.array(choices, dtype=np.int64))
