"""Randomized calendars: an independent lottery over offers in each period."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer
from calendar_env.support.arrays import Ints, Keys
from calendar_env.support.errors import InputError, real_number
from calendar_env.support.streams import uniforms

Calendar = tuple[Offer, ...]
Lottery = Mapping[Offer, float]
Schedule = Sequence[Lottery]

_FIRST_CHANNEL = np.zeros(1, dtype=np.int64)


def certain(calendar: Sequence[Offer]) -> list[Lottery]:
    """A calendar as a schedule."""
    lotteries = {offer: {offer: 1.0} for offer in calendar}
    return [lotteries[offer] for offer in calendar]


def checked_schedule(instance: Instance, entries: Any) -> tuple[Lottery, ...]:
    """A schedule from one entry a period: an offer, or a mapping of offers to probabilities."""
    if not np.iterable(entries) or isinstance(entries, str | Mapping):
        raise InputError(f"calendar: must be a list of offers, one a period, got {entries!r:.60}")
    entries = list(entries)
    if len(entries) != instance.periods:
        raise InputError(
            f"calendar: wrong length; needs one offer per period ({instance.periods}), "
            f"got {len(entries)}"
        )
    checked: dict[int, Lottery] = {}  # by identity, as long calendars repeat a few objects
    for period, entry in enumerate(entries):
        if id(entry) not in checked:
            checked[id(entry)] = _checked_lottery(instance, entry, f"calendar[{period}]")
    return tuple(checked[id(entry)] for entry in entries)


def checked_calendar(instance: Instance, entries: Any) -> Calendar:
    """A calendar from one legal offer a period."""
    schedule = checked_schedule(instance, entries)
    if any(len(lottery) > 1 for lottery in schedule):
        raise InputError("calendar: must have one offer in each period, not a lottery")
    return tuple(next(iter(lottery)) for lottery in schedule)


def _checked_lottery(instance: Instance, entry: Any, field: str) -> Lottery:
    if not isinstance(entry, Mapping):
        return {instance.family.checked(entry, field): 1.0}
    lottery: dict[Offer, float] = {}
    for products, chance in entry.items():
        offer = instance.family.checked(products, field)
        if real_number(f"{field}: a probability", chance, 0, 1 + 1e-6) > 0:
            lottery[offer] = lottery.get(offer, 0) + chance
    total = sum(lottery.values())
    if abs(total - 1) > 1e-6:
        raise InputError(f"{field}: the probabilities must sum to 1, got {total:.10g}")
    return {offer: float(chance / total) for offer, chance in lottery.items()}


def draw(lottery: Lottery, keys: Keys, period: int) -> Ints:
    """Which of the lottery's offers each episode gets, given the policy's keys."""
    if len(lottery) == 1:
        return np.zeros(len(keys), dtype=np.int64)
    edges = np.cumsum(list(lottery.values()))[:-1]
    return np.searchsorted(edges, uniforms(keys, period, _FIRST_CHANNEL)[:, 0], side="right")


def runs(instance: Instance, schedule: Schedule) -> Iterator[tuple[int, Lottery, int]]:
    """The phase, lottery and length of each stretch of identical periods."""
    for (phase, lottery), run in itertools.groupby(zip(instance.phase_of, schedule, strict=True)):
        yield phase, lottery, sum(1 for _ in run)
