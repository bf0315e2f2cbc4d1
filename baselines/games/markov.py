"""The Markov-perfect equilibrium, in which every seller sees all stock.

Going backward, each period and stock x is a stage game in which seller k gets

    U_k(S_1, ..., S_n) = E[ its revenue + V_k(x - sales) ].

A sold-out item is off. Of the pure equilibria, the one with the greatest total is taken. Without
one, two sellers mix, and more take the profile with the least regret.
"""

import math
from typing import Any

import numpy as np

from baselines.games.profiles import Equilibrium, largest_gain, mixed_equilibrium
from baselines.games.responses import PROVED
from baselines.games.stage_payoffs import StagePayoffs
from calendar_env.market.batch import Market
from calendar_env.problem.instance import Instance
from calendar_env.sellers.seats import seats
from calendar_env.sellers.strategies import Decide, Strategy
from calendar_env.support.arrays import Bools, Floats, Ints, Keys
from calendar_env.support.stages import stage
from calendar_env.support.streams import uniforms

TIE = 1e-10  # of the largest payoff


class MarkovStrategy(Strategy):
    """`chances` are by period, state and offer."""

    def __init__(self, sizes: tuple[int, ...], offers: Bools, chances: Any) -> None:
        self._sizes, self._offers, self.chances = sizes, offers, chances

    def start(self, keys: Keys) -> Decide:
        def decide(market: Market) -> Bools:
            states = np.ravel_multi_index(
                market.stock.round().astype(int).T, self._sizes, mode="clip"
            )
            edges = self.chances[market.period, states].cumsum(axis=1)
            draws = uniforms(keys, market.period, np.zeros(1, np.int64)) * edges[:, -1:]
            return self._offers[(edges <= draws).sum(axis=1).clip(max=len(self._offers) - 1)]

        return decide


class _Stage:
    """One period's games, at every stock at once.

    Attributes:
        values: By seller and state.
        regrets: By state: the most that a seller could gain in this period alone.
        chances: For each seller, by state and offer.
    """

    def __init__(self, payoffs: Floats, legal: list[Bools]) -> None:
        """`payoffs` go by seller, each seller's offer and state; `legal` by offer and state."""
        sellers, shape, states = len(legal), payoffs.shape[1:-1], np.arange(payoffs.shape[-1])
        regret: Floats = np.zeros(payoffs.shape[1:])
        possible: Bools = np.ones(payoffs.shape[1:], dtype=bool)
        for seller, is_legal in enumerate(legal):
            its_legal = np.expand_dims(is_legal, [k for k in range(sellers) if k != seller])
            best = np.where(its_legal, payoffs[seller], -np.inf).max(axis=seller, keepdims=True)
            regret, possible = np.maximum(regret, best - payoffs[seller]), possible & its_legal
        regret = np.where(possible, regret, np.inf).reshape(-1, len(states))
        flat, tie = payoffs.reshape(sellers, -1, len(states)), TIE * np.abs(payoffs).max()
        is_pure, totals = regret <= tie, flat.sum(axis=0)
        greatest = np.where(is_pure, totals, -np.inf).max(axis=0)
        self.several = int((is_pure & (totals < greatest - 1000 * tie)).any(axis=0).sum())
        self.impure: Ints = np.flatnonzero(~is_pure.any(axis=0))
        chosen = (is_pure & (totals >= greatest - tie)).argmax(axis=0)
        chosen[self.impure] = regret[:, self.impure].argmin(axis=0)
        self.values, self.regrets = flat[:, chosen, states], regret[chosen, states]
        offers = np.unravel_index(chosen, shape)
        self.chances = [
            np.eye(count, dtype=np.float32)[its] for count, its in zip(shape, offers, strict=True)
        ]
        for state in self.impure.tolist() if sellers == 2 else ():
            self._mix(
                payoffs[..., state],
                [np.flatnonzero(is_legal[:, state]) for is_legal in legal],
                state,
            )

    def _mix(self, payoffs: Floats, offers: list[Ints], state: int) -> None:
        game = payoffs[:, offers[0]][:, :, offers[1]]
        mixes, regret = mixed_equilibrium(game)
        if regret < self.regrets[state]:
            self.values[:, state], self.regrets[state] = mixes[0] @ game @ mixes[1], regret
            for chances, numbers, mix in zip(self.chances, offers, mixes, strict=True):
                chances[state, numbers] = mix


def markov_perfect(instance: Instance) -> Equilibrium:
    game, names = StagePayoffs(instance), list(seats(instance))
    values, states = np.zeros((len(names), *game.sizes)), math.prod(game.sizes)
    chances = [
        np.empty((instance.periods, states, len(offers)), np.float32) for offers in game.offers
    ]
    regret = several = impure = 0.0
    for period in reversed(range(instance.periods)):
        stage(f"Solving the stage games of period {period + 1}")
        solved = _Stage(game.payoffs(values, period), game.legal)
        values = solved.values.reshape(values.shape)
        # No deviation gains more than the largest regret of each period, added up.
        regret, several, impure = (
            regret + solved.regrets.max(),
            several + solved.several,
            impure + len(solved.impure),
        )
        for table, its_chances in zip(chances, solved.chances, strict=True):
            table[period] = its_chances
    salvages = [instance.stock_salvage[seat.stocks].sum() for seat in seats(instance).values()]
    revenues = (values.reshape(len(names), -1)[:, -1] + salvages).tolist()
    exploitability, notes = largest_gain(revenues, np.add(revenues, regret).tolist()), []
    stages = f"of the {states * instance.periods:,} stage games"
    if several:
        notes.append(
            f"{several:,.0f} {stages} had several equilibria; the greatest total was taken"
        )
    if impure:
        way = (
            "the sellers mix" if len(names) == 2 else "the profile with the least regret was taken"
        )
        notes.append(f"{impure:,.0f} {stages} had no pure equilibrium, and there {way}")
    policies = {
        name: MarkovStrategy(game.sizes, offers, table)
        for name, offers, table in zip(names, game.offers, chances, strict=True)
    }
    by_name = dict(zip(names, revenues, strict=True))
    return Equilibrium(
        by_name, exploitability, PROVED, policies, None, exploitability, tuple(notes)
    )
