"""Random changes to the runs of one item, with a second making room if need be."""

import math
from typing import NamedTuple

import numpy as np

from calendar_env.problem.rules.book import (
    CHANGES,
    EVERY,
    REGULAR,
    RUN,
    Past,
    Rulebook,
    breaks_a_rule,
)
from calendar_env.support.arrays import Ints, Keys
from calendar_env.support.compiling import lean
from calendar_env.support.streams import uniform

OFFERED, PROMOTED = range(2)  # the two kinds of room that items share
KEY, DRAWN = range(2)  # the entries of `Position.stream`
CHANGE_PRICE = 1e-9  # of what an item earns in a stretch; it settles ties for fewer changes
LAST_PRICE = Past._fields.index("price")


class Position(NamedTuple):
    """A calendar that is being searched, and the move that is proposed."""

    choices: Ints  # by item and stretch
    starts: Ints  # of the stretches
    counts: Ints  # of the items that are offered, and on promotion, in each stretch
    moved: Ints  # up to two items
    paths: Ints  # their new choices
    stream: Keys  # a key, and the count of numbers drawn


def new_position(book: Rulebook, choices: Ints, starts: Ints, seed: int) -> Position:
    by_stretch = np.ascontiguousarray(choices[:, starts[:-1]])
    counts = np.array([by_stretch > 0, np.take_along_axis(book.promotions, by_stretch, 1)]).sum(
        axis=1
    )
    paths, stream = np.zeros((2, by_stretch.shape[1]), np.int64), np.array([seed, 0], np.uint64)
    return Position(by_stretch, starts, counts, np.zeros(2, np.int64), paths, stream)


def by_period(position: Position) -> Ints:
    return position.choices.repeat(np.diff(position.starts), axis=1)


@lean
def next_uniform(stream: Keys) -> float:
    stream[DRAWN] += np.uint64(1)
    return uniform(stream[KEY], 0, int(stream[DRAWN]))


@lean
def _below(stream: Keys, count: int) -> int:
    return int(next_uniform(stream) * count)


@lean
def _span(stream: Keys, most: int) -> int:
    """From 1 to `most`, and mostly short."""
    return int(math.exp(next_uniform(stream) ** 2 * math.log(most + 1)))


@lean
def _paint(path: Ints, start: int, stop: int, choice: int) -> None:
    for t in range(max(start, 0), min(stop, len(path))):
        path[t] = choice


@lean
def _alter(path: Ints, width: int, shortest: int, stream: Keys) -> None:
    """One change to an item's runs."""
    size, t, kind = len(path), _below(stream, len(path)), next_uniform(stream)
    held, start, stop = path[t], t, t + 1
    while start > 0 and path[start - 1] == held:
        start -= 1
    while stop < size and path[stop] == held:
        stop += 1
    forward, span = next_uniform(stream) < 0.5, _span(stream, size)
    other = (held + (1 if next_uniform(stream) < 0.5 else width - 1)) % width
    other = other if next_uniform(stream) < 0.6 else _below(stream, width)
    neighbour = path[stop] if stop < size and (forward or start == 0) else path[max(start - 1, 0)]
    if kind < 0.25:  # the run grows at one end
        _paint(path, stop if forward else start - span, stop + span if forward else start, held)
    elif kind < 0.35:  # it takes another price, or its neighbour's
        _paint(path, start, stop, other if next_uniform(stream) < 0.6 else neighbour)
    elif kind < 0.45:  # it is split
        _paint(path, t if forward else start, stop if forward else t, other)
    elif kind < 0.7:  # a new run
        _paint(path, t, t + shortest - 1 + span, other)
    elif kind < 0.82:  # the run slides, or jumps
        target = (
            start + (span if forward else -span)
            if next_uniform(stream) < 0.6
            else _below(stream, size)
        )
        _paint(path, start, stop, neighbour)
        _paint(path, target, target + stop - start, held)
    else:  # two pieces of the season change places
        there = _below(stream, size)
        for k in range(min(shortest - 1 + span, size - max(t, there))):
            path[t + k], path[there + k] = path[there + k], path[t + k]


@lean
def _takes(book: Rulebook, item: int, choice: int, what: int) -> int:
    if what == OFFERED:
        return 1 if choice > 0 else 0
    return 1 if choice > 0 and book.prices[item, choice] < book.limits[item, REGULAR] else 0


@lean
def _clash(book: Rulebook, position: Position, count: int) -> tuple[int, int]:
    """A stretch in which the move offers or promotes too many items, and which of the two."""
    choices, counts, moved, paths = (
        position.choices,
        position.counts,
        position.moved,
        position.paths,
    )
    for what, most in enumerate((book.shelf, book.most_promoted)):
        for t in range(counts.shape[1] if most < len(choices) else 0):
            taken = counts[what, t]
            for k in range(count):
                new, old = paths[k, t], choices[moved[k], t]
                if new != old:
                    taken += _takes(book, moved[k], new, what) - _takes(book, moved[k], old, what)
            if taken > most:
                return t, what
    return -1, -1


@lean
def _make_room(book: Rulebook, position: Position, t: int, what: int) -> bool:
    """A second item gives up what the first has taken, and may take what that has given up."""
    choices, moved, paths, stream = (
        position.choices,
        position.moved,
        position.paths,
        position.stream,
    )
    first, second = moved[0], moved[0]
    for _ in range(20):
        second = _below(stream, len(choices))
        if second != first and _takes(book, second, choices[second, t], what):
            break
    held, resting, swaps = choices[second, t], 0, next_uniform(stream) < 0.7
    for choice in range(book.prices.shape[1] if what == PROMOTED else 0):
        resting = choice if book.prices[second, choice] >= book.limits[second, REGULAR] else resting
    for k in range(paths.shape[1]):
        change = _takes(book, first, paths[0, k], what) - _takes(
            book, first, choices[first, k], what
        )
        has = _takes(book, second, choices[second, k], what)
        paths[1, k] = resting if change > 0 and has else choices[second, k]
        if change < 0 and swaps and not has:
            paths[1, k] = held
    if next_uniform(stream) < 0.3:  # it gives up the whole run
        start, stop = t, t
        while start > 0 and choices[second, start - 1] == held:
            start -= 1
        while stop < paths.shape[1] and choices[second, stop] == held:
            stop += 1
        _paint(paths[1], start, stop, resting)
    moved[1] = second
    return second != first


@lean
def _is_covered(book: Rulebook, position: Position, count: int) -> bool:
    for t in range(position.choices.shape[1] if len(book.covers) > 1 else 0):
        covered = False
        for cover in book.covers:
            within = True
            for item in range(len(position.choices)):
                choice = position.choices[item, t]
                for k in range(count):
                    choice = position.paths[k, t] if position.moved[k] == item else choice
                within &= cover[item, choice]
            covered |= within
        if not covered:
            return False
    return True


@lean
def propose(book: Rulebook, position: Position, item: int) -> int:
    """Write a move of `item` that keeps every rule. Returns the count of items moved, or 0."""
    choices, starts, stream = position.choices, position.starts, position.stream
    moved, paths = position.moved, position.paths
    limits, prices, played = book.limits, book.prices, book.played
    path, stretches, changed = paths[0], choices.shape[1], False
    moved[0] = item
    for t in range(stretches):
        path[t] = choices[item, t]
    shortest = math.ceil(max(limits[item, RUN], limits[item, EVERY]) * stretches / starts[-1])
    while True:
        _alter(path, prices.shape[1], shortest, stream)
        if next_uniform(stream) < 0.6:
            break
    for t in range(stretches):
        between = limits[item, EVERY] > 1 and (played + starts[t]) % limits[item, EVERY] > 0
        if t and (between or limits[item, CHANGES] == 0):
            path[t] = path[t - 1]
        elif between and book.pasts[item, LAST_PRICE] < np.inf:
            path[t] = choices[item, t]
        if np.isnan(prices[item, path[t]]):
            path[t] = choices[item, t]
        changed |= path[t] != choices[item, t]
    for count in range(1, 3 if changed else 0):
        mover, new = moved[count - 1], paths[count - 1]
        if breaks_a_rule(book, mover, new, starts):
            return 0
        t, what = _clash(book, position, count)
        if t < 0:
            return count if _is_covered(book, position, count) else 0
        if count == 2 or not _make_room(book, position, t, what):
            return 0
    return 0


@lean
def swap_in(book: Rulebook, position: Position, count: int) -> None:
    """Make the move, and leave the move that undoes it."""
    choices, counts, moved, paths = (
        position.choices,
        position.counts,
        position.moved,
        position.paths,
    )
    for k in range(count):
        item = moved[k]
        for t in range(choices.shape[1]):
            old, new = choices[item, t], paths[k, t]
            if old != new:
                choices[item, t], paths[k, t] = new, old
                for what in range(2):
                    counts[what, t] += _takes(book, item, new, what) - _takes(book, item, old, what)


@lean
def price_of_move(position: Position, count: int) -> float:
    """For the changes of price that it adds, and a little more, so that rounding never decides."""
    more = 0.5
    for k in range(count):
        old, new = position.choices[position.moved[k]], position.paths[k]
        for t in range(1, len(old)):
            more += int(new[t] != new[t - 1]) - int(old[t] != old[t - 1])
    return CHANGE_PRICE * more


@lean
def move_at_random(book: Rulebook, position: Position, item: int) -> None:
    """Make one move of `item`, if any of some tries keeps the rules."""
    for _ in range(50):
        count = propose(book, position, item)
        swap_in(book, position, count)
        if count:
            break
