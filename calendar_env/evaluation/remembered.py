"""A calendar's expectations among customers who remember prices or wait.

Given the calendar, each period's demand is known, so the methods for an ordinary instance apply.
"""

import numpy as np

from calendar_env.evaluation.per_item import Course, Totals, totals_by_item, totals_from_means
from calendar_env.problem.calendars import Schedule
from calendar_env.problem.instance import Instance
from calendar_env.problem.memory import (
    has_foresight,
    ladders,
    levels_along,
    patient_means,
    states_along,
    unrolled,
    waits,
)
from calendar_env.problem.poisson import has_poisson_demand
from calendar_env.problem.rules.book import as_calendar, as_choices, by_choice
from calendar_env.problem.strategic import Purchases, buyers_of, settle
from calendar_env.support.arrays import Floats, Ints
from calendar_env.support.errors import TooLargeError


def purchases(instance: Instance, item: int, path: Ints, all_buy_early: bool = False) -> Purchases:
    """The equilibrium among an item's strategic customers, given its choice in each period."""
    prices, stock = ladders(instance)[item][path], float(instance.stock[item])
    return settle(buyers_of(instance, item), prices, stock, all_buy_early)


def _scales_freely(instance: Instance) -> bool:
    """Whether memory's factor always scales the mean. A chance has to stop at 1."""
    demands = (phase.demand for phase in instance.phases)
    return all(d.crowded or d.is_poisson() or d.scenario_rows() is not None for d in demands)


def _plain_means(instance: Instance, choices: Ints) -> Floats:
    offers = instance.family.masks(as_calendar(instance, choices))
    parts = np.split(offers, np.cumsum([phase.periods for phase in instance.phases])[:-1])
    pairs = zip(instance.phases, parts, strict=True)
    return np.concatenate([phase.demand.mean(its_offers) for phase, its_offers in pairs])


def mean_demand(instance: Instance, choices: Ints) -> Floats:
    """By period and item, under a calendar."""
    if has_foresight(instance):
        return np.transpose([purchases(instance, *pair).means for pair in enumerate(choices)])
    if waits(instance):
        periods, items = np.arange(instance.periods), np.arange(instance.n_items)[:, None]
        return patient_means(instance)[periods, items, states_along(instance, choices), choices].T
    if _scales_freely(instance):
        return instance.by_item(_plain_means(instance, choices) * levels_along(instance, choices))
    return instance.by_item(_plain_means(unrolled(instance, choices), choices))


def worths_along(instance: Instance, choices: Ints) -> Floats:
    """By period and item."""
    return np.take_along_axis(by_choice(instance, instance.worths, 0, 0), choices, axis=1).T


def totals_with_memory(instance: Instance, schedule: Schedule, course: Course | None) -> Totals:
    if any(len(lottery) > 1 for lottery in schedule):
        raise TooLargeError(
            "policy: where earlier prices move demand, only one calendar can be valued without "
            "sampling, and this policy draws among many; use evaluate"
        )
    choices = as_choices(instance, [next(iter(lottery)) for lottery in schedule])
    if has_poisson_demand(instance) or all(item.replenished for item in instance.items):
        means, worths = mean_demand(instance, choices), worths_along(instance, choices)
        return totals_from_means(means, worths, instance.stock, course)
    return totals_by_item(unrolled(instance, choices), schedule, course)
