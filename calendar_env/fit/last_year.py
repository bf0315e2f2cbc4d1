"""What a fitted item remembers of its history: last year, its ladder and its regular price."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calendar_env.fit.ladder import price_ladder
from calendar_env.fit.sales.weeks import History
from calendar_env.problem.items import Item, Refit
from calendar_env.problem.rules.keys import Rules
from calendar_env.support.arrays import Floats, Ints

REGULAR_SHARE = 0.25  # of last year's weeks are at the regular price or above
KNOWN_SHARE = 0.8  # of last year must be in the file, for its sales to be reported
RECENT_WEIGHT = 3


def significant(values: Floats | float, digits: int) -> Floats:
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values)


def _lately(history: History, weeks: int) -> pd.Series:
    prices = history.table["price"]
    return prices[prices.index > prices.index[-1] - weeks]


def recent_ladder(history: History, year: int) -> tuple[float, ...]:
    """From the range of last year's prices, or of as many years as give three to choose from."""
    charged = history.charged
    for years in (1, 2):
        prices = _lately(history, years * year)
        within = charged[
            (charged.index >= 0.97 * prices.min()) & (charged.index <= 1.03 * prices.max())
        ]
        if len(within) >= min(3, len(charged)):
            extra = (RECENT_WEIGHT - 1) * within.index.isin(prices) * (within > 1)
            return price_ladder(within * (1 + extra))
    return price_ladder(charged)


def _regular_price(history: History, ladder: Sequence[float], year: int) -> float:
    prices = _lately(history, year)
    usual = [price for price in ladder if (prices >= 0.995 * price).mean() >= REGULAR_SHARE]
    return max(usual, default=min(ladder))


def _weeks_a_year_before(history: History, weeks: Ints, year: int) -> tuple[Ints, Ints]:
    """Their numbers, and their rows. A week that the file lacks is like the one before it."""
    then = weeks[0] - year + (weeks - weeks[0]) % year
    return then, (history.table.index.searchsorted(then, side="right") - 1).clip(0)


def past_prices(history: History, weeks: Ints, year: int) -> Floats:
    """The price a year before each of the `weeks`."""
    rows = _weeks_a_year_before(history, weeks, year)[1]
    return significant(history.table["price"].to_numpy()[rows], 6)


def past_units(history: History, weeks: Ints, year: int) -> Floats:
    """The units sold a year before each of the `weeks`."""
    rows = _weeks_a_year_before(history, weeks, year)[1]
    return significant(history.table["units"].to_numpy()[rows], 9)


def with_past_prices(ladder: Sequence[float], prices: Floats) -> tuple[float, ...]:
    """A ladder on which last year's prices can be kept."""
    return tuple(sorted({*ladder, *prices.tolist()}, reverse=True))


def fitted_item(
    history: History,
    ladder: Sequence[float],
    weeks: Ints,
    year: int,
    refits: Sequence[Refit],
    shelf_weeks: Sequence[int] = (),
) -> Item:
    """With no stock yet.

    In `shelf_weeks` its rivals have sales, so a week without a row is one in which it sold nothing.
    """
    then, table = _weeks_a_year_before(history, weeks, year)[0], history.table
    has_row, on_file = np.isin(then, table.index), np.isin(then, [*table.index, *shelf_weeks])
    units = past_units(history, weeks, year) * (has_row | ~on_file)
    return Item(
        history.name,
        0,
        tuple(ladder),
        round(history.cost, 6),
        rules=Rules(regular_price=_regular_price(history, ladder, year)),
        past_prices=tuple(past_prices(history, weeks, year).tolist()),
        past_units=tuple(units.tolist()) if on_file.mean() >= KNOWN_SHARE else None,
        refits=tuple(refits),
    )
