"""Each item's rules as a table: from a state and a choice in each period, the next state.

A state is a `Past`. Items whose rules and ladders are alike are of one kind, and share a table.
"""

import itertools
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.rules.book import (
    CHANGES,
    EVERY,
    GAP,
    MARKDOWN,
    OFF,
    OFF_SCHEDULE,
    PROMOTED,
    REGULAR,
    RUN,
    Past,
    Rulebook,
    advance,
    rulebook,
)
from calendar_env.problem.rules.feasibility import some_choices
from calendar_env.support.arrays import Bools, Floats, Ints, distinct_rows
from calendar_env.support.errors import InputError, TooLargeError

CLOSED = -1  # in place of a next state
MOST_STATES, MOST_ENTRIES = 50_000, 60_000_000


class Machine(NamedTuple):
    """One kind's rules, apart from those that go by the date. State 0 is the first."""

    pasts: Floats  # by state
    following: Ints  # by state and choice
    is_change: Bools  # the same, if changes are tied to dates
    may_end: Bools  # the same: whether the season may end with it


def _too_large(what: str) -> TooLargeError:
    return TooLargeError(
        f"rules: enforcing them takes more than the limit of {what}; "
        "use fewer periods, or lower counts in the rules"
    )


@lru_cache(maxsize=64)
def _machine(
    limits: tuple[float, ...], prices: tuple[float, ...], first: Past, periods: int
) -> Machine:
    number, depth, rows = {first: 0}, [0], []
    pasts = [first]
    for past, reached in zip(pasts, depth, strict=True):  # both grow as states are found
        row = []
        for price in prices:
            later, broken = advance(limits, past, 1, 1, price, np.nan, False)
            if np.isnan(price) or broken & ~OFF_SCHEDULE or reached == periods:
                row.append((CLOSED, False, False))
                continue
            if later not in number:
                number[later] = len(pasts)
                pasts.append(later)
                depth.append(reached + 1)
            row.append((number[later], broken > 0, later.run >= limits[RUN]))
        rows.append(row)
        if len(pasts) > MOST_STATES:
            raise _too_large(f"{MOST_STATES:,} states for an item")
    following, is_change, may_end = np.moveaxis(np.array(rows, dtype=np.int64), -1, 0)
    return Machine(np.array(pasts, dtype=float), following, is_change > 0, may_end > 0)


def _in_ranks(book: Rulebook) -> Rulebook:
    """The same rules, with each item's prices replaced by their ranks from 0."""
    limits, prices, locks, pasts = (
        table.copy() for table in (book.limits, book.prices, book.locks, book.pasts)
    )
    priced = [Past._fields.index("price"), Past._fields.index("ceiling")]
    for item, ladder in enumerate(book.prices):
        given = np.concatenate([ladder, locks[item], pasts[item, priced]])
        real = np.isfinite(given) & (given >= 0)
        distinct = np.unique(given[real])
        given[real] = np.searchsorted(distinct, given[real])
        prices[item], locks[item], pasts[item, priced] = np.split(given, [len(ladder), -2])
        limits[item, REGULAR] = np.searchsorted(distinct, limits[item, REGULAR])
    return book._replace(limits=limits, prices=prices, locks=locks, pasts=pasts)


class Automata:
    """Arrays run by kind, period, state and choice, as far as they need to.

    Attributes:
        book: The rules, in ranks.
        later: The next state, or CLOSED if the choice breaks one of the item's own rules, now or
            inevitably.
        reached: Whether a state can occur. It has one period more, for the end.
        some_calendar: Choices that keep every rule.
    """

    def __init__(self, instance: Instance, hold: int) -> None:
        book = rulebook(instance)
        limits = book.limits.copy()
        limits[:, EVERY] = np.lcm(limits[:, EVERY].astype(np.int64), hold)
        self.some_calendar = some_choices(instance, book)
        if hold > 1:
            try:
                self.some_calendar = some_choices(instance, book._replace(limits=limits))
            except InputError:
                raise InputError(
                    f"hold: no offers held for {hold} periods keep the rules"
                ) from None
        self.book = book = _in_ranks(book._replace(limits=limits))
        self.periods = periods = instance.periods
        traits = np.hstack([book.limits, book.prices, book.locks, book.pasts])
        _, self.kind_of = distinct_rows(np.nan_to_num(traits, nan=-3, posinf=-4))
        self.examples = np.unique(self.kind_of, return_index=True)[1]  # an item of each kind
        self.machines = [
            _machine(
                tuple(book.limits[item].tolist()),
                tuple(book.prices[item].tolist()),
                Past(*book.pasts[item].tolist()),
                periods,
            )
            for item in self.examples
        ]
        states = max(len(machine.pasts) for machine in self.machines)
        shape = (len(self.machines), periods, states, book.prices.shape[1])
        if np.prod(shape, dtype=float) > MOST_ENTRIES:
            raise _too_large(f"{MOST_ENTRIES:,} for periods times states times prices")
        self.later = np.full(shape, CLOSED, np.int32)
        self.reached = np.zeros((len(self.machines), periods + 1, states), dtype=bool)
        for kind in range(len(self.machines)):
            self._fill(kind)

    def _fill(self, kind: int) -> None:
        book, machine, item = self.book, self.machines[kind], self.examples[kind]
        later, reached = self.later[kind], self.reached[kind]
        open_ = machine.may_end
        for period in reversed(range(self.periods)):
            open_ = open_ & (machine.following != CLOSED)
            if (book.played + period) % book.limits[item, EVERY]:
                open_ &= ~machine.is_change
            if book.locks.shape[1] and not np.isnan(book.locks[item, period]):
                open_ &= book.prices[item] == book.locks[item, period]
            later[period, : len(open_)] = np.where(open_, machine.following, CLOSED)
            open_ = open_.any(axis=1)[machine.following]
        reached[0, 0] = True
        for period, table in enumerate(later):
            targets = table[reached[period]]
            reached[period + 1, targets[targets != CLOSED]] = True

    @cached_property
    def room(self) -> Ints:
        """By limit (the shelf, then promotions), item and choice: 1 if it counts towards it."""
        book = self.book
        binds = self.caps < len(book.limits)
        return (np.array([book.prices >= 0, book.promotions]) & binds[:, None, None]).astype(
            np.int64
        )

    @cached_property
    def caps(self) -> Ints:
        return np.array([self.book.shelf, self.book.most_promoted])

    @cached_property
    def ties_items(self) -> bool:
        """Whether one item's choice can close another's."""
        return bool(self.room.any()) or len(self.book.covers) > 1

    @cached_property
    def distances(self) -> Floats:
        """By kind and two choices, in rungs. Off counts as a rung above the top price."""
        prices = self.book.prices[self.examples]
        rungs = np.where(prices == OFF, np.nanmax(prices, axis=1, keepdims=True) + 1, prices)
        apart = np.abs(rungs[:, :, None] - rungs[:, None]) + 0.1 * (1 - np.eye(prices.shape[1]))
        apart += 0.2 * (prices == OFF)[:, None] + 0.05 * (rungs[:, None] < rungs[:, :, None])
        return np.nan_to_num(apart, nan=1e6)

    @cached_property
    def nearest(self) -> NDArray[np.int16]:
        """For each choice that may be wished for, the nearest that is open."""
        choices = np.empty(self.later.shape, np.int16)
        for wish in range(choices.shape[-1]):
            apart = self.distances[:, None, None, wish].astype(np.float32)
            choices[..., wish] = np.where(self.later != CLOSED, apart, np.inf).argmin(axis=-1)
        return choices

    @cached_property
    def lightest(self) -> NDArray[np.int16]:
        """The open choice that takes least room; of those off, or else the dearest."""
        loads = self.room.sum(axis=0)[self.examples] + 1e-4 * self.distances[:, 0].clip(max=999)
        weighed = np.where(self.later != CLOSED, loads[:, None, None].astype(np.float32), np.inf)
        return np.asarray(weighed.argmin(axis=-1), dtype=np.int16)

    @cached_property
    def eases(self) -> Bools:
        """Whether after a choice the item's lightest choices never again take more room than it."""
        eases = np.ones(self.later.shape, dtype=bool)
        loads = self.room.sum(axis=0)[self.examples]
        for kind, period in itertools.product(range(len(loads)), range(self.periods - 2, -1, -1)):
            following = self.later[kind, period]
            then = self.lightest[kind, period + 1][following]
            eases[kind, period] = eases[kind, period + 1][following, then] & (
                loads[kind][then] <= loads[kind]
            )
        return eases & (len(self.book.covers) == 1)

    @cached_property
    def features(self) -> NDArray[np.float32]:
        """By kind and state, what an agent is shown: each number is from 0 to 1."""
        limits, ladders = self.book.limits[self.examples], self.book.prices[self.examples]
        pasts = np.zeros((*self.reached.shape[::2], len(Past._fields)))
        for rows, machine in zip(pasts, self.machines, strict=True):
            rows[: len(machine.pasts)] = machine.pasts
        past = Past(*np.moveaxis(pasts, -1, 0))
        columns = [past.price == ladder[:, None] for ladder in ladders.T]
        top = np.nanmax(ladders, axis=1) + 1
        for binds, count, most in [
            (limits[:, RUN] > 1, past.run, limits[:, RUN]),
            (limits[:, CHANGES] < np.inf, past.changes, limits[:, CHANGES]),
            (limits[:, MARKDOWN] > 0, past.ceiling, top),
            (limits[:, PROMOTED] < np.inf, past.promoted, limits[:, PROMOTED]),
            (limits[:, GAP] > 1, past.rest, limits[:, GAP]),
        ]:
            if binds.any():
                columns.append(np.minimum(count, most[:, None]) / most.clip(1, 1e30)[:, None])
        return np.stack(columns, axis=-1, dtype=np.float32)


def automata(instance: Instance, hold: int = 1) -> Automata:
    """Raises `InputError` if nothing can keep the rules."""
    return _automata(instance, hold)


@per_instance
def _automata(instance: Instance, hold: int) -> Automata:
    return Automata(instance, hold)
