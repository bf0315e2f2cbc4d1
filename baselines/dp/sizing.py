"""Choose the dynamic program's states, and refuse before any of them is allocated."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from baselines.dp.network import step_work
from baselines.dp.refusals import (
    GRID_STATES,
    MOST_BYTES,
    MOST_ITEMS,
    ProgramTooLargeError,
    memory_fault,
    refusal,
)
from baselines.dp.ruled_items import values_per_level
from calendar_env.evaluation.engine.choosing import kind_for, most_whole_units
from calendar_env.evaluation.engine.grid import MOST_UNITS, Grid
from calendar_env.evaluation.engine.joint_counts import joint_counts
from calendar_env.evaluation.engine.lattice import any_depletions, in_single_lots
from calendar_env.evaluation.engine.moves import Moves, find_moves
from calendar_env.evaluation.engine.network import network_states
from calendar_env.evaluation.engine.states import Kind
from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.automata import automata
from calendar_env.support import budgets
from calendar_env.support.budgets import OPERATIONS_PER_SECOND
from calendar_env.support.errors import TooLargeError, whole_number
from policies.offers.by_item import own_offers

MOST_WORK = budgets.DP_REFUSED * OPERATIONS_PER_SECOND
GRID_WORK = budgets.DP_ON_GRID * OPERATIONS_PER_SECOND
MOST_MOVES = 40_000  # of one phase, to keep a named distribution whole
ITEM_CELLS = 16_381  # of an item whose stock is on no lattice
OPERATIONS_PER_LEVEL = 30  # of one item, offer and period
FINEST, COARSEST = 2001, 6


class Sizing(NamedTuple):
    """The states that a program will have, and its `work` in arithmetic operations."""

    kind: Kind
    grid: Any  # a `Grid`, but None for a network
    work: float
    moves: tuple[Moves, ...] = ()  # by phase, on a joint grid
    outcomes: int = 0  # the most that those take from each offer
    states: Any = None  # the `StockStates`, for the kinds whose size only building them shows

    @property
    def state_count(self) -> float:
        return len(self.states.stock) if self.grid is None else self.grid.states

    @property
    def exact(self) -> bool:
        return self.grid is None or (self.grid.exact and all(phase.exact for phase in self.moves))

    def holds(self, stock: Any, period: int) -> bool:
        return bool(self.states.holds(stock, period) if self.states else self.grid.holds(stock))


def _work_per_state(instance: Instance, moves: tuple[Moves, ...], interpolated: bool) -> float:
    total = 0.0
    for phase, phase_moves in zip(instance.phases, moves, strict=True):
        corners = (1 + interpolated) ** np.count_nonzero(phase_moves.quantities, axis=1).astype(
            float
        )
        total += phase.periods * (phase_moves.chances.nnz + (corners + 2).sum())
    return total


def size_up(
    instance: Instance, resolution: int | None, most_work: float = MOST_WORK, ruled: bool = False
) -> Sizing:
    """The exact lattice if it fits and no `resolution` is given, or else a grid."""
    cells = None if resolution is None else whole_number("resolution", resolution, 2, 10**8) - 1
    try:
        by_item = instance.splits and not (ruled and automata(instance).ties_items)
        sizing = _SIZERS[kind_for(instance, by_item)](instance, cells, most_work)
        return _with_rule_states(instance, sizing, cells is None) if ruled and by_item else sizing
    except ProgramTooLargeError:
        raise
    except TooLargeError as error:
        raise refusal(f"every offer and outcome, and {error}") from None


def _of_network(instance: Instance, cells: int | None, most_work: float) -> Sizing:
    if (states := network_states(instance)) is None:
        raise refusal("more joint stocks than the limit of a million, or continuous demand")
    if fault := memory_fault(instance, len(states.stock)):
        raise refusal(fault)
    if not all(phase.demand.finds_best_offer(instance.family) for phase in instance.phases):
        raise refusal("the best of more offers than can be listed")
    return _checked(Sizing(Kind.NETWORK, None, instance.periods * step_work(states), states=states))


def _by_item(instance: Instance, cells: int | None, most_work: float) -> Sizing:
    falls, steps = any_depletions(instance), instance.periods * max(map(len, own_offers(instance)))
    if cells is None:
        levels = budgets.DP_BY_ITEM * OPERATIONS_PER_SECOND / OPERATIONS_PER_LEVEL / steps
        wanted = max(ITEM_CELLS, 64 * instance.periods + 1)
        cells = int(np.clip(levels / 20 / instance.n_items, 61, wanted))
        most = max(min(levels / 40 / instance.n_items, MOST_UNITS), instance.periods + 2)
        grid = Grid(falls, cells, most, most_whole_units(instance, levels))
    else:
        grid = Grid(falls, cells)
    total = float(grid.sizes.sum())
    if (needed := 16 * total * instance.periods**0.5) > MOST_BYTES:
        raise refusal(f"{needed / 2**30:.3g} GiB, past the limit of {MOST_BYTES / 2**30:g} GiB")
    return _checked(Sizing(Kind.BY_ITEM, grid, OPERATIONS_PER_LEVEL * steps * (total + 300)))


def _with_rule_states(instance: Instance, sizing: Sizing, may_coarsen: bool) -> Sizing:
    grid, per_level = sizing.grid, values_per_level(instance)
    cells = int(MOST_BYTES / 8 / per_level.sum()) - 1
    if 8 * per_level @ grid.sizes > MOST_BYTES:
        if not may_coarsen or cells < 60:
            raise refusal(
                f"more memory under these rules than the limit of {MOST_BYTES / 2**30:g} GiB"
            )
        grid = Grid(grid.falls, min(cells, ITEM_CELLS) // 2, cells)
    return _checked(
        Sizing(Kind.BY_ITEM, grid, 6 * OPERATIONS_PER_LEVEL * float(per_level @ (grid.sizes + 30)))
    )


def _in_counts(instance: Instance, cells: int | None, most_work: float) -> Sizing:
    counts: Any = joint_counts(instance)
    if cells is None and not memory_fault(instance, 1.5 * counts.grid.states):
        work = instance.periods * counts.every_offer_seconds() * OPERATIONS_PER_SECOND
        if work <= min(most_work, budgets.DP_ON_LATTICE * OPERATIONS_PER_SECOND):
            return Sizing(Kind.JOINT_COUNTS, counts.grid, work, states=counts)
    return _on_joint_grid(instance, cells, most_work)


def _outcomes_per_offer(instance: Instance) -> int:
    """The joint outcomes that named distributions are sliced into.

    That is 16 slices each for two products and 5 for three. A crowd gets 36 for two items.
    """
    if instance.crowded:
        return 36**2
    return 16**2 if instance.family.largest <= 2 else 5**3


def _on_joint_grid(instance: Instance, cells: int | None, most_work: float) -> Sizing:
    falls = any_depletions(instance)
    lattice = Grid(falls, 1, np.inf) if all(f.lattice_size < 1e15 for f in falls) else None
    in_units = lattice is not None and in_single_lots(instance)
    stocked = sum(fall.reach > 0 for fall in falls)
    if cells is not None:
        grid = Grid(falls, cells)
    elif lattice is not None and (in_units or not memory_fault(instance, lattice.states)):
        grid = lattice
    else:
        grid = Grid(falls, COARSEST - 1)
    if fault := memory_fault(instance, grid.states):
        raise refusal(fault, "lower the resolution, or " if stocked <= 6 else "")
    if instance.n_items > MOST_ITEMS:
        raise refusal(f"{instance.n_items} axes, past the limit of {MOST_ITEMS} items")
    crowded = instance.crowded
    # Listing every offer's outcomes takes long, so what cannot fit is refused before that.
    least = min(grid.states, COARSEST**stocked) * instance.periods * len(instance.family.listed)
    if (least := least * (100 if crowded and not grid.exact else 1)) > most_work:
        raise refusal(f"over {least:.2g} operations, past the limit of {most_work:.0g}")
    sizing = _on_grid(instance, grid, _outcomes_per_offer(instance))
    if grid.exact and not sizing.exact:  # with more outcomes, the demand may be exact too
        budget = MOST_MOVES * 10 // (len(instance.family.listed) * len(instance.phases))
        if budget > sizing.outcomes and sizing.work < GRID_WORK:
            whole = _on_grid(instance, grid, min(budget, MOST_MOVES))
            few = max(len(moves.prices) for moves in whole.moves) <= MOST_MOVES
            sizing = whole if whole.exact and few and whole.work <= GRID_WORK else sizing
    if cells is None and not in_units and (not grid.exact or sizing.work > GRID_WORK):
        per_state = max(1, _work_per_state(instance, sizing.moves, interpolated=True))
        states = min(GRID_STATES, GRID_WORK / per_state, MOST_BYTES / 8 / (instance.periods + 1))
        points = int(np.clip(states ** (1 / max(stocked, 1)), COARSEST, FINEST))
        grid = Grid(falls, points - 1)
        sizing = sizing._replace(grid=grid, work=grid.states * per_state)
    return _checked(sizing)


def _on_grid(instance: Instance, grid: Grid, budget: int) -> Sizing:
    moves = tuple(find_moves(instance, phase, budget) for phase in range(len(instance.phases)))
    work = grid.states * _work_per_state(instance, moves, not grid.exact)
    return Sizing(Kind.JOINT_GRID, grid, work, moves, budget)


_SIZERS: dict[Kind, Callable[[Instance, int | None, float], Sizing]] = {
    Kind.BY_ITEM: _by_item,
    Kind.JOINT_GRID: _on_joint_grid,
    Kind.JOINT_COUNTS: _in_counts,
    Kind.NETWORK: _of_network,
}


def _checked(sizing: Sizing) -> Sizing:
    if sizing.work > MOST_WORK:
        raise refusal(f"{sizing.work:.2g} operations, past the limit of {MOST_WORK:.0g}")
    return sizing


def rougher(instance: Instance, sizing: Sizing) -> Iterator[list[tuple[Sizing, float]]]:
    """For each way in which `sizing` approximates, those that do so more, if any can.

    With each comes the factor from the change in value to the error. That falls with the width of
    the cells, or only with its root while they are so wide that they blur a period's demand.
    """
    if (grid := sizing.grid) is None:
        return
    if not grid.exact:
        kept = grid.sizes[grid.on_lattice].max(initial=0)
        blurred = (4 * grid.steps > [fall.peak for fall in grid.falls])[~grid.on_lattice].any()
        order = 0.5 if blurred or grid.cells < 30 else 1
        # Two grids may agree by chance, so a third has a say.
        yield [
            (
                sizing._replace(grid=Grid(grid.falls, cells, kept)),
                1 / ((grid.cells / cells) ** order - 1),
            )
            for cells in (int(grid.cells / 1.7), int(grid.cells / 2.9))
            if cells > 1
        ]
    if not all(moves.exact for moves in sizing.moves):
        slices = int(sizing.outcomes ** (1 / instance.family.largest) + 1e-9)
        fewer = (slices // 2) ** instance.family.largest
        try:
            rough = [(_on_grid(instance, grid, fewer), 2.5)] if fewer else []
        except TooLargeError:
            rough = []
        yield rough
