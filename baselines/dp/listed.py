"""The Bellman step that tries every listed offer, on any joint states and any automaton."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from baselines.dp.induction import Bellman
from baselines.dp.pasts import Past, Pasts, nearest_to
from calendar_env.evaluation.engine.states import EVERYWHERE, OfferValues, StockStates
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.offers import as_offer
from calendar_env.support.arrays import TIE, Bools, Floats, Ints, distinct_rows
from policies.values.backward import BackwardValues


def best_of(
    offers: Iterable[OfferValues], shape: tuple[int, ...], rounding: float = 0.0
) -> tuple[Floats, Any]:
    """At each state, the highest value and the number of the first offer that has it."""
    best, numbers = np.full(shape, -np.inf), np.zeros(shape, np.int32)
    for number, region, values in offers:
        better = values - TIE * np.abs(values) - rounding > best[region]
        best[region][better], numbers[region][better] = values[better], number
    return best, numbers


class ListedBellman(Bellman):
    """For where the past does not matter. Values are one array."""

    def __init__(self, states: StockStates) -> None:
        self.instance, self._states = states.instance, states
        self._numbers: dict[int, Ints] = {}  # of the best offers, by period

    def final(self) -> Floats:
        return self._states.final()

    def step(self, later: Floats, period: int) -> Floats:
        offers = self._states.offer_values(later, self.instance.phase_of[period])
        values, self._numbers[period] = best_of(offers, later.shape, self._states.rounding(later))
        return values

    def offers(self, stock: Floats, period: int, later: Floats, pasts: Ints | None = None) -> Bools:
        if period not in self._numbers:  # `later` is then a calendar's, as in `rollout`
            self.step(later, period)
        numbers = self._numbers[period][self._states.index_of(stock)]
        return self.instance.family.listed_masks[numbers]

    def value_at(self, stock: Floats, period: int, values: BackwardValues) -> float:
        return float(values[period][self._states.index_of(stock[None])].item())

    def offer_values(self, stock: Floats, period: int, later: Floats, offers: Bools) -> Floats:
        (distinct, offer_of), values = distinct_rows(offers), np.empty(len(stock))
        for number, offer in enumerate(map(as_offer, distinct)):
            everywhere = self._states.back(later, self.instance.phase_of[period], {offer: 1.0})
            values[offer_of == number] = everywhere[
                self._states.index_of(stock[offer_of == number])
            ]
        return values

    def tabled_levels(self) -> list[Ints]:
        grid = getattr(self._states, "grid", None)
        return super().tabled_levels() if grid is None else list(map(np.arange, grid.sizes))


class ListedBellmanWithPast(Bellman):
    """Values are an array for each state of the past that is no dead end.

    With a `base`, they are those of keeping near to that calendar, and `offers` looks one step
    ahead of it.
    """

    keep = "first"

    def __init__(self, states: StockStates, pasts: Pasts, base: Calendar | None = None) -> None:
        self.instance, self._states, self._pasts, self._base = states.instance, states, pasts, base
        self._numbers: list[dict[Past, Ints]] = [{} for _ in pasts]

    def final(self) -> dict[Past, Floats]:
        ends = (after for options in self._pasts[-1].values() for after in options.values())
        return dict.fromkeys(ends, self._states.final())

    def step(self, later: dict[Past, Floats], period: int) -> dict[Past, Floats]:
        listed, phase = self.instance.family.listed, self.instance.phase_of[period]
        known: dict[tuple[int, Past], OfferValues] = {}  # many pasts lead to the same one

        def valued(number: int, after: Past) -> OfferValues:
            if (number, after) not in known:
                values = self._states.back(later[after], phase, {listed[number]: 1.0})
                known[number, after] = OfferValues(number, EVERYWHERE, values)
            return known[number, after]

        now = {}
        for past, options in self._pasts[period].items():
            offers = {n: valued(n, after) for n, after in options.items() if after in later}
            if offers:
                now[past], numbers = best_of(offers.values(), next(iter(later.values())).shape)
                self._numbers[period][past] = numbers.astype(np.min_scalar_type(len(listed)))
                if self._base is not None:
                    now[past] = offers[nearest_to(self.instance, self._base[period], offers)].values
        return now

    def first_value(self, values: dict[Past, Floats]) -> float:
        return float(values[next(iter(self._pasts[0]))].item(0))

    def offers(self, stock: Floats, period: int, later: Any, pasts: Ints | None = None) -> Bools:
        assert pasts is not None
        distinct, group = distinct_rows(pasts)
        numbers = np.zeros(len(stock), np.int64)
        for index, past in enumerate(distinct.tolist()):
            rows = group == index
            numbers[rows] = self._numbers[period][tuple(past)][self._states.index_of(stock[rows])]
        return self.instance.family.listed_masks[numbers]
