"""From a sales file to a weekly history for each series."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calendar_env.files.days import ORDERS
from calendar_env.files.text import folded
from calendar_env.fit.sales.advice import advised
from calendar_env.fit.sales.attempts import sensible_rows
from calendar_env.fit.sales.columns import Columns, named_like
from calendar_env.fit.sales.money import DISCOUNT_KINDS
from calendar_env.fit.sales.rows import Rows, key_column
from calendar_env.fit.sales.sense import why_no_price
from calendar_env.fit.sales.spells import without_spells
from calendar_env.fit.sales.timeline import WEEKDAYS, Timeline
from calendar_env.fit.sales.weeks import (
    DUPLICATE_RULES,
    History,
    are_till_lines,
    combine,
    weekly_histories,
)
from calendar_env.support import limits
from calendar_env.support.errors import InputError, TooLargeError, one_of, whole_number
from calendar_env.support.saving import PathLike
from calendar_env.support.validation import inside

Names = str | Sequence[str] | None


class Layout(NamedTuple):
    """How the sales were written, which a file of future features is taken to follow."""

    timeline: Timeline
    last_week: int
    date: str
    by: tuple[str, ...]
    decimal: str | None
    date_order: str | None


@dataclass(frozen=True, eq=False)
class Sales:
    """The result of `read_sales`.

    Attributes:
        failed: For each series that could not be read, the reason.
        notes: How the file was read.
    """

    histories: tuple[History, ...]
    failed: dict[str, str]
    notes: tuple[str, ...]
    _layout: Layout = field(repr=False)
    _labels: dict[str, dict[str, str]] = field(default_factory=dict, repr=False)

    def values_in(self, column: str) -> dict[str, str] | None:
        """Each series' value in a column that was given as `by` or `rivals_by`."""
        return self._labels.get(folded(column))

    @property
    def layout(self) -> Layout:
        """How the file was written."""
        return self._layout

    def to_dataframe(self) -> pd.DataFrame:
        """The weeks whose demand is known: series, period, price, units and the features."""
        parts = [
            pd.concat([history.labels.rename("period"), history.table, history.features], axis=1)[
                ~history.sold_out
            ]
            for history in self.histories
        ]
        names = [history.name for history in self.histories]
        return (
            pd.concat(parts, keys=names, names=["series"])
            .reset_index("series")
            .reset_index(drop=True)
        )


def name_of(source: PathLike | pd.DataFrame) -> str:
    return "the table" if isinstance(source, pd.DataFrame) else str(source)


def read_sales(
    source: PathLike | pd.DataFrame,
    *,
    date: str | None = None,
    price: str | None = None,
    units: str | None = None,
    by: Names = None,
    features: Names = None,
    stockout: str | None = None,
    group: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    duplicates: str | None = None,
    week_ends: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    revenue: str | None = None,
    discount: str | None = None,
    discount_is: str | None = None,
    cost: str | None = None,
    rivals_by: str | None = None,
) -> Sales:
    """Read CSV, TSV, xlsx or a DataFrame. Columns that are not named are recognised if they can be.

    The reading is then checked, and if it makes no sense another is taken, or the error says why.

    Args:
        units: The column of units sold, or "rows" if each row is one.
        by: The columns that tell series apart.
        stockout: A column that marks weeks in which stock ran out.
        group: A column whose values are groups of series that share a price.
        decimal: "." or ",".
        date_order: "dmy", "mdy" or "ymd".
        duplicates: "sum", "first" or "last", for differing rows of one series and date.
        week_ends: The weekday, such as "sunday", up to which daily rows are summed.
        revenue: A column of takings, from which the price or the units follow.
        discount_is: "share", "percent", an "amount" off each unit, a "total" off the row, or
            "included" in the price.
        rivals_by: A column whose values are shelves, for `fit_sales`.
    """
    week_ends = week_ends and week_ends.lower()
    for name, value, known in [
        ("--decimal", decimal, ".,"),
        ("--date-order", date_order, ORDERS),
        ("--duplicates", duplicates, DUPLICATE_RULES),
        ("--week-ends", week_ends, WEEKDAYS),
        ("--discount-is", discount_is, DISCOUNT_KINDS),
    ]:
        if value is not None:
            one_of(name, value, known)
    by, features = ([names] if isinstance(names, str) else names for names in (by, features))
    options = {
        **{"date": date, "price": price, "units": units, "revenue": revenue, "cost": cost},
        **{"by": by, "features": features, "stockout": stockout, "group": group},
        **{"discount": discount, "discount_is": discount_is, "rivals_by": rivals_by},
        **{"decimal": decimal, "date_order": date_order, "encoding": encoding, "sheet": sheet},
        **{"duplicates": duplicates, "week_ends": week_ends},
    }
    try:
        return _read(source, options)
    except TooLargeError:
        raise
    except InputError as error:
        raise advised(error, source, options, partial(_reads_well, source, options)) from None


def _reads_well(source: Any, given: dict[str, Any], options: dict[str, Any]) -> bool:
    """Whether a reading may be advised: it pools no goods, and has prices and whole units."""
    try:
        rows, columns, timeline = sensible_rows(source, options)
        changed = {key for key, value in options.items() if value != given[key]}
        if rows.pooled and "duplicates" in changed:
            return False
        unlikely = "units" in changed and not named_like("units", [options["units"]])
        if changed & {"price", "units", "revenue"} and not _are_sales(rows.table, unlikely):
            return False
        histories = _as_sales(source, options, rows, columns, timeline).histories
    except InputError:
        return False
    return sum(len(history.table) for history in histories) > 1


def _are_sales(table: pd.DataFrame, must_fall: bool) -> bool:
    """A total or a count would rise and fall with the units, and a price does not.

    With `must_fall`, only their falling with the price can show that the units are such.
    """
    logs = np.log(table[["price", "units"]].where(lambda numbers: numbers > 0))
    moves = logs - logs.groupby(table["series"], observed=True).transform("mean")
    correlation = moves["price"].corr(moves["units"]) if moves.std().min() > 1e-9 else 0
    are_whole = (table["units"].dropna() % 1 == 0).mean() > 0.9
    return bool(
        are_whole and correlation < (-0.3 if must_fall else 0.6) and not why_no_price(table)
    )


def _read(source: PathLike | pd.DataFrame, options: dict[str, Any]) -> Sales:
    with inside(name_of(source)):
        rows, columns, timeline = sensible_rows(source, options)
        whole_number("the count of series", rows.table["series"].nunique(), 1, limits.SERIES)
    return _as_sales(source, options, rows, columns, timeline)


def _as_sales(
    source: Any, options: dict[str, Any], rows: Rows, columns: Columns, timeline: Timeline
) -> Sales:
    duplicates, group = options["duplicates"], options["group"]
    table = rows.table[~rows.table["series"].isin(rows.faults)]
    till = columns.counts_rows or are_till_lines(table, timeline, duplicates)
    histories, failed = weekly_histories(table, rows.features, timeline, duplicates, till)
    histories = [without_spells(history, timeline) for history in histories]
    failed = rows.faults | failed
    if group:
        histories, failed = _by_group(histories, failed, rows.table)
    if not histories:
        raise InputError(f"{name_of(source)}: {first_failure(failed)}")
    notes = [f"columns used: {columns.describe()}", *rows.notes]
    if columns.passed_over:
        names = ", ".join(map(repr, columns.passed_over))
        notes.append(f"columns passed over: {names:.600}; --feature or --by would use one")
    if till:
        notes.append(
            "each row was taken as a sale, and a week with none as selling nothing; "
            "see --duplicates"
        )
    if timeline.monthly:
        notes.append("the history is monthly, so each period is a month")
    if timeline.daily:
        notes.append(
            f"daily rows were summed to weeks that end on "
            f"{WEEKDAYS[timeline.offset - 1].title()}; see --week-ends"
        )
    keys = [columns.roles["group"]] if group else columns.by
    date, *keyed = (columns.header[place] for place in [columns.roles["date"], *keys])
    last_week = int(timeline.weeks(table["day"].max()))
    layout = Layout(
        timeline, last_week, date, tuple(keyed), options["decimal"], options["date_order"]
    )
    histories.sort(key=lambda history: (history.name.casefold(), history.name))
    first_rows = rows.table.drop_duplicates("group" if group else "series")
    names = first_rows["group" if group else "series"]
    held = {folded(name): key_column(name) for name in map(columns.header.__getitem__, columns.by)}
    if options["rivals_by"]:
        held[folded(options["rivals_by"])] = "shelf"
    labels = {
        key: dict(zip(names, first_rows[column], strict=True)) for key, column in held.items()
    }
    return Sales(tuple(histories), failed, tuple(notes), layout, labels)


def _by_group(
    histories: list[History], failed: dict[str, str], table: pd.DataFrame
) -> tuple[list[History], dict[str, str]]:
    """A group fails with any of its members, as without one it would understate its demand."""
    groups: dict[str, list[str]] = {}
    for name, group in table[["series", "group"]].drop_duplicates().to_numpy():
        groups.setdefault(name, []).append(group or name)
    failed = failed | {
        name: f"it is in several groups, such as {member_of[0]!r} and {member_of[1]!r}; see --by"
        for name, member_of in groups.items()
        if len(member_of) > 1
    }
    lost = {group: f"{name}: {why}" for name, why in failed.items() for group in groups[name]}
    members: dict[str, list[History]] = {}
    for history in histories:
        members.setdefault(groups[history.name][0], []).append(history)
    return [combine(name, parts) for name, parts in members.items() if name not in lost], lost


def first_failure(failed: dict[str, str]) -> str:
    name, reason = next(iter(failed.items()))
    return (
        reason
        if len(failed) == 1
        else f"none of the {len(failed)} series can be used; {name}: {reason}"
    )
