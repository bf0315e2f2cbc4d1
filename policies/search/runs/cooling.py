"""Simulated annealing on a surrogate."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from calendar_env.problem.instance import Instance
from calendar_env.problem.memory import remembers
from calendar_env.problem.rules.book import CHANGES, REGULAR, UNLIMITED, Rulebook
from calendar_env.support import budgets
from calendar_env.support.arrays import Floats, Ints
from calendar_env.support.compiling import lean
from policies.search.annealing import anneal
from policies.search.runs.moves import (
    Position,
    by_period,
    new_position,
    next_uniform,
    price_of_move,
    propose,
    swap_in,
)
from policies.search.runs.rankings import TALLIES, earned_in_turn, stage_in_turn
from policies.search.runs.surrogate import Surrogate, is_exact, stretch_starts, surrogate_of
from policies.search.runs.valuing import Valuation, empty_valuation, gain, value_afresh

HOT, COLD = 0.25, 0.002  # as shares of what an item earns in a stretch
STAGES = 100
MOVES_PER_CELL = 1200  # for each item and stretch
# A long search on exact values needs only this share of those moves, and of the heat.
EXACT_WITH_RULES, EXACT_WITHOUT_RULES = (0.5, 1.0), (0.15, 0.1)
MANY_CELLS = 300
MOVES_WITH_MEMORY = 400_000  # cycles of prices make many more local optima
SETTLED = 2e-5  # a round of `improved_choices` that gains less than this share is the last
CHECKED_ITEMS = 30  # with more, the linear part of a gain is close enough to go unchecked
HURRIED_MOVES, HURRIED_STAGES = 12_000, 10


@lean
def _stage(
    surrogate: Surrogate,
    book: Rulebook,
    position: Position,
    valuation: Valuation,
    trial: Valuation,
    scales: Floats,
    heat: float,
    moves: int,
    checked: bool,
) -> float:
    """So many moves at one heat. Returns the revenue."""
    choices, items = position.choices, len(position.choices)
    revenue, unchecked = value_afresh(surrogate, choices, valuation), 0
    turn = min(moves // items, 64)  # moves of one item in a row, while it is in the cache
    for move in range(moves):
        item = move // turn % items
        count = propose(book, position, item)
        if not count:
            continue
        needed = scales[item] * (
            heat * math.log(1 - next_uniform(position.stream)) + price_of_move(position, count)
        )
        moved, up_to_date = position.moved[:count], checked and not surrogate.dynamic
        if gain(surrogate, choices, valuation, moved, position.paths, trial, up_to_date) <= needed:
            continue
        swap_in(book, position, count)
        if checked:
            after = value_afresh(surrogate, choices, valuation)
            if after - revenue <= needed:
                swap_in(book, position, count)
                after = value_afresh(surrogate, choices, valuation)
            revenue = after
        elif (unchecked := unchecked + 1) % (items // 2 + 1) == 0:
            value_afresh(surrogate, choices, valuation)
        else:
            for t in range(choices.shape[1]):
                for s in range(valuation.totals.shape[1]):
                    valuation.totals[t, s] = trial.totals[t, s]
                    valuation.pulls[t, s] = trial.pulls[t, s]
                for k in range(count):
                    valuation.in_stock[position.moved[k], t] = trial.in_stock[k, t]
                    valuation.margins[position.moved[k], t] = trial.margins[k, t]
    return value_afresh(surrogate, choices, valuation)


def _scales(surrogate: Surrogate) -> Floats:
    """About what each item earns in a stretch."""
    items, stretches, width = surrogate.demand.shape[:3]
    valuation, most = empty_valuation(surrogate), np.zeros(items)
    for choice in range(1, width):
        value_afresh(surrogate, np.full((items, stretches), choice), valuation)
        most = np.maximum(most, np.abs(valuation.revenues))
    return np.maximum(most, 1e-6 * most.max() + 1e-300) / stretches


def surrogate_worth(surrogate: Surrogate, choices: Ints) -> float:
    """What the choices for each stretch earn on the surrogate, over the salvage of all stock."""
    if surrogate.rankers.size:
        return earned_in_turn(surrogate, choices, np.zeros((TALLIES, len(choices))))
    return value_afresh(surrogate, choices, empty_valuation(surrogate))


def _stage_for(
    surrogate: Surrogate, book: Rulebook, position: Position
) -> Callable[[float, int], float]:
    """Given a heat and a count of moves, it makes them and returns the revenue."""
    if surrogate.rankers.size:
        tally, shape = np.zeros((TALLIES, len(position.choices))), position.choices.shape
        steady = (np.full(shape, choice) for choice in range(1, surrogate.worths.shape[1]))
        most = max(
            abs(surrogate_worth(surrogate, choices)) for choices in (position.choices, *steady)
        )
        scale = most / shape[1] / min(shape[0], surrogate.rankers.shape[1] + 1) + 1e-300
        return lambda heat, moves: stage_in_turn(
            surrogate, book, position, tally, scale, heat, moves
        )
    valuation, trial, scales = (
        empty_valuation(surrogate),
        empty_valuation(surrogate, 2),
        _scales(surrogate),
    )
    checked = _is_checked(surrogate)
    return lambda heat, moves: _stage(
        surrogate, book, position, valuation, trial, scales, heat, moves, checked
    )


class _SurrogateWalk:
    """A step is so many `moves`, in compiled code."""

    def __init__(
        self, surrogate: Surrogate, book: Rulebook, position: Position, moves: int
    ) -> None:
        self._stage, self._moves = _stage_for(surrogate, book, position), moves
        self._position, self.revenue = position, surrogate_worth(surrogate, position.choices)

    def place(self) -> Ints:
        return by_period(self._position)

    def step(self, heat: float) -> bool:
        self.revenue = self._stage(heat, self._moves)
        return True


def _cool(
    surrogate: Surrogate, book: Rulebook, position: Position, moves: float, hot: float, stages: int
) -> Ints:
    count, quenched = int(max(moves / stages, position.choices.size / 10, 20)), 1 + stages // 25
    count += -count % len(position.choices)
    heats = [*np.geomspace(hot, min(COLD, hot / 10), stages - quenched), *[0.0] * quenched]
    return anneal(_SurrogateWalk(surrogate, book, position, count), heats, margin=-1e-12)[1]


def _is_checked(surrogate: Surrogate) -> bool:
    return surrogate.segments.shape[1] > 0 and len(surrogate.stock) <= CHECKED_ITEMS


def _microseconds(surrogate: Surrogate) -> float:
    """Of a move. From a model of cost and not from the clock, so results never depend on speed."""
    (stretches, segments), levels = surrogate.segments.shape[:2], len(surrogate.levels)
    if surrogate.rankers.size:
        per_item = 0.01 + 0.004 * (segments + surrogate.rankers.shape[1])
        return 0.8 + stretches * len(surrogate.stock) * per_item * levels
    passes = 1 + _is_checked(surrogate) / 4 + levels * (0.05 + surrogate.dynamic / 2)
    return 0.8 + stretches * (0.04 + 0.012 * segments) * passes


def annealed_choices(
    instance: Instance,
    book: Rulebook,
    start: Ints,
    effort: float,
    rng: np.random.Generator,
    levels: Sequence[float] = (1.0,),
    stock: Floats | None = None,
    hurried: bool = False,
) -> Ints:
    """Better choices than `start`, as far as the surrogate can tell. Both keep the rules."""
    stock, choices = instance.stock if stock is None else stock, start
    coarse = stretch_starts(instance, book, start)
    for fine in (False, True):
        starts = stretch_starts(instance, book, choices, fine) if fine else coarse
        if fine and np.isin(starts, coarse).all():
            break
        surrogate = surrogate_of(instance, starts, stock, levels)
        position = new_position(book, choices, starts, int(rng.integers(2**63)))
        cells = position.choices.size
        moves = effort * min(
            MOVES_PER_CELL * cells, budgets.SURROGATE_SEARCH * 1e6 / _microseconds(surrogate)
        )
        # A short search cannot afford to melt its start.
        hot = HOT * np.clip(moves / cells / MOVES_PER_CELL, 0.1, 1) ** 1.5
        if remembers(instance):
            moves = max(moves, effort * min(MOVES_WITH_MEMORY, MOVES_PER_CELL * cells * 10))
        elif is_exact(instance) and cells > MANY_CELLS and book.limits[:, CHANGES].any():
            move_share, heat_share = EXACT_WITHOUT_RULES if _is_unruled(book) else EXACT_WITH_RULES
            moves, hot = moves * move_share, hot * heat_share
        if not book.limits[:, CHANGES].any():  # an item has few choices, and each counts for much
            moves, hot = min(moves / 4, 4000 * instance.n_items), HOT * len(surrogate.noise) / 5
        if hurried:
            moves, hot = min(60 * cells, max(HURRIED_MOVES, 4 * cells)), HOT / 3
        if fine:
            moves, hot = moves / 4, hot / 10
        choices = _cool(
            surrogate, book, position, moves, hot, HURRIED_STAGES if hurried else STAGES
        )
    return choices


def _is_unruled(book: Rulebook) -> bool:
    return bool((book.limits[:, :REGULAR] == UNLIMITED).all()) and not book.locks.size


def improved_choices(
    instance: Instance, book: Rulebook, start: Ints, rng: np.random.Generator
) -> Ints:
    """Short, cool rounds of annealing from `start`, for as long as they gain."""
    starts = stretch_starts(instance, book, start)
    surrogate, choices = surrogate_of(instance, starts, instance.stock, (1.0,)), start
    revenue = surrogate_worth(surrogate, np.ascontiguousarray(start[:, starts[:-1]]))
    while True:
        position = new_position(book, choices, starts, int(rng.integers(2**63)))
        moves = max(30 * position.choices.size, HURRIED_MOVES / 4)
        choices, before = _cool(surrogate, book, position, moves, HOT / 10, HURRIED_STAGES), revenue
        revenue = surrogate_worth(surrogate, np.ascontiguousarray(choices[:, starts[:-1]]))
        if revenue - before <= SETTLED * abs(revenue):
            return choices
