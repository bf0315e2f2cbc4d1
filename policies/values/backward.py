"""A backward recursion whose results are read going forward, in bounded memory."""

import math
from collections.abc import Callable
from typing import Any, Literal

KEEP_ALL_BYTES = 400 * 2**20


class BackwardValues:
    """`values[t]` for t from 0 to `periods`, where `values[t] = step(values[t + 1], t)`.

    If they are too many to keep, one in every sqrt(periods) is kept, and those in between are
    worked out again when asked for.
    """

    def __init__(
        self,
        final: Any,
        step: Callable[[Any, int], Any],
        periods: int,
        keep: Literal["all", "what fits", "first"] = "what fits",
    ) -> None:
        self._step, self._periods = step, periods
        if keep == "what fits" and final.nbytes * periods > KEEP_ALL_BYTES:
            self._stride = math.isqrt(periods)
        else:
            self._stride = periods if keep == "first" else 1
        self._kept = {periods: final}
        self._between: dict[int, Any] = {}
        values = final
        for period in reversed(range(periods)):
            values = step(values, period)
            if period % self._stride == 0:
                self._kept[period] = values

    def __getitem__(self, period: int) -> Any:
        if period in self._kept:
            return self._kept[period]
        between = self._between  # another thread may replace it
        if period not in between:
            end = min(period + -period % self._stride, self._periods)
            values, between = self._kept[end], {}
            for earlier in reversed(range(period - period % self._stride + 1, end)):
                values = between[earlier] = self._step(values, earlier)
            self._between = between
        return between[period]
