"""The stock levels at which probabilities and values are kept."""

import math
from collections.abc import Sequence

import numpy as np

from calendar_env.evaluation.engine.lattice import Depletion
from calendar_env.market.dynamics import DUST
from calendar_env.support.arrays import Floats, Ints
from calendar_env.support.compiling import inlined

MOST_UNITS = 2**22  # levels of one item that is counted in whole units


class Grid:
    """For each item, evenly spaced levels that fall from `tops` to nothing.

    An item has exactly its possible levels if there are at most `largest_lattice`, or at most
    `largest_count` of whole units. Any other has about `cells` steps, and a demand that falls
    between two is split between them. Stock above the top never runs out, so it is worth the same.

    Attributes:
        exact: Whether every item has exactly its possible levels.
    """

    def __init__(
        self,
        falls: Sequence[Depletion],
        cells: int,
        largest_lattice: float = 0,
        largest_count: float = 0,
    ) -> None:
        self.falls, self.cells = falls, cells
        most = max(largest_lattice, cells + 1)
        self.on_lattice = np.array(
            [fall.lattice_size <= max(most, largest_count if fall.counted else 0) for fall in falls]
        )
        self.exact = bool(self.on_lattice.all())
        self.stock, self.tops = np.array([(fall.stock, fall.top) for fall in falls]).T.copy()
        self.sizes, self.steps = np.empty(len(falls), np.int64), np.empty(len(falls))
        for item, fall in enumerate(falls):
            if self.on_lattice[item]:
                self.sizes[item], self.steps[item] = fall.lattice_size, fall.step or 1.0
            else:
                count = cells + (-cells % fall.round_cells if cells > 4096 else 0)
                self.sizes[item], self.steps[item] = count + 1, fall.top / count

    @property
    def states(self) -> float:
        """The count of joint stock levels."""
        return math.prod(map(float, self.sizes))

    def levels(self) -> list[Floats]:
        """Each item's levels, falling."""
        by_item = []
        for top, size, step in zip(self.tops, self.sizes, self.steps, strict=True):
            levels = top - step * np.arange(size)
            by_item.append(np.where(levels > DUST * top, levels, 0))
        return by_item

    def nearest_levels(self, stock: Floats) -> tuple[Ints, ...]:
        """For each item, the nearest level that is in stock exactly when it is."""
        last = np.where(stock > 0, np.maximum(self.sizes - 2, 0), self.sizes - 1)
        return tuple(np.minimum(self.positions(stock).round().astype(np.int64), last).T)

    def holds(self, stock: Floats) -> bool:
        """Whether each item's amount is on one of its levels, or above them all."""
        places = np.maximum(self.tops - stock, 0) / self.steps
        on_level = (np.abs(places - places.round()) < 1e-7) & (places < self.sizes - 0.5)
        return bool((on_level | ((stock == 0) & (self.sizes > 1))).all())

    def positions(self, stock: Floats | Sequence[float]) -> Floats:
        """Where amounts of stock lie among the levels. The last axis runs over items."""
        stock = np.asarray(stock, dtype=float)
        places = np.where(stock > DUST * self.tops, (self.tops - stock) / self.steps, np.inf)
        return np.clip(places, 0, self.sizes - 1)


@inlined
def shift(quantity: float, top: float, step: float, size: int) -> tuple[int, float]:
    """How many whole levels a demand moves stock down by, and the fraction of one more."""
    if quantity >= top * (1 - DUST) or quantity >= step * size:
        return size, 0.0
    whole = int(quantity / step + 1e-7)
    fraction = quantity / step - whole
    return whole, fraction if fraction > 1e-7 or whole == 0 else 0.0
