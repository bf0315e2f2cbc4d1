"""Values over joint stock, which dynamic substitution needs."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calendar_env.evaluation.engine.grid import Grid
from calendar_env.evaluation.engine.lattice import any_depletions, in_single_lots
from calendar_env.evaluation.engine.moves import (
    Moves,
    Stencil,
    corner_row,
    find_moves,
    locate,
    make_stencil,
    row_gain,
    sold_out_bits,
)
from calendar_env.evaluation.engine.states import Kind, ScoringStates
from calendar_env.problem.calendars import Lottery
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer
from calendar_env.support import budgets
from calendar_env.support.arrays import Floats, Ints
from calendar_env.support.compiling import vectorized
from calendar_env.support.errors import TooLargeError

MOST_STATES = 300_000
FINE_STATES, COARSE_STATES = 40_000, 4000  # for fractional demand
FEWEST_CELLS = 12
OUTCOMES = 1296  # of one offer
MOST_SHOWN = 2_000_000  # patterns of sold-out items times offers
TOO_LARGE = "the joint stock has too many states for exact sweeps"


class JointMenu(NamedTuple):
    offers: Sequence[Offer]
    phase: int
    shown: Ints  # for each pattern of sold-out items, what customers see of each offer


@vectorized
def _back(values: Floats, chances: Floats, patterns: Ints, stencil: Stencil) -> Floats:
    earlier, place = values.copy(), np.empty(len(stencil.sizes), dtype=np.int64)
    last, gains = values.shape[1] - 1, np.empty((chances.shape[1], values.shape[1]))
    for row in range(len(values)):
        locate(row, stencil.sizes, place)
        for move in range(len(gains)):
            # Along a row only the last level can have another pattern.
            usual, at_end = chances[patterns[row, 0], move], chances[patterns[row, last], move]
            if usual > 0 or at_end > 0:
                row_gain(values, row, place, move, stencil, gains, 0)
                for level in range(last):
                    earlier[row, level] += usual * gains[move, level]
                earlier[row, last] += at_end * gains[move, last]
    return earlier


@vectorized
def _expected_gains(state: Floats, values: Floats, patterns: Ints, stencil: Stencil) -> Floats:
    place = np.empty(len(stencil.sizes), dtype=np.int64)
    last, gains = values.shape[1] - 1, np.empty((len(stencil.revenues), values.shape[1]))
    expected = np.zeros((1 << len(place), len(gains)))
    for row in range(len(values)):
        if state[row].sum() < 1e-15:
            continue
        locate(row, stencil.sizes, place)
        for move in range(len(gains)):
            row_gain(values, row, place, move, stencil, gains, 0)
            total = 0.0
            for level in range(last):
                total += state[row, level] * gains[move, level]
            expected[patterns[row, 0], move] += total
            expected[patterns[row, last], move] += state[row, last] * gains[move, last]
    return expected


@vectorized
def _forward(state: Floats, chances: Floats, patterns: Ints, stencil: Stencil) -> Floats:
    sizes, _, _, first_corner, shifts, weights = stencil
    later, place = state.copy(), np.empty(len(sizes), dtype=np.int64)
    last, moving = state.shape[1] - 1, np.empty(state.shape[1])
    for row in range(len(state)):
        if state[row].sum() < 1e-15:
            continue
        locate(row, sizes, place)
        for move in range(chances.shape[1]):
            if chances[patterns[row, 0], move] == 0 == chances[patterns[row, last], move]:
                continue
            for level in range(last + 1):
                moving[level] = state[row, level] * chances[patterns[row, level], move]
                later[row, level] -= moving[level]
            for corner in range(first_corner[move], first_corner[move + 1]):
                target, down = corner_row(place, sizes, shifts, corner), shifts[corner, -1]
                for level in range(last + 1):
                    later[target, min(level + down, last)] += weights[corner] * moving[level]
    return later


def _affordable(instance: Instance, coarse: bool, cells: int | None) -> tuple[Grid, list[Moves]]:
    falls = any_depletions(instance)
    grid = Grid(falls, 1, 1e15)
    if not (in_single_lots(instance) or (grid.exact and grid.states <= FINE_STATES)):
        points = int((COARSE_STATES if coarse else FINE_STATES) ** (1 / instance.n_items))
        grid = Grid(falls, cells or min(max(points, FEWEST_CELLS), 400))
    # A crowd has about as many outcomes as there are states.
    crowded = (
        instance.crowded
        and grid.states**2 * instance.periods
        > budgets.JOINT_SWEEP * budgets.OPERATIONS_PER_SECOND / 10
    )
    if grid.states > MOST_STATES or crowded:
        raise TooLargeError(TOO_LARGE)
    moves = [find_moves(instance, phase, OUTCOMES) for phase in range(len(instance.phases))]
    if not all(phase_moves.exact for phase_moves in moves):
        raise TooLargeError(TOO_LARGE)
    return grid, moves


class JointRecursion(ScoringStates):
    """Joint stock on a grid. Raises `TooLargeError` if that is too much.

    A caller that has weighed the cost itself may give the grid and moves, as `chosen`.
    """

    kind = Kind.JOINT_GRID

    def __init__(
        self,
        instance: Instance,
        coarse: bool = False,
        cells: int | None = None,
        chosen: tuple[Grid, list[Moves]] | None = None,
    ) -> None:
        self.instance, family = instance, instance.family
        if not family.has_at_most(MOST_SHOWN >> instance.n_items):
            raise TooLargeError(TOO_LARGE)
        self.grid, self.moves = chosen or _affordable(instance, coarse, cells)
        self.exact = self.grid.exact
        self._chances = [moves.chances for moves in self.moves]
        self._stencils = [make_stencil(moves, self.grid) for moves in self.moves]
        self._work = 3 * self.grid.states * max(len(s.corner_weights) for s in self._stencils)
        if (
            not chosen
            and self._work * instance.periods > budgets.JOINT_SWEEP * budgets.OPERATIONS_PER_SECOND
        ):
            raise TooLargeError(TOO_LARGE)
        self._patterns = sold_out_bits(self.grid)
        self._shown = np.arange(len(family.listed))[None]
        for item in range(instance.n_items):
            hidden = instance.substitution == "dynamic"
            without = family.without_item[self._shown, item] if hidden else self._shown
            self._shown = np.vstack([self._shown, without])
        self._by_offer: dict[tuple[int, Offer], Floats] = {}

    def start(self) -> Floats:
        state = self.final()
        state[0, 0] = 1
        return state

    def final(self) -> Floats:
        return np.zeros(self._patterns.shape)

    def index_of(self, stock: Floats) -> tuple[Ints, ...]:
        places = np.ravel_multi_index(self.grid.nearest_levels(stock), self.grid.sizes.tolist())
        return np.unravel_index(places, self._patterns.shape)

    def holds(self, stock: Floats, period: int) -> bool:
        return self.grid.holds(stock)

    def refined(self) -> "JointRecursion | None":
        with contextlib.suppress(TooLargeError):
            return JointRecursion(self.instance, cells=self.grid.cells * 3 // 2 + 1)
        return None

    def operations(self, menu: JointMenu) -> float:
        return self._work

    def _drawn_chances(self, phase: int, lottery: Lottery) -> Floats:
        return np.asarray(sum(p * self._move_chances(phase, offer) for offer, p in lottery.items()))

    def _move_chances(self, phase: int, offer: Offer) -> Floats:
        """For each pattern of sold-out items, the chance of each move."""
        if (phase, offer) not in self._by_offer:
            shown = self._shown[:, self.instance.family.number_of[offer]]
            self._by_offer[phase, offer] = self._chances[phase][shown].toarray()
        return self._by_offer[phase, offer]

    def back(self, values: Floats, phase: int, lottery: Lottery) -> Floats:
        chances = self._drawn_chances(phase, lottery)
        return _back(values, chances, self._patterns, self._stencils[phase])

    def forward(self, state: Floats, phase: int, lottery: Lottery) -> Floats:
        chances = self._drawn_chances(phase, lottery)
        return _forward(state, chances, self._patterns, self._stencils[phase])

    def menu(self, phase: int, offers: Sequence[Offer]) -> JointMenu:
        numbers = [self.instance.family.number_of[offer] for offer in offers]
        return JointMenu(offers, phase, self._shown[:, numbers])

    def scores(self, state: Floats, values: Floats, menu: JointMenu) -> Floats:
        gains = _expected_gains(state, values, self._patterns, self._stencils[menu.phase])
        by_shown = self._chances[menu.phase] @ gains.T
        return by_shown[menu.shown, np.arange(len(gains))[:, None]].sum(axis=0)
