"""The Bellman step for items one by one, each over its stock and the state of its rules."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from baselines.dp.induction import Bellman, Program
from calendar_env.evaluation.engine import kernels
from calendar_env.evaluation.engine.grid import Grid
from calendar_env.evaluation.engine.kernels import MOST_DIRECT_TAPS, Kernel
from calendar_env.problem.demand.base import Part
from calendar_env.problem.demand.quantities import FiniteQuantity
from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.automata import CLOSED, automata
from calendar_env.problem.rules.book import choice_numbers
from calendar_env.spaces.actions import trimmed_offers
from calendar_env.support.arrays import Bools, Floats, Ints, first_best
from calendar_env.support.compiling import vectorized


class Prospect(NamedTuple):
    """What one choice of one item brings in a period."""

    kernel: Kernel
    side_effect: float = 0.0  # on the other items' earnings, for as long as customers see it


# Given a period and an item: a prospect for each choice that it has.
Prospects = Callable[[int, int], dict[int, Prospect]]


def own_kernel(instance: Instance, grid: Grid, phase: int, offer: Bools, item: int) -> Kernel:
    """The item's demand under an offer that holds at most one of its prices."""
    demand, parts = instance.phases[phase].demand, []
    for product in np.flatnonzero(offer & (instance.item_of == item)):
        if (every := demand.parts(offer, instance.item_of, instance.worths)) is not None:
            parts = every.get(item, [])
        else:
            chances, amounts = demand.marginal(offer, np.array([product]))
            idle = max(1 - chances.sum(), 0)
            quantity = FiniteQuantity(np.append(chances, idle), np.append(amounts, 0))
            parts = [Part(quantity, instance.worths[product])]
    return kernels.of_parts(grid, item, parts or [Part(FiniteQuantity(np.ones(1), np.zeros(1)), 0)])


class Alone:
    """The prospects of items that do not affect each other."""

    def __init__(self, instance: Instance, grid: Grid) -> None:
        self._instance, self._grid = instance, grid
        self._known: dict[tuple[int, int], dict[int, Prospect]] = {}

    def __call__(self, period: int, item: int) -> dict[int, Prospect]:
        instance, phase = self._instance, self._instance.phase_of[period]
        if (phase, item) not in self._known:
            singles = [
                single for single in instance.family.singles if instance.item_of[single[0]] == item
            ]
            choices = [0, *choice_numbers(instance)[[product for (product,) in singles]].tolist()]
            self._known[phase, item] = {
                choice: Prospect(own_kernel(instance, self._grid, phase, offer, item))
                for choice, offer in zip(
                    choices, instance.family.masks([(), *singles]), strict=True
                )
            }
        return self._known[phase, item]


@vectorized
def _after_demand(values: Floats, first: int, chances: Floats) -> Floats:
    """For each row of values by level: their expectation after the demand."""
    levels, expected = values.shape[1], np.zeros(values.shape)
    for row in range(len(values)):
        row_values, out = values[row], expected[row]
        for tap, chance in enumerate(chances):
            inside, reached = max(levels - first - tap, 0), row_values[first + tap :]
            for level in range(inside):
                out[level] += chance * reached[level]
            for level in range(inside, levels):
                out[level] += chance * row_values[levels - 1]
    return expected


@vectorized
def _scores_at(
    values: Floats, rows: Ints, places: Floats, first: int, chances: Floats, revenues: Floats
) -> Floats:
    """The same plus `revenues`, at one place of each episode's row. A row of -1 is closed."""
    scores, last = np.full(len(rows), -np.inf), values.shape[1] - 1
    for episode, row in enumerate(rows):
        if row >= 0:
            level = int(places[episode])
            here, below = revenues[level], revenues[min(level + 1, last)]
            for tap, chance in enumerate(chances):
                here += chance * values[row, min(level + first + tap, last)]
                below += chance * values[row, min(level + 1 + first + tap, last)]
            scores[episode] = here + (places[episode] - level) * (below - here)
    return scores


def values_per_level(instance: Instance) -> Ints:
    """For each item, how many values are kept for each of its levels of stock."""
    tables = automata(instance)
    return tables.reached.sum(axis=(1, 2))[tables.kind_of]


class RuledItemBellman(Bellman):
    """Each item's best values or, given the choices of a `base`, those of keeping near to it.

    Values are a table for each item, by the states of its rules that can occur and by level.

    Args:
        penalties: By period, item and choice, the price of the room that items share.
    """

    def __init__(
        self,
        instance: Instance,
        grid: Grid,
        prospects: Prospects,
        penalties: Floats | None = None,
        base: Ints | None = None,
    ) -> None:
        self.instance, self.grid, self._prospects = instance, grid, prospects
        self._tables = tables = automata(instance)
        self._row_of = tables.reached.cumsum(axis=2) - 1  # only states that occur have a row
        self._in_stock = [levels > 0 for levels in grid.levels()]
        self._penalties, self._base = penalties, base

    def final(self) -> list[Floats]:
        states = self._tables.reached[self._tables.kind_of, -1].sum(axis=1)
        return list(map(np.zeros, zip(states, self.grid.sizes, strict=True)))

    def step(self, later: list[Floats], period: int) -> list[Floats]:
        return [self._step(values, period, item) for item, values in enumerate(later)]

    def first_value(self, values: list[Floats]) -> float:
        return float(sum(table[0, 0] for table in values))

    def _earned(self, prospect: Prospect, item: int) -> Floats:
        seen = self._in_stock[item] | (self.instance.substitution == "static")
        return prospect.kernel.revenues(0, len(seen)) + prospect.side_effect * seen

    def _step(self, later: Floats, period: int, item: int) -> Floats:
        tables, kind = self._tables, self._tables.kind_of[item]
        wish = None if self._base is None else self._base[item, period]
        penalty = (
            np.zeros(tables.later.shape[3])
            if self._penalties is None
            else self._penalties[period, item]
        )
        states = np.flatnonzero(tables.reached[kind, period])
        best = np.full((len(states), later.shape[1]), -np.inf)
        for choice, prospect in self._prospects(period, item).items():
            targets, kernel = tables.later[kind, period, states, choice], prospect.kernel
            open_ = targets != CLOSED
            if wish is not None:
                open_ = tables.nearest[kind, period, states, wish] == choice
            if not open_.any():
                continue
            rows, place = np.unique(
                self._row_of[kind, period + 1, targets[open_]], return_inverse=True
            )
            if len(kernel.chances) <= MOST_DIRECT_TAPS:
                ahead = _after_demand(later[rows], kernel.first, kernel.chances)
            else:
                gains = np.array([kernel.gains(later[row], 0, later.shape[1]) for row in rows])
                ahead = later[rows] + gains - kernel.revenues(0, later.shape[1])
            ahead += self._earned(prospect, item) - penalty[choice]
            best[open_] = np.maximum(best[open_], ahead[place])
        return best

    def scores(self, stock: Floats, period: int, later: list[Floats], states: Ints) -> Floats:
        """By episode, item and choice: its value from now on, or -inf if it is closed."""
        tables, places = self._tables, self.grid.positions(stock).T.copy()
        scores = np.full((*stock.shape, tables.later.shape[3]), -np.inf)
        for item, kind in enumerate(tables.kind_of):
            targets = tables.later[kind, period, states[:, item]]
            rows = np.where(targets == CLOSED, -1, self._row_of[kind, period + 1, targets]).T.copy()
            for choice, prospect in self._prospects(period, item).items():
                kernel, earned = prospect.kernel, self._earned(prospect, item)
                scores[:, item, choice] = _scores_at(
                    later[item], rows[choice], places[item], kernel.first, kernel.chances, earned
                )
        return scores

    def offers(self, stock: Floats, period: int, later: list[Floats], pasts: Any = None) -> Bools:
        return best_within_room(self.instance, self.scores(stock, period, later, pasts))


def choice_scores(program: Program, stock: Floats, period: int, states: Ints) -> Floats:
    """`RuledItemBellman.scores`, on the values of a program that it solved."""
    bellman: Any = program.bellman
    return np.asarray(bellman.scores(stock, period, program.values[period + 1], states))


def best_within_room(instance: Instance, scores: Floats) -> Bools:
    """Each item's best choice. Where they want too much room, those that gain most get it."""
    tables = automata(instance)
    for room, cap in zip(tables.room[::-1] > 0, tables.caps[::-1], strict=True):
        if room.any():
            using, sparing = (
                np.where(allowed, scores, -np.inf).max(axis=2) for allowed in (room, ~room)
            )
            gains = np.where(using > sparing, using - np.maximum(sparing, -1e300), -1)
            ranks = np.argsort(np.argsort(-gains, axis=1, kind="stable"), axis=1)
            scores = np.where(room & (ranks >= cap)[..., None], -np.inf, scores)
    offers = first_best(scores)[:, instance.item_of] == choice_numbers(instance)
    return trimmed_offers(instance, offers)
