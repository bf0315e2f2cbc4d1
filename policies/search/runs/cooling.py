"""Simulated annealing on a sketch."""

import math
from collections.abc import Sequence

import numpy as np

from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.book import CHANGES, Rulebook
from calendar_env.support.arrays import Floats, Ints, lean
from policies.search.runs.moves import (
    Board,
    by_period,
    more_changes,
    new_board,
    propose,
    roll,
    swap_in,
)
from policies.search.runs.sketch import Sketch, sketch_of, stretch_starts
from policies.search.runs.valuing import Standing, empty_standing, gain, take_stock

HOT, COLD = 0.25, 0.002  # as shares of what an item earns in a stretch
STAGES = 100
MOVES_PER_CELL = 1200  # for each item and stretch
MOST_SECONDS = 12.0  # by the cost model, at effort 1
CHECKED_ITEMS = 30  # with more, the linear part of a gain is close enough to go unchecked
CHANGE_PRICE = 1e-9  # the same share; it settles ties for fewer changes


@lean
def _stage(
    sketch: Sketch,
    book: Rulebook,
    board: Board,
    standing: Standing,
    trial: Standing,
    scales: Floats,
    heat: float,
    moves: int,
    checked: bool,
) -> float:
    """So many moves at one heat. Returns the revenue."""
    choices, items = board.choices, len(board.choices)
    revenue, unchecked = take_stock(sketch, choices, standing), 0
    turn = min(moves // items, 64)  # moves of one item in a row, while it is in the cache
    for move in range(moves):
        item = move // turn % items
        count = propose(book, board, item)
        if not count:
            continue
        needed = scales[item] * (
            heat * math.log(1 - roll(board.dice)) + CHANGE_PRICE * more_changes(board, count)
        )
        if gain(sketch, choices, standing, board.moved[:count], board.paths, trial) <= needed:
            continue
        swap_in(book, board, count)
        if checked:
            after = take_stock(sketch, choices, standing)
            if after - revenue <= needed:
                swap_in(book, board, count)
                after = take_stock(sketch, choices, standing)
            revenue = after
        elif (unchecked := unchecked + 1) % (items // 2 + 1) == 0:
            take_stock(sketch, choices, standing)
        else:
            for t in range(choices.shape[1]):
                for s in range(standing.totals.shape[1]):
                    standing.totals[t, s] = trial.totals[t, s]
                    standing.pulls[t, s] = trial.pulls[t, s]
                for k in range(count):
                    standing.in_stock[board.moved[k], t] = trial.in_stock[k, t]
                    standing.margins[board.moved[k], t] = trial.margins[k, t]
    return take_stock(sketch, choices, standing)


def _scales(sketch: Sketch) -> Floats:
    """About what each item earns in a stretch."""
    items, stretches, width = sketch.demand.shape[:3]
    standing, most = empty_standing(sketch), np.zeros(items)
    for choice in range(1, width):
        take_stock(sketch, np.full((items, stretches), choice), standing)
        most = np.maximum(most, np.abs(standing.revenues))
    return np.maximum(most, 1e-6 * most.max() + 1e-300) / stretches


def cool(
    sketch: Sketch, book: Rulebook, board: Board, moves: float, hot: float, stages: int
) -> Ints:
    """The best choices for each stretch that are met at the end of a stage, or the first ones."""
    standing, trial, scales = empty_standing(sketch), empty_standing(sketch, 2), _scales(sketch)
    best, most = board.choices.copy(), take_stock(sketch, board.choices, standing)
    count, quenched = int(max(moves / stages, best.size / 10, 20)), 1 + stages // 25
    count += -count % len(best)
    for heat in [*np.geomspace(hot, min(COLD, hot / 10), stages - quenched), *[0.0] * quenched]:
        revenue = _stage(
            sketch, book, board, standing, trial, scales, heat, count, _is_checked(sketch)
        )
        if revenue >= most - 1e-12 * abs(most):
            best, most = board.choices.copy(), revenue
    return best


def _is_checked(sketch: Sketch) -> bool:
    return sketch.segments.shape[1] > 0 and len(sketch.stock) <= CHECKED_ITEMS


def anneal(
    instance: Instance,
    book: Rulebook,
    start: Ints,
    effort: float,
    rng: np.random.Generator,
    levels: Sequence[float] = (1.0,),
) -> Ints:
    """Better choices than `start`, as far as the sketch can tell. Both keep the rules."""
    starts = stretch_starts(instance, book, start)
    sketch = sketch_of(instance, starts, levels)
    board = new_board(book, start, starts, int(rng.integers(2**63)))
    stretches, segments = sketch.segments.shape[:2]
    # From a model of cost and not from the clock, so that results never depend on speed.
    passes = 1 + _is_checked(sketch) / 4 + len(levels) * (0.05 + sketch.dynamic / 2)
    microseconds = 0.8 + stretches * (0.04 + 0.012 * segments) * passes
    moves = effort * min(MOVES_PER_CELL * board.choices.size, MOST_SECONDS * 1e6 / microseconds)
    # A short search cannot afford to melt its start.
    hot = HOT * np.clip(moves / board.choices.size / MOVES_PER_CELL, 0.1, 1) ** 1.5
    if not book.limits[:, CHANGES].any():  # an item then has few choices, and each counts for much
        moves, hot = min(moves / 4, 4000 * instance.n_items), HOT * stretches / 5
    return by_period(board._replace(choices=cool(sketch, book, board, moves, hot, STAGES)))
