"""A calendar that is published again at each review."""

from functools import lru_cache

import numpy as np

from baselines.learning.belief import Belief
from calendar_env.files.loading import Source
from calendar_env.policy import Policy
from calendar_env.policy.period_sales import PeriodSales
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.features import PAPERS_SETTING, RULES, Supports
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.rules.book import after, as_choices, rulebook
from calendar_env.problem.truths import at_level, checked_error, levels_for
from calendar_env.problem.under_way import rest_of_season
from calendar_env.support.arrays import Bools, Floats, Keys
from calendar_env.support.errors import whole_number
from policies.search.context import SearchContext
from policies.search.optimized import Optimized
from policies.search.runs.on_surrogate import TOLERATED_ERROR, surrogate_error
from policies.search.searches import run_searches
from policies.search.valuer import ReviewValuer

BELIEVED_LEVELS, HEDGED_LEVELS = 45, 5
REMEMBERED_REVIEWS = 4096


@per_instance
def _rest(instance: Instance, period: int, level: float = 1.0) -> Instance:
    if level == 1:
        return rest_of_season(instance, instance.stock.tolist(), period)
    return at_level(_rest(instance, period), level)


class Replanning(Policy):
    """`replan`: follow a calendar, and every so often make a new one for the rest of the season.

    Each is hedged over what is then believed of the level, starts from the stock left, and keeps
    the rules. The first is `optimized`'s. The later ones come from its quick searches, and replace
    the calendar in hand only if they are shown to earn more.

    Args:
        every: The periods between reviews. By default there is one, at mid-season.
        error: How far off the level may be, as in `misforecast`. By default `forecast_error`.
    """

    supports = Supports("replan", *PAPERS_SETTING, RULES)

    def __init__(
        self, instance: Source, every: int | None = None, error: float | None = None
    ) -> None:
        super().__init__(instance)
        instance, self.error = self.instance, checked_error(self.instance, error)
        self._every = whole_number(
            "every", -(-instance.periods // 2) if every is None else every, 1
        )
        self._first = Optimized(instance, error=self.error).calendar
        first = self._context(self._first, 0, tuple(instance.stock), (1.0,))
        self._surrogate_is_poor = surrogate_error(first) > TOLERATED_ERROR
        self.most_at_once = max(1, 10**7 // (instance.n_items * instance.periods))
        self.begin(np.zeros(0, dtype=np.uint64))

    def begin(self, keys: Keys) -> None:
        self.belief = Belief(self.instance, levels_for(self.error, BELIEVED_LEVELS), len(keys))
        self._reviews, self._plans = 0, [self._first] * len(keys)

    def record_sales(self, seen: PeriodSales) -> None:
        self.belief.update(seen)

    def offers(self, stock: Floats, period: int) -> Bools:
        if len(self.belief) != len(stock):
            self.begin(np.zeros(len(stock), dtype=np.uint64))
        if period // self._every > self._reviews:  # a held step may have passed the review's period
            self._reviews = period // self._every
            review = lru_cache(REMEMBERED_REVIEWS)(self._review)
            cases = zip(self._plans, stock.tolist(), self.belief.chances, strict=True)
            self._plans = [
                review(plan, period, tuple(left), self._hedged_levels(chances))
                for plan, left, chances in cases
            ]
        offers = [plan[period] for plan in self._plans]
        place = {offer: row for row, offer in enumerate(dict.fromkeys(offers))}
        return self.instance.family.masks(list(place))[[place[offer] for offer in offers]]

    def _hedged_levels(self, chances: Floats) -> tuple[float, ...]:
        """Evenly spaced quantiles of a belief."""
        places = np.searchsorted(chances.cumsum(), (np.arange(HEDGED_LEVELS) + 0.5) / HEDGED_LEVELS)
        return tuple(np.unique(self.belief.levels[places]).tolist()) if self.error else (1.0,)

    def _context(
        self, plan: Calendar, period: int, stock: tuple[float, ...], levels: tuple[float, ...]
    ) -> SearchContext:
        instance, book = self.instance, rulebook(self.instance)
        truths = {level: _rest(instance, period, level) for level in levels}
        valuer = ReviewValuer(_rest(instance, period), truths, np.array(stock))
        if instance.has_rules:
            book = after(book, as_choices(instance, plan[:period]))
        return SearchContext(
            instance, valuer, book, effort=1, seed=0, in_hand=plan[period:], hurried=True
        )

    def _review(
        self, plan: Calendar, period: int, stock: tuple[float, ...], levels: tuple[float, ...]
    ) -> Calendar:
        context = self._context(plan, period, stock, levels)
        context.surrogate_is_poor = self._surrogate_is_poor
        return plan[:period] + run_searches(context).calendar
