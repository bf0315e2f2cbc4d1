"""Quantile functions in a form that compiled code reads in nanoseconds."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from calendar_env.support.arrays import Floats
from calendar_env.support.compiling import inlined

NO_TABLE, POINTS, CURVE = range(3)  # a table's first entry
FIRST, FACTOR, SLOTS, STARTS = range(1, 5)  # the next entries of a table of points
REACH, PIECES, TERMS = 12.0, 48, 10  # a curve spans the log odds from -REACH to REACH
TOLERANCE = 2e-12  # relative; a piece that misses SciPy's value by more is left to SciPy


def of_points(chances: Floats, first: float, factor: float) -> Floats:
    """For the amounts `first`, `first + 1` and so on, times `factor`.

    The chances from 0 to 1 are cut into equal slots, and each says where its search may start.
    """
    edges, slots = chances.cumsum()[:-1], 2 ** (2 * len(chances)).bit_length()
    starts = np.searchsorted(edges, np.arange(slots) / slots, "right")
    return np.concatenate([[POINTS, first, factor, slots], starts, edges, [np.inf]])


def of_curve(law: Any, factor: float) -> Floats:
    """The logarithm of the quantile, in Chebyshev pieces over the log odds."""
    if "_ppf" not in vars(type(law.dist)):  # SciPy would search for each of the nodes
        return np.array([NO_TABLE], dtype=float)
    nodes = np.append(chebyshev.chebpts1(TERMS), [-1, -0.6, 0, 0.6, 1])
    odds = (np.arange(PIECES) + (nodes[:, None] + 1) / 2) * (2 * REACH / PIECES) - REACH
    with np.errstate(all="ignore"):
        logs = np.log(law.ppf(1 / (1 + np.exp(-odds))) * factor)
        basis = chebyshev.chebvander(nodes, TERMS - 1)
        terms = np.linalg.inv(basis[:TERMS]) @ logs[:TERMS]
        terms[:, ~(np.abs(basis @ terms - logs).max(axis=0) < TOLERANCE)] = np.nan
    return np.append(CURVE, terms.T)


@inlined
def quantile(tables: Floats, start: int, chance: float) -> float:
    """From the table at `start` in the one row of `tables`. NaN where it does not tell."""
    if tables[0, start] == POINTS:
        slots = tables[0, start + SLOTS]
        edges = start + STARTS + int(slots)
        count = int(tables[0, start + STARTS + int(chance * slots)])
        count += tables[0, edges + count] <= chance  # mostly enough, and needs no branch
        while tables[0, edges + count] <= chance:
            count += 1
        return (tables[0, start + FIRST] + count) * tables[0, start + FACTOR]
    place = (math.log(chance / (1 - chance) + 1e-300) + REACH) * (PIECES / 2 / REACH)
    if tables[0, start] == NO_TABLE or not 0 <= place < PIECES:
        return math.nan
    first, x = start + 1 + int(place) * TERMS, 2 * (place - int(place)) - 1
    above = beyond = 0.0
    for term in range(TERMS - 1, 0, -1):  # Clenshaw's sum
        above, beyond = tables[0, first + term] + 2 * x * above - beyond, above
    return math.exp(tables[0, first] + x * above - beyond)
