"""A calendar's expectations when items do not affect each other, and the error in them."""

from typing import NamedTuple

import numpy as np

from calendar_env.evaluation.engine.grid import MOST_UNITS, Grid
from calendar_env.evaluation.engine.lattice import depletions
from calendar_env.evaluation.engine.recursion import ItemRecursion
from calendar_env.problem.calendars import Lottery, Schedule, runs
from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Floats

LARGEST_LATTICE = 200_000
MOST_LEVELS = 200_000_000  # over all items; only those that carry probability are ever touched
# Off a lattice the grid is refined until revenue settles. No grid's levels repeat the last one's.
CELLS = (1021, 3301, 10_601, 34_019, 108_863, 348_367, 1_114_789)
SETTLED = 2e-6
MOST_WORK = 1e9  # of one grid
ROUNDING = 1e-10


class Totals(NamedTuple):
    """Each item's expectations. The errors are in revenue, and all 0 if the result is exact."""

    revenues: Floats
    sales: Floats
    sold_out: Floats
    errors: Floats


def _carry(
    engine: ItemRecursion, stretches: list[tuple[int, Lottery, int]]
) -> tuple[Totals, float]:
    """The totals on one grid, and a rough count of the work that they took."""
    grid, stocks = engine.grid, engine.start()
    doubts, work = np.zeros(len(grid.sizes)), 0.0
    for phase, lottery, periods in stretches:
        atoms, kernels = engine.period(phase, lottery)
        engine.forward(stocks, phase, lottery, periods)
        for kernel in kernels:
            doubts[kernel.item] += periods * kernel.doubt
        if not grid.exact:
            width = np.diff(stocks.windows)[~grid.on_lattice].mean()
            work += periods * (len(atoms) + 40 * len(kernels)) * max(width, grid.cells / 50)
    emptied = stocks.mass[engine.first[1:] - 1] * (grid.sizes > 1)
    sales = emptied * grid.tops
    for item, (low, high) in enumerate(stocks.windows):
        live = stocks.mass[engine.first[item] :][low:high]
        sales[item] += grid.steps[item] * (live @ np.arange(low, high))
    sold_out = np.where(grid.stock == 0, 1, emptied * (grid.tops == grid.stock))
    return Totals(stocks.revenues, sales, sold_out, doubts), work


def totals_by_item(instance: Instance, schedule: Schedule) -> Totals:
    """The error of a grid is taken to be its distance from one that is three times as coarse."""
    stretches = list(runs(instance, schedule))
    falls = depletions(instance, stretches)
    most_units = min(MOST_UNITS, MOST_LEVELS / instance.n_items)
    found: list[Floats] = []
    for cells in CELLS:
        grid = Grid(falls, cells, min(LARGEST_LATTICE, most_units), most_units)
        totals, work = _carry(ItemRecursion(instance, grid), stretches)
        if grid.exact:
            return totals
        found.append(totals.revenues)
        if len(found) >= 3:
            # Two grids may agree by chance, so the one before them has a say too.
            errors = np.maximum(np.abs(found[-1] - found[-2]), np.abs(found[-2] - found[-3]) / 10)
            errors += ROUNDING * np.abs(totals.revenues)
            if errors.sum() <= SETTLED * np.abs(totals.revenues).sum() or 3 * work > MOST_WORK:
                break
    return totals._replace(errors=totals.errors + errors)
