"""Long spells of nearly no sales, in which a product must have been delisted."""

import dataclasses

import numpy as np

from calendar_env.fit.sales.timeline import Timeline
from calendar_env.fit.sales.weeks import History

NEARLY_NONE, ABRUPT = 0.03, 0.25  # shares of a usual week's sales
FEWEST_USUAL_UNITS, SHORTEST_WEEKS = 30, 6


def without_spells(history: History, timeline: Timeline) -> History:
    """A spell stays if it came on gently, came at a far higher price, or comes every year."""
    table = history.table
    units, prices, weeks = table["units"].to_numpy(), table["price"].to_numpy(), table.index
    usual = np.quantile(units, 0.7) if len(units) else 0
    if usual < FEWEST_USUAL_UNITS:
        return history
    low, kept, warnings = units <= NEARLY_NONE * usual, np.ones(len(units), dtype=bool), []
    for start, stop in np.flatnonzero(np.diff(low, prepend=False, append=False)).reshape(-1, 2):
        beside = units[[k for k in (start - 2, start - 1, stop, stop + 1) if 0 <= k < len(units)]]
        year = timeline.per_year
        other_years = weeks.isin([*(weeks[start:stop] - year), *(weeks[start:stop] + year)])
        if (
            stop - start >= max(timeline.periods_in(SHORTEST_WEEKS), 3)
            and np.mean(beside) >= ABRUPT * usual
            and np.median(prices[start:stop]) <= 1.2 * prices[~low].max()
            and not (other_years.any() and low[other_years].mean() > 0.5)
        ):
            kept[start:stop] = False
            first, last = history.labels.iloc[[start, stop - 1]]
            warnings.append(
                f"it sold nearly nothing from {first} to {last}, as if it was delisted, so those "
                f"{stop - start} weeks were left out"
            )
    if kept.all():
        return history
    count = {timeline.worded("weeks of nearly no sales, left out"): int((~kept).sum())}
    return dataclasses.replace(
        history,
        table=table[kept],
        features=history.features[kept],
        labels=history.labels[kept],
        sold_out=history.sold_out[kept],
        counts=history.counts | count,
        warnings=tuple(warnings),
    )
