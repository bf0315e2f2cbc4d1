"""A bound where earlier prices move demand, by putting a price on stock.

For any price L >= 0 of a unit, no policy earns more from an item than

    L x stock + the best path through its automaton of the sum of (margin - L)+ x mean demand.

That is convex in L, so bisection finds the least. An item that shares customers counts the demand
that it would have with no rival on offer, which makes the bound true but loose.
"""

from typing import NamedTuple

import numpy as np

from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.memory import (
    cohorts,
    has_foresight,
    ladders,
    patient_means,
    recall,
    waits,
)
from calendar_env.problem.rules.book import by_choice
from calendar_env.support.arrays import Floats, Ints

HALVINGS = 36


class PricedStock(NamedTuple):
    bound: float
    bid_prices: Floats  # the best L, plus salvage


@per_instance
def _most_demand(instance: Instance) -> Floats:
    """By phase, item and choice, before memory's factor."""
    nothing, rows = np.zeros(instance.n_products, dtype=bool), []
    for demand in (phase.demand for phase in instance.phases):
        alone = demand.beside(nothing, instance.item_of)
        if not demand.substitutable:  # a product may then sell more beside others
            alone[alone > 0] = sum(segment.arrival for segment in vars(demand)["segments"])
        rows.append(alone)
    return np.asarray(by_choice(instance, np.array(rows), 0, 0))


class BestPaths(NamedTuple):
    """Of each item, were stock endless."""

    earned: Floats
    sold: Floats
    choices: Ints  # by item and period


def best_paths(instance: Instance, margins: Floats) -> BestPaths:
    """`margins` are by item and choice, and never negative."""
    automaton, items = recall(instance), np.arange(instance.n_items)
    earned, sold = np.zeros((2, *automaton.following.shape[:2]))
    missing = np.where(np.isinf(ladders(instance)), -np.inf, 0)[:, None]
    missing[..., 0], following, decisions = 0, (items[:, None, None], automaton.following), []
    for period in reversed(range(instance.periods)):
        if waits(instance):
            means = patient_means(instance)[period]
        else:
            means = automaton.factors * _most_demand(instance)[instance.phase_of[period], :, None]
        values = margins[:, None] * means + earned[following] + missing
        units = (margins[:, None] > 0) * means + sold[following]
        best = values.argmax(axis=2)[..., None]
        earned, sold = (np.take_along_axis(table, best, 2)[..., 0] for table in (values, units))
        decisions.append(best[..., 0].astype(np.int16))
    states, choices = np.zeros(len(items), np.int64), []
    for by_state in reversed(decisions):
        choices.append(by_state[items, states].astype(np.int64))
        states = automaton.after(states, choices[-1])
    return BestPaths(earned[:, 0], sold[:, 0], np.column_stack(choices))


def _dearest_affordable(instance: Instance, margins: Floats) -> tuple[Floats, Floats]:
    """What each item earns and sells if everybody pays the most that they can afford."""
    groups = cohorts(instance)
    best = (margins[groups.item] * (ladders(instance)[groups.item] <= groups.value[..., None])).max(
        axis=2
    )
    earned, sold = np.zeros((2, instance.n_items))
    np.add.at(earned, groups.item, groups.arrival * best)
    np.add.at(sold, groups.item, groups.arrival * (best > 0))
    return earned, sold


@per_instance
def priced_stock(instance: Instance) -> PricedStock:
    """Under foresight the paths bound calendars only, so a bound on every policy is used."""
    relaxed = _dearest_affordable if has_foresight(instance) else best_paths
    worths = by_choice(instance, instance.worths, 0, 0)
    low, high = np.zeros(instance.n_items), worths.max(axis=1)
    bounds, best_prices = np.full(instance.n_items, np.inf), low
    for halving in range(HALVINGS):
        prices = (low + high) / 2 if halving else low
        earned, sold, *_ = relaxed(instance, (worths - prices[:, None]).clip(0))
        totals = earned + prices * instance.stock
        bounds, best_prices = (
            np.minimum(bounds, totals),
            np.where(totals < bounds, prices, best_prices),
        )
        is_short = sold > instance.stock
        low, high = np.where(is_short, prices, low), np.where(is_short, high, prices)
        if not high.any():
            break
    return PricedStock(
        float(bounds.sum() + instance.stock_salvage.sum()), best_prices + instance.salvages
    )
