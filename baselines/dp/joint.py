"""The Bellman step on a grid of joint stock, by a compiled kernel."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from baselines.dp.greedy import JointGreedy
from baselines.dp.grid_kernel import GridStep
from baselines.dp.induction import Bellman
from calendar_env.evaluation.engine.grid import Grid
from calendar_env.evaluation.engine.moves import Moves
from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Bools, Floats, Ints
from policies.values.backward import BackwardValues


class GridBellman(Bellman):
    """Values have an axis for each item.

    Args:
        value_only: Keep no period's values but the first, and visit only the stocks that can occur.
    """

    def __init__(
        self, instance: Instance, grid: Grid, moves: Sequence[Moves], value_only: bool = False
    ) -> None:
        self.instance, self._grid, self._moves = instance, grid, moves
        self._greedy = JointGreedy(instance, grid, moves)
        self.keep = "first" if value_only else "all"

    @cached_property
    def _steps(self) -> list[GridStep]:
        return [
            GridStep(self.instance, k, self._grid, moves) for k, moves in enumerate(self._moves)
        ]

    @cached_property
    def _reached(self) -> list[Bools]:
        """By period, the levels of every item but the last that can occur."""
        reached = [np.zeros(self._grid.sizes[:-1], bool)]
        reached[0].flat[0] = True
        for phase in self.instance.phase_of[:-1]:
            rows = reached[-1]
            reached.append(rows if rows.all() else self._steps[phase].rows_after(rows))
        return reached

    @cached_property
    def _table(self) -> Floats:
        """By period; or with `value_only`, two pages that take turns."""
        return np.zeros(
            (2 if self.keep == "first" else self.instance.periods + 1, *self._grid.sizes)
        )

    def final(self) -> Floats:
        return self._table[self.instance.periods % len(self._table)]

    def step(self, later: Floats, period: int) -> Floats:
        now = self._table[period % len(self._table)]
        rows = self._reached[period] if self.keep == "first" else None
        self._steps[self.instance.phase_of[period]](later, now, rows)
        return now

    def offers(self, stock: Floats, period: int, later: Any, pasts: Ints | None = None) -> Bools:
        return self._greedy.offers(stock, period, later)

    def value_at(self, stock: Floats, period: int, values: BackwardValues) -> float:
        return self._greedy.value(stock, period, values[period + 1])

    def offer_values(self, stock: Floats, period: int, later: Floats, offers: Bools) -> Floats:
        return self._greedy.offer_values(stock, period, later, offers)

    def tabled_levels(self) -> list[Ints]:
        return list(map(np.arange, self._grid.sizes))

    def table(self, values: BackwardValues) -> Floats:
        return self._table
