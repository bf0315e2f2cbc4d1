"""Whether series take each other's customers."""

import numpy as np
import pandas as pd

from calendar_env.fit.sales.timeline import Timeline
from calendar_env.fit.sales.weeks import History
from calendar_env.support.arrays import Floats

FEWEST_WEEKS, MOST_SERIES = 30, 400
SURE = 2.6  # standard deviations of what chance gives
LEAST_EFFECT = 0.08  # of the others' prices on a series' sales, as an elasticity


def _leftovers(history: History, others: pd.Series, timeline: Timeline) -> tuple[Floats, Floats]:
    """Log sales and the others' prices, less what own price, features and the date explain."""
    table, years = history.table, timeline.years(history.table.index)
    log_prices = np.log(table["price"] / table["price"].mean()).to_numpy()
    knots = np.linspace(years.min(), years.max(), int(2 * np.ptp(years)) + 2)
    angles = 2 * np.pi * years[:, None] * [1, 2]
    named = [name for name in history.features if not is_rivals_price(name)]
    features = history.features[named].fillna(history.features[named].median()).fillna(0)
    level = [np.interp(years, knots, bump) for bump in np.eye(len(knots))]
    design = np.column_stack(
        [*level, log_prices, log_prices**2, np.sin(angles), np.cos(angles), features]
    )
    sold = np.log(table["units"].to_numpy() + 0.5)
    both = np.column_stack([sold, others.reindex(table.index).fillna(0)])
    left = both - design @ np.linalg.lstsq(design, both, rcond=1e-9)[0]
    return left[:, 0], left[:, 1]


def is_rivals_price(feature: object) -> bool:
    name = str(feature).casefold()
    return "price" in name and ("rival" in name or "comp" in name)


def take_each_others_customers(histories: tuple[History, ...], timeline: Timeline) -> bool:
    """Sales must rise with the others' prices, by more than they do with those of other weeks."""
    usable = [history for history in histories if len(history.table) >= FEWEST_WEEKS]
    usable = sorted(usable, key=lambda history: -history.table["units"].sum())[:MOST_SERIES]
    if len(usable) < 2:
        return False
    logs = pd.concat(
        [np.log(history.table["price"]) for history in usable], axis=1, ignore_index=True
    )
    sizes = np.array([history.table["units"].mean() for history in usable]) + 1e-9
    moves = (logs - logs.mean()).fillna(0) * sizes
    total, weeks = moves.sum(axis=1), np.sort(logs.index)
    sales, prices = np.zeros((2, len(usable), len(weeks)))
    for row, history in enumerate(usable):
        others = (total - moves[row]) / (sizes.sum() - sizes[row])
        places = np.searchsorted(weeks, history.table.index)
        sales[row, places], prices[row, places] = _leftovers(history, others, timeline)
    weights = 1 / (np.mean(sales**2, axis=1, keepdims=True) + 1e-12)
    if (weights * prices**2).sum() < 1e-6 * len(weeks):
        return False
    shifts = range(3, len(weeks) - 2)
    links = [(weights * sales * np.roll(prices, shift, axis=1)).sum() for shift in (0, *shifts)]
    effect = links[0] / (weights * prices**2).sum()
    return bool(links[0] > SURE * np.std(links[1:]) and effect > LEAST_EFFECT)
