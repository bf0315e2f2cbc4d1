"""The periods that rows fall into: weeks, or for a monthly history months."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calendar_env.fit.sales.rows import Rows
from calendar_env.fit.sales.week_numbers import Numbering
from calendar_env.problem.notes import Note
from calendar_env.support.arrays import Floats, Ints
from calendar_env.support.errors import InputError

WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
UNIX_EPOCH = datetime.date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Timeline:
    """Week w is dated on day `7 * w + offset`. For plain week numbers the offset is 0.

    In a `monthly` history, what the fit calls weeks are months, counted from 1970.
    """

    dated: bool
    daily: bool
    offset: int
    monthly: bool = False
    numbering: Numbering | None = None

    @property
    def per_year(self) -> int:
        return 12 if self.monthly else 52

    def periods_in(self, weeks: int) -> int:
        return max(round(weeks * self.per_year / 52), min(weeks, 1))

    def worded(self, text: str) -> str:
        """With months for weeks, if the history is monthly. A note keeps its kind."""
        changed = text.replace("week", "month") if self.monthly else text
        return text.reworded(changed) if isinstance(text, Note) else changed

    def weeks(self, days: Any) -> Ints:
        days = np.asarray(days, dtype=np.int64)
        if self.monthly:
            return (
                (days - UNIX_EPOCH).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
            )
        # A daily row belongs to the week that ends next, and a weekly one to the nearest.
        return (days - self.offset + (6 if self.daily else 3)) // 7

    def label(self, week: int) -> str:
        if self.monthly:
            return str(np.datetime64(int(week), "M"))
        if self.numbering:
            return self.numbering.label(int(week))
        day = 7 * int(week) + self.offset
        return datetime.date.fromordinal(day).isoformat() if self.dated else str(week)

    def years(self, weeks: Any) -> Floats:
        return np.asarray(weeks) / (
            365.2425 / 7 if self.dated and not self.monthly else self.per_year
        )


def find_timeline(rows: Rows, week_ends: str | None) -> Timeline:
    if not rows.dated:
        return Timeline(dated=False, daily=False, offset=0, numbering=rows.numbering)
    table = (
        rows.table.dropna(subset="day")
        .drop_duplicates(["series", "day"])
        .sort_values(["series", "day"])
    )
    gaps = np.diff(np.unique(table["day"]))
    if len(gaps) and np.quantile(gaps, 0.1) > 20:
        if np.quantile(gaps, 0.1) > 45:
            raise InputError(
                "the dates are more than a month apart, and the fit needs months, weeks or days"
            )
        return Timeline(dated=True, daily=False, offset=0, monthly=True)
    steps = table.groupby("series", observed=True)[["day", "price"]].diff().dropna(subset="day")
    weekdays: pd.Series = table["day"].astype(np.int64) % 7  # 0 is Sunday
    if not len(steps) or ((steps["day"] < 5).mean() < 0.2 and (steps["day"] % 7 == 0).mean() > 0.4):
        return Timeline(dated=True, daily=False, offset=int(weekdays.mode().get(0, 0)))
    changes = weekdays[steps.index[(steps["day"] == 1) & (steps["price"].abs() > 0)]].value_counts()
    first, last = int(table["day"].min()), int(table["day"].max())
    if week_ends is not None:
        offset = WEEKDAYS.index(week_ends) + 1
    elif len(changes) and changes.iloc[0] >= max(3, 0.8 * changes.sum()):
        offset = int(changes.index[0]) - 1  # weeks start when prices change
    else:
        offset = last if (last - first + 1) % 7 == 0 and gaps.mean() < 1.5 else 0
    return Timeline(dated=True, daily=True, offset=offset % 7)
