"""Choose the recursion for an instance, and a grid on which its sweeps are affordable."""

import contextlib
from typing import Any

import numpy as np

from calendar_env.evaluation.engine.grid import MOST_UNITS, Grid
from calendar_env.evaluation.engine.joint_grid import JointRecursion
from calendar_env.evaluation.engine.lattice import any_depletions, telling_offers
from calendar_env.evaluation.engine.laws import CHANCE, NO_ATOMS, item_laws
from calendar_env.evaluation.engine.network import NetworkStates, network_states
from calendar_env.evaluation.engine.recursion import FEW_ATOMS, ItemRecursion
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.support.arrays import distinct_rows
from calendar_env.support.errors import TooLargeError

Recursion = ItemRecursion | JointRecursion | NetworkStates

FINE_CELLS, COARSE_CELLS, FEWEST_CELLS = 2048, 256, 64
SWEEP_WORK = 4e8  # periods times atoms times cells, past which cells are widened
WHOLE_UNIT_WORK = 4e8  # periods times levels, up to which whole units are kept whole


def _atom_count(instance: Instance) -> int:
    if instance.phases[0].demand.crowded:
        return FEW_ATOMS * instance.n_products
    laws = [item_laws(instance, 0, offer) for offer in telling_offers(instance, 0)[0]]
    atoms = np.concatenate([NO_ATOMS, *(law.atoms for law in laws)])
    wide = {each for law in laws for each in law.wide}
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
    whole = 0 if coarse else most_whole_units(instance, WHOLE_UNIT_WORK / periods)
    # Single units are never interpolated: that would blur just the variance that matters.
    grid = Grid(any_depletions(instance), cells, max(2 * cells, periods + 1), whole)
    return ItemRecursion(instance, grid)


@per_instance
def recursion_for(instance: Instance, coarse: bool = False) -> Recursion | None:
    """The recursion that fits the instance's substitution, or None if it would be too large."""
    if instance.is_network:
        return network_states(instance)
    if instance.separates:
        return item_recursion(instance, coarse)
    with contextlib.suppress(TooLargeError):
        return JointRecursion(instance, coarse)
    return None


def refined(recursion: Any) -> Recursion | None:
    """The same recursion on a finer grid, or None if that would be too large."""
    instance, grid = recursion.instance, recursion.grid
    if isinstance(recursion, JointRecursion):
        with contextlib.suppress(TooLargeError):
            return JointRecursion(instance, cells=grid.cells * 3 // 2 + 1)
        return None
    cells = 4 * grid.cells + 1
    if cells * instance.n_items * instance.periods > WHOLE_UNIT_WORK:
        return None
    return ItemRecursion(instance, Grid(grid.falls, cells, grid.sizes.max()))
