"""From actions to legal offers: from the highest price down, a product is kept if it fits.

An action has entries, each a choice among some products, or 0 for none. `entries` has a column for
each, with its first product and its count of choices. Both kernels fill `offers`, which start
empty, and `trimmed`. They return False if a choice is out of range.
"""

from typing import Any

import numpy as np

from calendar_env.support.arrays import Bools, Ints
from calendar_env.support.compiling import compiled, inlined

FIRST, CHOICES = range(2)


@inlined
def _mark(actions: Ints, entries: Ints, offers: Bools, row: Any) -> int:
    """Flag what the action asks for, and count it. -1 if it is out of range."""
    count = 0
    for entry in range(np.uint64(actions.shape[1])):
        choice = actions[row, entry]
        if np.uint64(choice) >= np.uint64(entries[CHOICES, entry]):
            return -1
        offers[row, np.uint64(entries[FIRST, entry] + choice - (choice > 0))] = choice > 0
        count += choice > 0
    return count


@compiled
def decode_for_shelf(
    actions: Ints, entries: Ints, offers: Bools, trimmed: Ints, by_price: Any, largest: int
) -> bool:
    """Where only the count of products can make an action illegal."""
    for row in range(np.uint64(len(actions))):
        count = _mark(actions, entries, offers, row)
        if count < 0:
            return False
        trimmed[row] = excess = count - largest if count > largest else 0
        place = len(by_price)
        while excess:  # drop the cheapest
            place -= 1
            product = by_price[np.uint64(place)]
            excess -= offers[row, product]
            offers[row, product] = False
    return True


@compiled
def decode_any(
    actions: Ints,
    entries: Ints,
    offers: Bools,
    trimmed: Ints,
    by_price: Any,
    largest: int,
    group_of: Ints,
    covers: Bools,
) -> bool:
    # The row in which each group was last taken, and each cover last ruled out.
    taken, closed = np.empty(len(by_price), np.int64), np.empty(len(covers), np.int64)
    asked = np.empty(len(by_price) + 1, np.int64)
    for group in range(len(taken)):
        taken[group] = -1
    for cover in range(len(closed)):
        closed[cover] = -1
    for row in range(len(actions)):
        if _mark(actions, entries, offers, row) < 0:
            return False
        size = count = 0
        for place in range(len(by_price)):  # without a branch, which could not be predicted
            asked[count] = by_price[place]
            count += offers[row, by_price[place]]
        for place in range(count):
            product, covered = asked[place], False
            for cover in range(len(covers)):
                covered |= (closed[cover] != row) & covers[cover, product]
            offers[row, product] = covered and size < largest and taken[group_of[product]] != row
            if offers[row, product]:
                taken[group_of[product]], size = row, size + 1
                for cover in range(len(covers)):
                    closed[cover] = closed[cover] if covers[cover, product] else row
        trimmed[row] = count - size
    return True
