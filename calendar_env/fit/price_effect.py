"""Whether a history shows that demand falls with price.

It does if the fitted elasticity e is below `FLAT`, and e + `STANDARD_ERRORS` * s is below 0, where
s is how far e moves when resampled stretches of the history are fitted again. Otherwise the curve
is made flat, and a plan keeps last year's prices.
"""

import numpy as np

from calendar_env.fit.sales.weeks import History
from calendar_env.problem.shops import FLAT
from calendar_env.support.arrays import Floats

STANDARD_ERRORS = 1.645  # so that 0 is outside the elasticity's 90% interval
HARDLY_VARIED = 0.02  # the standard deviation of log price
IN_STEP = 0.9  # the share of a price's variance that the other brands' prices explain


def falls_with_price(elasticity: float, moves: Floats) -> bool:
    """`moves` are how far each refit's elasticity is from it."""
    error = float(np.sqrt(np.mean(np.square(moves))))
    return elasticity < FLAT and elasticity + STANDARD_ERRORS * error < 0


def price_warnings(history: History, ladder: Floats, flat: bool, years: Floats) -> list[str]:
    warnings, prices = [], history.table["price"].to_numpy()
    if np.log(prices).std() < HARDLY_VARIED:
        warnings.append("price hardly varied, so the history says little about its effect")
    if flat:
        warnings.append(
            "demand does not fall with price in this history, or not clearly, so the curve is "
            "flat; "
            "if you know the elasticity, give it to fit as --elasticity"
        )
    seen = np.append(prices, history.charged.index)
    if ladder.max() > 1.05 * seen.max() or ladder.min() < seen.min() / 1.05:
        warnings.append("the ladder goes beyond the prices seen, so demand there is a guess")
    if np.ptp(years) < 1:
        warnings.append("the history is shorter than a year, so the season is a guess")
    return warnings


def moves_in_step(log_prices: Floats, brand: int) -> bool:
    """Whether the other brands' prices, by week and brand, nearly give this one's."""
    centred = log_prices - log_prices.mean(axis=0)
    price, others = centred[:, brand], np.delete(centred, brand, axis=1)
    spare_weeks = len(price) - others.shape[1] - 1
    if price.std() < HARDLY_VARIED or not others.size or spare_weeks < len(price) / 2:
        return False
    unexplained = price - others @ np.linalg.lstsq(others, price, rcond=1e-9)[0]
    return bool(unexplained @ unexplained / spare_weeks < (1 - IN_STEP) * price.var())
