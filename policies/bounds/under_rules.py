"""A bound on every policy that keeps the rules, by Lagrangian relaxation.

Three things are priced in place of being enforced: each item's stock, the room that items share,
and the agreement between an item's own path and the period's offer. Any prices give a proved bound.
Every maximum is smoothed upwards, so that L-BFGS can look for good ones.
"""

import contextlib
import time
from typing import NamedTuple

import numpy as np

from calendar_env.files.loading import Source, load_instance
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.memory import remembers
from calendar_env.problem.rules.automata import Automata, automata
from calendar_env.problem.rules.book import by_choice, choice_numbers
from calendar_env.support.arrays import Floats
from calendar_env.support.errors import TooLargeError, real_number
from policies.bounds.offer_sides import offer_sides
from policies.bounds.paths import soft_paths
from policies.bounds.with_memory import priced_stock
from policies.lp.solution import lp_bound, solve_lp

TIME_LIMIT = 50.0
# Softness, as a share of what an item earns in a period; and the most steps taken at it.
STAGES = ((0.05, 60), (0.015, 100), (0.005, 150), (0.0015, 250), (5e-4, 200))
HARDENING, FINENESS = (3e-4, 1e-4, 1e-6), 8  # of the last valuation
ROUNDING = 1e-9


class RulePrices(NamedTuple):
    """What the relaxation learns, for a policy to plan with."""

    stock: Floats  # by item: what a unit is worth, over its salvage value
    penalties: Floats  # by period, item and choice: the price of the room that it takes
    shares: Floats  # the same: how often the choice is taken


class _OutOfTimeError(Exception):
    pass


class _Dual:
    """Its variables are scaled so that each moves the bound about as much as another."""

    def __init__(self, instance: Instance, tables: Automata) -> None:
        self.instance, self.tables, self.sides = instance, tables, offer_sides(instance)
        self._worths = by_choice(instance, instance.worths, 0, 0)
        self._dearest = np.maximum(self._worths.max(axis=1), 1e-9 * self._worths.max() + 1e-300)
        earned = sum((side.slopes * self._worths).max(axis=2).sum(axis=0) for side in self.sides)
        self._scales = np.maximum(earned, 1e-3 * np.max(earned) + 1e-300) / instance.periods
        self._money = float(self._scales.mean())
        self._fee_unit = np.sqrt(self._scales * self._money)[:, None]
        self._stock_unit = self._dearest * np.sqrt(self._money / self._scales / instance.periods)
        if instance.is_network:
            taken = instance.uses.matrix
            self._stock_unit = self._stock_unit @ (taken > 0) / taken.sum(axis=0)
        self._penalty_unit = self._money / np.sqrt(instance.n_items)
        self._corrected = [side for side in self.sides if side.corrected]
        sizes = [
            len(instance.stock),
            2 * instance.periods,
            *(s.slopes.size for s in self._corrected),
        ]
        self._cuts, self.x = np.cumsum(sizes)[:-1], np.zeros(sum(sizes))
        bid_prices = solve_lp(instance).bid_prices - instance.salvages
        self.x[: len(bid_prices)] = bid_prices.clip(0) / self._stock_unit
        self.lowest, self.deadline = np.inf, np.inf

    def value(self, x: Floats, softness: float) -> tuple[float, Floats]:
        """The bound in units of `_money`, and its slope."""
        if time.monotonic() > self.deadline:
            raise _OutOfTimeError
        instance, tables, soft = self.instance, self.tables, softness * self._scales
        stock_prices, penalties, *corrections = np.split(x, self._cuts)
        stock_prices, penalties = (
            stock_prices * self._stock_unit,
            penalties.reshape(2, -1) * self._penalty_unit,
        )
        # A sale's margin is never below 0, as sales may fall short of demand.
        blur = 0.2 * softness * self._dearest[:, None]
        over = (
            self._worths - instance.cost_by_product(stock_prices)[instance.first_product, None]
        ) / blur
        margins, selling = blur * np.logaddexp(0, over), np.exp(-np.logaddexp(0, -over))
        charged = np.einsum("lt,lic->tic", penalties, tables.room)
        payoffs, fees = (
            -charged,
            {side: side.slopes * margins + side.offsets for side in self.sides},
        )
        for side, correction in zip(self._corrected, corrections, strict=True):
            fees[side] += correction.reshape(side.slopes.shape) * self._fee_unit
        for side in self.sides:
            np.add.at(payoffs, side.periods, fees[side])

        total, taken = soft_paths(tables.later, tables.reached, tables.kind_of, payoffs, soft)
        total += stock_prices @ instance.stock + tables.caps @ penalties.sum(axis=1)
        sales, disagreements = np.zeros(margins.shape), []
        for side in self.sides:
            excess = taken[side.periods]
            if side.corrected:
                earned, sold, offered = side.best(margins, fees[side], soft)
                total, sales, excess = total + earned, sales + sold, excess - offered
                disagreements.append((excess * self._fee_unit).ravel())
            sales += (excess * side.slopes).sum(axis=0)

        if total < self.lowest:
            self.lowest, self.x = total, x.copy()
            self.prices = RulePrices(stock_prices, charged, taken)
        unsold = instance.stock - instance.by_resource(
            (sales * selling)[instance.item_of, choice_numbers(instance)]
        )
        unused = tables.caps[:, None] - np.einsum("tic,lic->lt", taken, tables.room)
        slopes = [unsold * self._stock_unit, unused.ravel() * self._penalty_unit, *disagreements]
        return total / self._money, np.concatenate(slopes) / self._money

    def improve(self, stages: tuple[tuple[float, int], ...]) -> None:
        from scipy.optimize import Bounds, minimize
        from threadpoolctl import threadpool_limits

        least = np.where(
            np.arange(len(self.x)) < len(self.instance.stock) + 2 * self.instance.periods,
            0,
            -np.inf,
        )
        with threadpool_limits(1, "blas"):  # its vectors are too short for threads to pay
            for softness, steps in stages:
                unit = np.sqrt(softness)  # so that the first step is of the right size

                def scaled(
                    y: Floats, softness: float = softness, unit: float = unit
                ) -> tuple[float, Floats]:
                    value, slope = self.value(y * unit, softness)
                    return value, slope * unit

                options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-9, "gtol": 1e-7}
                minimize(
                    scaled,
                    self.x / unit,
                    method="L-BFGS-B",
                    jac=True,
                    bounds=Bounds(least),
                    options=options,
                )
                for side in self.sides:
                    side.focus(1)


@per_instance
def _bound(instance: Instance, time_limit: float) -> float:
    started, dual = time.monotonic(), _Dual(instance, automata(instance))
    if not all(side.proved for side in dual.sides):
        return np.inf
    with contextlib.suppress(_OutOfTimeError):
        dual.deadline = started + 0.85 * time_limit
        dual.improve(STAGES)
    with contextlib.suppress(_OutOfTimeError):
        dual.deadline, best = started + time_limit, dual.x
        for side in dual.sides:
            side.focus(FINENESS)
        for softness in HARDENING:
            dual.value(best, softness)
    return dual.lowest + ROUNDING * abs(dual.lowest) + float(instance.stock_salvage.sum())


def rules_bound(instance: Source, time_limit: float = TIME_LIMIT) -> float:
    """No policy that keeps the rules earns more than this, and it is never above `lp_bound`.

    It is the LP's bound where nothing better can be proved: without rules, or for a large store
    whose customers have rankings or nests. After `time_limit` seconds it gives the bound in hand.
    Where earlier prices move demand, it is `upper_bound`.

    >>> held = load_instance("markdown").with_rules(max_changes=0, always_offered=True)
    >>> rules_bound(held) <= lp_bound(held)
    True
    """
    instance, time_limit = load_instance(instance), real_number("time_limit", time_limit)
    if remembers(instance):
        return priced_stock(instance).bound
    bound = lp_bound(instance)
    with contextlib.suppress(TooLargeError):
        if instance.has_rules and instance.worths.max() > 0:
            return min(bound, _bound(instance, time_limit))
    return bound


@per_instance
def rule_prices(instance: Instance) -> RulePrices:
    """From the first, soft stages alone. It has no time limit, so it is the same on any machine."""
    dual = _Dual(instance, automata(instance))
    dual.improve(((0.05, 40), (0.015, 40)))
    return dual.prices
