"""Learn the season's level, and act on the belief."""

import numpy as np

from baselines.heuristics.decomposition import MOST_WORK, ItemPrograms
from baselines.learning.belief import Belief
from calendar_env.files.loading import Source
from calendar_env.policy import PeriodSales, Policy
from calendar_env.problem.truths import LEVELS, at_levels, checked_error, levels_for
from calendar_env.support.arrays import Bools, Floats, Keys

UNLIKELY = 1e-4  # a level with less chance than this has no say


class Learning(Policy):
    """`learning`: weigh what each offer is worth at each level by that level's chance.

    The values are those of `decomposition`, which for independent items are the DP's.

    Args:
        error: How far off the level may be, as in `misforecast`. By default `forecast_error`.
    """

    def __init__(self, instance: Source, error: float | None = None) -> None:
        super().__init__(instance)
        self.error = checked_error(self.instance, error)
        truths = at_levels(self.instance, self.error) if self.error else (self.instance,)
        self._levels = levels_for(self.error, len(truths))
        self._programs = [ItemPrograms(truth, MOST_WORK / LEVELS) for truth in truths]
        self.most_at_once = min(self._programs[0].greedy.rows_at_once(0) * 4, 10**6)
        self.belief = Belief(self.instance, self._levels, 0)

    def begin(self, keys: Keys) -> None:
        self.belief = Belief(self.instance, self._levels, len(keys))

    def record_sales(self, seen: PeriodSales) -> None:
        self.belief.update(seen)

    def offers(self, stock: Floats, period: int) -> Bools:
        if len(self.belief) != len(stock):
            self.belief = Belief(self.instance, self._levels, len(stock))
        total = None
        for programs, level, chances in zip(
            self._programs, self._levels, self.belief.chances.T, strict=True
        ):
            if len(rows := np.flatnonzero(chances > UNLIKELY)):
                scores = programs.greedy.scores(
                    stock[rows], period, programs.values[period + 1], level
                )
                total = np.zeros((len(stock), scores.shape[1])) if total is None else total
                total[rows] += chances[rows, None] * scores
        assert total is not None
        return self._programs[0].greedy.choose(total, stock, period)
