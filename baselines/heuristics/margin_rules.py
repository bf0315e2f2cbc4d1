"""Dynamic policies that set a margin for each product, and offer what earns most at them.

The offer is the S that maximises the sum over its products of margin_j times mean demand q(j, S).
"""

import numpy as np

from calendar_env.files.loading import Source
from calendar_env.policy import Policy
from calendar_env.problem.features import NETWORKS, PAPERS_SETTING, Supports
from calendar_env.support.arrays import Bools, Floats, distinct_rows, share
from policies.offers.best import best_offers
from policies.search.linear_values import linear_values


def best_in_stock(policy: Policy, margins: Floats, stock: Floats, period: int) -> Bools:
    """For each row, the best offer of products in stock. `margins` has one row, or one for each."""
    instance, in_stock = policy.instance, policy.instance.can_sell(stock)
    rows: np.ndarray | slice = slice(None)
    if margins.ndim == 1:  # episodes then differ only in what is sold out
        in_stock, rows = distinct_rows(in_stock)
        margins = np.broadcast_to(margins, (len(in_stock), len(margins)))
    available = in_stock[:, instance.item_of]
    return best_offers(instance, instance.phase_of[period], margins, available)[rows]


class InventoryBalancing(Policy):
    """`inventory-balancing`: discount each price by how depleted its item is.

    With a share x of the stock left, the price counts for (1 - exp(-x)) / (1 - exp(-1)) of itself,
    as in Golrezaei, Nazerzadeh and Rusmevichientong (2014). In a network, x is that of
    the most depleted resource. It uses no forecast.
    """

    supports = Supports("inventory-balancing", *PAPERS_SETTING, NETWORKS)

    def offers(self, stock: Floats, period: int) -> Bools:
        instance = self.instance
        discount = np.expm1(-share(stock, instance.stock)) / np.expm1(-1)
        by_item = np.minimum.reduceat(
            discount[:, instance.uses.resources], instance.uses.first[:-1], 1
        )
        return best_in_stock(self, instance.worths * by_item[:, instance.item_of], stock, period)


class GreedyLinearValues(Policy):
    """`rst17-greedy`: the best offer of what is in stock, at prices less RST17's unit values."""

    supports = Supports("rst17-greedy", *PAPERS_SETTING)

    def __init__(self, instance: Source) -> None:
        super().__init__(instance)
        self._values = linear_values(self.instance)[1]

    def offers(self, stock: Floats, period: int) -> Bools:
        margins = self.instance.worths - self._values[period, self.instance.item_of]
        return best_in_stock(self, margins, stock, period)
