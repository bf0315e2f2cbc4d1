"""One step of backward induction over all legal offers."""

from typing import NamedTuple

import numpy as np

from calendar_env.arrays import Floats, Ints, vectorized
from calendar_env.instance import Instance
from policies.values.grid import Grid
from policies.values.moves import Moves, Stencil, locate, make_stencil, row_gain, sold_out_bits

BLOCK = 256  # states handled together, so that their gains stay in the processor's cache
TERMS = 3  # moves added up in one pass over a block


class Choices(NamedTuple):
    """The offers worth trying, each as groups of `TERMS` moves and their chances."""

    first_group: Ints
    moves: Ints
    chances: Floats
    needs: Ints  # per offer, a bit for each item that must be in stock


def needed_items(instance: Instance) -> Ints:
    """Under dynamic substitution an offer of a sold-out item is just a smaller offer, so skip it."""
    offered = instance.by_item(instance.family.listed_masks.astype(float)) > 0
    return offered @ (1 << np.arange(instance.n_items)) * (instance.substitution == "dynamic")


def _choices(instance: Instance, moves: Moves) -> Choices:
    table, distinct = moves.chances, {}
    for offer, needs in enumerate(needed_items(instance).tolist()):
        entries = slice(*table.indptr[offer : offer + 2])
        if entries.stop > entries.start:
            padding = (0, (entries.start - entries.stop) % TERMS)
            which, chances = (np.pad(part[entries], padding) for part in (table.indices, table.data))
            distinct[which.tobytes(), chances.tobytes(), needs] = (which, chances, needs)
    kept = list(distinct.values())
    return Choices(
        np.cumsum([0, *(len(which) // TERMS for which, _, _ in kept)]),
        np.concatenate([[], *(each[0] for each in kept)]).astype(np.int64).reshape(-1, TERMS),
        np.concatenate([[], *(each[1] for each in kept)]).reshape(-1, TERMS),
        np.array([needs for _, _, needs in kept], dtype=np.int64),
    )


@vectorized
def _step(later: Floats, now: Floats, sold_out: Ints, stencil: Stencil, choices: Choices) -> None:
    first_group, moves, chances, needs = choices
    rows, size = later.shape
    rows_at_once = max(1, BLOCK // size)
    gains = np.empty((len(stencil.revenues), rows_at_once * size))
    partial, best = np.zeros(gains.shape[1]), np.empty(gains.shape[1])
    place = np.empty(len(stencil.sizes), dtype=np.int64)
    flat_later, flat_now, flat_sold_out = later.ravel(), now.ravel(), sold_out.ravel()
    for first in range(0, rows, rows_at_once):
        stop = min(first + rows_at_once, rows)
        for row in range(first, stop):
            locate(row, stencil.sizes, place)
            for move in range(len(gains)):
                row_gain(later, row, place, move, stencil, gains, (row - first) * size)
        states, offset = np.uint64((stop - first) * size), np.uint64(first * size)
        best[:] = 0  # the empty offer
        for offer in range(len(needs)):
            wanted = needs[offer]
            for group in range(first_group[offer], first_group[offer + 1]):
                a, b, c = np.uint64(moves[group, 0]), np.uint64(moves[group, 1]), np.uint64(moves[group, 2])
                p, q, r = chances[group, 0], chances[group, 1], chances[group, 2]
                carry = 1.0 if group > first_group[offer] else 0.0
                if group + 1 < first_group[offer + 1]:
                    for s in range(states):
                        partial[s] = carry * partial[s] + p * gains[a, s] + q * gains[b, s] + r * gains[c, s]
                    continue
                for s in range(states):
                    total = carry * partial[s] + p * gains[a, s] + q * gains[b, s] + r * gains[c, s]
                    better = (total > best[s]) & (flat_sold_out[offset + s] & wanted == 0)
                    best[s] = total if better else best[s]
        for s in range(states):
            flat_now[offset + s] = flat_later[offset + s] + best[s]


class BellmanStep:
    """V_t from V_{t+1} in one phase: `step(later, out)`, on arrays with an axis per item."""

    def __init__(self, instance: Instance, grid: Grid, moves: Moves) -> None:
        self._sold_out = sold_out_bits(grid)
        self._stencil, self._choices = make_stencil(moves, grid), _choices(instance, moves)

    def __call__(self, later: Floats, out: Floats) -> None:
        rows = self._sold_out.shape
        _step(later.reshape(rows), out.reshape(rows), self._sold_out, self._stencil, self._choices)
