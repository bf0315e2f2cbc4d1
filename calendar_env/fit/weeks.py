"""Rows as one clean row per series and week, with a count of everything set aside."""

import datetime
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calendar_env.arrays import Floats, Ints
from calendar_env.errors import InputError
from calendar_env.fit.rows import Rows

WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
DUPLICATE_RULES = ["sum", "first", "last"]
MOST_CONFLICTS = 0.1  # past this share, repeated dates mean a missing --by and not a slip
MEASURES = ["price", "units", "stockout"]


@dataclass(frozen=True)
class Timeline:
    """Week w is dated on day `7 * w + offset`. For plain week numbers the offset is 0."""

    dated: bool
    daily: bool
    offset: int

    def weeks(self, days: Any) -> Ints:
        # A daily row belongs to the week that ends next, and a weekly one to the nearest.
        return (np.asarray(days, dtype=np.int64) - self.offset + (6 if self.daily else 3)) // 7

    def label(self, week: int) -> str:
        day = 7 * int(week) + self.offset
        return datetime.date.fromordinal(day).isoformat() if self.dated else str(week)

    def years(self, weeks: Any) -> Floats:
        return np.asarray(weeks) / (365.2425 / 7 if self.dated else 52)


@dataclass(frozen=True)
class History:
    """One series. `table` has the price and units of each usable week, indexed by week.

    Attributes:
        counts: How many rows or weeks were special, by what was done about them.
        labels: For each week, its date as the file gave it.
    """

    name: str
    table: pd.DataFrame
    features: pd.DataFrame
    labels: pd.Series
    counts: dict[str, int]


def find_timeline(rows: Rows, week_ends: str | None) -> Timeline:
    if not rows.dated:
        return Timeline(dated=False, daily=False, offset=0)
    table = (
        rows.table.dropna(subset="day")
        .drop_duplicates(["series", "day"])
        .sort_values(["series", "day"])
    )
    steps = table.groupby("series", observed=True)[["day", "price"]].diff().dropna(subset="day")
    weekdays = table["day"].astype(np.int64) % 7  # 0 is Sunday
    if len(steps) and steps["day"].quantile(0.1) > 20:
        raise InputError("the dates are a month or more apart, and the fit needs weeks or days")
    if not len(steps) or (steps["day"] < 5).mean() < 0.2:
        return Timeline(dated=True, daily=False, offset=int(weekdays.mode().get(0, 0)))
    changes = weekdays[steps.index[(steps["day"] == 1) & (steps["price"].abs() > 0)]].value_counts()
    first, last = int(table["day"].min()), int(table["day"].max())
    if week_ends is not None:
        offset = WEEKDAYS.index(week_ends) + 1
    elif len(changes) and changes.iloc[0] >= max(3, 0.8 * changes.sum()):
        offset = int(changes.index[0]) - 1  # weeks start when prices change
    else:
        offset = last if (last - first + 1) % 7 == 0 else 0
    return Timeline(dated=True, daily=True, offset=offset % 7)


def weekly_history(
    name: str,
    rows: pd.DataFrame,
    features: pd.DataFrame,
    timeline: Timeline,
    duplicates: str | None,
) -> History:
    """One series' rows as weeks. Raises `InputError` if they cannot be told apart."""
    counts = Counter[str]()
    values = features.set_axis(range(features.shape[1]), axis=1)
    rows = (
        rows.reindex(columns=["day", *MEASURES])
        .join(values)
        .assign(week=timeline.weeks(rows["day"]))
    )
    rows["key"] = rows["day"] if timeline.daily else rows["week"]
    rows = _without_duplicates(rows, timeline, duplicates, counts).sort_values(["day", *MEASURES])
    weight = rows["units"].clip(lower=0).where(rows["price"] > 0, 0)
    rows = rows.assign(
        weight=weight,
        worth=weight * rows["price"],
        price=rows["price"].where(rows["price"] > 0),
        blank=rows["units"].isna(),
        stockout=rows["stockout"].fillna(0) != 0,
    )
    grouped = rows.groupby("week")
    weeks = grouped[["units", "weight", "worth", "blank", "stockout", "conflict"]].sum()
    low, high = grouped["price"].min(), grouped["price"].max()
    mean_price = (weeks["worth"] / weeks["weight"]).fillna(grouped["price"].mean())
    weeks["price"] = low.where(low == high, mean_price)
    counts["missing weeks"] = int(np.ptp(weeks.index) + 1 - len(weeks))
    aside = {
        "weeks with conflicting rows, left out": weeks["conflict"] > 0,
        "stock-out weeks, left out": weeks["stockout"] > 0,
        "weeks with blank units, left out": weeks["blank"] > 0,
        "weeks of net returns, left out": weeks["units"] < 0,
        "weeks without a price above zero, left out": weeks["price"].isna(),
        "weeks before the first sale, left out": (weeks["units"] > 0).cumsum() == 0,
    }
    if timeline.daily:
        days = grouped["day"].nunique()
        short, at_edge = days < days.median(), days.index.isin(days.index[[0, -1]])
        aside["part weeks at either end, left out"] = short & at_edge
        counts["daily rows summed to weeks"] = len(rows)
        counts["weeks with days missing, taken as no sales"] = int((short & ~at_edge).sum())
    usable = pd.Series(True, weeks.index)
    for reason, flags in aside.items():
        counts[reason] = int((flags & usable).sum())
        usable &= ~flags
    counts["zero-sales weeks, kept"] = int((usable & (weeks["units"] == 0)).sum())
    means = grouped[list(values.columns)].mean().set_axis(features.columns, axis=1)[usable]
    counts["blank feature values, set to the usual"] = int(means.isna().sum().sum())
    days = grouped["day"].first()[usable].astype(np.int64)
    if timeline.dated and not timeline.daily:
        labels = days.map(lambda day: datetime.date.fromordinal(day).isoformat())
    else:
        labels = days.index.to_series().map(timeline.label)
    return History(name, weeks.loc[usable, ["price", "units"]], means, labels, dict(+counts))


def _without_duplicates(
    rows: pd.DataFrame, timeline: Timeline, rule: str | None, counts: Counter[str]
) -> pd.DataFrame:
    if rule == "sum":
        counts["duplicate rows added up"] = int(rows.duplicated("key").sum())
        return rows.assign(conflict=False)
    copies = rows.duplicated()
    counts["duplicate rows dropped"], rows = int(copies.sum()), rows[~copies]
    if rule is not None:
        repeats = rows.duplicated("key", keep=rule)
        counts["duplicate rows dropped"] += int(repeats.sum())
        return rows[~repeats].assign(conflict=False)
    conflict = rows.duplicated("key", keep=False)
    clashes = rows["key"][conflict]
    if clashes.nunique() > max(2, MOST_CONFLICTS * rows["key"].nunique()):
        first, second = clashes.index[clashes == clashes.iloc[0]][:2]
        raise InputError(
            f"{clashes.nunique():,} {'days' if timeline.daily else 'weeks'} have duplicate rows "
            f"that differ, such as rows {first} and {second}; name the column that tells them "
            f"apart with --by, or choose --duplicates sum, first or last"
        )
    return rows.assign(conflict=conflict)


def combine(name: str, members: list[History]) -> History:
    """Series that share a price, as one: total units at their mean price.

    A week is left out if a member that was on sale before and after it has no usable row.
    """
    stacked = pd.concat([member.table for member in members]).groupby("week")
    table = stacked.agg(price=("price", "mean"), units=("units", "sum"))
    spans = [(m.table.index.min(), m.table.index.max()) for m in members if len(m.table)]
    on_sale = sum((table.index >= first) & (table.index <= last) for first, last in spans)
    whole = stacked.size() == on_sale
    counts = sum((Counter(member.counts) for member in members), Counter[str]())
    counts["weeks that lack a member of the group, left out"] = int((~whole).sum())
    differ = stacked["price"].max() > 1.01 * stacked["price"].min()
    counts["weeks in which the group's prices differed, averaged"] = int((differ & whole).sum())
    features = pd.concat([member.features for member in members]).groupby("week").mean()
    labels = pd.concat([member.labels for member in members]).groupby("week").first()
    return History(name, table[whole], features[whole], labels[whole], dict(+counts))
