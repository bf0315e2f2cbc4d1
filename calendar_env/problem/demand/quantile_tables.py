"""Quantile functions in a form that compiled code reads in nanoseconds."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from calendar_env.support.arrays import Floats, inlined

NO_TABLE, POINTS, CURVE = range(3)  # a table's first entry
REACH, PIECES, TERMS = 12.0, 48, 10  # a curve spans the log odds from -REACH to REACH
TOLERANCE = 2e-12  # relative; a piece that misses SciPy's value by more is left to SciPy


def of_points(chances: Floats, first: float, factor: float) -> Floats:
    """For the amounts `first`, `first + 1` and so on, times `factor`."""
    return np.concatenate([[POINTS, first, factor], chances.cumsum()[:-1]])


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
def quantile(table: Floats, chance: float) -> float:
    """NaN where the table does not tell."""
    if table[0] == POINTS:
        return (table[1] + np.searchsorted(table[3:], chance, "right")) * table[2]
    place = (math.log(chance / (1 - chance) + 1e-300) + REACH) * (PIECES / 2 / REACH)
    if table[0] == NO_TABLE or not 0 <= place < PIECES:
        return math.nan
    first, x, above, beyond = 1 + int(place) * TERMS, 2 * (place - int(place)) - 1, 0.0, 0.0
    for term in range(TERMS - 1, 0, -1):  # Clenshaw's sum
        above, beyond = table[first + term] + 2 * x * above - beyond, above
    return math.exp(table[first] + x * above - beyond)
