"""Each resource plans against the spread of the others' stock.

Resource i's program pays it fare - sum over the other resources k of (V_k(X_k) - V_k(X_k - 1)),
where each X_k is drawn from k's own distribution of stock. Values and distributions are updated in
turn.
"""

import numpy as np
from scipy import sparse

from baselines.networks.lagrangian import own_bid_prices
from baselines.networks.passes import backward, forward, requested
from baselines.networks.unit_values import OverValues
from calendar_env.files.loading import Source
from calendar_env.problem.features import NETWORKS, SEVERAL_ITEMS, SEVERAL_PHASES, Supports
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.support import budgets
from calendar_env.support.arrays import Floats, share

ROUNDS, DAMPING = 10, 0.5
MOST_PARTS = 8


@per_instance
def mean_field_values(instance: Instance) -> Floats:
    asked = requested(instance, "mean-field")
    ladders, product = asked.ladders, asked.ladders.pair_product
    pairs, ones = np.arange(len(product)), np.ones(len(product))
    slot_pairs = sparse.csr_array((ones, (ladders.pair_slot, pairs)))
    of_product = sparse.csr_array((ones, (pairs, product)))
    others = (slot_pairs @ of_product @ of_product.T - slot_pairs).toarray()  # by slot and pair
    work = asked.chances.size * np.diff(ladders.first_level).mean()
    count = int(np.clip(budgets.MEAN_FIELD * budgets.OPERATIONS_PER_SECOND / work, 1, MOST_PARTS))
    fares = instance.worths[product] * ladders.lot
    has = np.ones((instance.periods, len(others)))
    parts = np.empty((*has.shape, count))  # of each slot's unit value
    parts[:, ladders.pair_slot] = own_bid_prices(instance, asked)[:, None]
    for number in range(ROUNDS):
        # The others' unit values are independent, so their variances add up and not their spreads.
        means, spreads = parts.mean(axis=2), parts.std(axis=2)
        narrowing = share(np.sqrt(spreads**2 @ others), spreads @ others)
        deviations = others.T @ (parts - means[..., None])
        net = (fares - means @ others)[..., None] - narrowing[..., None] * deviations
        chances = asked.chances * np.exp(np.log(has + 1e-300) @ others)
        values = backward(ladders, asked.group_starts, chances, net)
        if number < ROUNDS - 1:
            _, new_has, new_parts = forward(ladders, asked.group_starts, chances, net, values)
            has, parts = has + DAMPING * (new_has - has), parts + DAMPING * (new_parts - parts)
    return values


class MeanField(OverValues):
    """`mean-field`: accept a request that pays more than its resources' units are worth.

    In a resource's own dynamic program, a request pays its fare less the other resources' unit
    values, which are drawn from their own distributions; and nothing if one of them has run out.
    """

    supports = Supports("mean-field", SEVERAL_ITEMS, SEVERAL_PHASES, NETWORKS)

    def __init__(self, instance: Source) -> None:
        instance = self._accept(instance)
        super().__init__(instance, mean_field_values(instance))
