"""From a model's raw predictions to demand that never rises with price."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from calendar_env.fit.models import Blend, Inputs
from calendar_env.support.arrays import Floats

BREAKPOINTS, SAMPLES = 10, 100


class Curve(NamedTuple):
    """One week's demand against price: as the model has it, and monotone and piecewise linear."""

    sampled_prices: Floats
    raw: Floats
    breakpoints: Floats
    heights: Floats

    def at(self, prices: Floats | float) -> Floats:
        return np.asarray(np.interp(prices, self.breakpoints, self.heights))

    def flattened(self, price: float) -> "Curve":
        """With the demand that it has at `price`, at every price."""
        return self._replace(heights=np.full(len(self.heights), self.at(price)))


def monotone_curve(prices: Floats, raw: Floats) -> Curve:
    """Least squares on relative errors, over curves that fall or stay level between breakpoints."""
    breakpoints = np.geomspace(prices[0], prices[-1], BREAKPOINTS)
    # A height is the last one plus the drops after it, so none of the unknowns may be negative.
    drops = np.triu(np.ones((BREAKPOINTS, BREAKPOINTS)))
    design = np.column_stack([np.interp(prices, breakpoints, column) for column in drops.T])
    sizes, _ = nnls(design * (raw.mean() / raw)[:, None], np.ones(len(raw)), maxiter=1000)
    return Curve(prices, raw, breakpoints, sizes[::-1].cumsum()[::-1] * raw.mean())


def weekly_curves(
    model: Blend, weeks: Inputs, seen: Floats, lags: tuple[int, ...] = ()
) -> list[Curve]:
    """A curve for each week, spanning the `seen` prices and that week's own.

    The features in `lags` follow the price, which gives demand once that price has been held.
    """
    low, high = np.minimum(weeks.prices, seen.min()), np.maximum(weeks.prices, seen.max())
    prices = np.geomspace(low, np.maximum(high, low * 1.001), SAMPLES, axis=1)
    repeated = weeks.rows(np.repeat(np.arange(len(prices)), SAMPLES))
    repeated.features[:, lags] = np.log(prices).reshape(-1, 1)
    raw = model.units(repeated._replace(prices=prices.ravel())).reshape(prices.shape)
    return [monotone_curve(*week) for week in zip(prices, np.maximum(raw, 1e-300), strict=True)]
