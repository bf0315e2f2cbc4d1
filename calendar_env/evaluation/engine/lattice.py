"""The amounts by which stock can fall, and whether they keep it on a lattice."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from calendar_env.evaluation.engine.laws import ITEM, QUANTITY, Law, in_single_units, item_laws
from calendar_env.problem.features import PAPERS_SETTING, Supports
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.offers import Offer
from calendar_env.support.arrays import Floats

MOST_ROUND_CELLS = 1024


class Depletion(NamedTuple):
    """How one item's stock falls."""

    stock: float
    reach: float  # the most that the season can sell
    peak: float  # the most that one period can sell
    step: float | None  # short of selling out, it falls by multiples of this
    counted: bool = False  # whether those are whole units, and not a chance likeness of fractions
    round_cells: int = 1  # off a lattice, a count of cells that puts its round demands on a grid

    @property
    def top(self) -> float:
        """The stock, or if that is ample, a smaller one that can never sell out either."""
        if self.reach in (0, self.stock):
            return self.stock
        if self.step is None:
            return min(self.stock, 1.25 * self.reach)
        spare = math.fmod(self.stock, self.step)
        spare = spare if spare > 1e-6 * self.step else self.step
        return min(self.stock, math.ceil(self.reach / self.step - 1e-9) * self.step + spare)

    @property
    def lattice_size(self) -> float:
        """The count of levels from `top` down to nothing, or infinity off a lattice."""
        if self.reach == 0:
            return 1
        return math.inf if self.step is None else math.ceil(self.top / self.step - 1e-9) + 1


def _common_step(quantities: Floats, reach: float) -> float | None:
    """The largest number that divides them all, unless `reach` would hold too many of it."""
    if (quantities == quantities.round()).all() and quantities[-1] < 2**53:
        return float(np.gcd.reduce(quantities.astype(np.int64)))
    smallest, divisions = float(quantities[0]), 1
    if reach > 1e15 * smallest:
        return None
    for ratio in (quantities / smallest).tolist():
        if abs(ratio * divisions - round(ratio * divisions)) > 1e-12 * ratio * divisions:
            fraction = Fraction(ratio).limit_denominator(10**5)
            divisions = math.lcm(divisions, fraction.denominator)
            if abs(fraction - ratio) > 1e-12 * ratio or divisions > 1e7 * smallest / reach:
                return None
    return smallest / divisions


def _round_cells(quantities: Floats, stock: float) -> int:
    """So that demands which use up the stock exactly do so on the grid too."""
    parts = quantities[-64:, None] / stock * np.arange(1, MOST_ROUND_CELLS + 1)
    whole = (np.abs(parts - parts.round()) < 1e-12 * parts).sum(axis=0)
    return int(whole.argmax()) + 1


def _peaks(instance: Instance, law: Law) -> Floats:
    peaks = np.zeros(instance.n_items)
    np.maximum.at(peaks, law.atoms[:, ITEM].astype(np.int64), law.atoms[:, QUANTITY])
    for item, parts in law.wide:
        peaks[item] = sum(part.quantity.high for part in parts)
    return peaks


class _Tally:
    """What each item may meet over a season."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._lots: set[complex] = set()  # a complex number holds an (item, quantity) pair
        self._reach, self._peak = np.zeros((2, instance.n_items))
        self._counted = np.zeros(instance.n_items, dtype=bool)
        self.irregular = np.zeros(instance.n_items, dtype=bool)

    def add_stretch(self, periods: int, peaks: Floats) -> None:
        self._reach += periods * peaks
        self._peak = np.maximum(self._peak, peaks)

    def add_units(self) -> None:
        self._lots.update((np.arange(self._instance.n_items) + 1j).tolist())

    def add_lots(self, law: Law) -> None:
        self._lots.update((law.atoms[:, ITEM] + 1j * law.atoms[:, QUANTITY]).tolist())
        for item, parts in law.wide:
            for quantity, _ in parts:
                self.irregular[item] |= quantity.lots is None
                self._counted[item] |= len(parts) == 1
                self._lots.update(item + 1j * lot for lot in quantity.lots or ())

    def depletions(self) -> list[Depletion]:
        stocks, pairs = self._instance.stock, np.sort(np.array(list(self._lots), dtype=complex))
        by_item = np.split(pairs.imag, np.searchsorted(pairs.real, np.arange(1, len(stocks))))
        falls = []
        for item, (stock, lots) in enumerate(zip(stocks.tolist(), by_item, strict=True)):
            reach = min(stock, float(self._reach[item]))
            partial = lots[lots < stock]
            step = _common_step(partial, reach) if len(partial) and reach else stock or 1.0
            step = None if self.irregular[item] and reach else step
            counted = step is not None and (step % 1 == 0 or bool(self._counted[item]))
            cells = _round_cells(partial, stock) if step is None else 1
            peak = min(stock, float(self._peak[item]))
            falls.append(Depletion(stock, reach, peak, step, counted, cells))
        return falls


def depletions(
    instance: Instance, stretches: Iterable[tuple[int, Iterable[Offer], int]]
) -> list[Depletion]:
    """Each item's depletion, given the phase, possible offers and length of each stretch."""
    tally = _Tally(instance)
    whole = [phase.demand.whole_unit_peaks(instance.family) for phase in instance.phases]
    seen: dict[tuple[int, Offer], Floats] = {}
    tally_units = False
    for phase, offers, periods in stretches:
        if (most := whole[phase]) is not None:
            tally_units = True
            tally.add_stretch(periods, most)
            continue
        for offer in offers:
            if (phase, offer) not in seen:
                tally.add_lots(law := item_laws(instance, phase, offer))
                seen[phase, offer] = _peaks(instance, law)
        tally.add_stretch(periods, np.max([seen[phase, offer] for offer in offers], axis=0))
    if tally_units:
        tally.add_units()
    return tally.depletions()


def telling_offers(instance: Instance, phase: int) -> tuple[tuple[Offer, ...], bool]:
    """Offers that show the demands an item can meet, and whether they show every one."""
    family, demand = instance.family, instance.phases[phase].demand
    if in_single_units(instance, phase) or (demand.separable and family.rules.one_price_per_item):
        return family.singles, True
    if family.is_small or (not demand.substitutable and demand.finds_best_offer(family)):
        return family.listed, True
    return family.singles, False


@per_instance
def any_depletions(instance: Instance) -> list[Depletion]:
    """Each item's depletion under any policy."""
    Supports("this method", *PAPERS_SETTING).checked(instance)
    tally = _Tally(instance)
    for number, phase in enumerate(instance.phases):
        if (most := phase.demand.whole_unit_peaks(instance.family)) is not None:
            tally.add_units()
            tally.add_stretch(phase.periods, most)
            continue
        offers, complete = telling_offers(instance, number)
        if phase.demand.separable:  # an item's demand is then a sum of those of its products
            offers, complete = instance.family.rungs, True
        alone = phase.demand.separable or offers is instance.family.singles
        summed = alone and not instance.offers.one_price_per_item
        peaks = np.zeros(instance.n_items)
        for offer in offers:
            tally.add_lots(law := item_laws(instance, number, offer))
            peaks = (np.add if summed else np.maximum)(peaks, _peaks(instance, law))
        tally.add_stretch(phase.periods, peaks)
        tally.irregular |= not complete
    return tally.depletions()


def in_single_lots(instance: Instance) -> bool:
    """Whether every sale of an item is of one size, so that no grid could be coarser and true."""
    return all(fall.peak in (0, fall.step) for fall in any_depletions(instance))
