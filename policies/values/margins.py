"""Per-item values as a margin for each product, which is how a large family is searched."""

import numpy as np

from calendar_env.evaluation.engine.lattice import telling_offers
from calendar_env.evaluation.engine.recursion import ItemMenu, ItemRecursion
from calendar_env.support.arrays import Floats, share
from policies.offers.best import is_exact


class ProductMargins:
    """In one phase, what a unit of demand for each product adds to revenue, now and later.

    Attributes:
        menu: The offers of one product.
        exact: Whether the best offer for these margins is the best offer. It is not where an
            offer splits a unit, or where the best offer is itself found by a heuristic.
    """

    def __init__(self, recursion: ItemRecursion, phase: int) -> None:
        instance = recursion.instance
        singles = instance.family.singles
        self.menu: ItemMenu = recursion.menu(phase, singles)
        self._products = np.array([product for (product,) in singles], dtype=np.int64)
        self._width = instance.n_products
        alone = instance.phases[phase].demand.mean(instance.family.masks(singles))
        self._per_unit = share(1, alone.sum(axis=1))
        offers, complete = telling_offers(instance, phase)
        self.exact = complete and offers is singles and is_exact(instance, phase)

    def from_scores(self, scores: Floats) -> Floats:
        """From rows of scores of `menu`, to rows of margins."""
        margins = np.zeros((len(scores), self._width))
        margins[:, self._products] = scores * self._per_unit
        return margins
