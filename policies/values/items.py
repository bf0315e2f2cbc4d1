"""Values item by item, which is exact under static substitution."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from calendar_env.arrays import Floats, Ints, compiled, distinct_rows, inlined, vectorized
from calendar_env.exact.lattice import telling_offers
from calendar_env.instance import Instance
from calendar_env.laws import CHANCE, ITEM, PRICE, QUANTITY, item_laws
from calendar_env.offers import Offer
from calendar_env.schedule import Lottery
from policies.values.grid import Grid, shift

FINE_CELLS, COARSE_CELLS, FEWEST_CELLS = 2048, 256, 64
SWEEP_WORK = 4e8  # periods times atoms times cells, past which cells are widened


class ItemMenu(NamedTuple):
    """Offers to choose among, as the chances with which each leads to each atom of demand."""

    offers: Sequence[Offer]
    atoms: Floats
    chances: Any  # a dense or sparse matrix


@inlined
def _gain(atom: Floats, values: Floats, levels: Floats, step: float, gain: Floats) -> None:
    """At each of one item's levels: the revenue from this demand, less the value it uses up."""
    size = len(values)
    quantity, price = atom[QUANTITY], atom[PRICE]
    whole, fraction = shift(quantity, levels[0], step, size)
    inner = max(size - whole - 1, 0)
    near, far = values[whole:], values[whole + 1 :]
    for level in range(inner):
        after = near[level] + fraction * (far[level] - near[level])
        gain[level] = price * min(quantity, levels[level]) + after - values[level]
    for level in range(inner, size):
        gain[level] = price * min(quantity, levels[level]) + values[size - 1] - values[level]


@vectorized
def _back(values: Floats, law: Floats, levels: Floats, first: Ints, steps: Floats) -> Floats:
    earlier, gain = values.copy(), np.empty(len(values))
    for atom in law:
        item = int(atom[ITEM])
        start, stop = first[item], first[item + 1]
        _gain(atom, values[start:stop], levels[start:stop], steps[item], gain)
        own = earlier[start:stop]
        for level in range(len(own)):
            own[level] += atom[CHANCE] * gain[level]
    return earlier


@vectorized
def _expected_gains(
    state: Floats, values: Floats, atoms: Floats, levels: Floats, first: Ints, steps: Floats
) -> Floats:
    expected, gain = np.empty(len(atoms)), np.empty(len(values))
    for index, atom in enumerate(atoms):
        item = int(atom[ITEM])
        start, stop = first[item], first[item + 1]
        _gain(atom, values[start:stop], levels[start:stop], steps[item], gain)
        own, total = state[start:stop], 0.0
        for level in range(len(own)):
            total += own[level] * gain[level]
        expected[index] = total
    return expected


@compiled
def _gains_at(
    places: Floats, values: Floats, atoms: Floats, levels: Floats, first: Ints, steps: Floats
) -> Floats:
    gains, gain = np.empty((len(places), len(atoms))), np.empty(len(values))
    for index, atom in enumerate(atoms):
        item = int(atom[ITEM])
        start, stop = first[item], first[item + 1]
        _gain(atom, values[start:stop], levels[start:stop], steps[item], gain)
        for row in range(len(places)):
            level = int(places[row, item])
            slope = gain[min(level + 1, stop - start - 1)] - gain[level]
            gains[row, index] = gain[level] + (places[row, item] - level) * slope
    return gains


@vectorized
def _forward(state: Floats, law: Floats, levels: Floats, first: Ints, steps: Floats) -> Floats:
    later = state.copy()
    for atom in law:
        item, chance = int(atom[ITEM]), atom[CHANCE]
        old, new = state[first[item] : first[item + 1]], later[first[item] : first[item + 1]]
        whole, fraction = shift(atom[QUANTITY], levels[first[item]], steps[item], len(old))
        inner = max(len(old) - whole - 1, 0)
        near, far = new[whole:], new[whole + 1 :]
        for level in range(len(old)):
            new[level] -= chance * old[level]
        for level in range(inner):
            near[level] += chance * (1 - fraction) * old[level]
        for level in range(inner):
            far[level] += chance * fraction * old[level]
        for level in range(inner, len(old)):
            new[len(old) - 1] += chance * old[level]
    for index in range(len(later)):  # denormal numbers would slow every later step
        later[index] = later[index] if later[index] > 1e-100 else 0.0
    return later


class ItemRecursion:
    """Stock distributions and values, each as the items' own arrays laid end to end.

    Attributes:
        work: A rough count of the operations in one period of a sweep.
    """

    def __init__(self, instance: Instance, coarse: bool = False) -> None:
        self.instance, self._laws = instance, item_laws(instance)
        atoms = max(1, len(self.menu(0, telling_offers(instance, 0)[0]).atoms))
        wanted = max(COARSE_CELLS, 2 * instance.periods) if coarse else FINE_CELLS
        cells = int(np.clip(SWEEP_WORK / (instance.periods * atoms), FEWEST_CELLS, wanted))
        # Single units are never interpolated: that would blur just the variance that matters.
        self.grid = Grid(instance, cells, max(2 * cells, instance.periods + 1))
        self.first = np.append(0, self.grid.sizes.cumsum())
        self._layout = (np.concatenate(self.grid.levels()), self.first, self.grid.steps)
        self.work = atoms * float(self.grid.sizes.mean())

    def start(self) -> Floats:
        """The stock distribution before the first period."""
        state = self.final()
        state[self.first[:-1]] = 1
        return state

    def final(self) -> Floats:
        """The values after the last period."""
        return np.zeros(self.first[-1])

    def back(self, values: Floats, phase: int, lottery: Lottery) -> Floats:
        """The values one period earlier."""
        return _back(values, self._laws.of_lottery(phase, lottery), *self._layout)

    def forward(self, state: Floats, phase: int, offer: Offer) -> Floats:
        """The stock distribution one period later."""
        return _forward(state, self._laws.of(phase, offer), *self._layout)

    def menu(self, phase: int, offers: Sequence[Offer]) -> ItemMenu:
        laws = [self._laws.of(phase, offer) for offer in offers]
        stacked = np.concatenate([np.zeros((0, 4)), *laws])
        atoms, column = distinct_rows(stacked[:, :CHANCE])
        row = np.repeat(np.arange(len(laws)), [len(law) for law in laws])
        shape = (len(laws), len(atoms))
        if len(laws) * len(atoms) > 10_000:
            return ItemMenu(
                offers, atoms, sparse.csr_array((stacked[:, CHANCE], (row, column)), shape)
            )
        chances = np.zeros(shape)
        np.add.at(chances, (row, column), stacked[:, CHANCE])
        return ItemMenu(offers, atoms, chances)

    def scores(self, state: Floats, values: Floats, menu: ItemMenu) -> Floats:
        """What each offer would add to expected revenue, over offering nothing this period."""
        return menu.chances @ _expected_gains(state, values, menu.atoms, *self._layout)

    def score(self, state: Floats, values: Floats, phase: int, offer: Offer) -> float:
        law = self._laws.of(phase, offer)
        gains = _expected_gains(state, values, np.ascontiguousarray(law), *self._layout)
        return float(law[:, CHANCE] @ gains)

    def gains_at(self, places: Floats, values: Floats, menu: ItemMenu) -> Floats:
        """What each of the menu's atoms would add, at each row of grid positions."""
        return _gains_at(places, values, menu.atoms, *self._layout)
