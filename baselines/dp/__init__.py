"""The optimal dynamic policy, by backward induction over joint stock."""

from typing import Any, NamedTuple

import numpy as np

from baselines.dp.bellman import BellmanStep
from baselines.dp.greedy import JointGreedy
from baselines.dp.sizing import size_up
from calendar_env.arrays import Bools, Floats, frozen
from calendar_env.errors import InputError, TooLargeError, whole_number
from calendar_env.instance import Instance, per_instance
from calendar_env.loading import Source
from calendar_env.offers import Offer, as_offer
from calendar_env.policy import Policy

AFFORDABLE_WORK, AFFORDABLE_VALUES = 3e10, 4e7  # a few seconds, and 320 MB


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
        grid, moves, _, self.exact = size_up(instance, resolution)
        values = np.empty((instance.periods + 1, *grid.sizes))
        values[-1], period = 0, instance.periods
        for phase in reversed(range(len(moves))):
            step = BellmanStep(instance, phase, grid, moves[phase])
            for _ in range(instance.phases[phase].periods):
                period -= 1
                step(values[period + 1], values[period])
        self.levels, self.values, self.value = grid.levels(), frozen(values), values.item(0)
        self._greedy = JointGreedy(instance, grid, moves)

    def _one_state(self, stock: Any) -> Floats:
        state, full = np.array(stock, dtype=float, ndmin=1), self.instance.stock
        if state.shape != full.shape or not ((state >= 0) & (state <= full * (1 + 1e-9))).all():
            raise InputError(f"stock: needs an amount for each item, from 0 to {full.tolist()}")
        return state[None]

    def value_at(self, stock: Any, period: int) -> float:
        """The optimal expected revenue from the start of `period`, with this much of each item."""
        period = whole_number("period", period, 0, self.instance.periods)
        return self._greedy.value_of(self._one_state(stock), self.values[period]).item()

    def offer(self, stock: Any, period: int) -> Offer:
        """The optimal decision."""
        period = whole_number("period", period, 0, self.instance.periods - 1)
        return as_offer(self.offers(self._one_state(stock), period)[0])

    def offers(self, stock: Floats, period: int) -> Bools:
        return self._greedy.offers(stock, period, self.values[period + 1])


class Optimum(NamedTuple):
    value: float
    exact: bool


@per_instance
def affordable_optimum(instance: Instance) -> Optimum | None:
    """The DP's value, if it takes only seconds and its grid is fine enough to compare with."""
    try:
        grid, _, work, _ = size_up(instance, None)
    except TooLargeError:
        return None
    coarse = not grid.exact and grid.sizes.max() < 20
    if coarse or work > AFFORDABLE_WORK or grid.states * instance.periods > AFFORDABLE_VALUES:
        return None
    program = DynamicProgram(instance)
    return Optimum(program.value, program.exact)
