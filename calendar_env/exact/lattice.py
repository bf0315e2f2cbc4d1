"""The amounts by which stock can fall, and whether they keep it on a lattice."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from calendar_env.arrays import Floats
from calendar_env.instance import Instance, per_instance
from calendar_env.laws import ITEM, QUANTITY, in_single_units, item_laws
from calendar_env.offers import Offer


class Depletion(NamedTuple):
    """How one item's stock falls."""

    reach: float  # the most that the season can sell
    peak: float  # the most that one period can sell
    step: float | None  # short of selling out, it falls by multiples of this

    @property
    def lattice_size(self) -> float:
        """The count of stock levels that can occur, or infinity off a lattice."""
        return math.inf if self.step is None else math.ceil(self.reach / self.step - 1e-9) + 1


def _common_step(quantities: Floats, most_steps: float) -> float | None:
    """The largest number that divides them all, if it is not finer than `most_steps` allows."""
    smallest, divisions = float(quantities[0]), 1
    for ratio in (quantities / smallest).tolist():
        if abs(ratio * divisions - round(ratio * divisions)) > 1e-12 * ratio * divisions:
            fraction = Fraction(ratio).limit_denominator(10**5)
            divisions = math.lcm(divisions, fraction.denominator)
            if abs(fraction - ratio) > 1e-12 * ratio or divisions > most_steps:
                return None
    return smallest / divisions


def depletions(instance: Instance, laws: Iterable[Floats]) -> list[Depletion]:
    """Each item's depletion, if it only ever meets the demands in `laws`."""
    seen: set[complex] = set()  # a complex number holds an (item, quantity) pair
    for law in laws:
        seen.update((law[:, ITEM] + 1j * law[:, QUANTITY]).tolist())
    pairs = np.sort(np.array(list(seen), dtype=complex))
    by_item = np.split(pairs.imag, np.searchsorted(pairs.real, np.arange(1, instance.n_items)))
    found = []
    for stock, quantities in zip(instance.stock.tolist(), by_item, strict=True):
        peak = min(stock, float(quantities.max(initial=0)))
        partial = quantities[quantities < stock]
        reach = min(stock, instance.periods * peak)
        step = _common_step(partial, 1e7 * partial[0] / reach) if len(partial) else stock or 1.0
        found.append(Depletion(reach, peak, step))
    return found


def telling_offers(instance: Instance, phase: int) -> tuple[tuple[Offer, ...], bool]:
    """Offers that show the demands an item can meet, and whether they show every one."""
    family, demand = instance.family, instance.phases[phase].demand
    if in_single_units(instance, phase) or (demand.separable and family.rules.one_price_per_item):
        return family.singles, True
    if family.is_small or not demand.substitutable:
        return family.listed, True
    return family.singles, False


@per_instance
def any_depletions(instance: Instance) -> list[Depletion]:
    """Each item's depletion under any policy."""
    laws: list[Floats] = []
    complete = True
    for phase in range(len(instance.phases)):
        offers, shows_all = telling_offers(instance, phase)
        complete &= shows_all
        if in_single_units(instance, phase):
            laws.append(
                np.column_stack(
                    [np.arange(instance.n_items, dtype=float), np.ones(instance.n_items)]
                )
            )
        else:
            laws += [item_laws(instance).of(phase, offer) for offer in offers]
    found = depletions(instance, laws)
    return (
        found if complete else [each._replace(step=None) if each.reach else each for each in found]
    )


def in_whole_units(instance: Instance) -> bool:
    """Whether every sale of an item is of one size, so that no grid could be coarser and true."""
    return all(fall.peak in (0, fall.step) for fall in any_depletions(instance))
