"""The Bellman step where earlier prices move demand.

The past h is each item's state in `problem/memory.py`, with that of any rules. Given h and an
offer, items' demands must be independent, so that the expectation can be taken an axis at a time.
Items that nothing ties together each have a program of their own.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from baselines.dp.induction import Bellman
from baselines.dp.refusals import MOST_BYTES, ProgramTooLargeError
from calendar_env.problem.demand.counts import Count
from calendar_env.problem.demand.quantities import FiniteQuantity, Quantity
from calendar_env.problem.instance import Instance
from calendar_env.problem.memory import patient_means, recall, waits
from calendar_env.problem.rules.automata import CLOSED, automata
from calendar_env.problem.rules.book import by_choice, choice_numbers, rulebook
from calendar_env.problem.rules.feasibility import fits_together
from calendar_env.problem.rules.guard import listed_choices
from calendar_env.support import limits
from calendar_env.support.arrays import TIE, Bools, Floats, Ints
from calendar_env.support.compiling import vectorized
from calendar_env.support.errors import NotApplicableError

MOST_WHOLE_LEVELS, CELLS = 20_000, 400
OPERATIONS_PER_OPTION = 150_000  # what Python takes for one past, offer and item
TAPS = 100  # about how many counts of demand matter

Past = tuple[tuple[int, int], ...]  # for each item of a group: its memory's state, and its rules'


class Axis(NamedTuple):
    """An item's stock, from full down. One that cannot run out has a single level."""

    step: float
    left: Floats
    exact: bool


def _too_large(need: str) -> ProgramTooLargeError:
    return ProgramTooLargeError(
        f"dp is too large here: with what customers remember it needs {need}; use optimized, with "
        "upper_bound as the bound"
    )


def _axis(instance: Instance, item: int, cells: int | None) -> Axis:
    stock = float(instance.stock[item])
    if instance.items[item].replenished or not stock:
        return Axis(stock or 1.0, np.array([stock]), exact=True)
    demands = (phase.demand for phase in instance.phases)
    whole = all(d.crowded or d.single_units or d.is_poisson() for d in demands)
    if whole and stock <= (cells or MOST_WHOLE_LEVELS):
        return Axis(1.0, (stock - np.arange(math.ceil(stock) + 1)).clip(0), exact=True)
    cells = cells or max(CELLS, 40 * instance.periods)
    return Axis(stock / cells, np.linspace(stock, 0, cells + 1), exact=False)


@vectorized
def _after_demand(values: Floats, first: int, chances: Floats) -> Floats:
    """Each row's expectation, once demand has moved it towards its last level."""
    expected, levels = np.zeros(values.shape), values.shape[1]
    for row in range(len(values)):
        for tap, chance in enumerate(chances):
            fall = min(first + tap, levels)
            source, target = values[row, fall:], expected[row]
            for level in range(levels - fall):
                target[level] += chance * source[level]
            for level in range(levels - fall, levels):
                target[level] += chance * values[row, levels - 1]
    return expected


class _Group:
    """Items that are solved together.

    Attributes:
        options: By period and past that can occur: the open offers, and the past after each.
        best: By period and past: the number of the best offer at each stock.
    """

    def __init__(
        self,
        instance: Instance,
        items: Sequence[int],
        choices: Ints,
        cells: int | None,
        ruled: bool,
    ) -> None:
        self.instance, self.items, self.choices, self._ruled = instance, list(items), choices, ruled
        self.axes = [_axis(instance, item, cells) for item in items]
        self.shape = tuple(len(axis.left) for axis in self.axes)
        places = choices[np.searchsorted(items, instance.item_of).clip(max=len(items) - 1)].T
        self.offers = (places == choice_numbers(instance)) & np.isin(instance.item_of, items)
        self.options: list[dict[Past, dict[int, Past]]] = []
        self.best: dict[tuple[int, Past], Any] = {}

    def find_pasts(self, most_work: float) -> float:
        """Returns the work that solving will take."""
        following, size = recall(self.instance).following, math.prod(self.shape)
        tables, items = (
            automata(self.instance) if self._ruled else None,
            np.array(self.items)[:, None],
        )
        reached, work, kept = {((0, 0),) * len(items)}, 0.0, 0
        for period in range(self.instance.periods):
            self.options.append({})
            work += len(reached) * self.choices.size * (OPERATIONS_PER_OPTION + TAPS * size)
            kept += 2 * len(reached)
            if work > most_work:
                raise _too_large(f"over {work:.2g} operations, past the limit of {most_work:.0g}")
            if size * (kept + 16 * len(reached) + 8 * len(self.offers)) > MOST_BYTES:
                raise _too_large(f"more memory than the limit of {MOST_BYTES / 2**30:g} GiB")
            for past in reached:
                remembered, rule_states = np.array(past).T[..., None]
                later = 0 * self.choices
                if tables is not None:
                    later = tables.later[tables.kind_of[items], period, rule_states, self.choices]
                afters = np.dstack([following[items, remembered, self.choices].T, later.T]).tolist()
                is_open = np.flatnonzero((later != CLOSED).all(axis=0)).tolist()
                self.options[-1][past] = {k: tuple(map(tuple, afters[k])) for k in is_open}
            reached = {after for row in self.options[-1].values() for after in row.values()}
        return work

    def _demand(self, period: int, number: int, place: int, state: int, mean: float) -> Quantity:
        """Of the group's item at `place`, under offer `number`, whose plain mean is given."""
        instance, item, choice = self.instance, self.items[place], self.choices[place, number]
        if waits(instance):
            return Count(patient_means(instance)[period, item, state, choice], 0.0)
        demand = instance.phases[instance.phase_of[period]].demand
        factor = recall(instance).factors[item, state, choice]
        if demand.crowded or demand.is_poisson():
            return demand.count(mean * factor, item)
        product = instance.first_product[item] + choice - 1
        if (rows := demand.scenario_rows()) is not None:
            return FiniteQuantity(rows.probabilities, factor * rows.quantities[:, product])
        offer = np.arange(instance.n_products) == product
        scaled: Any = demand.scaled_apart(offer, np.full(len(offer), factor))
        parts = scaled.parts(offer, instance.item_of, instance.prices).get(item)
        return parts[0].quantity if parts else Count(0.0, 0.0)

    def step(self, later: dict[Past, Floats], period: int) -> dict[Past, Floats]:
        instance, values = self.instance, {}
        means = instance.by_item(
            instance.phases[instance.phase_of[period]].demand.mean(self.offers)
        )
        worths = by_choice(instance, instance.worths, 0, 0)
        for past, options in self.options[period].items():
            by_offer = []
            for number, after in options.items():
                value = later.get(after, np.zeros(self.shape))
                for place, item in enumerate(self.items):
                    if choice := self.choices[place, number]:
                        demand = self._demand(
                            period, number, place, past[place][0], means[number, item]
                        )
                        value = self._selling(value, place, demand, worths[item, choice])
                by_offer.append(value)
            values[past] = most = np.max(by_offer, axis=0)
            first_best = (by_offer >= most - TIE * np.abs(most)).argmax(axis=0)
            self.best[period, past] = np.array(list(options), np.int16)[first_best]
        return values

    def _selling(self, value: Floats, place: int, demand: Quantity, worth: float) -> Floats:
        """E[worth x sales + value after them]. Sales are the stock before, less the stock after."""
        axis = self.axes[place]
        if demand.high <= 0 or not axis.left[0]:
            return value
        if len(axis.left) == 1:  # on a grid of one cell, the chance of its end gives the mean
            first, chances = demand.taps(axis.step, 1)
            return value + worth * axis.step * (chances @ np.arange(first, first + len(chances)))
        rows, held = np.moveaxis(value, place, -1), worth * axis.left
        taps = demand.taps(axis.step, len(axis.left) - 1)
        expected = _after_demand(np.ascontiguousarray(rows - held).reshape(-1, len(held)), *taps)
        return np.moveaxis(expected.reshape(rows.shape) + held, -1, place)

    def best_offers(self, stock: Floats, period: int, pasts: Ints) -> Bools:
        """`pasts` are by episode, item, and memory or rules."""
        levels = [
            np.where(left > 0, ((axis.left[0] - left) / axis.step).round(), np.inf)
            .clip(0, len(axis.left) - 1)
            .astype(int)
            for axis, left in zip(self.axes, stock[:, self.items].T, strict=True)
        ]
        distinct, case_of = np.unique(pasts[:, self.items], axis=0, return_inverse=True)
        numbers = np.zeros(len(stock), np.int64)
        for case, past in enumerate(distinct.tolist()):
            # Only a call out of turn can bring a past that cannot occur.
            key: Any = tuple(map(tuple, past))
            key = key if key in self.options[period] else min(self.options[period])
            episodes = case_of.ravel() == case
            numbers[episodes] = self.best[period, key][tuple(level[episodes] for level in levels)]
        return np.asarray(self.offers[numbers])


def _groups(instance: Instance, cells: int | None, ruled: bool) -> list[_Group]:
    if instance.splits and not (ruled and automata(instance).ties_items):
        ladders = enumerate(~np.isnan(rulebook(instance).prices))
        return [_Group(instance, [k], np.flatnonzero(on)[None], cells, ruled) for k, on in ladders]
    for demand in (phase.demand for phase in instance.phases):
        if demand.scenario_rows() is not None or vars(demand).get("spread"):
            raise NotApplicableError(
                "dp with memory needs the demands of items that are tied together to be "
                "independent, and scenarios or a shared spread move them together"
            )
    if not instance.family.has_at_most(limits.SMALL_FAMILY):
        raise _too_large(f"more offers than the limit of {limits.SMALL_FAMILY:,}")
    choices, items = listed_choices(instance), range(instance.n_items)
    if ruled:
        choices = choices[:, fits_together(automata(instance).book, items, choices)]
    return [_Group(instance, items, choices, cells, ruled)]


class RememberingBellman(Bellman):
    """Its values are, for each group of items, an array for each past."""

    keep = "first"

    def __init__(
        self, instance: Instance, cells: int | None, ruled: bool, most_work: float
    ) -> None:
        self.instance, self._groups = instance, _groups(instance, cells, ruled)
        for group in self._groups:
            most_work -= group.find_pasts(most_work)
        axes = [axis for group in self._groups for axis in group.axes]
        self.cells = max((len(axis.left) - 1 for axis in axes if not axis.exact), default=0)

    def final(self) -> list[dict[Past, Floats]]:
        return [{} for _ in self._groups]

    def step(self, later: Any, period: int) -> list[dict[Past, Floats]]:
        return [
            group.step(values, period) for group, values in zip(self._groups, later, strict=True)
        ]

    def first_value(self, values: Any) -> float:
        return sum(float(value.item(0)) for by_past in values for value in by_past.values())

    def offers(self, stock: Floats, period: int, later: Any, pasts: Ints | None = None) -> Bools:
        assert pasts is not None
        return np.any([group.best_offers(stock, period, pasts) for group in self._groups], axis=0)
