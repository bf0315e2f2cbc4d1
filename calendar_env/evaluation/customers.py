"""How strategic customers behave once they expect a policy.

Under a calendar that is the equilibrium of `problem/strategic.py`. Under any other policy they
learn it: seasons are simulated, each cohort's best reply at each age and price is worked out from
them, and behaviour moves part of the way there.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from calendar_env.evaluation.remembered import purchases, worths_along
from calendar_env.market.dynamics import LOST_DEMAND, SALES
from calendar_env.market.waiting import Expectations, WaitingMarket, affordable
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance
from calendar_env.problem.memory import choices_in, cohorts, ladders
from calendar_env.problem.rules.book import as_choices
from calendar_env.problem.strategic import TIE, Purchases, buyers_of
from calendar_env.support.arrays import Floats, Ints, Keys, share
from calendar_env.support.streams import episode_keys, policy_keys

ROUNDS, SEASONS, FEWEST_SEASONS, MOST_CELLS = 30, 6000, 200, 4_000_000  # seasons times cohorts
LEARNING_SEED = 2**60  # far from the seeds that people evaluate with
SETTLED = 1e-4  # regret
DISTINCT = 1e-6  # of revenue, between two equilibria


def _fill_asks(instance: Instance, item: int, path: Ints, bought: Purchases, asks: Floats) -> None:
    """At a price that was not announced, they weigh it against the announced ones to come."""
    ladder = ladders(instance)[item]
    for cohort, (came, segment, _, value, stay, foresight) in enumerate(
        zip(*buyers_of(instance, item), strict=True)
    ):
        later, plan = 0.0, bought.plans[cohort]
        for age in range(stay, -1, -1):
            choice, can_pay = path[came + age], ladder <= value
            now = np.where(can_pay, value - ladder, 0) * bought.chances[came + age]
            asks[came, segment, age] = can_pay & (now >= foresight * later * (1 - TIE))
            if (still_waiting := plan[age:].sum()) > 1e-9:
                asks[came, segment, age, choice] = round(plan[age] / still_waiting, 9)
            later = max(now[choice], foresight * later)


def expecting_calendar(instance: Instance, calendar: Calendar) -> Expectations:
    choices, asks = as_choices(instance, calendar), affordable(instance).copy()
    worths, regret, surplus = worths_along(instance, choices), 0.0, 0.0
    revenue = other_revenue = float(instance.stock_salvage.sum())
    for item, path in enumerate(choices):
        bought = purchases(instance, item, path)
        _fill_asks(instance, item, path, bought, asks)
        regret, surplus = regret + bought.regret, surplus + bought.surplus
        early = purchases(instance, item, path, all_buy_early=True)
        early = early if early.regret <= DISTINCT * early.surplus else bought
        revenue += float(bought.sales @ worths[:, item])
        other_revenue += float(early.sales @ worths[:, item])
    differs = abs(other_revenue - revenue) > DISTINCT * abs(revenue)
    return Expectations(
        asks, regret / surplus if surplus else 0.0, other_revenue if differs else None
    )


def _seasons(
    instance: Instance, start: Callable[[Keys], Any], batch: int, count: int, asks: Floats
) -> tuple[Ints, Floats]:
    """By period, season and item: the choice, and the share of one more customer that is served."""
    shape = instance.periods, count, instance.n_items
    choices, served = np.zeros(shape, np.int64), np.zeros(shape)
    for first in range(0, count, batch):
        keys = episode_keys(LEARNING_SEED, first, min(batch, count - first))
        market, decide = WaitingMarket(instance, keys, asks), start(policy_keys(keys))
        for period in range(instance.periods):
            (offers, rows), stock = decide(market), market.stock.copy()
            masks = instance.family.listed_masks if offers is None else offers
            choices[period, first : first + batch] = choices_in(instance, masks)[rows]
            ledger = market.step(offers, rows).ledger
            others = ledger[SALES] + ledger[LOST_DEMAND]
            served[period, first : first + batch] = np.minimum(stock / (others + 1), 1)
    return choices, served


def _best_reply(
    instance: Instance, asks: Floats, choices: Ints, served: Floats
) -> tuple[Floats, float]:
    """The best `asks` in these seasons, and the regret of the present ones."""
    groups, best = cohorts(instance), affordable(instance).copy()
    segments, width = np.arange(asks.shape[1]), asks.shape[3]
    best_total = present_total = 0.0
    for came, items in enumerate(groups.item):
        gains = (groups.value[came, :, None] - ladders(instance)[items]).clip(0)
        by_best = by_present = np.zeros((choices.shape[1], len(items)))  # by season and segment
        for age in range(min(asks.shape[2], instance.periods - came) - 1, -1, -1):
            choice, chance = choices[came + age][:, items], served[came + age][:, items]
            now, cell = gains[segments, choice] * chance, (segments * width + choice).ravel()
            later, later_at_present = (
                groups.foresight[came] * by_best,
                groups.foresight[came] * by_present,
            )
            # They see the price, and that stock is left. A price never seen is set against them
            # all.
            seen, now_sums, later_sums = (
                np.bincount(cell, weights.ravel(), gains.size).reshape(gains.shape)
                for weights in (chance > 0, now, later)
            )
            now_sums = np.where(seen > 0, now_sums, gains * chance.sum(axis=0)[:, None])
            later_sums = np.where(seen > 0, later_sums, later.sum(axis=0)[:, None])
            best[came, :, age] *= now_sums >= later_sums * (1 - TIE)
            asking, asking_at_present = (
                best[came, segments, age, choice],
                asks[came, segments, age, choice],
            )
            by_best = asking * now + (1 - asking) * later
            by_present = asking_at_present * now + (1 - asking_at_present) * later_at_present
        best_total += by_best.mean(axis=0) @ groups.arrival[came]
        present_total += by_present.mean(axis=0) @ groups.arrival[came]
    return best, float(share(np.array(max(best_total - present_total, 0)), np.array(best_total)))


def expecting_policy(instance: Instance, start: Callable[[Keys], Any], batch: int) -> Expectations:
    """The behaviour with the least regret in any round. The arguments are those of a `Player`."""
    most = MOST_CELLS // cohorts(instance).arrival.size if batch > 1 else 0
    count, asks, rounds = int(np.clip(most, FEWEST_SEASONS, SEASONS)), affordable(instance), []
    for number in range(ROUNDS):
        best, regret = _best_reply(instance, asks, *_seasons(instance, start, batch, count, asks))
        rounds.append(Expectations(asks, regret))
        rounds = [min(rounds, key=lambda expectations: expectations.regret)]
        if regret < SETTLED:
            break
        asks = (asks + (best - asks) * 2 / (2 + number)).round(9)
    return rounds[0]
