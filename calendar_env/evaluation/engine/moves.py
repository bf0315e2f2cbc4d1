"""Joint demand as moves on the grid of joint stock.

Values over joint stock are stored as rows along the last item's levels, so that the work on a row
is a few short vector loops.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from calendar_env.evaluation.engine.grid import Grid, shift
from calendar_env.problem.instance import Instance
from calendar_env.problem.outcomes import capped_law
from calendar_env.support.arrays import Floats, Ints, distinct_rows
from calendar_env.support.compiling import inlined


class Stencil(NamedTuple):
    """Moves in the form that kernels take. A move is one joint demand, with its prices."""

    sizes: Ints  # levels per item
    first_level: Ints  # where each item starts in a row of `revenues`
    revenues: Floats  # per move: what it earns at each level of each item
    first_corner: Ints  # per move: where its corners start
    corner_shifts: Ints  # per corner of the cell that a move lands in: levels down, per item
    corner_weights: Floats


class Moves(NamedTuple):
    """Everything that can be demanded in a period of one phase."""

    quantities: Floats  # per move and item
    prices: Floats
    chances: sparse.csr_array  # per listed offer and move
    exact: bool = True


def find_moves(instance: Instance, phase: int, budget: int) -> Moves:
    """`budget` is about how many outcomes an offer's demand is cut into, if it has more."""
    listed = instance.family.listed
    capped_law(instance, phase, max(listed, key=len), budget)  # if any is refused, this one is
    laws, exact = zip(
        *(capped_law(instance, phase, offer, budget) for offer in listed), strict=True
    )
    offer = np.repeat(np.arange(len(laws)), [len(law) for law in laws])
    stacked = np.concatenate(laws)
    real = (stacked[:, 0] > 0) & stacked[:, 1:].any(axis=1)
    moves, column = distinct_rows(stacked[real, 1:])
    chances = sparse.csr_array((stacked[real, 0], (offer[real], column)), (len(laws), len(moves)))
    chances.sum_duplicates()  # the DP's pruning needs this, and SciPy 1.13.0 leaves it undone
    return Moves(moves[:, : instance.n_items], moves[:, instance.n_items :], chances, all(exact))


def make_stencil(moves: Moves, grid: Grid) -> Stencil:
    shifts, weights, counts = [], [], [0]
    axes = list(zip(grid.tops.tolist(), grid.steps.tolist(), grid.sizes.tolist(), strict=True))
    for quantities in moves.quantities.tolist():
        choices = []
        for quantity, axis in zip(quantities, axes, strict=True):
            whole, fraction = shift(quantity, *axis)
            choices.append([(whole, 1 - fraction), (whole + 1, fraction)][: 2 if fraction else 1])
        for corner in itertools.product(*choices):
            shifts.append([whole for whole, _ in corner])
            weights.append(np.prod([weight for _, weight in corner]))
        counts.append(len(shifts))
    item = np.repeat(np.arange(len(axes)), grid.sizes)
    sold = np.minimum(moves.quantities[:, item], np.concatenate(grid.levels()))
    return Stencil(
        grid.sizes,
        np.append(0, grid.sizes.cumsum()),
        np.ascontiguousarray(sold * moves.prices[:, item]),
        np.array(counts),
        np.array(shifts, dtype=np.int64).reshape(-1, len(axes)),
        np.array(weights, dtype=float),
    )


def sold_out_bits(grid: Grid) -> Ints:
    """For each joint stock, in rows, a bit for each item that is sold out."""
    bits = np.zeros(1, dtype=np.int64)
    for item, levels in enumerate(grid.levels()):
        bits = (bits[:, None] | (levels == 0).astype(np.int64) << item).ravel()
    return bits.reshape(-1, grid.sizes[-1])


@inlined
def locate(row: int, sizes: Ints, place: Ints) -> None:
    """Set `place` to the row's level of each item but the last."""
    for item in range(len(sizes) - 2, -1, -1):
        row, place[item] = divmod(row, sizes[item])


@inlined
def corner_row(place: Ints, sizes: Ints, shifts: Ints, corner: int) -> int:
    row = 0
    for item in range(len(sizes) - 1):
        row = row * sizes[item] + min(place[item] + shifts[corner, item], sizes[item] - 1)
    return row


@inlined
def row_gain(
    values: Floats, row: int, place: Ints, move: int, stencil: Stencil, gains: Floats, start: int
) -> None:
    """Write what a move earns, less the value it uses up, along a row: to `gains[move, start:]`."""
    sizes, first_level, revenues, first_corner, shifts, weights = stencil
    # Unsigned indices spare the test for a negative one, which would stop vectorization.
    size, offset = np.uint64(values.shape[1]), np.uint64(start)
    last_level = np.uint64(first_level[len(sizes) - 1])
    earned = 0.0
    for item in range(len(sizes) - 1):
        earned += revenues[move, first_level[item] + place[item]]
    for level in range(size):
        gains[move, offset + level] = (
            earned + revenues[move, last_level + level] - values[row, level]
        )
    for corner in range(first_corner[move], first_corner[move + 1]):
        source, weight = corner_row(place, sizes, shifts, corner), weights[corner]
        down = min(np.uint64(shifts[corner, len(sizes) - 1]), size)
        for level in range(size - down):
            gains[move, offset + level] += weight * values[source, level + down]
        lowest = weight * values[source, values.shape[1] - 1]
        for level in range(size - down, size):
            gains[move, offset + level] += lowest
