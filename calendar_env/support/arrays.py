"""Array type names and small numeric helpers."""

from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Keys = NDArray[np.uint64]

Array = TypeVar("Array", bound=np.ndarray)

TIE = 1e-11  # relative; scores this close are equal, so that units never decide a choice


def frozen(array: Array) -> Array:
    """The same array, made read-only."""
    array.flags.writeable = False
    return array


def floats(values: ArrayLike) -> Floats:
    """A read-only float copy."""
    return frozen(np.array(values, dtype=np.float64))


def share(part: ArrayLike, whole: ArrayLike) -> Floats:
    """`part / whole`, and 0 where `whole` is 0."""
    top, bottom = np.asarray(part, dtype=float), np.asarray(whole, dtype=float)
    return top / np.where(bottom == 0, np.inf, bottom)


def sums_by(group: Ints, values: Floats) -> Floats:
    """The sum of `values` in each group, where groups are numbered from 0."""
    return np.asarray(np.bincount(group, values), dtype=np.float64)


def first_best(scores: Floats) -> Any:
    """Along the last axis, the first index whose score ties with the highest."""
    best = scores.max(axis=-1, keepdims=True)
    return (scores >= best - TIE * np.abs(best)).argmax(axis=-1)


def distinct_rows(rows: Array) -> tuple[Array, Ints]:
    """The distinct rows of a matrix, and where each original row stands among them."""
    packed = np.packbits(rows, axis=1) if rows.dtype == np.bool_ else rows
    packed = np.ascontiguousarray(packed)
    as_bytes = packed.view(np.dtype((np.void, packed.itemsize * packed.shape[1]))).ravel()
    _, first, inverse = np.unique(as_bytes, return_index=True, return_inverse=True)
    return cast(Array, rows[first]), inverse
