"""Simulated annealing on a sketch."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.book import CHANGES, Rulebook
from calendar_env.support import budgets
from calendar_env.support.arrays import Floats, Ints
from calendar_env.support.compiling import lean
from policies.search.runs.moves import (
    Board,
    by_period,
    new_board,
    price_of_move,
    propose,
    roll,
    swap_in,
)
from policies.search.runs.rankings import TALLIES, earned_in_turn, stage_in_turn
from policies.search.runs.sketch import Sketch, sketch_of, stretch_starts
from policies.search.runs.valuing import Standing, empty_standing, gain, take_stock

HOT, COLD = 0.25, 0.002  # as shares of what an item earns in a stretch
STAGES = 100
MOVES_PER_CELL = 1200  # for each item and stretch
CHECKED_ITEMS = 30  # with more, the linear part of a gain is close enough to go unchecked
HURRIED_MOVES, HURRIED_STAGES = 12_000, 10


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
            heat * math.log(1 - roll(board.dice)) + price_of_move(board, count)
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


def sketched_worth(sketch: Sketch, choices: Ints) -> float:
    """What the choices for each stretch earn on the sketch, over the salvage of all stock."""
    if sketch.rankers.size:
        return earned_in_turn(sketch, choices, np.zeros((TALLIES, len(choices))))
    return take_stock(sketch, choices, empty_standing(sketch))


def _stage_for(sketch: Sketch, book: Rulebook, board: Board) -> Callable[[float, int], float]:
    """Given a heat and a count of moves, it makes them and returns the revenue."""
    if sketch.rankers.size:
        tally, shape = np.zeros((TALLIES, len(board.choices))), board.choices.shape
        steady = (np.full(shape, choice) for choice in range(1, sketch.worths.shape[1]))
        most = max(abs(sketched_worth(sketch, each)) for each in (board.choices, *steady))
        scale = most / shape[1] / min(shape[0], sketch.rankers.shape[1] + 1) + 1e-300
        return lambda heat, moves: stage_in_turn(sketch, book, board, tally, scale, heat, moves)
    standing, trial, scales = empty_standing(sketch), empty_standing(sketch, 2), _scales(sketch)
    checked = _is_checked(sketch)
    return lambda heat, moves: _stage(
        sketch, book, board, standing, trial, scales, heat, moves, checked
    )


def _cool(
    sketch: Sketch, book: Rulebook, board: Board, moves: float, hot: float, stages: int
) -> Ints:
    """The best choices that are met at the end of a stage, or else the first ones."""
    stage = _stage_for(sketch, book, board)
    best, most = board.choices.copy(), sketched_worth(sketch, board.choices)
    count, quenched = int(max(moves / stages, best.size / 10, 20)), 1 + stages // 25
    count += -count % len(best)
    for heat in [*np.geomspace(hot, min(COLD, hot / 10), stages - quenched), *[0.0] * quenched]:
        if (revenue := stage(heat, count)) >= most - 1e-12 * abs(most):
            best, most = board.choices.copy(), revenue
    return by_period(board._replace(choices=best))


def _is_checked(sketch: Sketch) -> bool:
    return sketch.segments.shape[1] > 0 and len(sketch.stock) <= CHECKED_ITEMS


def _microseconds(sketch: Sketch) -> float:
    """Of a move. From a model of cost and not from the clock, so results never depend on speed."""
    (stretches, segments), levels = sketch.segments.shape[:2], len(sketch.levels)
    if sketch.rankers.size:
        each = 0.01 + 0.004 * (segments + sketch.rankers.shape[1])
        return 0.8 + stretches * len(sketch.stock) * each * levels
    passes = 1 + _is_checked(sketch) / 4 + levels * (0.05 + sketch.dynamic / 2)
    return 0.8 + stretches * (0.04 + 0.012 * segments) * passes


def anneal(
    instance: Instance,
    book: Rulebook,
    start: Ints,
    effort: float,
    rng: np.random.Generator,
    levels: Sequence[float] = (1.0,),
    stock: Floats | None = None,
    hurried: bool = False,
) -> Ints:
    """Better choices than `start`, as far as the sketch can tell. Both keep the rules."""
    stock, choices = instance.stock if stock is None else stock, start
    coarse = stretch_starts(instance, book, start)
    for fine in (False, True):
        starts = stretch_starts(instance, book, choices, fine) if fine else coarse
        if fine and np.isin(starts, coarse).all():
            break
        sketch = sketch_of(instance, starts, stock, levels)
        board = new_board(book, choices, starts, int(rng.integers(2**63)))
        cells = board.choices.size
        moves = effort * min(
            MOVES_PER_CELL * cells, budgets.SURROGATE_SEARCH * 1e6 / _microseconds(sketch)
        )
        # A short search cannot afford to melt its start.
        hot = HOT * np.clip(moves / cells / MOVES_PER_CELL, 0.1, 1) ** 1.5
        if not book.limits[:, CHANGES].any():  # an item has few choices, and each counts for much
            moves, hot = min(moves / 4, 4000 * instance.n_items), HOT * len(sketch.noise) / 5
        if hurried:
            moves, hot = min(60 * cells, max(HURRIED_MOVES, 4 * cells)), HOT / 3
        if fine:
            moves, hot = moves / 4, hot / 10
        choices = _cool(sketch, book, board, moves, hot, HURRIED_STAGES if hurried else STAGES)
    return choices
