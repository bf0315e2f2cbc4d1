"""A policy that commits to a calendar."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from calendar_env.files.loading import Source
from calendar_env.policy.base import Policy
from calendar_env.problem.calendars import Calendar, certain, checked_schedule, draw
from calendar_env.problem.rules.guard import guarded_calendar
from calendar_env.support.arrays import Bools, Floats, Ints, Keys


class StaticPolicy(Policy):
    """A policy that commits to a whole calendar at reset, and never looks at stock.

    `calendar` has an entry for each period: an offer, or a mapping of offers to probabilities
    that is drawn from independently at each reset.

    >>> StaticPolicy("high_to_low", [[0], [1]]).calendar
    ((0,), (1,))

    Attributes:
        schedule: For each period, the probability of each offer.
    """

    static = True

    def __init__(self, instance: Source, calendar: Iterable[Any]) -> None:
        super().__init__(instance)
        self.schedule = checked_schedule(self.instance, calendar)
        self._calendar: Calendar | None = None
        self._copies = np.zeros(0, dtype=np.uint64)

    def begin(self, keys: Keys) -> None:
        self._copies = keys

    def keep_rules(self, enforce_rules: bool = True) -> Self:
        drawn = any(len(lottery) > 1 for lottery in self.schedule)
        if drawn or not (enforce_rules and self.instance.has_rules):
            self._calendar = None
            return super().keep_rules(enforce_rules)
        if (kept := guarded_calendar(self.instance, self.calendar)) != self.calendar:
            self.schedule, self._calendar = tuple(certain(kept)), kept
            self.guarantee, self.guarantee_reason = None, "the theorems allow for no rules"
        return self

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._calendar, self._copies = None, self._copies[:0]

    @property
    def calendar(self) -> Calendar:
        """This episode's offers, each a tuple of product numbers. The last reset fixed them."""
        if self._calendar is None:
            key = self._keys(1)
            self._calendar = tuple(
                list(lottery)[draw(lottery, key, period)[0]]
                for period, lottery in enumerate(self.schedule)
            )
            if self.guard:
                self._calendar = guarded_calendar(self.instance, self._calendar)
        return self._calendar

    def _offers_for(self, stock: Floats, periods: Ints, sales: Floats | None) -> Bools:
        if len(np.unique(periods)) > 1:  # copies run in step, so these rows are of one episode
            return self.instance.family.masks([self.calendar[period] for period in periods])
        return super()._offers_for(stock, periods, sales)

    def offers(self, stock: Floats, period: int) -> Bools:
        """One episode follows `calendar`. In a batch, each has a draw of its own."""
        masks, lottery = self.instance.family.masks, self.schedule[period]
        alone = len(stock) == 1 and self._batch == 1
        if alone:
            return masks([self.calendar[period]])
        keys = self._copies if len(self._copies) == len(stock) else self._keys(len(stock))
        return masks(list(lottery))[draw(lottery, keys, period)]
