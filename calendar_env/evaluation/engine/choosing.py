"""The one place where an instance gets its kind of state, and a grid that a search can afford."""

import contextlib
from collections.abc import Callable

import numpy as np

from calendar_env.evaluation.engine.grid import MOST_UNITS, Grid
from calendar_env.evaluation.engine.joint_counts import JointCounts, joint_counts
from calendar_env.evaluation.engine.joint_grid import JointRecursion
from calendar_env.evaluation.engine.lattice import any_depletions, telling_offers
from calendar_env.evaluation.engine.laws import CHANCE, NO_ATOMS, item_laws
from calendar_env.evaluation.engine.network import network_states
from calendar_env.evaluation.engine.recursion import FEW_ATOMS, ItemRecursion
from calendar_env.evaluation.engine.states import Kind, ScoringStates, StockStates
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.support import budgets
from calendar_env.support.arrays import distinct_rows
from calendar_env.support.errors import TooLargeError

FINE_CELLS, COARSE_CELLS, FEWEST_CELLS = 2048, 256, 64
SWEEP_WORK = budgets.ITEM_SWEEP * budgets.OPERATIONS_PER_SECOND


def kind_for(instance: Instance, by_item: bool | None = None) -> Kind:
    """The kind of state that is true to the instance. `JOINT_GRID` also serves for `JOINT_COUNTS`.

    Args:
        by_item: Whether items can be taken one by one. By default, whether they can for valuing a
            calendar. A policy that chooses offers needs more: that nothing ties those either.
    """
    if instance.is_network:
        return Kind.NETWORK
    if instance.separates if by_item is None else by_item:
        return Kind.BY_ITEM
    return Kind.JOINT_GRID if joint_counts(instance) is None else Kind.JOINT_COUNTS


def _atom_count(instance: Instance) -> int:
    if instance.phases[0].demand.crowded:
        return FEW_ATOMS * instance.n_products
    laws = [item_laws(instance, 0, offer) for offer in telling_offers(instance, 0)[0]]
    atoms = np.concatenate([NO_ATOMS, *(law.atoms for law in laws)])
    wide = {wide_law for law in laws for wide_law in law.wide}
    return max(1, len(distinct_rows(atoms[:, :CHANCE])[0]) + FEW_ATOMS * len(wide))


def most_whole_units(instance: Instance, levels: float) -> float:
    """The largest count of one item's units to keep whole, with `levels` to share among all."""
    sizes = np.sort([fall.lattice_size for fall in any_depletions(instance) if fall.counted])
    return min(MOST_UNITS, sizes[sizes.cumsum() <= levels].max(initial=0))


@per_instance
def item_recursion(instance: Instance, coarse: bool = False) -> ItemRecursion:
    """Values item by item, which are true to static substitution."""
    periods = instance.periods
    wanted = max(COARSE_CELLS, 2 * periods) if coarse else max(FINE_CELLS, 16 * periods)
    cells = int(np.clip(SWEEP_WORK / (periods * _atom_count(instance)), FEWEST_CELLS, wanted))
    whole = 0 if coarse else most_whole_units(instance, SWEEP_WORK / periods)
    # Single units are never interpolated: that would blur just the variance that matters.
    grid = Grid(any_depletions(instance), cells, max(2 * cells, periods + 1), whole)
    return ItemRecursion(instance, grid)


def _joint_grid(instance: Instance, coarse: bool) -> JointRecursion | None:
    with contextlib.suppress(TooLargeError):
        return JointRecursion(instance, coarse)
    return None


_SCORING: dict[Kind, Callable[[Instance, bool], ScoringStates | None]] = {
    Kind.BY_ITEM: item_recursion,
    Kind.JOINT_GRID: _joint_grid,
    Kind.JOINT_COUNTS: _joint_grid,
    Kind.NETWORK: lambda instance, coarse: network_states(instance),
}


@per_instance
def recursion_for(instance: Instance, coarse: bool = False) -> ScoringStates | None:
    """States on which offers can be scored, or None if they would be too many."""
    return _SCORING[kind_for(instance)](instance, coarse)


def states_for(instance: Instance, can_afford: Callable[[JointCounts], bool]) -> StockStates | None:
    """`recursion_for`, or failing that a crowd's counts, which are slower and score nothing."""
    if (recursion := recursion_for(instance)) is not None:
        return recursion
    counts = joint_counts(instance) if kind_for(instance) is Kind.JOINT_COUNTS else None
    return counts if counts is not None and can_afford(counts) else None
