"""The best offer at any stock, looking one period ahead on values over joint stock."""

from collections.abc import Sequence

import numpy as np

from baselines.dp.grid_kernel import offered_items
from calendar_env.evaluation.engine.grid import Grid
from calendar_env.evaluation.engine.moves import Moves
from calendar_env.market.dynamics import sell
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import as_offer
from calendar_env.support.arrays import Bools, Floats, Ints, distinct_rows, first_best
from calendar_env.support.compiling import compiled

SCORES_AT_ONCE = 1_000_000


@compiled
def _after_moves(
    stock: Floats,
    quantities: Floats,
    prices: Floats,
    values: Floats,
    initial: Floats,
    tops: Floats,
    steps: Floats,
    sizes: Ints,
) -> Floats:
    """For each row of stock and each move: its revenue, plus the value of what it leaves."""
    totals = np.zeros((len(stock), len(quantities)))
    strides, fractions = np.empty(len(sizes), dtype=np.int64), np.empty(len(sizes))
    for row in range(len(stock)):
        for move in range(len(quantities)):
            index, stride, between = 0, 1, 0
            for item in range(len(sizes) - 1, -1, -1):
                sold, left = sell(quantities[move, item], stock[row, item], initial[item])
                totals[row, move] += sold * prices[move, item]
                place = (tops[item] - left) / steps[item] if left > 0 else np.inf
                place = min(max(place, 0.0), sizes[item] - 1)
                level = int(place + 1e-7)
                if place - level > 1e-7:
                    strides[between], fractions[between] = stride, place - level
                    between += 1
                index += level * stride
                stride *= sizes[item]
            for corner in range(1 << between):
                weight, offset = 1.0, 0
                for axis in range(between):
                    far = corner >> axis & 1
                    weight *= fractions[axis] if far else 1 - fractions[axis]
                    offset += far * strides[axis]
                totals[row, move] += weight * values[index + offset]
    return totals


class JointGreedy:
    """Reads values that are kept on `grid`, given each phase's `moves`."""

    def __init__(self, instance: Instance, grid: Grid, moves: Sequence[Moves]) -> None:
        self._instance, self._grid, self._moves = instance, grid, moves
        self._needs = offered_items(instance) * (instance.substitution == "dynamic")

    def _after(self, stock: Floats, quantities: Floats, prices: Floats, values: Floats) -> Floats:
        grid = self._grid
        return _after_moves(
            stock,
            quantities.copy(),
            prices.copy(),
            values.ravel(),
            grid.stock,
            grid.tops,
            grid.steps,
            grid.sizes,
        )

    def _standing(self, stock: Floats, values: Floats) -> Floats:
        """`values` at each row of `stock`, as a column."""
        standstill = np.zeros((1, stock.shape[1]))
        return self._after(stock, standstill, standstill, values)

    def _scores(self, stock: Floats, period: int, later: Floats) -> Floats:
        quantities, prices, chances, _ = self._moves[self._instance.phase_of[period]]
        gains = self._after(stock, quantities, prices, later) - self._standing(stock, later)
        scores = gains @ chances.T
        sold_out = (stock == 0) @ (1 << np.arange(stock.shape[1]))
        scores[sold_out[:, None] & self._needs != 0] = -np.inf
        return scores

    def value(self, stock: Floats, period: int, later: Floats) -> float:
        """What the best offer earns from one state on."""
        state = stock[None]
        return float(self._standing(state, later).item() + self._scores(state, period, later).max())

    def offer_values(self, stock: Floats, period: int, later: Floats, offers: Bools) -> Floats:
        family, (states, state_of) = self._instance.family, distinct_rows(stock)
        distinct, offer_of = distinct_rows(offers)
        numbers = np.array([family.number_of[as_offer(offer)] for offer in distinct])
        values = self._standing(states, later) + self._scores(states, period, later)[:, numbers]
        return values[state_of, offer_of]

    def offers(self, stock: Floats, period: int, later: Floats) -> Bools:
        """The best offer in `period` for each row of `stock`, given the values after it."""
        states, state_of = distinct_rows(stock)
        shape = self._moves[self._instance.phase_of[period]].chances.shape
        size = max(1, SCORES_AT_ONCE // max(shape))
        parts = (states[first : first + size] for first in range(0, len(states), size))
        best = np.concatenate([first_best(self._scores(part, period, later)) for part in parts])
        return self._instance.family.listed_masks[best[state_of]]
