"""Learn the season's level, and act on the belief.

With Q_L(x, S) the value of an offer if the level were known to be L, it offers the S that maximises
the sum over L of P(L | sales) Q_L(x, S). It gives no credit for what an offer would teach.
"""

from collections.abc import Callable

import numpy as np

from baselines.dp.ruled_items import best_within_room, choice_scores
from baselines.heuristics.decomposition import ItemPrograms
from baselines.heuristics.under_rules import MOST_BYTES, ruled_values
from baselines.learning.belief import Belief
from calendar_env.files.loading import Source
from calendar_env.policy import Policy
from calendar_env.policy.period_sales import PeriodSales
from calendar_env.problem.features import PAPERS_SETTING, RULES, Supports
from calendar_env.problem.truths import LEVELS, at_levels, checked_error, levels_for, with_rules_of
from calendar_env.support import budgets
from calendar_env.support.arrays import Bools, Floats, Ints, Keys

UNLIKELY = 1e-4  # a level with less chance than this has no say


class Learning(Policy):
    """`learning`: weigh what each offer is worth at each level by that level's chance.

    The values are those of `decomposition`, which for independent items are the DP's.

    Args:
        error: How far off the level may be, as in `misforecast`. By default `forecast_error`.
        enforce_rules: Keep the rules, and plan with them.
    """

    supports = Supports("learning", *PAPERS_SETTING, RULES)

    def __init__(
        self, instance: Source, error: float | None = None, enforce_rules: bool = False
    ) -> None:
        super().__init__(instance)
        instance, self.error = self.instance, checked_error(self.instance, error)
        truths = at_levels(instance, self.error) if self.error else (instance,)
        self._levels = levels_for(self.error, len(truths))
        self._ruled, self._programs = [], []
        if self.keep_rules(enforce_rules).guard:
            room = MOST_BYTES / len(truths)
            self._ruled = [ruled_values(with_rules_of(instance, truth), room) for truth in truths]
        else:
            self._programs = [
                ItemPrograms(truth, budgets.DECOMPOSITION / LEVELS) for truth in truths
            ]
            self.most_at_once = min(self._programs[0].greedy.rows_at_once(0) * 4, 10**6)
        self.belief = Belief(instance, self._levels, 0)

    def begin(self, keys: Keys) -> None:
        self.belief = Belief(self.instance, self._levels, len(keys))

    def record_sales(self, seen: PeriodSales) -> None:
        self.belief.update(seen)

    def offers(self, stock: Floats, period: int) -> Bools:
        if len(self.belief) != len(stock):
            self.belief = Belief(self.instance, self._levels, len(stock))
        if self._ruled:
            states = self.rule_states(period, len(stock))
            total = self._weighed(
                lambda k, rows: choice_scores(self._ruled[k], stock[rows], period, states[rows])
            )
            return self.posted(best_within_room(self.instance, total))

        def scores(k: int, rows: Ints) -> Floats:
            greedy, values = self._programs[k].greedy, self._programs[k].values
            return greedy.scores(stock[rows], period, values[period + 1], self._levels[k])

        return self._programs[0].greedy.choose(self._weighed(scores), stock, period)

    def _weighed(self, scores: Callable[[int, Ints], Floats]) -> Floats:
        """The belief's mean of the `scores` that each level gives some of the episodes."""
        total = None
        for level, chances in enumerate(self.belief.chances.T):
            if len(rows := np.flatnonzero(chances > UNLIKELY)):
                level_scores = scores(level, rows)
                total = (
                    np.zeros((len(chances), *level_scores.shape[1:])) if total is None else total
                )
                total[rows] += (level_scores.T * chances[rows]).T
        assert total is not None
        return total
