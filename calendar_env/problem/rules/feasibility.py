"""Find calendars that keep the rules, or show that there are none and which rules conflict."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.book import (
    ALWAYS,
    NAMES,
    UNLIMITED,
    Past,
    Rulebook,
    advance,
    all_breaks,
)
from calendar_env.problem.rules.milp import milp_choices
from calendar_env.support.arrays import Bools, Ints
from calendar_env.support.errors import InputError, NotApplicableError

STEPS = 300_000  # of one walk; a second or two
RETRIES = 12
SHARED = ("max_on_promotion", "offers.max_products", "offers.allowed")


class UndecidedError(Exception):
    """A walk ran out of steps."""


def fits_together(book: Rulebook, items: Any, choices: Any) -> Any:
    """For each period, whether these items' choices keep to the limits that items share."""
    rows = np.asarray(items)[:, None]
    return (
        ((choices > 0).sum(axis=0) <= book.shelf)
        & (book.promotions[rows, choices].sum(axis=0) <= book.most_promoted)
        & book.covers[:, rows, choices].all(axis=1).any(axis=0)
    )


def keeps(book: Rulebook, choices: Ints) -> bool:
    """Whether the choices keep every rule and every limit on offers."""
    ruled = book.locks.size or (book.limits[:, : len(UNLIMITED)] != UNLIMITED).any()
    fits = fits_together(book, range(len(choices)), choices).all()
    return bool(fits and (not ruled or all_breaks(book, choices).max() < 0))


def walk(
    book: Rulebook, items: list[int], periods: int, steps: float, blocked: Bools | None = None
) -> Iterator[Ints]:
    """Every way in which these items can keep the rules. Those that take least room come first.

    `blocked` flags, by period, choices that no item may take.
    """
    limits = book.limits.tolist()
    prices = book.prices.tolist()
    promotions = book.promotions.tolist()
    covers = book.covers.tolist()
    ladders = {
        item: sorted(
            np.flatnonzero(~np.isnan(book.prices[item])).tolist(),
            key=lambda k: (k > 0, -prices[item][k]),
        )
        for item in items
    }

    def own_options(item: int, period: int, past: Any) -> list[tuple[int, Any]]:
        lock = float(book.locks[item, period]) if book.locks.shape[1] else np.nan
        when, last, open_choices = book.played + period, period == periods - 1, []
        for choice in ladders[item]:
            later, broken = advance(limits[item], past, when, 1, prices[item][choice], lock, last)
            if not broken and (blocked is None or not blocked[period, choice]):
                open_choices.append((choice, later))
        return open_choices

    def options(period: int, pasts: Any) -> Iterator[Any]:
        nonlocal steps
        by_item = (own_options(item, period, past) for item, past in zip(items, pasts, strict=True))
        for picked in itertools.product(*by_item):
            if (steps := steps - len(items)) < 0:
                raise UndecidedError
            choices, later = zip(*picked, strict=True)
            pairs = list(zip(items, choices, strict=True))
            if (
                sum(choice > 0 for choice in choices) <= book.shelf
                and sum(promotions[item][k] for item, k in pairs) <= book.most_promoted
                and any(all(cover[item][k] for item, k in pairs) for cover in covers)
            ):
                yield choices, later

    dead: set[Any] = set()
    first, count = tuple(Past(*book.pasts[item].tolist()) for item in items), 0
    stack: list[Any] = [(options(0, first), first, count, None)]
    while stack:
        untried, pasts, count_before, _ = stack[-1]
        choices, later = next(untried, (None, None))
        if choices is None:
            stack.pop()
            if count == count_before:
                dead.add((len(stack), pasts))
        elif len(stack) == periods:
            count += 1
            yield np.array([*(entry[3] for entry in stack[1:]), choices]).T.copy()
        elif (len(stack), later) not in dead:
            stack.append((options(len(stack), later), later, count, choices))


def _is_overfull(book: Rulebook, items: list[int]) -> bool:
    """Whether in some period too many items must be offered, or be on promotion."""
    prices, locks = book.prices[items], book.locks[items]
    locks = locks if locks.shape[1] else np.full((len(items), 1), np.nan)
    possible = ~np.isnan(prices[:, None]) & (
        np.isnan(locks)[..., None] | (locks[..., None] == prices[:, None])
    )
    possible[book.limits[items, ALWAYS] > 0, :, 0] = False
    promoted = ~(possible & ~book.promotions[items][:, None]).any(axis=2)
    offered = ~possible[..., 0]
    return offered.sum(axis=0).max() > book.shelf or promoted.sum(axis=0).max() > book.most_promoted


def _is_impossible(book: Rulebook, items: list[int], periods: int, steps: float) -> bool:
    steps = steps if len(items) == 1 else steps / 10  # the MILP is then the quicker
    try:
        return _is_overfull(book, items) or next(walk(book, items, periods, steps), None) is None
    except UndecidedError:
        return len(items) > 1 and milp_choices(book, periods).impossible


def _without(book: Rulebook, name: str) -> Rulebook:
    if name == "locked":
        return book._replace(locks=book.locks[:, :0].copy())
    if name in NAMES:
        limits = book.limits.copy()
        limits[:, NAMES.index(name)] = UNLIMITED[NAMES.index(name)]
        return book._replace(limits=limits)
    return {
        "max_on_promotion": book._replace(most_promoted=len(book.limits)),
        "offers.max_products": book._replace(shelf=len(book.limits)),
        "offers.allowed": book._replace(covers=np.ones_like(book.covers[:1])),
    }[name]


def _refusal(instance: Instance, book: Rulebook, items: list[int]) -> InputError:
    """Each rule is dropped in turn, and is part of the conflict if the rest can then be kept."""
    periods, conflict = instance.periods, []
    if not _is_impossible(book, items, periods, STEPS):
        return NotApplicableError(
            "rules: the search found no calendar that keeps them all, though there may be one; "
            "loosen a rule, or give a calendar of your own"
        )
    for name in (*SHARED[::-1], *NAMES):
        fewer = _without(book, name)
        pairs: Any = zip(fewer, book, strict=True)
        idle = all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)
        if idle or _is_impossible(fewer, items, periods, STEPS):
            book = fewer
        else:
            conflict.append(name)
    whose = f" for {instance.items[items[0]].name}" if len(items) == 1 else ""
    named = " and ".join(filter(None, [", ".join(conflict[:-1]), *conflict[-1:]]))
    together = " together" if len(conflict) > 1 else ""
    return InputError(f"rules: no calendar can keep {named}{together}{whose}")


def _own_path(book: Rulebook, item: int, periods: int, blocked: Bools | None = None) -> Any:
    try:
        return next(walk(book, [item], periods, STEPS + 4 * periods, blocked))[0]
    except (StopIteration, UndecidedError):
        return None


def _made_room(book: Rulebook, choices: Ints, rng: np.random.Generator) -> Ints:
    """Each item in turn keeps out of the periods that those before it have filled, if it can."""
    items, periods = choices.shape
    on, promoted = np.zeros((2, periods, 1), dtype=np.int64)
    covers = np.ones((periods, len(book.covers)), dtype=bool)
    for item in rng.permutation(items).tolist():
        blocked = (on >= book.shelf) & (np.arange(book.prices.shape[1]) > 0)
        blocked |= (promoted >= book.most_promoted) & book.promotions[item]
        blocked |= ~(covers @ book.covers[:, item])
        if blocked[np.arange(periods), choices[item]].any():
            path = _own_path(book, item, periods, blocked)
            choices[item] = choices[item] if path is None else path
        on[:, 0] += choices[item] > 0
        promoted[:, 0] += book.promotions[item, choices[item]]
        covers &= book.covers[:, item, choices[item]].T
    return choices


def some_choices(instance: Instance, book: Rulebook) -> Ints:
    """Choices that keep the rules. Raises `InputError` if none are found."""
    periods, everyone = instance.periods, list(range(instance.n_items))
    choices = (~np.isnan(book.prices)).argmax(axis=1)[:, None].repeat(periods, axis=1)
    for steady in (np.nanargmax(book.prices, axis=1), None):
        for item in np.flatnonzero((all_breaks(book, choices) >= 0).any(axis=1)).tolist():
            if (path := _own_path(book, item, periods) if steady is None else steady[item]) is None:
                raise _refusal(instance, book, [item])
            choices[item] = path
    if _is_overfull(book, everyone) or (solved := found_choices(book, choices)) is None:
        raise _refusal(instance, book, everyone)
    return solved


def found_choices(book: Rulebook, choices: Ints) -> Ints | None:
    """Choices that also fit together, from some that keep each item's own rules."""
    everyone, periods, rng = list(range(len(choices))), choices.shape[1], np.random.default_rng(0)
    for _ in range(RETRIES):
        if fits_together(book, everyone, choices).all():
            return choices
        choices = _made_room(book, choices, rng)
    with contextlib.suppress(UndecidedError):
        return next(walk(book, everyone, periods, STEPS // 10), None)
    found = milp_choices(book, periods).choices
    return found if found is not None and keeps(book, found) else None
