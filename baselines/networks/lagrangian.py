"""Topaloglu's (2009) Lagrangian relaxation: split each fare among the resources that it takes.

For any split, the sum of the resources' own dynamic programs bounds every policy. Subgradient steps
look for the split with the least sum, and the programs' unit values V_i(x) - V_i(x - 1) are the bid
prices.
"""

from typing import NamedTuple

import numpy as np

from baselines.networks.passes import Requested, backward, forward, requested
from baselines.networks.unit_values import OverValues
from calendar_env.files.loading import Source
from calendar_env.problem.features import NETWORKS, SEVERAL_ITEMS, SEVERAL_PHASES, Supports
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.support import budgets
from calendar_env.support.arrays import Floats
from policies.lp.solution import lp_bound, solve_lp

PASSES, FEWEST_PASSES = 60, 15

FIRST_STEP = 0.05  # of a fare


class Relaxation(NamedTuple):
    values: Floats
    bound: float | None


def own_bid_prices(instance: Instance, asked: Requested) -> Floats:
    """For each pair, the LP's price of what it takes."""
    ladders, scarcity = asked.ladders, solve_lp(instance).bid_prices - instance.salvages
    by_slot = (scarcity * ladders.unit)[ladders.slot_resource] * ladders.slot_levels
    return np.asarray(by_slot[ladders.pair_slot])


@per_instance
def relaxation(instance: Instance) -> Relaxation:
    """Any split gives a bound. Adam moves it towards resources that agree on what to accept."""
    asked = requested(instance, "lagrangian")
    ladders, product = asked.ladders, asked.ladders.pair_product
    fares, counts = instance.worths[product] * ladders.lot, np.bincount(product)[product]
    order, firsts = (
        np.argsort(product, kind="stable"),
        np.append(0, np.bincount(product).cumsum()[:-1]),
    )

    def centred(by_pair: Floats) -> Floats:
        return (
            by_pair - np.add.reduceat(by_pair[..., order], firsts, axis=-1)[..., product] / counts
        )

    splits = np.tile(
        centred(own_bid_prices(instance, asked)) + fares / counts, (instance.periods, 1)
    )
    work = splits.size * np.diff(ladders.first_level).mean()
    passes = (
        int(
            np.clip(
                budgets.LAGRANGIAN * budgets.OPERATIONS_PER_SECOND / work, FEWEST_PASSES, PASSES
            )
        )
        if counts.max() > 1
        else 1
    )
    momentum, scale, lowest = np.zeros(splits.shape), np.zeros(splits.shape), np.inf
    for number in range(passes):
        program = ladders, asked.group_starts, asked.chances, splits[..., None]
        values = backward(*program)
        if (bound := float(values[0, ladders.full].sum())) < lowest:
            lowest, best = bound, values
        slope = centred(forward(*program, values)[0])
        momentum, scale = 0.7 * momentum + 0.3 * slope, 0.9 * scale + 0.1 * slope**2
        step = momentum / (np.sqrt(scale / (1 - 0.9 ** (number + 1))) + 1e-12)
        splits -= FIRST_STEP * (1 - number / passes) * fares * centred(step)
    proved = min(lowest + float(instance.stock_salvage.sum()), lp_bound(instance))
    return Relaxation(best, proved if ladders.exact else None)


class Lagrangian(OverValues):
    """`lagrangian`: accept a request that pays more than its resources' units are worth.

    Each resource has a dynamic program of its own, in which it gets a share of each fare.

    Attributes:
        upper_bound: No policy earns more, and it is at most the LP's. None if uses are not whole.
    """

    supports = Supports("lagrangian", SEVERAL_ITEMS, SEVERAL_PHASES, NETWORKS)

    def __init__(self, instance: Source) -> None:
        instance = self._accept(instance)
        values, self.upper_bound = relaxation(instance)
        super().__init__(instance, values)
