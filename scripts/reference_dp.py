"""One phase of one-customer demand as a QuantEcon problem, to time and check the DP against."""

from typing import Any

import numpy as np
from quantecon.markov import DiscreteDP
from scipy import sparse

from calendar_env import Instance


def as_discrete_dp(instance: Instance) -> Any:
    """A state for each joint stock, the last being full, and an action for each offer in stock."""
    masks, shape = instance.family.listed_masks, tuple(instance.stock.astype(int) + 1)
    means = instance.phases[0].demand.mean(masks)
    sells = instance.by_item(means)
    stock = np.indices(shape).reshape(len(shape), -1).T
    sold_out = (stock == 0)[:, instance.item_of].astype(float)
    state, action = np.nonzero(sold_out @ masks.T == 0)
    strides = np.array([np.prod(shape[item + 1 :], dtype=int) for item in range(len(shape))])
    chances = np.column_stack([sells[action], 1 - sells[action].sum(axis=1)])
    targets = state[:, None] - np.append(strides, 0)
    row, column = np.nonzero(chances)
    transitions = sparse.csr_matrix(
        (chances[row, column], (row, targets[row, column])), shape=(len(state), len(stock))
    )
    return DiscreteDP((means @ instance.prices)[action], transitions, 1.0, state, action)
