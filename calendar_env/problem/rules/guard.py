"""The guard: whatever offers are wished for, those that it posts keep the rules."""

from typing import Any

import numpy as np

from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.offers import as_offer
from calendar_env.problem.rules.automata import CLOSED, automata
from calendar_env.problem.rules.book import as_choices, by_choice, choice_numbers
from calendar_env.problem.rules.feasibility import fits_together
from calendar_env.problem.rules.foresight import Foresight
from calendar_env.support.arrays import Bools, Ints
from calendar_env.support.compiling import compiled, inlined
from calendar_env.support.errors import InputError

UNSURE = -1  # in place of a count of changes: the kernel cannot see far enough ahead
KIND, FIRST, COUNT = range(3)  # of an item: its kind, its first product and its count of them


@inlined
def _share_room(
    later: Any,
    distances: Any,
    room: Ints,
    caps: Ints,
    kinds: Ints,
    states: Ints,
    wishes: Ints,
    choices: Ints,
) -> bool:
    """From the lightest `choices`, grant wishes while there is room, and then the next best."""
    shelf, promotions = caps[0], caps[1]
    for item, choice in enumerate(choices):
        shelf, promotions = shelf - room[0, item, choice], promotions - room[1, item, choice]
    if shelf < 0 or promotions < 0:
        return False
    for only_wishes in (True, False):
        for item, wish in enumerate(wishes):
            best, kind = choices[item], kinds[item]
            if best == wish:
                continue
            shelf, promotions = shelf + room[0, item, best], promotions + room[1, item, best]
            for choice in range(
                wish if only_wishes else 0, wish + 1 if only_wishes else room.shape[2]
            ):
                if (
                    later[kind, states[item], choice] != CLOSED
                    and room[0, item, choice] <= shelf
                    and room[1, item, choice] <= promotions
                    and distances[kind, wish, choice] < distances[kind, wish, best]
                ):
                    best = choice
            shelf, promotions = shelf - room[0, item, best], promotions - room[1, item, best]
            choices[item] = best
    return True


@compiled
def _post_apart(
    items: Ints,
    later: Any,
    nearest: Any,
    period: int,
    states: Ints,
    offers: Bools,
    following: Ints,
    changed: Ints,
) -> None:
    """Each item takes the open choice nearest to its wish."""
    for row in range(len(offers)):
        changed[row] = 0
        for item in range(items.shape[1]):
            kind, first, state, wish = items[KIND, item], items[FIRST, item], states[row, item], 0
            for k in range(items[COUNT, item]):
                wish += (k + 1) * offers[row, first + k]
            choice = nearest[kind, period, state, wish]
            following[row, item] = later[kind, period, state, choice]
            changed[row] += choice != wish
            for k in range(items[COUNT, item]):
                offers[row, first + k] = k + 1 == choice


@compiled
def _post_together(
    items: Ints,
    later: Any,
    lightest: Any,
    eases: Bools,
    distances: Any,
    room: Ints,
    caps: Ints,
    period: int,
    states: Ints,
    offers: Bools,
    following: Ints,
    changed: Ints,
) -> bool:
    """The same where items share room. Returns whether it was sure of every row."""
    wishes, choices = np.empty(items.shape[1], np.int64), np.empty(items.shape[1], np.int64)
    kinds, now, all_sure = items[KIND], later[:, period], True
    for row in range(len(offers)):
        for item in range(len(kinds)):
            wishes[item], choices[item] = 0, lightest[kinds[item], period, states[row, item]]
            for k in range(items[COUNT, item]):
                wishes[item] += (k + 1) * offers[row, items[FIRST, item] + k]
        sure = _share_room(now, distances, room, caps, kinds, states[row], wishes, choices)
        for item, choice in enumerate(choices):
            sure &= eases[kinds[item], period, states[row, item], choice]
        changed[row], all_sure = 0 if sure else UNSURE, all_sure and sure
        for item in range(len(kinds) if sure else 0):
            following[row, item] = now[kinds[item], states[row, item], choices[item]]
            changed[row] += choices[item] != wishes[item]
            for k in range(items[COUNT, item]):
                offers[row, items[FIRST, item] + k] = k + 1 == choices[item]
    return all_sure


@compiled
def _with_features(seen: Any, features: Any, kinds: Ints, states: Ints) -> Any:
    before, width = seen.shape[1] - 1, features.shape[2]
    extended = np.empty((len(seen), before + len(kinds) * width + 1), np.float32)
    for row in range(len(seen)):
        for column in range(before):
            extended[row, column] = seen[row, column]
        for item, kind in enumerate(kinds):
            for k in range(width):
                extended[row, before + item * width + k] = features[kind, states[row, item], k]
        extended[row, -1] = seen[row, before]
    return extended


@per_instance
def _foresight(instance: Instance, hold: int) -> Foresight:
    return Foresight(automata(instance, hold))


class Guard:
    """Follows a batch of episodes, and never lets one reach a dead end.

    Attributes:
        states: By episode and item, at the start of `period`.
        posted: The last offers.
    """

    def __init__(self, instance: Instance, hold: int = 1) -> None:
        self.instance, self.automata = instance, automata(instance, hold)
        self._foresight = _foresight(instance, hold)
        counts = np.bincount(instance.item_of)
        self._items = np.array([self.automata.kind_of, instance.first_product, counts])
        self.begin(0)

    @property
    def width(self) -> int:
        """How many numbers it adds to an observation."""
        return self.instance.n_items * self.automata.features.shape[2]

    def begin(self, episodes: int) -> None:
        self.period, self._posted_in = 0, -1
        self.states = np.zeros((episodes, self.instance.n_items), np.int64)
        self._following = self.states.copy()
        self.posted = np.zeros((episodes, self.instance.n_products), dtype=bool)
        # For the episodes that needed foresight in the last period, and in this one.
        self._endings: dict[int, Ints] = {}
        self._next_endings: dict[int, Ints] = {}

    def post(self, offers: Bools) -> Ints:
        """Mend this period's `offers` in place. Returns how many items each has had changed."""
        tables, changed = self.automata, np.empty(len(offers), np.int64)
        batch = self.period, self.states, offers, self._following, changed
        if not tables.ties_items:
            _post_apart(self._items, tables.later, tables.nearest, *batch)
        else:
            self._next_endings = {}
            ahead = tables.later, tables.lightest, tables.eases
            shared = tables.distances, tables.room, tables.caps
            if not _post_together(self._items, *(ahead + shared + batch)):
                for row in np.flatnonzero(changed == UNSURE).tolist():
                    changed[row] = self._post_with_foresight(row, offers[row])
        self.posted, self._posted_in = offers, self.period
        return changed

    def _post_with_foresight(self, row: int, offer: Bools) -> int:
        instance, tables, states = self.instance, self.automata, self.states[row]
        safe = self._endings.get(row) if self.period else tables.some_calendar
        if safe is None:
            safe = self._foresight.lightest_ending(self.period, states)
        wishes = by_choice(instance, offer, False, False).argmax(axis=1)
        ending = self._foresight.mended(self.period, states, wishes, safe)
        choices, self._next_endings[row] = ending[:, 0], ending[:, 1:]
        self._following[row] = tables.later[tables.kind_of, self.period, states, choices]
        offer[:] = choices[instance.item_of] == choice_numbers(instance)
        return int(np.count_nonzero(choices != wishes))

    def move_to(self, period: int) -> None:
        """The last offers are held through any periods in which nothing was posted."""
        while self.period < period:
            if self._posted_in < self.period:
                self.post(self.posted.copy())
            self.states, self._following = self._following, self.states
            self._endings = self._next_endings
            self.period += 1

    def follow(self, period: int, episodes: int) -> None:
        """`move_to`, for a policy, which may be asked about new episodes without being told."""
        if period < self.period or episodes != len(self.states):
            self.begin(episodes)
        self.move_to(period)

    def shown(self, seen: Any) -> Any:
        """Observations, with what the rules need to know of the past put before the time."""
        return _with_features(seen, self.automata.features, self.automata.kind_of, self.states)

    def open_choices(self) -> Bools:
        """By episode, item and choice: whether its rules allow it, and the others leave it room."""
        tables = self.automata
        period, items = min(self.period, tables.periods - 1), np.arange(len(tables.kind_of))
        open_ = tables.later[tables.kind_of, period, self.states] != CLOSED
        if self.period == tables.periods:
            return np.ones_like(open_)
        if tables.ties_items:
            lightest = tables.lightest[tables.kind_of, period, self.states]
            for room, cap in zip(tables.room, tables.caps, strict=True):
                taken = room[items, lightest]
                open_ &= room <= (cap - taken.sum(axis=1, keepdims=True) + taken)[..., None]
        return open_

    def open_offers(self) -> Bools:
        """By episode and listed offer: whether it would be posted as it is."""
        tables, items = self.automata, np.arange(self.instance.n_items)
        choices = listed_choices(self.instance)
        open_ = self.open_choices()[:, items[:, None], choices].all(axis=1)
        if tables.ties_items and self.period < tables.periods:
            open_ &= fits_together(tables.book, items, choices)
            eases = tables.eases[tables.kind_of, self.period, self.states]
            for row, number in np.argwhere(open_ & ~eases[:, items[:, None], choices].all(axis=1)):
                ending = self._foresight.ending_with(
                    self.period, self.states[row], choices[:, number]
                )
                open_[row, number] = ending is not None
        return np.asarray(open_)


@per_instance
def listed_choices(instance: Instance) -> Ints:
    """By item and listed offer."""
    return as_choices(instance, instance.family.listed)


def guard_for(instance: Instance, enforce_rules: bool, hold: int = 1) -> Guard | None:
    """None where there is nothing to enforce."""
    if not isinstance(enforce_rules, bool | np.bool_):
        raise InputError(f"enforce_rules: must be true or false, got {enforce_rules!r:.40}")
    return Guard(instance, hold) if enforce_rules and instance.has_rules else None


def guarded_calendar(instance: Instance, calendar: Calendar) -> Calendar:
    """What the guard posts for a seller who asks for this calendar."""
    guard, offers = Guard(instance), instance.family.masks(calendar)
    for period in range(len(offers)):
        guard.follow(period, 1)
        guard.post(offers[period : period + 1])
    return tuple(map(as_offer, offers))
