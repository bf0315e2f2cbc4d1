"""The question of the best offer, and its answer by trying every one."""

from typing import NamedTuple

import numpy as np

from calendar_env.support.arrays import Bools, Floats, first_best

SCORES_AT_ONCE = 1_000_000


class Wanted(NamedTuple):
    """Best offers are wanted, one for each row of `margins`."""

    margins: Floats
    available: Bools | None = None  # the products that each row may use
    start: Bools | None = None  # an offer for a heuristic to begin from
    thorough: bool = False  # a heuristic should climb from several offers

    def usable_margins(self) -> Floats:
        """For substitutable demand, where a product with no margin never helps."""
        margins = self.margins if self.available is None else self.margins * self.available
        return np.array(margins, float, order="C")


def best_by_listing(masks: Bools, means: Floats, wanted: Wanted) -> Bools:
    best = np.empty(len(wanted.margins), dtype=np.int64)
    size = max(1, SCORES_AT_ONCE // len(masks))
    for first in range(0, len(best), size):
        rows = slice(first, first + size)
        scores = wanted.margins[rows] @ means.T
        if wanted.available is not None:
            scores[(~wanted.available[rows]).astype(float) @ masks.T > 0] = -np.inf
        best[rows] = first_best(scores)
    return masks[best]
