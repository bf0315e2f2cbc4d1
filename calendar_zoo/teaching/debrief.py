"""Where a player lost most, judged by what the player could know, and never by hindsight."""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from baselines.dp.program import DynamicProgram, affordable_optimum
from baselines.learning.belief import Belief
from calendar_env.policy.period_sales import PeriodSales
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.offers import Offer
from calendar_env.problem.rules.guard import Guard
from calendar_env.problem.truths import levels_for
from calendar_env.support.arrays import Floats
from calendar_env.support.plotting import amount
from calendar_zoo.teaching.bayes import ChoiceValues, choice_values
from calendar_zoo.teaching.rivals import rivals, truths_at
from policies.search.optimized import Optimized
from policies.values.comparing import revenue_measure

LESSONS = 3
SLIGHT = 0.001  # of the season's best value; a choice within this of the best is no mistake
EXACT_ERROR = 0.0001  # of the same, for interpolating between totals of the forecast


class Step(NamedTuple):
    """One period as the player met it."""

    stock: Floats
    offer: Offer
    sales: Floats


class Mistake(NamedTuple):
    """`better` would have earned `cost` more on average."""

    period: int
    chosen: Offer
    better: Offer
    cost: float


def expected_demand(instance: Instance, period: int, offer: Offer) -> Floats:
    """By item, as forecast."""
    demand = instance.phases[instance.phase_of[period]].demand
    return instance.by_item(demand.mean(instance.family.masks([offer])))[0]


class Referee:
    """Judges the seasons of one game. The instance has rules only if they are enforced.

    Attributes:
        exact: The Bayesian values, where they can be worked out.
        slight: The cost up to which a choice is never called a mistake.
    """

    def __init__(self, instance: Instance, error: float) -> None:
        self.instance, self._truths = instance, truths_at(instance, error) or (instance,)
        self._levels = levels_for(error, len(self._truths))
        self.exact: ChoiceValues | None = choice_values(instance, error)
        self.programs: list[DynamicProgram] = []
        if self.exact is not None:
            best = np.nanmax(self.exact.at(0, 0, instance.stock[0], 0))
            self.slight = float((SLIGHT + (EXACT_ERROR if error else 0)) * abs(best))
            return
        calendar = Optimized(instance, error=error).calendar
        self.slight = SLIGHT * abs(fmean(revenue_measure(t)(calendar) for t in self._truths))
        listed = instance.family.is_small and not instance.has_rules
        if listed and all(map(affordable_optimum, self._truths)):
            # These values suppose that the level is known from the next period on. That flatters
            # every choice by up to what knowing is worth, so only a larger loss counts.
            self.programs = [DynamicProgram(truth) for truth in self._truths]
            knowing = fmean(program.value for program in self.programs)
            learning = rivals(instance, 0, error, False)[-1] if error else None
            self.slight = SLIGHT * abs(knowing) + 2 * self.programs[len(self.programs) // 2].error
            if learning is not None:
                self.slight += max(knowing - learning.average + learning.margin, 0)

    @property
    def can_judge(self) -> bool:
        return self.exact is not None or bool(self.programs)

    def _exact_values(self, exact: ChoiceValues, season: Sequence[Step]) -> list[Floats]:
        instance, total, values = self.instance, 0.0, []
        guard = Guard(instance) if instance.has_rules else None
        for period, step in enumerate(season):
            past = 0
            if guard is not None:
                guard.follow(period, 1)
                past = int(guard.states[0, 0])
                guard.post(instance.family.masks([step.offer]))
            values.append(exact.at(period, past, step.stock[0], total))
            total += expected_demand(instance, period, step.offer)[0]
        return values

    def _believed_values(self, season: Sequence[Step]) -> list[Floats]:
        instance, offers, values = self.instance, self.instance.family.listed_masks, []
        belief = Belief(instance, self._levels, 1)
        for period, step in enumerate(season):
            stock = np.tile(step.stock, (len(offers), 1))
            by_level = [program.offer_values(stock, period, offers) for program in self.programs]
            values.append(belief.chances[0] @ by_level)
            sold_out = step.sales >= instance.sellable_stock(step.stock)
            offered = instance.family.masks([step.offer])
            belief.update(PeriodSales(period, offered, step.sales[None], sold_out[None], 1))
        return values

    def mistakes(self, season: Sequence[Step]) -> list[Mistake]:
        """The choices that cost more than `slight` if the best ones follow, costliest first."""
        if not self.can_judge:
            return []
        family, mistakes = self.instance.family, []
        by_period = (
            self._exact_values(self.exact, season) if self.exact else self._believed_values(season)
        )
        for period, (step, values) in enumerate(zip(season, by_period, strict=True)):
            cost = float(np.nanmax(values) - values[family.number_of[step.offer]])
            if cost > self.slight:
                better = family.listed[np.nanargmax(values)]
                mistakes.append(Mistake(period, step.offer, better, cost))
        return sorted(mistakes, key=lambda mistake: -mistake.cost)


@per_instance
def referee_for(instance: Instance, error: float) -> Referee:
    return Referee(instance, error)


def lessons(instance: Instance, error: float, season: Sequence[Step], unit: str) -> list[str]:
    """The debrief of one season, in sentences."""
    referee = referee_for(instance, error)
    if not referee.can_judge:
        return ["This shop is too large for each choice to be judged."]
    sentences = [
        f"{unit.capitalize()} {mistake.period + 1}: you chose {instance.describe(mistake.chosen)}, "
        f"and {instance.describe(mistake.better)} was better. On what you knew then, that cost "
        f"about {amount(round(mistake.cost, 2))} on average."
        for mistake in referee.mistakes(season)[:LESSONS]
    ]
    return sentences or ["On what you knew at the time, no choice of yours cost much."]
