"""What a calendar earns on a surrogate that has rankings.

One item can take a whole segment from another, so nothing is nearly linear. Each calendar is valued
afresh, going forward in time, so that a segment moves on as its favourites sell out.
"""

import math

from calendar_env.problem.rules.book import Rulebook
from calendar_env.support.arrays import Floats, Ints
from calendar_env.support.compiling import lean
from policies.search.runs.moves import Position, next_uniform, price_of_move, propose, swap_in
from policies.search.runs.surrogate import (
    ARRIVALS,
    CHOICE,
    ITEM,
    LINEAR,
    MEAN,
    NO_PURCHASE,
    SQUARE,
    VARIANCE,
    WEIGHTS,
    Surrogate,
)
from policies.search.runs.valuing import expected_sales

TALLIES = 6
RATE, DEMAND, SPREAD, SOLD, SHOWN, REVENUE = range(TALLIES)  # the rows of `tally`, by item


@lean
def _note_rates(surrogate: Surrogate, choices: Ints, t: int, tally: Floats) -> None:
    """Each item's mean demand from segments in stretch t, were it in stock."""
    items = len(choices)
    for item in range(items):
        tally[RATE, item] = 0.0
    for s in range(surrogate.segments.shape[1]):
        total = surrogate.segments[t, s, NO_PURCHASE]
        for item in range(items):
            total += surrogate.demand[item, t, choices[item, t], WEIGHTS + s] * tally[SHOWN, item]
        for item in range(items):
            weight = surrogate.demand[item, t, choices[item, t], WEIGHTS + s]
            chance = weight / (total + weight * (1 - tally[SHOWN, item]))
            tally[RATE, item] += surrogate.segments[t, s, ARRIVALS] * chance
    for s in range(surrogate.rankers.shape[1]):
        still_looking = surrogate.rankers[t, s]
        for place in range(surrogate.rankings.shape[2]):
            item = surrogate.rankings[t, s, place, ITEM]
            if item < 0 or still_looking < 1e-9:
                break
            if choices[item, t] == surrogate.rankings[t, s, place, CHOICE]:
                tally[RATE, item] += still_looking
                still_looking *= 1 - tally[SHOWN, item]


@lean
def earned_in_turn(surrogate: Surrogate, choices: Ints, tally: Floats) -> float:
    items, total = len(choices), 0.0
    for level in surrogate.levels:
        for item in range(items):
            tally[DEMAND, item] = tally[SPREAD, item] = tally[SOLD, item] = 0.0
            tally[SHOWN, item] = surrogate.stock[item] > 0 or not surrogate.dynamic
            tally[REVENUE, item] = 0.0
        for t in range(choices.shape[1]):
            _note_rates(surrogate, choices, t, tally)
            for item in range(items):
                choice, rate = choices[item, t], tally[RATE, item]
                mean = rate + surrogate.demand[item, t, choice, MEAN]
                if mean == 0:
                    continue
                variance = rate * (surrogate.noise[t, LINEAR] + surrogate.noise[t, SQUARE] * rate)
                variance += surrogate.demand[item, t, choice, VARIANCE]
                tally[DEMAND, item] += level * mean
                tally[SPREAD, item] += variance * (level if surrogate.counted else level * level)
                sold, _, left = expected_sales(
                    tally[DEMAND, item],
                    tally[SPREAD, item],
                    surrogate.stock[item],
                    surrogate.counted,
                )
                earned = surrogate.worths[item, choice] * (sold - tally[SOLD, item])
                tally[SOLD, item], tally[SHOWN, item] = sold, left if surrogate.dynamic else 1.0
                tally[REVENUE, item] += earned
                total += earned
    return total / len(surrogate.levels)


@lean
def stage_in_turn(
    surrogate: Surrogate,
    book: Rulebook,
    position: Position,
    tally: Floats,
    scale: float,
    heat: float,
    moves: int,
) -> float:
    """So many moves at one heat. Returns the revenue."""
    revenue = earned_in_turn(surrogate, position.choices, tally)
    for move in range(moves):
        count = propose(book, position, move % len(position.choices))
        if count:
            needed = heat * math.log(1 - next_uniform(position.stream)) + price_of_move(
                position, count
            )
            swap_in(book, position, count)
            after = earned_in_turn(surrogate, position.choices, tally)
            if after - revenue > scale * needed:
                revenue = after
            else:
                swap_in(book, position, count)
    return revenue
