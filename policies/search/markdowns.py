"""One item in one phase, at one price at a time: some best calendar never raises its price.

That is Lemma 3 of the paper and its corollary. It leaves only the markdown dates to choose.
"""

import math

import numpy as np

from calendar_env.arrays import Floats
from calendar_env.instance import Instance
from calendar_env.offers import Offer
from calendar_env.schedule import Calendar
from policies.search.annealing import GAIN
from policies.values import Recursion

MOST_STEPS = 60_000


def applies(instance: Instance) -> bool:
    return instance.n_items == len(instance.phases) == instance.family.largest == 1


def _ladder(instance: Instance) -> list[Offer]:
    return sorted(instance.family.singles, key=lambda offer: -instance.prices[offer[0]])


def falling(instance: Instance, calendar: Calendar) -> Calendar:
    """The same prices from high to low. The top price replaces an empty offer at no loss."""
    ladder = _ladder(instance)
    return tuple(sorted((offer or ladder[0] for offer in calendar), key=ladder.index))


def can_try_all(instance: Instance) -> bool:
    prices = len(instance.family.singles)
    return math.comb(instance.periods + prices, min(prices, instance.periods)) <= MOST_STEPS


def best_markdowns(recursion: Recursion) -> Calendar:
    """The best of all calendars whose price never rises. Those that end alike share their work."""
    instance, start = recursion.instance, recursion.start()
    ladder = _ladder(instance)
    most, best = -1.0, [0] * len(ladder)
    # Built from the last period: values, periods at each price so far, and the lowest rung left.
    endings: list[tuple[Floats, list[int], int]] = [(recursion.final(), best, len(ladder) - 1)]
    while endings:
        values, counts, lowest = endings.pop()
        if sum(counts) == instance.periods:
            if (revenue := float(np.vdot(start, values))) > most * (1 + GAIN):
                most, best = revenue, counts
            continue
        for rung in range(lowest + 1):
            longer = [count + (place == rung) for place, count in enumerate(counts)]
            endings.append((recursion.back(values, 0, {ladder[rung]: 1.0}), longer, rung))
    return tuple(offer for offer, count in zip(ladder, best, strict=True) for _ in range(count))
