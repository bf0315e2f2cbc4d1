"""The engine's compiled steps, for demand that has a few values.

Arrays of probabilities or values hold the items' own arrays, laid end to end. A window is the
range of an item's levels, short of the last, that carry probability.
"""

from typing import NamedTuple

import numpy as np

from calendar_env.evaluation.engine.grid import shift
from calendar_env.evaluation.engine.laws import CHANCE, ITEM, PRICE, QUANTITY
from calendar_env.support.arrays import Floats, Ints
from calendar_env.support.compiling import inlined, vectorized

NEGLIGIBLE = 1e-22


class Layout(NamedTuple):
    first: Ints  # where each item's levels start, and where the last one's end
    tops: Floats
    steps: Floats


@inlined
def _add_gain(
    atom: Floats, values: Floats, top: float, step: float, low: int, gains: Floats
) -> None:
    """From level `low` on, add the atom's revenue less the value it uses up, times its chance."""
    quantity, price, chance = atom[QUANTITY], atom[PRICE], atom[CHANCE]
    whole, fraction = shift(quantity, top, step, len(values))
    served = min(max(len(values) - whole - 1 - low, 0), len(gains))
    here, near, far = values[low:], values[low + whole :], values[low + whole + 1 :]
    for level in range(served):
        after = near[level] + fraction * (far[level] - near[level])
        gains[level] += chance * (price * quantity + after - here[level])
    for level in range(served, min(len(gains), len(here) - 1)):
        sold = min(quantity, top - step * (low + level))
        gains[level] += chance * (price * sold + values[len(values) - 1] - here[level])


@vectorized
def back(values: Floats, atoms: Floats, layout: Layout) -> Floats:
    """The values one period earlier."""
    first, tops, steps = layout
    earlier = values.copy()
    for index in range(len(atoms)):
        atom = atoms[index]
        item = int(atom[ITEM])
        start, stop = first[item], first[item + 1]
        _add_gain(atom, values[start:stop], tops[item], steps[item], 0, earlier[start:stop])
    return earlier


@vectorized
def expected_gains(
    mass: Floats, windows: Ints, values: Floats, atoms: Floats, layout: Layout
) -> Floats:
    """What each atom adds to expected revenue."""
    first, tops, steps = layout
    expected, room = np.empty(len(atoms)), np.empty(len(mass))
    for index in range(len(atoms)):
        atom = atoms[index]
        item = int(atom[ITEM])
        start, low = first[item], windows[item, 0]
        gains, item_mass = room[: windows[item, 1] - low], mass[start + low :]
        for level in range(len(gains)):
            gains[level] = 0
        _add_gain(atom, values[start : first[item + 1]], tops[item], steps[item], low, gains)
        total = 0.0
        for level in range(len(gains)):
            total += item_mass[level] * gains[level]
        expected[index] = total
    return expected


@vectorized
def gains_at(
    places: Floats,
    reach: Ints,
    values: Floats,
    atoms: Floats,
    ends: Ints,
    layout: Layout,
    results: Floats,
) -> None:
    """What each group of atoms adds, at each position. Groups are of one item, and stop at `ends`.

    `places` has a row for each item, and `found` one for each group. `reach` is each item's lowest
    level among the places, and its highest.
    """
    first, tops, steps = layout
    start, room = 0, np.empty(len(values) + 2)
    for group in range(len(ends)):
        stop, item = ends[group], int(atoms[start, ITEM])
        low, item_values = reach[0, item], values[first[item] : first[item + 1]]
        gains = room[: reach[1, item] - low + 2]
        for level in range(len(gains)):
            gains[level] = 0
        for index in range(start, stop):
            _add_gain(atoms[index], item_values, tops[item], steps[item], low, gains)
        for column in range(places.shape[1]):
            place = places[item, column]
            level = int(place) - low
            slope = gains[level + 1] - gains[level]
            results[group, column] = gains[level] + (place - int(place)) * slope
        start = stop


@inlined
def _pour(old: Floats, weight: float, item_mass: Floats, offset: int) -> None:
    """Add `weight` times `old` from level `offset` on. What passes the last level stays there."""
    inside, target = min(max(len(item_mass) - 1 - offset, 0), len(old)), item_mass[offset:]
    for level in range(inside):
        target[level] += weight * old[level]
    spilt = 0.0
    for level in range(inside, len(old)):
        spilt += old[level]
    item_mass[len(item_mass) - 1] += weight * spilt


@vectorized
def advance(
    mass: Floats, windows: Ints, revenues: Floats, atoms: Floats, periods: int, layout: Layout
) -> None:
    """Move the probabilities on by `periods`, in place, and add up each item's revenue."""
    first, tops, steps = layout
    room, start = np.empty(len(mass)), 0
    while start < len(atoms):
        item, stop, idle = int(atoms[start, ITEM]), start, 1.0
        while stop < len(atoms) and atoms[stop, ITEM] == item:
            idle -= atoms[stop, CHANCE]
            stop += 1
        item_mass, top, step = mass[first[item] : first[item + 1]], tops[item], steps[item]
        low, high = windows[item, 0], windows[item, 1]
        for _ in range(periods):
            if low == high:
                break
            old, live, farthest = room[: high - low], item_mass[low:high], 0
            for level in range(len(old)):
                old[level] = live[level]
                live[level] *= max(idle, 0.0)
            for index in range(start, stop):
                atom = atoms[index]
                quantity, sales = atom[QUANTITY], 0.0
                for level in range(len(old)):
                    sales += old[level] * min(quantity, top - step * (low + level))
                revenues[item] += atom[CHANCE] * atom[PRICE] * sales
                whole, fraction = shift(quantity, top, step, len(item_mass))
                _pour(old, atom[CHANCE] * (1 - fraction), item_mass, low + whole)
                if fraction:
                    _pour(old, atom[CHANCE] * fraction, item_mass, low + whole + 1)
                farthest = max(farthest, whole + 1)
            high = min(high + farthest, len(item_mass) - 1)
            while low < high and item_mass[low] < NEGLIGIBLE:
                item_mass[low], low = 0, low + 1
            while low < high and item_mass[high - 1] < NEGLIGIBLE:
                item_mass[high - 1], high = 0, high - 1
        windows[item, 0], windows[item, 1] = low, high
        start = stop
