"""The dynamic program over joint stock."""

import numpy as np

from baselines.dp.bellman import BellmanStep
from baselines.dp.greedy import JointGreedy
from calendar_env.evaluation.engine.grid import Grid
from calendar_env.evaluation.engine.moves import Moves
from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Bools, Floats, Ints


class JointValue:
    """The value alone. That needs two periods in memory, and only the stocks that can occur."""

    doubt = 0.0

    def __init__(self, instance: Instance, grid: Grid, moves: list[Moves]) -> None:
        steps = [BellmanStep(instance, phase, grid, own) for phase, own in enumerate(moves)]
        reached = [np.zeros(grid.sizes[:-1], bool)]
        reached[0].flat[0] = True
        for phase in instance.phase_of[:-1]:
            last = reached[-1]
            reached.append(last if last.all() else steps[phase].rows_after(last))
        later, now = np.zeros((2, *grid.sizes))
        for period in reversed(range(instance.periods)):
            steps[instance.phase_of[period]](later, now, reached[period])
            later, now = now, later
        self.value: float = later.item(0)


class JointProgram:
    doubt = 0.0

    def __init__(self, instance: Instance, grid: Grid, moves: list[Moves]) -> None:
        self._values = values = np.empty((instance.periods + 1, *grid.sizes))
        values[-1], period = 0, instance.periods
        for phase in reversed(range(len(moves))):
            step = BellmanStep(instance, phase, grid, moves[phase])
            for _ in range(instance.phases[phase].periods):
                period -= 1
                step(values[period + 1], values[period])
        self.value: float = values.item(0)
        self._greedy = JointGreedy(instance, grid, moves)

    def offers(self, stock: Floats, period: int) -> Bools:
        return self._greedy.offers(stock, period, self._values[period + 1])

    def value_at(self, stock: Floats, period: int) -> float:
        return self._greedy.value(stock, period, self._values[period + 1])

    def tabled_levels(self) -> list[Ints]:
        return [np.arange(size) for size in self._values.shape[1:]]

    def table(self) -> Floats:
        return self._values
