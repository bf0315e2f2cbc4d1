"""Solve one LP again and again, on what remains of the stock and the season."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from calendar_env.problem.calendars import Lottery
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.support.arrays import Floats
from policies.lp.blocks import OfferBlock
from policies.lp.columns import OfferGenerator
from policies.lp.highs import WarmLP
from policies.lp.model import Point, Program
from policies.lp.solution import first_blocks, solve_lp

PRICING_ROUNDS = 3  # per solve, where offers are generated


class Resolver:
    """One warm model whose bounds change.

    Each solve starts from a basis that depends only on the period, never on the solve before. So
    an episode's answers are the same however episodes are batched or split among workers.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        blocks, self._generated = first_blocks(instance)
        for phase in self._generated:
            first = blocks[phase]
            assert isinstance(first, OfferBlock)
            masks = instance.family.masks(list(solve_lp(instance).lotteries[phase]))
            offers = np.vstack([masks, *first.offers])
            blocks[phase] = OfferBlock.of(offers, instance.phases[phase].demand.mean(offers))
        self._lp = WarmLP(Program(instance, blocks))
        self._lengths = np.array([phase.periods for phase in instance.phases])
        self._ends = self._lengths.cumsum()
        self._lp.solve()
        self._first_basis = self._lp.basis()
        self._period, self._time_left, self._basis = 0, np.ones(len(blocks)), self._first_basis

    def _move_to(self, period: int) -> None:
        """Find the basis for `period`: the optimal one if stock has kept pace with time."""
        self._period = period
        self._time_left = np.clip((self._ends - period) / self._lengths, 0, 1)
        on_pace = self.instance.stock * (1 - period / self.instance.periods)
        self._lp.restart(self._first_basis, on_pace, self._time_left)
        if len(self._ends) > 1:  # with one phase the first basis is still optimal
            self._lp.solve()
            self._basis = self._lp.basis()

    @contextmanager
    def _solved(self, stock: Floats, period: int) -> Iterator[Point]:
        if period != self._period:
            self._move_to(period)
        self._lp.restart(self._basis, stock, self._time_left)
        if not self._generated:
            yield self._lp.solve()
            return
        with self._lp.trying_offers():
            to_come = [phase for phase in self._generated if self._time_left[phase] > 0]
            yield OfferGenerator(self._lp, to_come).extend(PRICING_ROUNDS)

    def solve(self, stock: Floats, period: int) -> Point:
        """The LP from the start of `period`, with this much of each item."""
        with self._solved(stock, period) as point:
            return point

    def lotteries(self, stock: Floats, period: int, phases: Iterable[int]) -> dict[int, Lottery]:
        """That LP's lottery for the remaining periods of each of `phases`."""
        blocks = self._lp.program.blocks
        with self._solved(stock, period) as point:
            return {k: blocks[k].lottery(point.variables[k] / self._time_left[k]) for k in phases}


@per_instance
def _by_thread(instance: Instance) -> threading.local:
    return threading.local()


def resolver_for(instance: Instance) -> Resolver:
    """This thread's own, as a solve changes it."""
    resolvers = _by_thread(instance)
    if not hasattr(resolvers, "resolver"):
        resolvers.resolver = Resolver(instance)
    return resolvers.resolver
