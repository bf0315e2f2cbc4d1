"""One step of backward induction over all legal offers.

An offer's gain at a state is linear in the gains of the moves it may lead to. Those change little
between neighbouring states, so for a block of states most offers are ruled out at once.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from calendar_env.evaluation.engine.grid import Grid
from calendar_env.evaluation.engine.moves import (
    Moves,
    Stencil,
    locate,
    make_stencil,
    row_gain,
    sold_out_bits,
)
from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Bools, Floats, Ints, distinct_rows
from calendar_env.support.compiling import inlined, vectorized
from policies.guarantees.premises import has_unit_demand

BLOCK = 512  # states
TERMS = 3  # moves added up in one pass over a block


class Choices(NamedTuple):
    """The offers, the empty one first, each with its moves padded to a multiple of `TERMS`."""

    first_term: Ints
    moves: Ints
    chances: Floats
    revenues: Floats  # per offer: expected revenue that is not in the gains of its moves
    needs: Ints  # per offer: a bit for each item that must be in stock


def offered_items(instance: Instance) -> Ints:
    """For each listed offer, a bit for each item in it."""
    offered = instance.by_item(instance.family.listed_masks.astype(float)) > 0
    return offered @ (1 << np.arange(instance.n_items))


def _without_prices(moves: Moves) -> tuple[Moves, Floats]:
    """Moves that differ only in price made one, and each offer's expected revenue."""
    quantities, merged = distinct_rows(moves.quantities)
    shape = (len(merged), len(quantities))
    merging = sparse.csr_array((np.ones(len(merged)), (np.arange(len(merged)), merged)), shape)
    revenues = moves.chances @ (moves.quantities * moves.prices).sum(axis=1)
    return Moves(quantities, 0 * quantities, moves.chances @ merging), revenues


def _choices(table: sparse.csr_array, revenues: Floats, needs: Ints) -> Choices:
    counts = np.diff(table.indptr)
    first_term = np.append(0, np.cumsum(np.maximum(-(-counts // TERMS), 1) * TERMS))
    places = np.arange(table.nnz) + np.repeat(first_term[:-1] - table.indptr[:-1], counts)
    moves = np.full(first_term[-1], table.shape[1])  # a spare move that gains nothing
    chances = np.zeros(first_term[-1])
    moves[places], chances[places] = table.indices, table.data
    return Choices(first_term, moves, chances, revenues, needs)


@inlined
def _contenders(gains: Floats, states: int, sold_out: int, choices: Choices, lead: Floats) -> None:
    """Set `lead` above 0 for each offer that may be the best at one of the block's states."""
    first_term, moves, chances, revenues, needs = choices
    middle, radius, leading = np.zeros(len(gains)), np.zeros(len(gains)), np.zeros(len(gains))
    for move in range(len(gains) - 1):
        low = high = gains[move, 0]
        for state in range(states):
            low, high = min(low, gains[move, state]), max(high, gains[move, state])
        middle[move], radius[move] = (high + low) / 2, (high - low) / 2
    leader = 0
    for offer in range(len(needs)):
        gain = revenues[offer]
        for term in range(np.uint64(first_term[offer]), np.uint64(first_term[offer + 1])):
            gain += chances[term] * middle[np.uint64(moves[term])]
        lead[offer] = -1e300 if needs[offer] & sold_out else gain
        if lead[offer] > lead[leader]:
            leader = offer
    allowance = -lead[leader]
    for term in range(first_term[leader], first_term[leader + 1]):
        leading[moves[term]] += chances[term]
        allowance += chances[term] * radius[moves[term]]
    for offer in range(len(needs)):
        gain = lead[offer] + allowance
        for term in range(np.uint64(first_term[offer]), np.uint64(first_term[offer + 1])):
            term_move = np.uint64(moves[term])
            gain += (abs(chances[term] - leading[term_move]) - leading[term_move]) * radius[
                term_move
            ]
        lead[offer] = gain
    lead[leader] = 1


@vectorized
def _best_gains(gains: Floats, states: int, sold_out: int, choices: Choices) -> Floats:
    """The best offer's gain at each of a block's states, which have the same items sold out."""
    first_term, moves, chances, revenues, needs = choices
    lead, total, best = np.empty(len(needs)), np.empty(states), np.zeros(states)
    _contenders(gains, states, sold_out, choices, lead)
    for offer in range(1, len(needs)):
        if lead[offer] <= 0:
            continue
        total[:] = revenues[offer]
        for term in range(first_term[offer], first_term[offer + 1], TERMS):
            a, b, c = moves[term], moves[term + 1], moves[term + 2]
            p, q, r = chances[term], chances[term + 1], chances[term + 2]
            for s in range(states):
                total[s] += p * gains[a, s] + q * gains[b, s] + r * gains[c, s]
        for s in range(states):
            best[s] = max(best[s], total[s])
    return best


@vectorized
def _step(
    later: Floats, now: Floats, sold_out: Ints, wanted: Bools, stencil: Stencil, choices: Choices
) -> None:
    rows, size = later.shape
    last, moves, most_rows = size - 1, len(stencil.revenues), max(1, BLOCK // size)
    # The last level of a row may be sold out where the others are not, so it is kept apart.
    gains, end_gains = np.zeros((moves + 1, most_rows * size)), np.zeros((moves + 1, most_rows))
    place, first = np.empty(len(stencil.sizes), dtype=np.int64), 0
    while first < rows:
        if not wanted[first]:
            first += 1
            continue
        count = 0
        while (
            count < min(most_rows, rows - first)
            and wanted[first + count]
            and sold_out[first + count, 0] == sold_out[first, 0]
        ):
            locate(first + count, stencil.sizes, place)
            for move in range(moves):
                row_gain(later, first + count, place, move, stencil, gains, count * last)
                end_gains[move, count] = gains[move, (count + 1) * last]
            count += 1
        best = _best_gains(gains, count * last, sold_out[first, 0], choices)
        at_end = _best_gains(end_gains, count, sold_out[first, last], choices)
        for row in range(count):
            for level in range(last):
                now[first + row, level] = (
                    later[first + row, level] + best[np.uint64(row * last + level)]
                )
            now[first + row, last] = later[first + row, last] + at_end[row]
        first += count


class GridStep:
    """V_t from V_{t+1} in one phase: `step(later, out)`, on arrays with an axis per item."""

    def __init__(self, instance: Instance, phase: int, grid: Grid, moves: Moves) -> None:
        dynamic, revenues = instance.substitution == "dynamic", np.zeros(moves.chances.shape[0])
        harmless = dynamic or instance.phases[phase].demand.substitutable
        # Whole units in stock are never cut short, so revenue then depends on the offer alone.
        whole = harmless and grid.exact and has_unit_demand(instance)
        if whole:
            moves, revenues = _without_prices(moves)
        self._sold_out, self._stencil = sold_out_bits(grid), make_stencil(moves, grid)
        self._choices = _choices(
            moves.chances, revenues, offered_items(instance) * (dynamic or whole)
        )

    def rows_after(self, rows: Bools) -> Bools:
        """Where a period may lead from these rows: levels of every item but the last."""
        reached, places = rows.copy(), np.nonzero(rows)
        for shifts in self._row_shifts:
            axes = zip(places, shifts, rows.shape, strict=True)
            reached[tuple(np.minimum(levels + shift, size - 1) for levels, shift, size in axes)] = (
                True
            )
        return reached

    @cached_property
    def _row_shifts(self) -> set[tuple[int, ...]]:
        return set(map(tuple, self._stencil.corner_shifts[:, :-1].tolist()))

    def __call__(self, later: Floats, out: Floats, rows: Bools | None = None) -> None:
        """With `rows`, only those are filled."""
        shape = self._sold_out.shape
        wanted = np.ones(shape[0], bool) if rows is None else rows.ravel()
        tables = self._sold_out, wanted, self._stencil, self._choices
        _step(later.reshape(shape), out.reshape(shape), *tables)
