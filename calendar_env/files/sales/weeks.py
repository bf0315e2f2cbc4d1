"""Rows as one clean row per series and week, with a count of everything set aside."""

import datetime
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calendar_env.files.sales.rows import Rows
from calendar_env.support.arrays import Floats, Ints, sums_by
from calendar_env.support.errors import InputError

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


class Tally:
    """For each series, how many rows or weeks were special, by what was done about them."""

    def __init__(self) -> None:
        self._counts: dict[str, Floats] = {}

    def add(self, reason: str, series: Any, counts: Any) -> None:
        self._counts[reason] = sums_by(series, counts)

    def of(self, series: int) -> dict[str, int]:
        return {
            reason: int(counts[series])
            for reason, counts in self._counts.items()
            if series < len(counts) and counts[series]
        }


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


def weekly_histories(
    table: pd.DataFrame, features: pd.DataFrame, timeline: Timeline, duplicates: str | None
) -> tuple[list[History], dict[str, str]]:
    """Every series' rows as weeks, and the reason for each whose rows cannot be told apart."""
    names, tally = table["series"].cat.categories, Tally()
    values = features.set_axis(range(features.shape[1]), axis=1)
    rows = (
        table.reindex(columns=["day", *MEASURES])
        .join(values)
        .assign(series=table["series"].cat.codes, week=timeline.weeks(table["day"]))
    )
    rows["key"] = rows["day"] if timeline.daily else rows["week"]
    rows = _without_duplicates(rows, duplicates, tally)
    faults = {names[series]: fault for series, fault in _clashes(rows, timeline)}
    weeks = _usable_weeks(_by_week(rows, values.columns), timeline, tally)
    means = weeks[values.columns].set_axis(features.columns, axis=1)
    tally.add("blank feature values, set to the usual", weeks["series"], means.isna().sum(axis=1))
    sales, labels = weeks[["price", "units"]], _labels(weeks, timeline)
    places = weeks.groupby("series").indices
    histories = []
    for series in rows["series"].unique().tolist():
        if names[series] not in faults:
            own = places.get(series, [])
            parts = sales.iloc[own], means.iloc[own], labels.iloc[own]
            histories.append(History(names[series], *parts, tally.of(series)))
    return histories, faults


def _without_duplicates(rows: pd.DataFrame, rule: str | None, tally: Tally) -> pd.DataFrame:
    """Rows that still share a date are marked as in `conflict`."""
    if rule == "sum":
        tally.add("duplicate rows added up", rows["series"], rows.duplicated(["series", "key"]))
        return rows.assign(conflict=False)
    dropped = rows.duplicated()
    if rule is not None:
        dropped[~dropped] = rows[~dropped].duplicated(["series", "key"], keep=rule)
    tally.add("duplicate rows dropped", rows["series"], dropped)
    rows = rows[~dropped]
    return rows.assign(conflict=rows.duplicated(["series", "key"], keep=False))


def _clashes(rows: pd.DataFrame, timeline: Timeline) -> Iterator[tuple[int, str]]:
    dates = rows.groupby("series")["key"].nunique()
    for series, keys in rows[rows["conflict"]].groupby("series")["key"]:
        if keys.nunique() > max(2, MOST_CONFLICTS * dates[series]):
            first, second = keys.index[keys == keys.iloc[0]][:2]
            fault = (
                f"{keys.nunique():,} {'days' if timeline.daily else 'weeks'} have duplicate rows "
                f"that differ, such as rows {first} and {second}; name the column that tells them "
                f"apart with --by, or choose --duplicates sum, first or last"
            )
            yield series, fault


def _by_week(rows: pd.DataFrame, features: pd.Index) -> pd.DataFrame:
    """A row for each series and week, indexed by week, at the mean price paid."""
    rows = rows.sort_values(["day", *MEASURES])  # so that no sum depends on the file's order
    weight = rows["units"].clip(lower=0).where(rows["price"] > 0, 0)
    grouped = rows.assign(
        weight=weight,
        worth=weight * rows["price"],
        price=rows["price"].where(rows["price"] > 0),
        blank=rows["units"].isna(),
        stockout=rows["stockout"].fillna(0) != 0,
    ).groupby(["series", "week"])
    weeks = grouped[["units", "blank", "stockout", "conflict"]].sum()
    low, high = grouped["price"].min(), grouped["price"].max()
    paid = (grouped["worth"].sum() / grouped["weight"].sum()).fillna(grouped["price"].mean())
    weeks["price"], weeks["rows"] = low.where(low == high, paid), grouped.size()
    weeks["day"], weeks["days"] = grouped["day"].first(), grouped["day"].nunique()
    return pd.concat([weeks, grouped[list(features)].mean()], axis=1).reset_index("series")


def _usable_weeks(weeks: pd.DataFrame, timeline: Timeline, tally: Tally) -> pd.DataFrame:
    series = weeks["series"].to_numpy()
    first, last = np.diff(series, prepend=-1) != 0, np.diff(series, append=-1) != 0
    tally.add("missing weeks", series, (np.diff(weeks.index, prepend=0) - 1) * ~first)
    sold_by_then = (weeks["units"] > 0).groupby(series).cumsum()
    aside = {
        "weeks with conflicting rows, left out": weeks["conflict"] > 0,
        "stock-out weeks, left out": weeks["stockout"] > 0,
        "weeks with blank units, left out": weeks["blank"] > 0,
        "weeks of net returns, left out": weeks["units"] < 0,
        "weeks without a price above zero, left out": weeks["price"].isna(),
        "weeks before the first sale, left out": sold_by_then == 0,
    }
    if timeline.daily:
        short = weeks["days"] < weeks["days"].groupby(series).transform("median")
        aside["part weeks at either end, left out"] = short & (first | last)
        tally.add("daily rows summed to weeks", series, weeks["rows"])
        tally.add("weeks with days missing, taken as no sales", series, short & ~(first | last))
    usable = np.ones(len(weeks), dtype=bool)
    for reason, flags in aside.items():
        tally.add(reason, series, flags & usable)
        usable &= ~flags.to_numpy()
    tally.add("zero-sales weeks, kept", series, (weeks["units"] == 0) & usable)
    return weeks[usable]


def _labels(weeks: pd.DataFrame, timeline: Timeline) -> pd.Series:
    if timeline.dated and not timeline.daily:
        places, days = pd.factorize(weeks["day"])
        labels = [datetime.date.fromordinal(int(day)).isoformat() for day in days]
    else:
        places, numbers = pd.factorize(weeks.index)
        labels = list(map(timeline.label, numbers))
    return pd.Series(np.array(labels, dtype=object)[places], weeks.index)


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
