"""Choose the dynamic program's grid, and refuse before any of it is allocated."""

from typing import NamedTuple

import numpy as np

from calendar_env.errors import TooLargeError, whole_number
from calendar_env.exact.lattice import any_depletions, in_whole_units
from calendar_env.instance import Instance
from policies.values.grid import Grid
from policies.values.moves import Moves, find_moves

MOST_BYTES = 1.5 * 2**30  # of values, 8 bytes for each state and period
MOST_WORK = 1e12  # arithmetic operations; some minutes
MOST_ITEMS = 30  # each is an axis of the values
GRID_STATES, GRID_WORK = 230_000, 3e10  # what the default resolution aims for
FINEST, COARSEST = 2001, 6
ALTERNATIVES = "use rollout, decomposition, resolve or bid-price, with lp_bound as the upper bound"


class Sizing(NamedTuple):
    grid: Grid
    moves: list[Moves]  # per phase
    work: float
    exact: bool


def _refusal(need: str, hint: str = "") -> TooLargeError:
    return TooLargeError(f"dp is too large here: it needs {need}; {hint}{ALTERNATIVES}")


def _memory_fault(instance: Instance, states: float) -> str | None:
    needed = 8 * states * (instance.periods + 1)
    if needed <= MOST_BYTES:
        return None
    return (
        f"{needed / 2**30:.3g} GiB of memory for {states:.3g} states of joint stock, past the "
        f"limit of {MOST_BYTES / 2**30:g} GiB"
    )


def _work_per_state(instance: Instance, moves: list[Moves], interpolated: bool) -> float:
    total = 0.0
    for phase, each in zip(instance.phases, moves, strict=True):
        corners = (1 + interpolated) ** np.count_nonzero(each.quantities, axis=1).astype(float)
        total += phase.periods * (each.chances.nnz + (corners + 2).sum())
    return total


def size_up(instance: Instance, resolution: int | None) -> Sizing:
    """The exact lattice if it fits and no `resolution` is given, or else a grid."""
    lattice = Grid(instance, 1, np.inf) if _has_lattice(instance) else None
    in_units = lattice is not None and in_whole_units(instance)
    stocked = sum(fall.reach > 0 for fall in any_depletions(instance))
    if resolution is not None:
        grid = Grid(instance, whole_number("resolution", resolution, 2, 10**8) - 1, 0)
    elif lattice is not None and (in_units or not _memory_fault(instance, lattice.states)):
        grid = lattice
    else:
        grid = Grid(instance, COARSEST - 1, 0)
    if fault := _memory_fault(instance, grid.states):
        raise _refusal(fault, "lower the resolution, or " if stocked <= 6 else "")
    if instance.n_items > MOST_ITEMS:
        raise _refusal(f"{instance.n_items} axes, past the limit of {MOST_ITEMS} items")
    try:
        budget = 256 if instance.family.largest <= 2 else 125
        moves = [find_moves(instance, phase, budget) for phase in range(len(instance.phases))]
    except TooLargeError as error:
        raise _refusal(f"every offer and outcome, and {error}") from None
    work = grid.states * _work_per_state(instance, moves, not grid.exact)
    if resolution is None and not in_units and (not grid.exact or work > GRID_WORK):
        per_state = max(1, _work_per_state(instance, moves, True))
        states = min(GRID_STATES, GRID_WORK / per_state, MOST_BYTES / 8 / (instance.periods + 1))
        points = int(np.clip(states ** (1 / max(stocked, 1)), COARSEST, FINEST))
        grid = Grid(instance, points - 1, 0)
        work = grid.states * per_state
    if work > MOST_WORK:
        raise _refusal(f"{work:.2g} operations, past the limit of {MOST_WORK:.0g}")
    sliced = any(
        phase.demand.is_sliced(instance.family.largest, budget) for phase in instance.phases
    )
    return Sizing(grid, moves, work, grid.exact and not sliced)


def _has_lattice(instance: Instance) -> bool:
    return all(fall.lattice_size < 1e15 for fall in any_depletions(instance))
