"""A calendar's expectations when items do not affect each other: one recursion for each.

Units sold are kept in cells, each with its probability and its mean. On a lattice no two amounts
share a cell, so the result is exact. Otherwise near amounts merge at their mean.
"""

import numpy as np

from calendar_env.arrays import Floats, Ints, compiled, share
from calendar_env.dynamics import sell
from calendar_env.exact.lattice import depletions
from calendar_env.instance import Instance
from calendar_env.laws import CHANCE, ITEM, PRICE, QUANTITY, item_laws
from calendar_env.schedule import Schedule, runs

LARGEST_LATTICE = 200_000
NEGLIGIBLE = 1e-25


@compiled
def _advance(
    law: Floats,
    periods: int,
    stock: Floats,
    cells_per_unit: Floats,
    first_cell: Ints,
    occupied: Ints,
    cells: Floats,
    totals: Floats,
) -> None:
    """Move the cells on by `periods`, adding each item's revenue, sales and sell-outs."""
    start = 0
    while start < len(law):
        item, stop = int(law[start, ITEM]), start
        while stop < len(law) and law[stop, ITEM] == item:
            stop += 1
        own = cells[first_cell[item] : first_cell[item + 1]]
        no_demand = max(1 - law[start:stop, CHANCE].sum(), 0.0)
        low, high = occupied[item]
        revenue = sales = sold_out = 0.0
        for _ in range(periods):
            while low <= high and own[low, 0] <= NEGLIGIBLE:
                low += 1
            for cell in range(high, low - 1, -1):  # downwards, as probability only moves up
                mass = own[cell, 0]
                if mass <= NEGLIGIBLE:
                    continue
                gone = own[cell, 1] / mass
                own[cell, 0] *= no_demand
                own[cell, 1] *= no_demand
                for atom in range(start, stop):
                    sold, left = sell(law[atom, QUANTITY], stock[item] - gone, stock[item])
                    chance = mass * law[atom, CHANCE]
                    revenue += chance * sold * law[atom, PRICE]
                    sales += chance * sold
                    if left == 0:
                        sold_out += chance
                        continue
                    target = int((gone + sold) * cells_per_unit[item] + 0.5)
                    target = min(max(target, cell), len(own) - 1)
                    own[target, 0] += chance
                    own[target, 1] += chance * (gone + sold)
                    high = max(high, target)
        occupied[item, 0], occupied[item, 1] = low, high
        totals[0, item] += revenue
        totals[1, item] += sales
        totals[2, item] += sold_out
        start = stop


def totals_by_item(instance: Instance, schedule: Schedule) -> Floats:
    """Three rows: each item's expected revenue, expected sales and chance of selling out."""
    laws, stretches = item_laws(instance), list(runs(instance, schedule))
    falls = depletions(instance, (laws.of_lottery(*stretch[:2]) for stretch in stretches))
    # Merging loses variance in every period, so long seasons need finer cells.
    fine = max(8192, int(20 * instance.periods**0.75))
    on_lattice = np.array([fall.lattice_size <= LARGEST_LATTICE for fall in falls])
    sizes = np.where(on_lattice, [fall.lattice_size for fall in falls], fine + 1).astype(np.int64)
    widths = np.where(
        on_lattice, [fall.step or 0 for fall in falls], [f.reach / fine for f in falls]
    )
    first_cell = np.concatenate([[0], sizes.cumsum()])
    cells = np.zeros((first_cell[-1], 2))
    cells[first_cell[:-1], 0] = instance.stock > 0
    occupied = np.zeros((instance.n_items, 2), dtype=np.int64)
    totals = np.zeros((3, instance.n_items))
    totals[2] = instance.stock == 0
    density = share(1, widths)
    for phase, lottery, periods in stretches:
        law = laws.of_lottery(phase, lottery)
        _advance(law, periods, instance.stock, density, first_cell, occupied, cells, totals)
    return totals
