"""The stock levels at which values are kept."""

import math
from collections.abc import Sequence

import numpy as np

from calendar_env.arrays import Floats, inlined
from calendar_env.dynamics import DUST
from calendar_env.exact.lattice import any_depletions
from calendar_env.instance import Instance


class Grid:
    """For each item, evenly spaced levels from full stock down to the least that can be left.

    An item with at most `largest_lattice` possible levels has exactly those. Any other has
    `cells` steps, between which values are interpolated.
    """

    def __init__(self, instance: Instance, cells: int, largest_lattice: float) -> None:
        falls = any_depletions(instance)
        fits = [fall.lattice_size <= max(largest_lattice, cells + 1) for fall in falls]
        self.exact = all(fits)
        self.stock = instance.stock
        pairs = list(zip(falls, fits, strict=True))
        self.sizes = np.array([f.lattice_size if fit else cells + 1 for f, fit in pairs], np.int64)
        self.steps = np.array([f.step if fit else f.reach / cells for f, fit in pairs], float)

    @property
    def states(self) -> float:
        """The count of joint stock levels."""
        return math.prod(map(float, self.sizes))

    def levels(self) -> list[Floats]:
        """Each item's levels, falling."""
        found = []
        for stock, size, step in zip(self.stock, self.sizes, self.steps, strict=True):
            levels = stock - step * np.arange(size)
            found.append(np.where(levels > DUST * stock, levels, 0))
        return found

    def positions(self, stock: Floats | Sequence[float]) -> Floats:
        """Where amounts of stock lie among the levels. The last axis runs over items."""
        stock = np.asarray(stock, dtype=float)
        places = np.where(stock > DUST * self.stock, (self.stock - stock) / self.steps, np.inf)
        return np.clip(places, 0, self.sizes - 1)


@inlined
def shift(quantity: float, stock: float, step: float, size: int) -> tuple[int, float]:
    """How many whole levels a demand moves stock down by, and the fraction of one more."""
    if quantity >= stock * (1 - DUST) or quantity >= step * size:
        return size, 0.0
    whole = int(quantity / step + 1e-7)
    fraction = quantity / step - whole
    return whole, fraction if fraction > 1e-7 or whole == 0 else 0.0
