"""Rows as one clean row per series and week, with a count of everything set aside."""

import datetime
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calendar_env.fit.sales.sheets import ROW_STRIDE
from calendar_env.fit.sales.timeline import Timeline
from calendar_env.support import limits
from calendar_env.support.arrays import Floats, sums_by
from calendar_env.support.errors import whole_number

DUPLICATE_RULES = ["sum", "first", "last"]
MOST_CONFLICTS = 0.1  # past this share, repeated dates mean a missing --by and not a slip
MOST_UNSEEN_LINES = 12  # a silence that should have held more is a gap in the file, not chance
MEASURES = ["price", "units", "stockout"]


@dataclass(frozen=True)
class History:
    """One series. `table` has the price and units of each usable week, indexed by week.

    Attributes:
        counts: How many rows or weeks were special, by what was done about them.
        labels: For each week, its date as the file gave it.
        sold_out: For each week, whether stock ran out, so that demand was at least its units.
        charged: For each price on a row that sold something, the count of such rows.
        cost: That of a unit lately, if the file has it.
    """

    name: str
    table: pd.DataFrame
    features: pd.DataFrame
    labels: pd.Series
    counts: dict[str, int]
    sold_out: pd.Series
    charged: pd.Series
    cost: float = 0.0
    warnings: tuple[str, ...] = ()


class Tally:
    """For each series, how many rows or weeks were special, by what was done about them."""

    def __init__(self) -> None:
        self._counts: dict[str, Floats] = {}

    def add(self, reason: str, series: Any, counts: Any) -> None:
        self._counts[reason] = sums_by(series, counts)

    def of(self, series: int, timeline: Timeline) -> dict[str, int]:
        return {
            timeline.worded(reason): int(counts[series])
            for reason, counts in self._counts.items()
            if series < len(counts) and counts[series]
        }


def are_till_lines(table: pd.DataFrame, timeline: Timeline, duplicates: str | None) -> bool:
    """Whether each row is one sale, and not the total of a day or a week."""
    if duplicates is not None:
        return duplicates == "sum" and timeline.daily
    lines = table.groupby(["series", "day"], observed=True).size()
    if "receipt" in table and table["receipt"].nunique() > 1:
        return timeline.daily or bool((lines > 1).any())
    if not timeline.daily:
        return False
    # Rows that were exported twice, or that lack a --by, come in a fixed number for each day.
    return bool(
        (lines > 1).mean() > MOST_CONFLICTS
        and lines.value_counts(normalize=True).iloc[0] < 0.85
        and lines.nunique() > 2
    )


def weekly_histories(
    table: pd.DataFrame,
    features: pd.DataFrame,
    timeline: Timeline,
    duplicates: str | None,
    till: bool,
) -> tuple[list[History], dict[str, str]]:
    """Every series' rows as weeks, and the reason for each whose rows cannot be told apart."""
    names, tally = table["series"].cat.categories, Tally()
    values = features.set_axis(range(features.shape[1]), axis=1)
    rows = (
        table.reindex(columns=["day", *MEASURES, "cost", "rest"])
        .join(values)
        .assign(series=table["series"].cat.codes, week=timeline.weeks(table["day"]))
    )
    rows["key"] = rows["day"] if timeline.daily else rows["week"]
    rows = _without_duplicates(rows, "sum" if till else duplicates, tally)
    faults = {names[series]: fault for series, fault in _clashes(rows, timeline)}
    weeks = _by_week(rows, values.columns)
    if till and len(weeks):
        weeks = _with_silent_weeks(weeks, timeline)
    weeks = _usable_weeks(weeks, timeline, tally, till)
    sold = rows[(rows["price"] > 0) & (rows["units"] > 0)]
    charged = dict(iter(sold.groupby("series")["price"]))
    costs = weeks[weeks["cost"] > 0].groupby("series").tail(13).groupby("series")["cost"].median()
    means = weeks[values.columns].set_axis(features.columns, axis=1)
    tally.add("blank feature values, set to the usual", weeks["series"], means.isna().sum(axis=1))
    sales, labels = weeks[["price", "units"]], _labels(weeks, timeline)
    places = weeks.groupby("series").indices
    histories = []
    for series in rows["series"].unique().tolist():
        if names[series] not in faults:
            week_rows = places.get(series, [])
            parts = sales.iloc[week_rows], means.iloc[week_rows], labels.iloc[week_rows]
            prices = charged.get(series, sales["price"].iloc[week_rows]).value_counts()
            extras = weeks["stockout"].iloc[week_rows] > 0, prices, float(costs.get(series, 0))
            histories.append(History(names[series], *parts, tally.of(series, timeline), *extras))
    return histories, faults


def _without_duplicates(rows: pd.DataFrame, rule: str | None, tally: Tally) -> pd.DataFrame:
    """Rows that still share a date are marked as in `conflict`."""
    if rule == "sum":
        tally.add("rows of one date, added up", rows["series"], rows.duplicated(["series", "key"]))
        return rows.assign(conflict=False)
    dropped = rows.duplicated()
    if rule is not None:
        later = rows[~dropped].duplicated(["series", "key"], keep=rule)
        dropped |= later.reindex(rows.index, fill_value=False)
    tally.add("duplicate rows dropped", rows["series"], dropped)
    rows = rows[~dropped]
    return rows.assign(conflict=rows.duplicated(["series", "key"], keep=False))


def _clashes(rows: pd.DataFrame, timeline: Timeline) -> Iterator[tuple[int, str]]:
    dates = rows.groupby("series")["key"].nunique()
    for series, keys in rows[rows["conflict"]].groupby("series")["key"]:
        if keys.nunique() > max(2, MOST_CONFLICTS * dates[series]):
            first, second = keys.index[keys == keys.iloc[0]][:2] % ROW_STRIDE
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
    weeks["last_day"] = grouped["day"].last()
    return pd.concat([weeks, grouped[["cost", *features]].mean()], axis=1).reset_index("series")


def _with_silent_weeks(weeks: pd.DataFrame, timeline: Timeline) -> pd.DataFrame:
    """Among till lines, a week without any sold nothing."""
    firsts = weeks.reset_index().groupby("series")["week"].min()
    spans = weeks.index.max() + 1 - firsts.to_numpy()
    whole_number("the count of series times their weeks", int(spans.sum()), 0, limits.SALES_ROWS)
    series = np.repeat(firsts.index, spans)
    numbers = np.arange(spans.sum()) + np.repeat(
        firsts.to_numpy() - (spans.cumsum() - spans), spans
    )
    every_week = pd.MultiIndex.from_arrays([numbers, series], names=["week", "series"])
    whole = weeks.set_index("series", append=True).reindex(every_week).reset_index("series")
    silent = whole["rows"].isna().to_numpy()
    spells = np.cumsum(~silent)
    lengths = np.bincount(spells, silent)[spells]
    # Of weeks with a line, so one too many.
    quiet = weeks.groupby("series")["rows"].quantile(0.25).loc[series].to_numpy() - 1
    # Its price is not on file. Of those on either side, the higher is likelier to sell nothing.
    prices = whole.groupby("series")["price"]
    whole["price"] = np.where(silent, np.fmax(prices.ffill(), prices.bfill()), whole["price"])
    whole["day"] = np.where(silent, numbers * 7 + timeline.offset, whole["day"])
    whole = whole.fillna(
        dict.fromkeys(["units", "blank", "stockout", "conflict", "rows", "days"], 0)
    )
    by_chance = (lengths * quiet <= MOST_UNSEEN_LINES) & (lengths <= timeline.per_year / 2)
    return whole[~silent | by_chance]


def _usable_weeks(
    weeks: pd.DataFrame, timeline: Timeline, tally: Tally, till: bool
) -> pd.DataFrame:
    series = weeks["series"].to_numpy()
    first, last = np.diff(series, prepend=-1) != 0, np.diff(series, append=-1) != 0
    tally.add("missing weeks", series, (np.diff(weeks.index, prepend=0) - 1) * ~first)
    sold_by_then = (weeks["units"] > 0).groupby(series).cumsum()
    aside = {
        "weeks with conflicting rows, left out": weeks["conflict"] > 0,
        "stock-out weeks without sales, left out": (weeks["stockout"] > 0) & (weeks["units"] == 0),
        "weeks with blank units, left out": weeks["blank"] > 0,
        "weeks of net returns, left out": weeks["units"] < 0,
        "weeks without a price above zero, left out": weeks["price"].isna(),
        "weeks before the first sale, left out": sold_by_then == 0,
    }
    if till and timeline.daily and len(weeks):
        # A slow seller's days tell nothing, so only the file's own ends can cut a week short.
        ends, days = 7 * weeks.index + timeline.offset, weeks.groupby(level=0)["days"].max()
        busy = days.reindex(weeks.index).to_numpy() < days.median()
        cut = (ends - 6 < weeks["day"].min()) | (ends > weeks["last_day"].max())
        aside["part weeks at either end, left out"] = pd.Series(cut & busy, weeks.index)
        tally.add("till lines summed to weeks", series, weeks["rows"])
    elif timeline.daily:
        short = weeks["days"] < weeks["days"].groupby(series).transform("median")
        aside["part weeks at either end, left out"] = short & (first | last)
        tally.add("daily rows summed to weeks", series, weeks["rows"])
        tally.add("weeks with days missing, taken as no sales", series, short & ~(first | last))
    usable = np.ones(len(weeks), dtype=bool)
    for reason, flags in aside.items():
        tally.add(reason, series, flags & usable)
        usable &= ~flags.to_numpy()
    tally.add("zero-sales weeks, kept", series, (weeks["units"] == 0) & usable)
    tally.add("stock-out weeks, taken as lower bounds", series, (weeks["stockout"] > 0) & usable)
    return weeks[usable]


def _labels(weeks: pd.DataFrame, timeline: Timeline) -> pd.Series:
    if timeline.dated and not (timeline.daily or timeline.monthly):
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
    sold_out = pd.concat([member.sold_out for member in members]).groupby("week").any()
    charged = pd.concat([member.charged for member in members]).groupby(level=0).sum()
    cost = float(np.mean([member.cost for member in members]))
    parts = table[whole], features[whole], labels[whole]
    return History(name, *parts, dict(+counts), sold_out[whole], charged, cost)
