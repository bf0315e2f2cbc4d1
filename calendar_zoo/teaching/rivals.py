"""The sellers that a player is set against."""

from statistics import fmean
from typing import NamedTuple

import numpy as np

from baselines.dp.program import DynamicProgram, affordable_optimum
from baselines.learning.levels import Learning
from calendar_env.env.single import CalendarEnv
from calendar_env.evaluation.sampling import simulate
from calendar_env.policy import Policy
from calendar_env.problem.instance import Instance, without_rules
from calendar_env.problem.offers import Offer, as_offer
from calendar_env.problem.truths import Truths, at_levels, levels_for
from calendar_env.support.streams import episode_keys, truth_numbers
from policies.search.optimized import Optimized
from policies.values.comparing import PLANNING_SEED, revenue_measure, sample_count

MEANINGS = {
    "The best calendar": "fixes every price in advance, as well as a computer's search can",
    "The best policy": "picks each price from the stock and time left, and none does better "
    "on average",
    "A seller who trusts the forecast": "would be the best possible, were the forecast right",
    "A seller who learns": "works out from its sales how busy the season is, and prices for that",
}


class Rival(NamedTuple):
    name: str
    meaning: str
    offers: list[list[Offer]]  # to the player's customers, by season
    earned: float  # in the first season
    average: float
    margin: float = 0.0  # of a 95% interval, if the average was sampled


def truths_at(instance: Instance, error: float) -> Truths:
    return at_levels(instance, error) if error else ()


def reveal(instance: Instance, error: float, seed: int, season: int = 0) -> str:
    """What the forecast missed in one of the seed's seasons, and what hindsight makes of that."""
    if not error:
        return ""
    levels = levels_for(error)
    number = truth_numbers(episode_keys(seed, season, 1), len(levels))[0]
    text = f"This season's demand was {levels[number]:.0%} of the forecast."
    truth = at_levels(instance, error)[number]
    if not instance.has_rules and affordable_optimum(truth):
        opening = instance.describe(DynamicProgram(truth).offer(truth.stock, 0))
        text += f" In hindsight the best start was {opening}."
    return f"{text} Nobody could know that in advance, so it is luck, and no mistake of yours."


def rivals(
    instance: Instance, seed: int, error: float, enforce_rules: bool, seasons: int = 1
) -> list[Rival]:
    """The best calendar; the DP, if it is affordable; and under an error a seller who learns.

    The last is the best on average.
    """
    instance = instance if enforce_rules else without_rules(instance)
    truths, calendar = truths_at(instance, error), Optimized(instance, error=error)
    usual = fmean(revenue_measure(truth)(calendar.calendar) for truth in truths or [instance])

    def play(name: str, policy: Policy, average: float | None = None) -> Rival:
        env = CalendarEnv(instance, "multi-binary", truth=truths or None)
        offers: list[list[Offer]] = [[] for _ in range(seasons)]
        earned = np.zeros(seasons)
        for season in range(seasons):
            seen, info = env.reset(seed=None if season else seed)
            policy.use_actions("multi-binary").reset(None if season else seed)
            for _ in range(instance.periods):
                seen, revenue, _, _, info = env.step(policy.act(seen, info))
                offers[season].append(as_offer(info["offer"]))
                earned[season] += revenue
        if average is not None:
            return Rival(name, MEANINGS[name], offers, earned[0], average)
        count = sample_count(instance)
        mine, other = (
            simulate(instance, p, count, PLANNING_SEED, None, truths) for p in (policy, calendar)
        )
        gains = mine.revenues - other.revenues
        margin = 1.96 * gains.std() / np.sqrt(count)
        return Rival(name, MEANINGS[name], offers, earned[0], usual + gains.mean(), margin)

    opponents = [play("The best calendar", calendar, usual)]
    if optimum := affordable_optimum(instance, enforce_rules):
        name = "A seller who trusts the forecast" if error else "The best policy"
        program = DynamicProgram(instance, None, enforce_rules)
        opponents.append(play(name, program, None if error else optimum.value))
    if error:
        opponents.append(play("A seller who learns", Learning(instance, error, enforce_rules)))
    return opponents
