"""Choose the dynamic program's grid, and refuse before any of it is allocated."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from baselines.dp.counts import step_seconds
from baselines.dp.network import step_work
from baselines.dp.ruled_items import values_per_level
from calendar_env.evaluation.engine.choosing import most_whole_units
from calendar_env.evaluation.engine.grid import MOST_UNITS, Grid
from calendar_env.evaluation.engine.joint_counts import JointCounts, joint_counts
from calendar_env.evaluation.engine.lattice import any_depletions, in_single_lots
from calendar_env.evaluation.engine.moves import Moves, find_moves
from calendar_env.evaluation.engine.network import NetworkStates, network_states
from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.automata import automata
from calendar_env.support.errors import TooLargeError, whole_number
from policies.offers.by_item import own_offers

MOST_BYTES = 1.5 * 2**30  # of values, 8 bytes for each state and period
MOST_WORK = 1e12  # arithmetic operations; some minutes
MOST_ITEMS = 30  # each is an axis of the values
GRID_STATES, GRID_WORK = 230_000, 3e10  # what the default resolution aims for
MOST_MOVES = 40_000  # of one phase, to keep a named distribution whole
LEVEL_STEPS, ITEM_CELLS = 4e9, 16_381  # by item: periods times offers times levels; else cells
OPERATIONS_PER_LEVEL, OPERATIONS_PER_SECOND = 30, 5e9
MOST_COUNT_WORK = 2e11  # up to which crowds are kept on their lattice
FINEST, COARSEST = 2001, 6
ALTERNATIVES = "use rollout, decomposition, resolve or bid-price, with lp_bound as the upper bound"


class Sizing(NamedTuple):
    grid: Any  # a `Grid`
    moves: list[Moves] | None  # per phase; None if each item is solved by itself
    work: float
    budget: int = 0  # of outcomes for each offer
    counts: JointCounts | None = None  # stands in for the moves, for crowds
    network: NetworkStates | None = None  # and for the grid too, in a network

    @property
    def states(self) -> float:
        return len(self.network.stock) if self.network else self.grid.states

    @property
    def exact(self) -> bool:
        return bool(self.network) or (
            self.grid.exact and all(each.exact for each in self.moves or ())
        )


def refusal(need: str, hint: str = "") -> TooLargeError:
    return TooLargeError(f"dp is too large here: it needs {need}; {hint}{ALTERNATIVES}")


def memory_fault(instance: Instance, states: float) -> str | None:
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


def size_up(
    instance: Instance, resolution: int | None, most_work: float = MOST_WORK, ruled: bool = False
) -> Sizing:
    """The exact lattice if it fits and no `resolution` is given, or else a grid."""
    cells = None if resolution is None else whole_number("resolution", resolution, 2, 10**8) - 1
    try:
        if instance.is_network:
            return _of_network(instance)
        if not instance.splits or (ruled and automata(instance).ties_items):
            return _jointly(instance, cells, most_work)
        sizing = _by_item(instance, cells)
        return _with_rule_states(instance, sizing, cells is None) if ruled else sizing
    except TooLargeError as error:
        if ALTERNATIVES in str(error):
            raise
        raise refusal(f"every offer and outcome, and {error}") from None


def _of_network(instance: Instance) -> Sizing:
    if (states := network_states(instance)) is None:
        raise refusal("more joint stocks than the limit of a million, or continuous demand")
    if fault := memory_fault(instance, len(states.stock)):
        raise refusal(fault)
    if not all(phase.demand.finds_best_offer(instance.family) for phase in instance.phases):
        raise refusal("the best of more offers than can be listed")
    return _checked(Sizing(None, [], instance.periods * step_work(states), network=states))


def _by_item(instance: Instance, cells: int | None) -> Sizing:
    falls, steps = any_depletions(instance), instance.periods * max(map(len, own_offers(instance)))
    if cells is None:
        levels = LEVEL_STEPS / steps
        wanted = max(ITEM_CELLS, 64 * instance.periods + 1)
        cells = int(np.clip(levels / 20 / instance.n_items, 61, wanted))
        most = max(min(levels / 40 / instance.n_items, MOST_UNITS), instance.periods + 2)
        grid = Grid(falls, cells, most, most_whole_units(instance, levels))
    else:
        grid = Grid(falls, cells)
    total = float(grid.sizes.sum())
    if (needed := 16 * total * instance.periods**0.5) > MOST_BYTES:
        raise refusal(f"{needed / 2**30:.3g} GiB, past the limit of {MOST_BYTES / 2**30:g} GiB")
    return _checked(Sizing(grid, None, OPERATIONS_PER_LEVEL * steps * (total + 300)))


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
        Sizing(grid, None, 6 * OPERATIONS_PER_LEVEL * float(per_level @ (grid.sizes + 30)))
    )


def _jointly(instance: Instance, cells: int | None, most_work: float) -> Sizing:
    counts = joint_counts(instance) if cells is None else None
    if counts is not None and not memory_fault(instance, 1.5 * counts.grid.states):
        work = instance.periods * step_seconds(counts) * OPERATIONS_PER_SECOND
        if work <= min(most_work, MOST_COUNT_WORK):
            return Sizing(counts.grid, [], work, counts=counts)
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
    sizing = _on_grid(
        instance, grid, 1296 if crowded else 256 if instance.family.largest <= 2 else 125
    )
    if grid.exact and not sizing.exact:  # with more outcomes, the demand may be exact too
        budget = MOST_MOVES * 10 // (len(instance.family.listed) * len(instance.phases))
        if budget > sizing.budget and sizing.work < GRID_WORK:
            whole = _on_grid(instance, grid, min(budget, MOST_MOVES))
            few = max(len(each.prices) for each in whole.moves or ()) <= MOST_MOVES
            sizing = whole if whole.exact and few and whole.work <= GRID_WORK else sizing
    if cells is None and not in_units and (not grid.exact or sizing.work > GRID_WORK):
        per_state = max(1, _work_per_state(instance, sizing.moves or [], True))
        states = min(GRID_STATES, GRID_WORK / per_state, MOST_BYTES / 8 / (instance.periods + 1))
        points = int(np.clip(states ** (1 / max(stocked, 1)), COARSEST, FINEST))
        grid = Grid(falls, points - 1)
        sizing = sizing._replace(grid=grid, work=grid.states * per_state)
    return _checked(sizing)


def _on_grid(instance: Instance, grid: Grid, budget: int) -> Sizing:
    moves = [find_moves(instance, phase, budget) for phase in range(len(instance.phases))]
    work = grid.states * _work_per_state(instance, moves, not grid.exact)
    return Sizing(grid, moves, work, budget)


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
    if not all(each.exact for each in sizing.moves or ()):
        slices = int(sizing.budget ** (1 / instance.family.largest) + 1e-9)
        fewer = (slices // 2) ** instance.family.largest
        try:
            rough = [(_on_grid(instance, grid, fewer), 2.5)] if fewer else []
        except TooLargeError:
            rough = []
        yield rough
