"""Dynamic policies that solve the LP again on the stock and time that remain.

`resolve` follows the new primal solution. `bid-price` takes the duals pi, and offers the S with
most sum of (p_j - pi . uses_j) q(j, S). See Talluri and van Ryzin, The Theory and Practice of
Revenue Management.
"""

from typing import Any

import numpy as np

from baselines.heuristics.margin_rules import best_in_stock
from calendar_env.files.loading import Source
from calendar_env.policy import Policy
from calendar_env.problem.features import NETWORKS, PAPERS_SETTING, Supports
from calendar_env.support.arrays import Bools, Floats, Keys, distinct_rows
from calendar_env.support.errors import whole_number
from calendar_env.support.streams import uniforms
from policies.lp.pooling import averaged, can_average, is_worth_pooling, pooled
from policies.lp.resolver import resolver_for
from policies.lp.solution import solve_lp

SOLVES_PER_SEASON = 10


class _Scheduled(Policy):
    """Keeps each episode's plan from one solve to the next."""

    def __init__(self, instance: Source, every: int) -> None:
        super().__init__(instance)
        self._every = every
        self.begin(np.zeros(0, dtype=np.uint64))

    def begin(self, keys: Keys) -> None:
        self._episode_keys = keys
        self._solved_at: int | None = None
        self._plans: list[Any] = []
        self._plan_of = np.zeros(0, dtype=np.int64)

    def _plan(self, stock: Floats, period: int) -> Any:
        raise NotImplementedError

    def _refresh(self, stock: Floats, period: int) -> bool:
        """Solve if it is due, once for each distinct stock. Says whether it was."""
        due = period - period % self._every
        fresh = self._solved_at is not None and due <= self._solved_at < period
        if fresh and len(self._plan_of) == len(stock):
            return False
        states, self._plan_of = distinct_rows(stock)
        self._plans = [self._plan(state, period) for state in states]
        self._solved_at = period
        return True


class Resolving(_Scheduled):
    """`resolve`: draw each period's offer from the latest LP solution, less what is sold out.

    Args:
        every: The periods between solves. By default a tenth of the season.
        pool: Where the LP is large, let a few typical phases stand for those after the next solve.
    """

    supports = Supports("resolve", *PAPERS_SETTING, NETWORKS)

    def __init__(self, instance: Source, every: int | None = None, pool: bool = True) -> None:
        super().__init__(instance, 1)
        self._pools = bool(pool) and is_worth_pooling(self.instance)
        default = -(-self.instance.periods // SOLVES_PER_SEASON)
        self._every = default if every is None else whole_number("every", every, 1)
        self._phase = -1

    def _plan(self, stock: Floats, period: int) -> Any:
        instance, end = self.instance, min(period + self._every, self.instance.periods)
        first, last = instance.phase_of[period], instance.phase_of[end - 1]
        if can_average(instance):
            lottery = resolver_for(averaged(instance, period)).lotteries(stock, 0, [0])[0]
            return dict.fromkeys(range(first, last + 1), lottery)
        if not self._pools:
            return resolver_for(instance).lotteries(stock, period, range(first, last + 1))
        resolver = resolver_for(pooled(instance, first, last))
        since = period - instance.phase_of.index(first)
        lotteries = resolver.lotteries(stock, since, range(last - first + 1))
        return {first + k: lottery for k, lottery in lotteries.items()}

    def offers(self, stock: Floats, period: int) -> Bools:
        phase = self.instance.phase_of[period]
        if self._refresh(stock, period) or phase != self._phase:
            self._lay_out(phase)
        keys = (
            self._episode_keys if len(self._episode_keys) == len(stock) else self._keys(len(stock))
        )
        draws = uniforms(keys, period, np.zeros(1, dtype=np.int64))
        drawn = (draws >= self._edges[self._plan_of]).sum(axis=1)
        return (
            self._masks[self._first[self._plan_of] + drawn]
            & self.instance.can_sell(stock)[:, self.instance.item_of]
        )

    def _lay_out(self, phase: int) -> None:
        """Put every plan's lottery for this phase in arrays."""
        lotteries = [plan[phase] for plan in self._plans]
        self._phase = phase
        self._masks = self.instance.family.masks(
            [offer for lottery in lotteries for offer in lottery]
        )
        self._first = np.cumsum([0, *map(len, lotteries)])
        self._edges = np.full((len(lotteries), max(map(len, lotteries))), np.inf)
        for edges, lottery in zip(self._edges, lotteries, strict=True):
            edges[: len(lottery) - 1] = np.cumsum(list(lottery.values()))[:-1]


class BidPrices(_Scheduled):
    """`bid-price`: the best offer of what is in stock, at prices less the LP's bid prices.

    Args:
        every: The periods between refreshes of the bid prices. By default there are none.

    Attributes:
        bid_prices: Those of the whole season.
    """

    supports = Supports("bid-price", *PAPERS_SETTING, NETWORKS)

    def __init__(self, instance: Source, every: int | None = None) -> None:
        super().__init__(instance, 0 if every is None else whole_number("every", every, 1))
        self.bid_prices = solve_lp(self.instance).bid_prices

    def _plan(self, stock: Floats, period: int) -> Floats:
        instance = self.instance
        if can_average(instance):
            instance, period = averaged(instance, period), 0
        return resolver_for(instance).solve(stock, period).bid_prices + instance.salvages

    def offers(self, stock: Floats, period: int) -> Bools:
        bid_prices = self.bid_prices
        if self._every:
            self._refresh(stock, period)
            bid_prices = np.array(self._plans)[self._plan_of]
        # A scarce item's bid price often equals a price exactly, and that price should sell.
        scarcity = self.instance.cost_by_product(bid_prices - self.instance.salvages)
        margins = self.instance.worths - scarcity * (1 - 1e-7)
        return best_in_stock(self, margins, stock, period)
