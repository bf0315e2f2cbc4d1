"""A calendar's expectations when items do not affect each other, and the error in them.

Item i's distribution of stock is carried forward a period at a time, and each period adds
E[ worth x min(demand, stock) ].
"""

from typing import NamedTuple

import numpy as np

from calendar_env.evaluation.engine.grid import MOST_UNITS, Grid
from calendar_env.evaluation.engine.lattice import depletions
from calendar_env.evaluation.engine.recursion import ItemRecursion
from calendar_env.problem.calendars import Lottery, Schedule, runs
from calendar_env.problem.instance import Instance
from calendar_env.problem.poisson import poisson_sales
from calendar_env.support import budgets
from calendar_env.support.arrays import Floats, share

LARGEST_LATTICE = 200_000
MOST_LEVELS = 200_000_000  # over all items; only those that carry probability are ever touched
# Off a lattice the grid is refined until revenue settles. No grid's levels repeat the last one's.
CELLS = (1021, 3301, 10_601, 34_019, 108_863, 348_367, 1_114_789)
SETTLED = 2e-6
ROUNDING = 1e-10


class Totals(NamedTuple):
    """Each item's expectations. Revenue is in worths, and its errors are all 0 if it is exact."""

    revenues: Floats
    sales: Floats
    sold_out: Floats
    errors: Floats


class Course:
    """Each item's expected units sold, and their worth, by the end of each period."""

    def __init__(self, instance: Instance) -> None:
        self.sales, self.revenues = np.zeros((2, instance.periods + 1, instance.n_items))


def _carry(
    engine: ItemRecursion, stretches: list[tuple[int, Lottery, int]], course: Course | None
) -> tuple[Totals, float]:
    """The totals on one grid, and a rough count of the work that they took."""
    grid, stocks = engine.grid, engine.start()
    error_bounds, work, period = np.zeros(len(grid.sizes)), 0.0, 0
    sold_at = np.concatenate([levels[0] - levels for levels in grid.levels()] if course else [[]])
    for phase, lottery, periods in stretches:
        atoms, kernels = engine.period(phase, lottery)
        if course is None:
            engine.forward(stocks, phase, lottery, periods)
        else:
            for period in range(period + 1, period + periods + 1):  # noqa: B020
                course.revenues[period] = engine.forward(stocks, phase, lottery).revenues
                course.sales[period] = np.add.reduceat(stocks.mass * sold_at, engine.first[:-1])
        for kernel in kernels:
            error_bounds[kernel.item] += periods * kernel.error_bound
        if not grid.exact:
            width = np.diff(stocks.windows)[~grid.on_lattice].mean()
            work += periods * (len(atoms) + 40 * len(kernels)) * max(width, grid.cells / 50)
    emptied = stocks.mass[engine.first[1:] - 1] * (grid.sizes > 1)
    sales = emptied * grid.tops
    for item, (low, high) in enumerate(stocks.windows):
        live = stocks.mass[engine.first[item] :][low:high]
        sales[item] += grid.steps[item] * (live @ np.arange(low, high))
    sold_out = np.where(grid.stock == 0, 1, emptied * (grid.tops == grid.stock))
    return Totals(stocks.revenues, sales, sold_out, error_bounds), work


def poisson_totals(
    instance: Instance, schedule: Schedule, stock: Floats, course: Course | None = None
) -> Totals | None:
    """By the closed form in `problem/poisson.py`, or None where that does not hold."""
    rates, worths = [], []
    for phase, lottery, periods in runs(instance, schedule):
        demand = instance.phases[phase].demand
        if len(lottery) > 1 or not demand.is_poisson():
            return None
        means = demand.mean(instance.family.masks(list(lottery)))[0]
        rates += [instance.by_item(means)] * periods
        worths += [share(instance.by_item(means * instance.worths), rates[-1])] * periods
    return totals_from_means(np.array(rates), np.array(worths), stock, course)


def totals_from_means(
    means: Floats, worths: Floats, stock: Floats, course: Course | None = None
) -> Totals:
    """For Poisson demand. `means` and `worths` are by period and item."""
    from scipy.special import pdtrc

    so_far = np.cumsum(means, axis=0)
    sales = poisson_sales(so_far, stock)
    revenues = (np.diff(sales, axis=0, prepend=0) * worths).cumsum(axis=0)
    if course is not None:
        course.sales[1:], course.revenues[1:] = sales, revenues
    sold_out = np.nan_to_num(pdtrc(np.ceil(stock) - 1, so_far[-1]), nan=1.0)
    return Totals(revenues[-1], sales[-1], sold_out, 0 * stock)


def _ample_totals(
    instance: Instance, stretches: list[tuple[int, Lottery, int]], course: Course | None
) -> Totals:
    """Where no stock can run out, all that is demanded is sold."""
    rates = []
    for phase, lottery, periods in stretches:
        means = instance.phases[phase].demand.mean(instance.family.masks(list(lottery)))
        rates += [np.array(list(lottery.values())) @ means] * periods
    sales, revenues = (
        instance.by_item(per_product).cumsum(axis=0)
        for per_product in (np.array(rates), rates * instance.worths)
    )
    if course is not None:
        course.sales[1:], course.revenues[1:] = sales, revenues
    return Totals(revenues[-1], sales[-1], 0 * sales[-1], 0 * sales[-1])


def totals_by_item(instance: Instance, schedule: Schedule, course: Course | None = None) -> Totals:
    """The error of a grid is taken to be its distance from one that is three times as coarse."""
    if known := poisson_totals(instance, schedule, instance.stock, course):
        return known
    stretches = list(runs(instance, schedule))
    falls = depletions(instance, stretches)
    if all(fall.reach < fall.stock for fall in falls):
        return _ample_totals(instance, stretches, course)
    most_units = min(MOST_UNITS, MOST_LEVELS / instance.n_items)
    by_grid: list[Floats] = []
    for cells in CELLS:
        grid = Grid(falls, cells, min(LARGEST_LATTICE, most_units), most_units)
        totals, work = _carry(ItemRecursion(instance, grid), stretches, course)
        if grid.exact:
            return totals
        by_grid.append(totals.revenues)
        if len(by_grid) >= 3:
            # Two grids may agree by chance, so the one before them has a say too.
            errors = np.maximum(
                np.abs(by_grid[-1] - by_grid[-2]), np.abs(by_grid[-2] - by_grid[-3]) / 10
            )
            errors += ROUNDING * np.abs(totals.revenues)
            if (
                errors.sum() <= SETTLED * np.abs(totals.revenues).sum()
                or 3 * work > budgets.GRID_REFINEMENT * budgets.OPERATIONS_PER_SECOND
            ):
                break
    return totals._replace(errors=totals.errors + errors)
