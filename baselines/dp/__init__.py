"""The optimal dynamic policy, by backward induction over joint stock."""

from typing import Any

import numpy as np

from baselines.dp.bellman import BellmanStep, needed_items
from baselines.dp.sizing import size_up
from calendar_env.arrays import Bools, Floats, Ints, compiled, distinct_rows, first_best, frozen
from calendar_env.dynamics import sell
from calendar_env.errors import InputError, whole_number
from calendar_env.loading import Source
from calendar_env.offers import Offer, as_offer
from calendar_env.policy import Policy

SCORES_AT_ONCE = 1_000_000


@compiled
def _after_moves(
    stock: Floats,
    quantities: Floats,
    prices: Floats,
    values: Floats,
    initial: Floats,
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
                place = (initial[item] - left) / steps[item] if left > 0 else np.inf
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


class DynamicProgram(Policy):
    """`dp`: the policy with the highest expected revenue.

    It is exact where stock stays on a lattice. Otherwise values are kept on a grid and
    interpolated, which errs slightly low, and `exact` is False.

    Args:
        resolution: Grid points per item. By default the lattice, or as fine a grid as is quick.

    Attributes:
        value: The optimal expected revenue.
        values: The value function, by period (0 to T) and then by each item's level.
        levels: For each item, the stock at each level, from full down.

    >>> round(DynamicProgram("two_prices").value, 6)
    2.444444
    """

    guarantee_reason = "it is the best policy, so it earns at least what any other is proved to"

    def __init__(self, instance: Source, resolution: int | None = None) -> None:
        super().__init__(instance)
        instance = self.instance
        self._grid, self._moves, _, self.exact = size_up(instance, resolution)
        self.levels = self._grid.levels()
        values = np.empty((instance.periods + 1, *self._grid.sizes))
        values[-1], period = 0, instance.periods
        for phase, moves in zip(reversed(instance.phases), reversed(self._moves), strict=True):
            step = BellmanStep(instance, self._grid, moves)
            for _ in range(phase.periods):
                period -= 1
                step(values[period + 1], values[period])
        self.values = frozen(values)
        self.value = float(values.flat[0])
        self._needs = needed_items(instance)

    def _look_ahead(self, stock: Floats, period: int, quantities: Floats, prices: Floats) -> Floats:
        grid, values = self._grid, self.values[period].ravel()
        moves = map(np.ascontiguousarray, (quantities, prices))
        return _after_moves(stock, *moves, values, grid.stock, grid.steps, grid.sizes)  # type: ignore[call-arg]

    def _value_of(self, stock: Floats, period: int) -> Floats:
        standstill = np.zeros((1, self.instance.n_items))
        return self._look_ahead(stock, period, standstill, standstill)

    def _one_state(self, stock: Any) -> Floats:
        state, full = np.array(stock, dtype=float, ndmin=1), self.instance.stock
        if state.shape != full.shape or not ((state >= 0) & (state <= full * (1 + 1e-9))).all():
            raise InputError(f"stock: needs an amount for each item, from 0 to {full.tolist()}")
        return state[None]

    def value_at(self, stock: Any, period: int) -> float:
        """The optimal expected revenue from the start of `period`, with this much of each item."""
        period = whole_number("period", period, 0, self.instance.periods)
        return self._value_of(self._one_state(stock), period).item()

    def offer(self, stock: Any, period: int) -> Offer:
        """The optimal decision."""
        period = whole_number("period", period, 0, self.instance.periods - 1)
        return as_offer(self.offers(self._one_state(stock), period)[0])

    def offers(self, stock: Floats, period: int) -> Bools:
        states, state_of = distinct_rows(stock)
        quantities, prices, chances = self._moves[self.instance.phase_of[period]]
        best = np.empty(len(states), dtype=np.int64)
        size = max(1, SCORES_AT_ONCE // max(chances.shape))
        for first in range(0, len(states), size):
            some = states[first : first + size]
            gains = self._look_ahead(some, period + 1, quantities, prices)
            scores = (gains - self._value_of(some, period + 1)) @ chances.T
            sold_out = (some == 0) @ (1 << np.arange(some.shape[1]))
            scores[sold_out[:, None] & self._needs != 0] = -np.inf
            best[first : first + size] = first_best(scores)
        return self.instance.family.listed_masks[best[state_of]]
