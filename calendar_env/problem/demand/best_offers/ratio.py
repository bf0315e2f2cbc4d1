"""The exact best offer for one logit segment or separable demand, at any size."""

import numpy as np

from calendar_env.support.arrays import TIE, Bools, Floats, Ints, first_best, share
from calendar_env.support.compiling import compiled


def best_single(
    margins: Floats, rates: Floats, weights: Floats, base: float, covers: Bools
) -> Bools:
    """`best_by_ratio` where an offer holds one product. It needs nothing compiled."""
    earned = share(rates, base + weights) * np.where((margins > 0) & covers.any(axis=0), margins, 0)
    return (np.arange(len(rates)) == first_best(earned)[:, None]) & (earned > 0)


@compiled
def best_by_ratio(
    margins: Floats,
    rates: Floats,
    weights: Floats,
    base: float,
    group_of: Ints,
    largest: int,
    covers: Bools,
) -> Bools:
    """For each row, the offer S that maximises sum(rates * margins) / (base + sum(weights)).

    An offer beats the value z exactly when its surpluses, rate * margin - z * weight, add up to
    more than z * base. So take the largest surpluses, raise z to their value, and repeat.
    """
    offers = np.zeros(margins.shape, dtype=np.bool_)
    surplus = np.empty(group_of[-1] + 1)
    leader = np.empty(len(surplus), dtype=np.int64)
    for row in range(len(margins)):
        value = 0.0
        for cover in range(len(covers)):
            while True:
                for group in range(len(surplus)):
                    surplus[group] = 0
                for product in range(len(group_of)):
                    group = group_of[product]
                    earned = rates[product] * margins[row, product] * (1 - TIE)
                    margin = earned - value * weights[product]
                    if margin > surplus[group] * (1 + TIE) and covers[cover, product]:
                        surplus[group], leader[group] = margin, product
                _keep_largest(surplus, largest)
                top, bottom = 0.0, base
                for group in range(len(surplus)):
                    if surplus[group] > 0:
                        top += rates[leader[group]] * margins[row, leader[group]]
                        bottom += weights[leader[group]]
                if top <= value * bottom * (1 + TIE):
                    break
                value = top / bottom
                for product in range(len(group_of)):
                    group = group_of[product]
                    offers[row, product] = surplus[group] > 0 and leader[group] == product
    return offers


@compiled
def _keep_largest(surplus: Floats, count: int) -> None:
    """Zero all but `count` entries. Of those that tie at the cut, the first are kept."""
    low, high, above = 0.0, 0.0, 0
    for entry in surplus:
        high = max(high, entry)
        above += entry > 0
    while above > count and high - low > TIE * high:  # bisect for the cut; no sort is needed
        middle, over = (low + high) / 2, 0
        for entry in surplus:
            over += entry > middle
        if over >= count:
            low, above = middle, over
        else:
            high = middle
    for group in range(len(surplus) - 1, -1, -1):
        if surplus[group] <= low:
            surplus[group] = 0
        elif above > count and surplus[group] <= high:
            surplus[group] = 0
            above -= 1
