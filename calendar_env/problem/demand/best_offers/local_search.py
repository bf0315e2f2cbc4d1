"""A good offer for a mixture of logit and ranking segments, by single changes."""

import numpy as np

from calendar_env.problem.demand.tastes import Tastes
from calendar_env.support.arrays import TIE, Bools, Floats, Ints
from calendar_env.support.compiling import compiled, inlined

NONE = -1
DROP_CANDIDATES = 3  # on a full shelf, a newcomer is tried against this many of the weakest

# A segment's view of the offer. Logit: its weighted margins and its total weight. Ranking: its
# first and second choice.
EARNED, WEIGHT, FIRST, SECOND = 0, 1, 0, 1


@compiled
def _summarise(offer: Bools, margins: Floats, tastes: Tastes, sums: Floats, picks: Ints) -> None:
    sums[:, EARNED], sums[:, WEIGHT], picks[:] = 0, tastes.no_purchase, NONE
    for product in range(len(offer)):
        if not offer[product]:
            continue
        for segment in range(len(sums)):
            weight = tastes.weights[segment, product]
            sums[segment, EARNED] += weight * margins[product]
            sums[segment, WEIGHT] += weight
            first, second = picks[segment, FIRST], picks[segment, SECOND]
            if weight > _weight(tastes.weights, segment, first):
                picks[segment, FIRST], picks[segment, SECOND] = product, first
            elif weight > _weight(tastes.weights, segment, second):
                picks[segment, SECOND] = product


@inlined
def _weight(weights: Floats, segment: int, product: int) -> float:
    return 0.0 if product == NONE else weights[segment, product]


@inlined
def _value(margins: Floats, tastes: Tastes, sums: Floats, picks: Ints, out: int, new: int) -> float:
    """The expected margin after replacing `out` with `new`; either may be NONE."""
    arrival, weights, _, ranked = tastes
    value = 0.0
    for segment in range(len(sums)):
        lost, gained = _weight(weights, segment, out), _weight(weights, segment, new)
        pick = picks[segment, SECOND if picks[segment, FIRST] == out else FIRST]
        if gained > _weight(weights, segment, pick):
            pick = new
        if pick == NONE:
            continue
        if ranked[segment]:
            value += arrival[segment] * margins[pick]
        else:
            earned = sums[segment, EARNED] - lost * margins[out] + gained * margins[new]
            weight = max(sums[segment, WEIGHT] - lost + gained, weights[segment, pick])
            value += arrival[segment] * earned / weight
    return value


@compiled
def _climb(offer: Bools, margins: Floats, tastes: Tastes, group_of: Ints, largest: int) -> float:
    """Add, drop or swap products until no single change helps. Returns the expected margin."""
    sums = np.empty((len(tastes.arrival), 2))
    picks = np.empty((len(sums), 2), dtype=np.int64)
    holder = np.empty(group_of[-1] + 1, dtype=np.int64)
    weakest = np.empty(DROP_CANDIDATES, dtype=np.int64)
    without = np.empty(DROP_CANDIDATES)
    value, size, new, untried, stale = 0.0, 0, 0, len(offer), True
    for _ in range(100 * len(offer)):  # a bound against cycling on rounding errors
        if stale:
            _summarise(offer, margins, tastes, sums, picks)
            value = _value(margins, tastes, sums, picks, NONE, NONE)
            holder[:], weakest[:], without[:], size = NONE, NONE, -1, 0
            for product in range(len(offer)):
                if offer[product]:
                    holder[group_of[product]] = product
                    size += 1
                    left = _value(margins, tastes, sums, picks, product, NONE)
                    slot = int(without.argmin())
                    if left > without[slot]:
                        weakest[slot], without[slot] = product, left
            untried, stale = len(offer), False
            if without.max() > value * (1 + TIE):
                offer[weakest[without.argmax()]], stale = False, True
                continue
        if untried == 0:
            break
        new, untried = (new + 1) % len(offer), untried - 1
        if offer[new] or margins[new] <= 0:
            continue
        rival = holder[group_of[new]]
        full = rival == NONE and size == largest
        for slot in range(min(size, DROP_CANDIDATES) if full else 1):
            out = weakest[slot] if full else rival
            if full and out == NONE:
                continue
            if _value(margins, tastes, sums, picks, out, new) > value * (1 + TIE):
                if out != NONE:
                    offer[out] = False
                offer[new] = stale = True
                break
    return value


@compiled
def improve_offers(
    offers: Bools, margins: Floats, tastes: Tastes, group_of: Ints, largest: int, covers: Bools
) -> Bools:
    """Climb from each row of `offers`, in place, under that row's margins."""
    trial, best_offer = np.empty((2, len(group_of)), dtype=np.bool_)
    usable = np.empty(len(group_of))
    for row in range(len(offers)):
        best = -1.0
        for cover in covers:
            for product in range(len(usable)):
                usable[product] = margins[row, product] * cover[product]
                trial[product] = offers[row, product] and usable[product] > 0
            value = _climb(trial, usable, tastes, group_of, largest)
            if value > best:
                best, trial, best_offer = value, best_offer, trial
        for product in range(len(usable)):
            offers[row, product] = best_offer[product]
    return offers
