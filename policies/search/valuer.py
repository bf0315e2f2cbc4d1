"""What calendars earn: under the forecast, or on average over the levels of an error in it."""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from calendar_env.evaluation.engine.choosing import recursion_for
from calendar_env.evaluation.remembered import purchases, totals_with_memory
from calendar_env.evaluation.rollouts import following, play_out
from calendar_env.evaluation.sampling import standard_error
from calendar_env.market.mixed import open_market
from calendar_env.problem.calendars import Calendar, Schedule, certain
from calendar_env.problem.instance import Instance
from calendar_env.problem.memory import has_foresight
from calendar_env.problem.offers import Offer
from calendar_env.problem.poisson import has_poisson_demand
from calendar_env.problem.rules.book import as_choices, by_choice
from calendar_env.problem.truths import at_levels, levels_for
from calendar_env.support.arrays import Floats
from calendar_env.support.streams import episode_keys, policy_keys
from policies.search.annealing import GAIN, ranked
from policies.values.comparing import PLANNING_SEED, revenue_measure

EXACT_CELLS = 400  # items times periods times levels
REVIEW_CELLS = 40_000  # the same, times episodes
# Modelled, for each period of a calendar that is valued with memory.
STRATEGIC_SECONDS, POISSON_SECONDS, UNROLLED_SECONDS = 6e-6, 1e-4, 1e-3


class CalendarValuer:
    """`revenue` has the last word. The recursions are quicker, but may be on a grid."""

    samples = 64

    def __init__(self, instance: Instance, error: float = 0) -> None:
        self.instance, self.truths = instance, at_levels(instance, error) if error else (instance,)
        self.levels = levels_for(error, len(self.truths)).tolist()
        self.stock, self.hedges = instance.stock, error > 0
        self._known: dict[Calendar, float] = {}

    @cached_property
    def _measures(self) -> list[Any]:
        return [revenue_measure(truth) for truth in self.truths]

    def revenue(self, calendar: Calendar) -> float:
        if calendar not in self._known:
            self._known[calendar] = float(
                np.mean([measure(calendar) for measure in self._measures])
            )
        return self._known[calendar]

    def roughly(self, calendar: Calendar) -> float:
        """`revenue` where that is quick, and otherwise a sample's, whose noise is then slight."""
        if self._is_small or calendar in self._known:
            return self.revenue(calendar)
        return float(self._sample(certain(calendar)).mean())

    def may_beat(self, schedule: Schedule, calendar: Calendar) -> bool:
        """Whether a randomized calendar earns more, or on a large instance might."""
        if self._is_small:
            revenue = self.revenue(calendar)
            rival = np.mean([measure(schedule) for measure in self._measures])
            return bool(rival > revenue + GAIN * abs(revenue))
        gains = self._sample(schedule) - self._sample(certain(calendar))
        return bool(gains.mean() > -3 * standard_error(gains))

    @property
    def _is_small(self) -> bool:
        return self.instance.n_items * self.instance.periods * len(self.truths) <= EXACT_CELLS

    def _sample(self, schedule: Schedule) -> Floats:
        """Each episode's revenue from `stock`, averaged over the truths, on fixed customers."""
        keys, total = episode_keys(PLANNING_SEED, 0, self.samples), np.zeros(self.samples)
        for truth in self.truths:
            market = open_market(truth, keys)
            market.stock[:] = self.stock
            total += sum(play_out(market, following(truth, schedule).start(policy_keys(keys))))
        return total / len(self.truths)

    def best(self, calendars: Iterable[Calendar]) -> Calendar:
        distinct = list(dict.fromkeys(calendars))
        if len(distinct) == 1:
            return distinct[0]
        return ranked((self.revenue(calendar), calendar) for calendar in distinct)[0][1]

    @cached_property
    def _recursions(self) -> list[Any]:
        return [recursion_for(truth) for truth in self.truths]

    def step_seconds(self, offer: Offer) -> float:
        """What `back` takes for an offer like this, by a model of cost and not by the clock."""
        if None in self._recursions:
            return np.inf
        return len(self.truths) * float(self._recursions[0].step_seconds(offer))

    def final(self) -> list[Floats]:
        return [recursion.final() for recursion in self._recursions]

    def back(self, values: list[Floats], period: int, offer: Offer) -> list[Floats]:
        pairs = zip(self._recursions, values, strict=True)
        return [
            recursion.back(later, recursion.instance.phase_of[period], {offer: 1.0})
            for recursion, later in pairs
        ]

    def at_full_stock(self, values: list[Floats]) -> Floats:
        """In worths: by item, or under dynamic substitution in total."""
        pairs = zip(self._recursions, values, strict=True)
        return np.asarray(
            sum(recursion.at_full_stock(truth_values) for recursion, truth_values in pairs)
        ) / len(values)

    def quickly(self, calendar: Calendar) -> Floats:
        values = self.final()
        for period in reversed(range(len(calendar))):
            values = self.back(values, period, calendar[period])
        return self.at_full_stock(values)


class MemoryValuer(CalendarValuer):
    """Where earlier prices move demand, values cannot be carried back a period at a time.

    So what `back` carries is the rest of the calendar, which is valued once it is whole.
    """

    def __init__(self, instance: Instance, error: float = 0) -> None:
        super().__init__(instance, error)
        self._worths = by_choice(instance, instance.worths, 0, 0)
        self._strategic = lru_cache(maxsize=100_000)(self._among_strategic)

    @property
    def _is_small(self) -> bool:
        return True

    def step_seconds(self, offer: Offer) -> float:
        if has_foresight(self.instance):
            return len(self.truths) * STRATEGIC_SECONDS * self.instance.n_items
        closed_form = has_poisson_demand(self.instance)
        return len(self.truths) * (
            POISSON_SECONDS if closed_form else UNROLLED_SECONDS * self.instance.n_items
        )

    def final(self) -> Any:
        return ()

    def back(self, values: Any, period: int, offer: Offer) -> Any:
        return (offer, *values)

    def at_full_stock(self, values: Any) -> Floats:
        return self.quickly(values)

    def quickly(self, calendar: Calendar) -> Floats:
        if has_foresight(self.instance):
            paths = map(tuple, as_choices(self.instance, calendar).tolist())
            return np.array([self._strategic(item, path) for item, path in enumerate(paths)])
        by_truth = [totals_with_memory(truth, certain(calendar), None) for truth in self.truths]
        return np.asarray(np.mean([totals.revenues for totals in by_truth], axis=0))

    def _among_strategic(self, item: int, path: tuple[int, ...]) -> float:
        choices = np.array(path)
        sales = sum(purchases(truth, item, choices).sales for truth in self.truths)
        return float(sales @ self._worths[item][choices]) / len(self.truths)


class ReviewValuer(CalendarValuer):
    """For one episode's stock and belief. Nothing could be reused, so it samples.

    The first calendar, which is the one in hand, gives way only to a gain beyond the noise.
    """

    def __init__(self, instance: Instance, truths: dict[float, Instance], stock: Floats) -> None:
        super().__init__(instance)
        self.levels, self.truths = list(truths), tuple(truths.values())
        self.stock, self.hedges = stock, True
        cells = instance.n_items * instance.periods * len(truths)
        self.samples = int(np.clip(REVIEW_CELLS / cells, 24, 400))

    def revenue(self, calendar: Calendar) -> float:
        return float(self._sample(certain(calendar)).mean())

    def best(self, calendars: Iterable[Calendar]) -> Calendar:
        in_hand, *others = calendars
        if not others:
            return in_hand
        held = self._sample(certain(in_hand))
        gains = [self._sample(certain(other)) - held for other in others]
        # The more that are tried, the likelier it is that one is lucky.
        standard_errors = 1.5 if len(others) == 1 else 2.5
        proved = np.array([gain.mean() - standard_errors * standard_error(gain) for gain in gains])
        return others[proved.argmax()] if proved.max() > GAIN * abs(held.mean()) else in_hand
