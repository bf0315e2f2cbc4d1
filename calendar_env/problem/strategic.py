"""Strategic customers under an announced calendar.

Those who arrive in period s pick the period t of their stay with the highest

    foresight ^ (t - s) x (value - price_t) x chance_t,

where chance_t is expected sales over expected demand. That depends on what all the others pick, so
an equilibrium is a fixed point. It is found by repeating best replies, in smaller steps whenever
the customers' regret rises.
"""

import math
from typing import NamedTuple

import numpy as np

from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.memory import Cohorts, cohorts
from calendar_env.support.arrays import Floats, Ints
from calendar_env.support.compiling import compiled

MOST_ROUNDS = 300
SETTLED = 1e-11  # regret, as a share of the customers' surplus
TIE = 1e-10  # a surplus within this share of another is equal, and the customer then buys


class Purchases(NamedTuple):
    """An equilibrium among one item's customers."""

    means: Floats  # of demand, by period
    sales: Floats  # expected, by period
    chances: Floats  # of being served, by period
    plans: Floats  # by cohort and age: the share that asks for a unit then
    regret: float  # what they could still gain, in money
    surplus: float  # what they would have if they did


class Buyers(NamedTuple):
    """One item's cohorts, in a row."""

    came: Ints
    segment: Ints
    arrival: Floats
    value: Floats
    stay: Ints  # further periods, within the season
    foresight: Floats


@per_instance
def buyers_of(instance: Instance, item: int) -> Buyers:
    groups: Cohorts = cohorts(instance)
    place = came, segment = np.nonzero((groups.item == item) & (groups.arrival > 0))
    stay = np.minimum(groups.patience[place], instance.periods - 1 - came)
    figures = groups.arrival[place], groups.value[place], stay, groups.foresight[place]
    return Buyers(came.copy(), segment.copy(), *figures)


@compiled
def _sold_and_slope(mean: float, stock: float) -> tuple[float, float]:
    """`poisson_sales` and `chance_of_service`, for compiled code."""
    reach, whole = 9 * math.sqrt(mean) + 20, math.floor(stock)
    if mean <= 0 or mean + reach < stock:
        return mean, min(stock, 1.0)
    first, unsold, slope = max(math.floor(mean - reach), 0), 0.0, 0.0
    chance = math.exp(first * math.log(mean) - mean - math.lgamma(first + 1))
    for count in range(first, whole + 1):
        unsold, slope = unsold + chance * (stock - count), slope + chance * min(stock - count, 1.0)
        chance *= mean / (count + 1)
    return stock - unsold, slope


@compiled
def _best_replies(
    buyers: Buyers, prices: Floats, chances: Floats, plans: Floats, ages: Ints
) -> tuple[float, float]:
    """Writes the age at which each cohort would ask, or -1. Returns their surplus then, and now."""
    best_total = planned_total = 0.0
    for cohort, came in enumerate(buyers.came):
        best, ages[cohort], discount = -1.0, -1, 1.0
        for age in range(buyers.stay[cohort] + 1):
            if prices[came + age] <= buyers.value[cohort]:
                surplus = (
                    discount * (buyers.value[cohort] - prices[came + age]) * chances[came + age]
                )
                planned_total += buyers.arrival[cohort] * plans[cohort, age] * surplus
                if surplus > best + TIE * abs(best):
                    best, ages[cohort] = surplus, age
            discount *= buyers.foresight[cohort]
        best_total += buyers.arrival[cohort] * max(best, 0.0)
    return best_total, planned_total


@compiled
def settle(buyers: Buyers, prices: Floats, stock: float, all_buy_early: bool) -> Purchases:
    """Begin from the belief that nothing sells out, unless `all_buy_early`. Off is infinite."""
    periods, count = len(prices), len(buyers.came)
    plans = np.zeros((count, (buyers.stay.max() if count else 0) + 1))
    means, sales, ages = np.zeros(periods), np.zeros(periods), np.zeros(count, np.int64)
    chances = np.zeros(periods) if all_buy_early else np.ones(periods)
    _best_replies(buyers, prices, chances, plans, ages)
    step, regret, surplus = 1.0, np.inf, 0.0
    for _ in range(MOST_ROUNDS):
        means[:] = 0
        for cohort in range(count):
            for age in range(buyers.stay[cohort] + 1):
                plans[cohort, age] += step * ((age == ages[cohort]) - plans[cohort, age])
                means[buyers.came[cohort] + age] += buyers.arrival[cohort] * plans[cohort, age]
        so_far = sold = 0.0
        for period, mean in enumerate(means):
            so_far, before = so_far + mean, sold
            sold, slope = _sold_and_slope(so_far, stock)
            sales[period] = max(sold - before, 0.0)
            chances[period] = sales[period] / mean if mean > 1e-6 * so_far else slope
        surplus, planned = _best_replies(buyers, prices, chances, plans, ages)
        step = step / 2 if surplus - planned >= regret else min(1.2 * step, 1.0)
        regret = max(surplus - planned, 0.0)
        if regret <= SETTLED * surplus or step < 1e-9:
            break
    return Purchases(means, sales, chances, plans, regret, surplus)
