"""What each rule means. The check, the test of feasibility and the search all call `advance`.

A calendar is held here as choices: for each item and period, 0 for off or k for its k-th price.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.offers import Offer
from calendar_env.support.arrays import Bools, Floats, Ints
from calendar_env.support.compiling import compiled, lean

OFF, CONTRADICTED = -1.0, -2.0  # as prices; the second is of two locks on one period
NAMES = (
    *("change_every", "max_changes", "min_run", "markdown_only", "always_offered"),
    *("max_promotion_periods", "promotion_gap", "locked"),
)
# The columns of `limits` follow NAMES, with the regular price in place of the locks.
EVERY, CHANGES, RUN, MARKDOWN, ALWAYS, PROMOTED, GAP, REGULAR = range(8)
UNLIMITED = (1.0, np.inf, 0.0, 0.0, 0.0, np.inf, 0.0)
# Broken rules are told by a sum of these flags, which follow NAMES too.
OFF_SCHEDULE, TOO_MANY_CHANGES, SHORT_RUN, PRICE_RISE = 1, 2, 4, 8
NOT_OFFERED, LONG_PROMOTION, SHORT_GAP, AGAINST_LOCK = 16, 32, 64, 128


class Past(NamedTuple):
    """What the rules need to know of an item's earlier periods."""

    price: float  # the last one, or infinity before the first period
    run: float  # for how many periods it has been held
    changes: float
    ceiling: float  # the last price that was not OFF
    promoted: float  # periods on promotion
    rest: float  # periods since the last of those, or infinity once that is long enough


NO_PAST = Past(price=np.inf, run=0.0, changes=0.0, ceiling=np.inf, promoted=0.0, rest=np.inf)


def advance(
    limits: Any, past: Past, period: int, length: int, price: float, lock: float, last: bool
) -> tuple[Past, int]:
    """The past after `length` more periods at `price`, and the flags of the rules that they break.

    `lock` is NaN where the price is free, and `last` says whether the season then ends.
    """
    change = past.price < np.inf and price != past.price
    promotion = 0 <= price < limits[REGULAR]
    run = length + (0.0 if change else past.run)
    rest = past.rest + length
    broken = (
        OFF_SCHEDULE * (change and period % limits[EVERY] != 0)
        + TOO_MANY_CHANGES * (change and past.changes >= limits[CHANGES])
        + SHORT_RUN * ((change and past.run < limits[RUN]) or (last and run < limits[RUN]))
        + PRICE_RISE * (limits[MARKDOWN] > 0 and price > past.ceiling)
        + NOT_OFFERED * (limits[ALWAYS] > 0 and price == OFF)
        + LONG_PROMOTION * (promotion and past.promoted + length > limits[PROMOTED])
        + SHORT_GAP * (promotion and 0 < past.rest < limits[GAP])
        + AGAINST_LOCK * (lock == lock and price != lock)
    )
    # What no rule asks about is forgotten, so that equal situations are seen to be equal.
    later = Past(
        price=price,
        run=min(run, limits[RUN]),
        changes=past.changes + (change and limits[CHANGES] < np.inf),
        ceiling=price if limits[MARKDOWN] > 0 and price != OFF else past.ceiling,
        promoted=past.promoted + length * (promotion and limits[PROMOTED] < np.inf),
        rest=0.0 if promotion else (rest if rest < limits[GAP] else np.inf),
    )
    return later, broken


_advance = lean(advance)


class Rulebook(NamedTuple):
    """An instance's rules and offer limits, as arrays with a row for each item."""

    limits: Floats
    prices: Floats  # by choice; NaN where there is no such choice
    locks: Floats  # by period, NaN where free; no columns if nothing is locked
    pasts: Floats  # a `Past` for each item, before the first period
    played: int  # periods before the first
    most_promoted: int
    shelf: int
    covers: Bools  # by cover, item and choice

    @property
    def promotions(self) -> Bools:
        """By item and choice."""
        return (self.prices >= 0) & (self.prices < self.limits[:, [REGULAR]])


@lean
def _past_of(book: Rulebook, item: int) -> Past:
    price, run, changes, ceiling, promoted, rest = book.pasts[item]
    return Past(price, run, changes, ceiling, promoted, rest)


@lean
def breaks_a_rule(book: Rulebook, item: int, path: Ints, starts: Ints) -> bool:
    """With the choices `path`, which begin in the periods `starts`."""
    limits, past = book.limits[item], _past_of(book, item)
    for k, choice in enumerate(path):
        lock = book.locks[item, starts[k]] if book.locks.shape[1] else np.nan
        period, length, last = (
            book.played + starts[k],
            starts[k + 1] - starts[k],
            k == len(path) - 1,
        )
        past, broken = _advance(limits, past, period, length, book.prices[item, choice], lock, last)
        if broken:
            return True
    return False


@compiled
def _note_breaks(book: Rulebook, choices: Ints, first_breaks: Ints) -> None:
    for item, path in enumerate(choices):
        limits, past = book.limits[item], _past_of(book, item)
        for t, choice in enumerate(path):
            lock = book.locks[item, t] if book.locks.shape[1] else np.nan
            price, last = book.prices[item, choice], t == len(path) - 1
            past, broken = _advance(limits, past, book.played + t, 1, price, lock, last)
            for rule in range(first_breaks.shape[1] if broken else 0):
                if broken & 2**rule and first_breaks[item, rule] < 0:
                    first_breaks[item, rule] = t


def all_breaks(book: Rulebook, choices: Ints) -> Ints:
    """By item and rule, the first period in which it is broken, or -1."""
    first_breaks = np.full((len(choices), len(NAMES)), -1)
    _note_breaks(book, np.ascontiguousarray(choices), first_breaks)
    return first_breaks


def by_choice(instance: Instance, per_product: Any, off: Any, missing: Any) -> Any:
    """The last axis, of products, as two: items and choices."""
    values = np.asarray(per_product)
    width = 1 + int(np.bincount(instance.item_of).max())
    table = np.full((*values.shape[:-1], instance.n_items, width), missing, dtype=values.dtype)
    table[..., 0], table[..., instance.item_of, choice_numbers(instance)] = off, values
    return table


def choice_numbers(instance: Instance) -> Ints:
    """Each product's place on its item's ladder, from 1."""
    return np.arange(instance.n_products) - instance.first_product[instance.item_of] + 1


def as_choices(instance: Instance, calendar: Sequence[Offer]) -> Ints:
    distinct = {offer: place for place, offer in enumerate(dict.fromkeys(calendar))}
    choices = np.zeros((instance.n_items, len(distinct)), np.int64)
    choice_of = choice_numbers(instance)
    for offer, place in distinct.items():
        choices[instance.item_of[list(offer)], place] = choice_of[list(offer)]
    return choices.take(np.array([distinct[offer] for offer in calendar], np.int64), axis=1)


def as_calendar(instance: Instance, choices: Ints) -> Calendar:
    products = choices.T + instance.first_product - 1
    return tuple(tuple(row[on].tolist()) for row, on in zip(products, choices.T > 0, strict=True))


@per_instance
def rulebook(instance: Instance) -> Rulebook:
    family, every = instance.family, instance.item_rules
    limits = np.empty((instance.n_items, 8))
    locked = any(rules.locked for rules in every)
    locks = np.full((instance.n_items, instance.periods if locked else 0), np.nan)
    for row, item_locks, item, rules in zip(limits, locks, instance.items, every, strict=True):
        given = [*(getattr(rules, name) for name in NAMES[:-1]), rules.regular_price]
        pairs = zip(given, (*UNLIMITED, max(item.prices)), strict=True)
        row[:] = [default if value is None else value for value, default in pairs]
        for lock in rules.locked or ():
            periods, price = np.array(lock.periods) - 1, OFF if lock.price is None else lock.price
            agreed = np.isnan(item_locks[periods]) | (item_locks[periods] == price)
            item_locks[periods] = np.where(agreed, price, CONTRADICTED)
    offerable = np.where(family.covers.any(axis=0) & (family.largest > 0), instance.prices, np.nan)
    most = instance.rules.max_on_promotion if instance.rules else None
    book = Rulebook(
        limits,
        by_choice(instance, offerable, OFF, np.nan),
        locks,
        np.tile(NO_PAST, (instance.n_items, 1)),
        0,
        instance.n_items if most is None else min(most, instance.n_items),
        min(family.largest, instance.n_items),
        by_choice(instance, family.covers, True, False),
    )
    if instance.played:
        pasts = after(book, as_choices(instance, instance.so_far)).pasts
        return book._replace(pasts=pasts, played=instance.played)
    return book


def after(book: Rulebook, choices: Ints) -> Rulebook:
    """The rules for the rest of a season, once these first periods have been played."""
    pasts = [Past(*row) for row in book.pasts.tolist()]
    for item, (limits, path) in enumerate(zip(book.limits.tolist(), choices, strict=True)):
        for period, price in enumerate(book.prices[item, path].tolist(), book.played):
            pasts[item] = advance(limits, pasts[item], period, 1, price, np.nan, False)[0]
    count = choices.shape[1]
    locks = book.locks[:, count:].copy()
    return book._replace(locks=locks, pasts=np.array(pasts), played=book.played + count)
