"""What to expect of a calendar, period by period."""

import contextlib
from typing import NamedTuple

import numpy as np

from calendar_env.evaluation.expectation import expectation
from calendar_env.evaluation.per_item import Course
from calendar_env.evaluation.rollouts import following, play_out
from calendar_env.evaluation.sampling import StockPaths, simulate
from calendar_env.market.batch import Market
from calendar_env.problem.calendars import Calendar, certain
from calendar_env.problem.instance import Instance, resources_taken, without_rules
from calendar_env.problem.truths import at_level, levels_for
from calendar_env.support.arrays import Floats, share
from calendar_env.support.errors import TooLargeError
from calendar_env.support.streams import episode_keys

RANGE_LEVELS = 30
COURSE_CELLS = 100_000_000  # episodes times periods times items
SIMULATED_PERIODS = 10_000_000
SIMULATED_COINS, SIMULATED_QUANTITIES = 1_000_000_000, 60_000_000


class Outlook(NamedTuple):
    revenue: float
    stderr: float
    sell_through: Floats
    sellout_chance: Floats
    units: Floats  # by period and item
    profit: Floats  # the same; the last period has the salvage value too
    stock: Floats  # by period and resource, at the period's end
    seasons: Floats  # simulated revenues
    paths: StockPaths
    notes: list[str]
    simulated: bool  # whether `revenue` is the mean of `seasons`


def affordable_episodes(instance: Instance) -> int:
    cost = 0.0
    for phase in instance.phases:
        demand, draws = phase.demand, len(phase.demand.channels(instance.family))
        by_quantiles = demand.separable and not (demand.single_units or demand.has_few_outcomes(1))
        if demand.crowded or by_quantiles:
            cost += phase.periods * instance.n_items / SIMULATED_QUANTITIES
        else:
            width = draws if demand.single_units else instance.n_products
            cost += phase.periods * width / SIMULATED_COINS
    return int(np.clip(min(SIMULATED_PERIODS / instance.periods, 1 / max(cost, 1e-9)), 200, 20_000))


def _sample_course(instance: Instance, calendar: Calendar, episodes: int, seed: int) -> Course:
    """If an item has several prices at once, a unit counts at their worth on average."""
    episodes = min(episodes, max(200, COURSE_CELLS // (instance.periods * instance.n_items)))
    course, player = Course(instance), following(instance, certain(calendar))
    for first in range(0, episodes, player.batch):
        market = Market(instance, episode_keys(seed, first, min(player.batch, episodes - first)))
        for _ in play_out(market, player.start(market.keys), report=True):
            course.sales[market.period] += market.sales.sum(axis=0) / episodes
    course.sales = course.sales.cumsum(axis=0)
    masks, phases = instance.family.masks(calendar), [instance.phases[k] for k in instance.phase_of]
    means = np.vstack(
        [phase.demand.mean(mask[None]) for phase, mask in zip(phases, masks, strict=True)]
    )
    worths = share(instance.by_item(means * instance.worths), instance.by_item(means))
    course.revenues[1:] = (np.diff(course.sales, axis=0) * worths).cumsum(axis=0)
    return course


def outlook(instance: Instance, calendar: Calendar, seed: int) -> Outlook:
    episodes, course, notes = affordable_episodes(instance), Course(instance), []
    paths = StockPaths(instance, episodes)
    sampled = simulate(instance, calendar, episodes, seed, paths)
    simulated = False
    try:
        exact = expectation(instance, certain(calendar), course)
        totals = (exact.revenue, 0.0, exact.sell_through, exact.sellout_chance)
        if exact.error > 1e-4 * abs(exact.revenue):
            notes.append(f"the expected {instance.earnings} may be off by {exact.error:.2g}")
    except TooLargeError:
        totals = (sampled.mean, sampled.stderr, sampled.sell_through, sampled.sellout_chance)
        course, simulated = _sample_course(instance, calendar, episodes, seed), True
        notes.append(
            f"the joint stock is too large to track, so {episodes:,} seasons were simulated"
        )
    units = np.diff(course.sales, axis=0).clip(0)
    used = resources_taken(instance, course.sales[1:])
    left, shared = (instance.stock - used).clip(0), len(instance.resources)
    forgone = instance.cost_by_product(instance.salvages)[instance.first_product]
    profit = np.diff(course.revenues, axis=0) + units * forgone
    profit[-1, [not item.uses for item in instance.items]] += (left[-1] * instance.salvages)[
        shared:
    ]
    return Outlook(*totals, units, profit, left, sampled.revenues, paths, notes, simulated)


def revenue_beside(
    instance: Instance, calendar: Calendar, ahead: Outlook, other: Calendar, seed: int
) -> float:
    """What `other` earns, found as the outlook of `calendar` was, so that the two compare."""
    if other == calendar:
        return ahead.revenue
    if not ahead.simulated:
        with contextlib.suppress(TooLargeError):
            return expectation(instance, certain(other)).revenue
    seasons = simulate(instance, other, len(ahead.seasons), seed).revenues
    return ahead.revenue + float((seasons - ahead.seasons).mean())


def forecast_range(instance: Instance, calendar: Calendar, seed: int) -> tuple[float, float] | None:
    """The 5th and 95th percentiles of revenue, if demand's level is off by `forecast_error`."""
    if not instance.forecast_error:
        return None
    # Nine levels stop short of the 5th percentile, so more are used, each as often as the others.
    free, revenues = without_rules(instance), []
    episodes = max(affordable_episodes(instance) // RANGE_LEVELS, 4)
    for number, level in enumerate(levels_for(instance.forecast_error, RANGE_LEVELS).tolist()):
        revenues.append(simulate(at_level(free, level), calendar, episodes, seed + number).revenues)
    low, high = np.percentile(revenues, [5, 95]).tolist()
    return low, high
