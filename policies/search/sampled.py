"""Sweeps on common random numbers, for dynamic substitution with too much joint stock to track."""

import copy
import itertools

import numpy as np

from calendar_env.evaluation.rollouts import following, play_out
from calendar_env.market.batch import Market
from calendar_env.problem.calendars import Calendar, certain
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer
from calendar_env.support import budgets
from calendar_env.support.arrays import first_best
from calendar_env.support.streams import episode_keys
from policies.lp.solution import solve_lp
from policies.offers.best import best_offer
from policies.values.comparing import PLANNING_SEED, sample_count

BID_PRICE_SHARES = (0.0, 0.6, 0.85, 0.999, 1.15)
NEIGHBOURS = 4
PERIODS_PER_SECOND = 10_000  # each on a whole batch of episodes


def improve_by_sampling(
    instance: Instance, calendars: list[Calendar], effort: float, rng: np.random.Generator
) -> Calendar:
    """Go through the first calendar in stretches, and give each the best of a few alternatives.

    They are the same stretch of the other calendars, of calendars priced over shares of the LP's
    bid prices, and of the calendar itself with one product switched on or off.
    """
    bid_prices = (solve_lp(instance).bid_prices - instance.salvages)[instance.item_of]
    phases = len(instance.phases)
    others = calendars[1:]
    for part in BID_PRICE_SHARES:
        offers = [
            best_offer(instance, k, instance.worths - part * bid_prices) for k in range(phases)
        ]
        others.append(tuple(offers[phase] for phase in instance.phase_of))
    trial_cost = (len(others) + NEIGHBOURS + 1) * instance.periods / 2
    stretches = int(
        np.clip(
            effort * budgets.SAMPLED_SEARCH * PERIODS_PER_SECOND / trial_cost, 2, 60 * effort + 2
        )
    )
    per_sweep = min(stretches, instance.periods, 20)
    edges = np.linspace(0, instance.periods, per_sweep + 1).astype(int).tolist()
    calendar = calendars[0]
    for _ in range(stretches // per_sweep):
        seed = PLANNING_SEED + int(rng.integers(1, 2**32))
        market = Market(instance, episode_keys(seed, 0, sample_count(instance) // 2))
        for start, stop in itertools.pairwise(edges):
            parts = [source[start:stop] for source in (calendar, *others)]
            parts += [_switched(instance, parts[0], rng) for _ in range(NEIGHBOURS)]
            trials = [calendar[:start] + part + calendar[stop:] for part in dict.fromkeys(parts)]
            revenues = [_play(_branch(market), trial, instance.periods) for trial in trials]
            calendar = trials[first_best(np.array(revenues))]
            _play(market, calendar, stop)
    return calendar


def _branch(market: Market) -> Market:
    branch = copy.copy(market)
    branch.stock = market.stock.copy()
    return branch


def _play(market: Market, calendar: Calendar, stop: int) -> float:
    """The revenue of all the market's episodes from now until period `stop`."""
    periods = play_out(market, following(market.instance, certain(calendar)).start(market.keys))
    return sum(
        float(revenues.sum()) for revenues in itertools.islice(periods, stop - market.period)
    )


def _switched(instance: Instance, stretch: Calendar, rng: np.random.Generator) -> Calendar:
    family, product = instance.family, int(rng.integers(instance.n_products))
    adding = product not in stretch[0]

    def switch(offer: Offer) -> Offer:
        rest = [other for other in offer if family.group_of[other] != family.group_of[product]]
        if not adding:
            return tuple(other for other in offer if other != product)
        fits = len(rest) < family.largest and family.covers[:, [*rest, product]].all(axis=1).any()
        return tuple(sorted([*rest, product])) if fits else offer

    changed = {offer: switch(offer) for offer in stretch}
    return tuple(changed[offer] for offer in stretch)
