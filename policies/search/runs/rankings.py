"""What a calendar earns on a sketch that has rankings.

One item can take a whole segment from another, so nothing is nearly linear. Each calendar is valued
afresh, going forward in time, so that a segment moves on as its favourites sell out.
"""

import math

from calendar_env.problem.rules.book import Rulebook
from calendar_env.support.arrays import Floats, Ints
from calendar_env.support.compiling import lean
from policies.search.runs.moves import Board, price_of_move, propose, roll, swap_in
from policies.search.runs.sketch import (
    ARRIVALS,
    CHOICE,
    ITEM,
    LINEAR,
    MEAN,
    NO_PURCHASE,
    SQUARE,
    VARIANCE,
    WEIGHTS,
    Sketch,
)
from policies.search.runs.valuing import expected_sales

TALLIES = 6
RATE, DEMAND, SPREAD, SOLD, SHOWN, REVENUE = range(TALLIES)  # the rows of `tally`, by item


@lean
def _note_rates(sketch: Sketch, choices: Ints, t: int, tally: Floats) -> None:
    """Each item's mean demand from segments in stretch t, were it in stock."""
    items = len(choices)
    for item in range(items):
        tally[RATE, item] = 0.0
    for s in range(sketch.segments.shape[1]):
        total = sketch.segments[t, s, NO_PURCHASE]
        for item in range(items):
            total += sketch.demand[item, t, choices[item, t], WEIGHTS + s] * tally[SHOWN, item]
        for item in range(items):
            weight = sketch.demand[item, t, choices[item, t], WEIGHTS + s]
            chance = weight / (total + weight * (1 - tally[SHOWN, item]))
            tally[RATE, item] += sketch.segments[t, s, ARRIVALS] * chance
    for s in range(sketch.rankers.shape[1]):
        still_looking = sketch.rankers[t, s]
        for place in range(sketch.rankings.shape[2]):
            item = sketch.rankings[t, s, place, ITEM]
            if item < 0 or still_looking < 1e-9:
                break
            if choices[item, t] == sketch.rankings[t, s, place, CHOICE]:
                tally[RATE, item] += still_looking
                still_looking *= 1 - tally[SHOWN, item]


@lean
def earned_in_turn(sketch: Sketch, choices: Ints, tally: Floats) -> float:
    items, total = len(choices), 0.0
    for level in sketch.levels:
        for item in range(items):
            tally[DEMAND, item] = tally[SPREAD, item] = tally[SOLD, item] = 0.0
            tally[SHOWN, item] = sketch.stock[item] > 0 or not sketch.dynamic
            tally[REVENUE, item] = 0.0
        for t in range(choices.shape[1]):
            _note_rates(sketch, choices, t, tally)
            for item in range(items):
                choice, rate = choices[item, t], tally[RATE, item]
                mean = rate + sketch.demand[item, t, choice, MEAN]
                if mean == 0:
                    continue
                variance = rate * (sketch.noise[t, LINEAR] + sketch.noise[t, SQUARE] * rate)
                variance += sketch.demand[item, t, choice, VARIANCE]
                tally[DEMAND, item] += level * mean
                tally[SPREAD, item] += variance * (level if sketch.counted else level * level)
                sold, _, left = expected_sales(
                    tally[DEMAND, item], tally[SPREAD, item], sketch.stock[item], sketch.counted
                )
                earned = sketch.worths[item, choice] * (sold - tally[SOLD, item])
                tally[SOLD, item], tally[SHOWN, item] = sold, left if sketch.dynamic else 1.0
                tally[REVENUE, item] += earned
                total += earned
    return total / len(sketch.levels)


@lean
def stage_in_turn(
    sketch: Sketch,
    book: Rulebook,
    board: Board,
    tally: Floats,
    scale: float,
    heat: float,
    moves: int,
) -> float:
    """So many moves at one heat. Returns the revenue."""
    revenue = earned_in_turn(sketch, board.choices, tally)
    for move in range(moves):
        count = propose(book, board, move % len(board.choices))
        if count:
            needed = heat * math.log(1 - roll(board.dice)) + price_of_move(board, count)
            swap_in(book, board, count)
            after = earned_in_turn(sketch, board.choices, tally)
            if after - revenue > scale * needed:
                revenue = after
            else:
                swap_in(book, board, count)
    return revenue
