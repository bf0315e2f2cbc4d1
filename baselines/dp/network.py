"""The Bellman step of a network with at most one customer a period, who takes one unit.

Selling product j at stock x earns its worth less V'(x) - V'(x - what j uses). So the best offer is
the one with most expected margin over those lost values, and no offers need be listed.
"""

import numpy as np

from baselines.dp.listed import ListedBellman
from calendar_env.evaluation.engine.network import NetworkStates, sells_one_unit
from calendar_env.support.arrays import Bools, Floats, Ints
from policies.offers.best import best_offers


def step_work(states: NetworkStates) -> float:
    instance = states.instance
    if not sells_one_unit(instance):
        return 5 * states.operations() * len(instance.family.listed)
    listed = instance.family.is_small and not all(p.demand.separable for p in instance.phases)
    return (
        len(states.stock)
        * instance.n_products
        * (150.0 + listed * len(instance.family.listed if listed else ()))
    )


class OneCustomerBellman(ListedBellman):
    _states: NetworkStates

    def step(self, later: Floats, period: int) -> Floats:
        return later + self._best(later, period, slice(None))[1]

    def _best(self, later: Floats, period: int, rows: Ints | slice) -> tuple[Bools, Floats]:
        """For some of the states: the best offer, and its expected margin."""
        instance, phase = self.instance, self.instance.phase_of[period]
        moves = self._states.moves.values()  # a unit of each item, in order
        sold = np.hstack([move.sold[rows] for move in moves])[:, instance.item_of]
        lost = np.column_stack([later[rows] - later[move.after[rows]] for move in moves])
        margins = sold * instance.worths - lost[:, instance.item_of]
        available = sold > 0 if instance.substitution == "dynamic" else None
        offers = best_offers(instance, phase, margins, available)
        return offers, (instance.phases[phase].demand.mean(offers) * margins).sum(axis=1)

    def offers(self, stock: Floats, period: int, later: Floats, pasts: Ints | None = None) -> Bools:
        numbers, place = np.unique(self._states.index_of(stock), return_inverse=True)
        return self._best(later, period, numbers)[0][place]
