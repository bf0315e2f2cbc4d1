"""What calendars earn: under the forecast, or on average over the levels of an error in it."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from calendar_env.evaluation.engine.recursion import ItemRecursion
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer
from calendar_env.problem.truths import at_levels, levels_for
from calendar_env.support.arrays import Floats
from policies.search.annealing import ranked
from policies.values.comparing import revenue_measure
from policies.values.recursions import recursion_for


class Judge:
    """`revenue` has the last word. The recursions are quicker, but may be on a grid."""

    def __init__(self, instance: Instance, error: float = 0) -> None:
        self.instance, self.truths = instance, at_levels(instance, error) if error else (instance,)
        self.levels = levels_for(error, len(self.truths)).tolist()
        self._known: dict[Calendar, float] = {}

    @cached_property
    def _measures(self) -> list[Any]:
        return [revenue_measure(truth) for truth in self.truths]

    def revenue(self, calendar: Calendar) -> float:
        if calendar not in self._known:
            self._known[calendar] = float(np.mean([each(calendar) for each in self._measures]))
        return self._known[calendar]

    def best(self, calendars: Iterable[Calendar]) -> Calendar:
        distinct = list(dict.fromkeys(calendars))
        if len(distinct) == 1:
            return distinct[0]
        return ranked((self.revenue(each), each) for each in distinct)[0][1]

    @cached_property
    def _recursions(self) -> list[Any]:
        return [recursion_for(truth) for truth in self.truths]

    def step_seconds(self, offer: Offer) -> float:
        """What `back` takes for an offer like this, by a model of cost and not by the clock."""
        if None in self._recursions:
            return np.inf
        first = self._recursions[0]
        share = 1 if isinstance(first, ItemRecursion) else 1 / 6
        return len(self.truths) * (12e-6 + share * first.operations(first.menu(0, [offer])) / 1e9)

    def final(self) -> list[Floats]:
        return [recursion.final() for recursion in self._recursions]

    def back(self, values: list[Floats], period: int, offer: Offer) -> list[Floats]:
        pairs = zip(self._recursions, values, strict=True)
        return [each.back(own, each.instance.phase_of[period], {offer: 1.0}) for each, own in pairs]

    def at_full_stock(self, values: list[Floats]) -> Floats:
        """In worths: by item, or under dynamic substitution in total."""
        pairs = zip(self._recursions, values, strict=True)
        return np.asarray(sum(each.at_full_stock(own) for each, own in pairs)) / len(values)

    def quickly(self, calendar: Calendar) -> Floats:
        values = self.final()
        for period in reversed(range(len(calendar))):
            values = self.back(values, period, calendar[period])
        return self.at_full_stock(values)
