"""Whether a reading of a sales file makes sense, and which reading would."""

import dataclasses
import itertools
import time
from collections.abc import Callable

import numpy as np
import pandas as pd

from calendar_env.files.text import folded
from calendar_env.fit.sales.columns import Columns, Wanted, is_odd_price, is_place, series_columns
from calendar_env.fit.sales.rows import Rows, key_column
from calendar_env.fit.sales.sheets import Sheet
from calendar_env.support import budgets
from calendar_env.support.errors import InputError

MIXED_DAYS = 0.3  # of the days with several rows, the share on which prices may differ widely
WIDELY = 1.1
FEWEST_DAYS = 3  # of a typical series
ROWS_TRIED = 200_000
OTHER_GOODS = 2.0  # no discount explains prices that differ so many times over on most days
MANY_SERIES, MOST_SERIES_LISTED, FEWEST_DAYS_TO_FIT = 50, 6000, 16


def _mixed_share(
    table: pd.DataFrame, keys: list[pd.Series], by_rows: bool, ratio: float = WIDELY
) -> float:
    """How often a series has rows on one day that cannot be of one product.

    Till lines must then differ widely in price, but totals `by_rows` need only be several.
    """
    days = table.groupby([*keys, table["day"]], observed=True)["price"].agg(["min", "max", "size"])
    if by_rows:
        return float((days["size"] > 1).mean())
    several = days[days["size"] > 1]
    mixed = int((several["max"] > ratio * several["min"]).sum())
    return mixed / max(len(several), 0.05 * len(days), 1)


def _is_scattered(table: pd.DataFrame, keys: list[pd.Series]) -> bool:
    """Whether there are more series than weeks, each seen on a day or two: they are orders."""
    days = table.groupby(keys, observed=True)["day"].nunique()
    weeks = (table["day"] // 7).nunique()
    return len(days) > weeks > 2 * FEWEST_DAYS and days.median() < FEWEST_DAYS


def _keys(cells: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(cells.to_numpy(dtype=object), use_na_sentinel=False)
    return pd.Series(
        pd.factorize(np.array([folded(str(c)) for c in distinct]))[0][codes], cells.index
    )


def better_series(
    rows: Rows, columns: Columns, wanted: Wanted, totals: bool, everything: Callable[[], Sheet]
) -> tuple[Wanted, str] | None:
    """Other columns to tell series apart, and a note of why; or None if these will do.

    With `totals`, each row should be a series' whole day. `everything` reads every column.
    """
    table, header = rows.table.iloc[:ROWS_TRIED], columns.header
    by = [header[place] for place in columns.by]
    scattered = wanted.by is None and _is_scattered(table, [table["series"]])
    if not scattered and _mixed_share(table, [table["series"]], totals) <= MIXED_DAYS:
        return None if totals or wanted.by is not None else _across_places(table, by, wanted)
    cells = everything().cells.loc[table.index]
    key = {
        name: _keys(cells[place]) for place, name in enumerate(header) if header.count(name) == 1
    }
    base, receipt = [pd.Series(0, table.index)], wanted.receipt
    if scattered:
        orders = [name for name in by if name in key and _is_scattered(table, [key[name]])]
        if not orders:
            return _across_places(table, by, wanted)
        by, receipt, totals = [name for name in by if name not in orders], orders[0], False
    if wanted.by is not None:  # the columns that would have been recognised stay
        by = [*dict.fromkeys([*series_columns(header), *by])]
    base += [key[name] for name in by if name in key]
    if _mixed_share(table, base, totals) > MIXED_DAYS:
        names = [
            name
            for name in columns.passed_over
            if name in key and name != receipt
            if not _is_measure(cells[header.index(name)], table, key[name])
        ]
        # The fewest series, and of those the fullest names.
        lengths = {name: cells[header.index(name)].astype(str).str.len().mean() for name in names}
        names.sort(key=lambda name: (key[name].nunique(), -lengths[name]))
        deadline = time.monotonic() + budgets.SALES_SERIES_SEARCH
        for added in [*itertools.combinations(names, 1), *itertools.combinations(names, 2)]:
            if time.monotonic() > deadline:
                return None
            keys = [*base, *(key[name] for name in added)]
            if _mixed_share(table, keys, totals) <= MIXED_DAYS / 3 and _lasts(table, keys):
                by += added
                break
        else:
            return None
    why = "each order would be a series" if scattered else "one series would hold several products"
    note = f"series are told apart by {', '.join(map(repr, by)) or 'nothing'}, as otherwise {why}"
    return dataclasses.replace(wanted, by=by, receipt=receipt), note


def _across_places(table: pd.DataFrame, by: list[str], wanted: Wanted) -> tuple[Wanted, str] | None:
    """Stores that each sell too little to fit are taken together, if they charge the same."""
    goods = [name for name in by if not is_place(name)]
    weeks = (table["day"] // 7).nunique()
    lines_a_week = table.groupby("series", observed=True).size().median() / weeks
    if goods == by or lines_a_week >= 1 or wanted.group or wanted.shelf:
        return None
    keys = [pd.Series(0, table.index), *(table[key_column(name)] for name in goods)]
    if _mixed_share(table, keys, by_rows=False) > MIXED_DAYS / 3:
        return None
    places = ", ".join(repr(name) for name in by if name not in goods)
    note = f"sales were added up over {places}, as each sells little and prices agree; see --by"
    return dataclasses.replace(wanted, by=goods), note


def check_series(rows: Rows, are_lines: bool, settled: bool) -> None:
    """Ask, if till lines give series of several goods, or a crowd of series too small to fit.

    It is `settled` if the user said how series are told apart, or that rows are to be added up.
    """
    table = rows.table.iloc[:ROWS_TRIED]
    rows.pooled = _mixed_share(table, [table["series"]], by_rows=False) > MIXED_DAYS
    if _mixed_share(table, [table["series"]], by_rows=False, ratio=OTHER_GOODS) > 0.5:
        fault = "rows of one series and day differ widely in price, as several goods would"
        if are_lines and not settled:
            raise InputError(f"{fault}; which column tells them apart? Name it with --by")
        rows.notes.append(f"warning: {fault}; see --by")
    days = rows.table.groupby("series", observed=True)["day"].nunique()
    if are_lines and len(days) > MOST_SERIES_LISTED and "group" not in rows.table:
        for series, count in days[days < FEWEST_DAYS_TO_FIT].items():  # this saves much time
            rows.faults.setdefault(series, f"it sold on {count} days, which is too few to fit")
    too_few = days.quantile(0.99) < FEWEST_DAYS_TO_FIT
    if are_lines and not settled and len(days) > MANY_SERIES and too_few:
        raise InputError(
            f"its {len(days):,} series each sold on about {days.median():.0f} days, which is too "
            "few to fit; is there a coarser column whose goods share a price? Name it with --by"
        )


def _lasts(table: pd.DataFrame, keys: list[pd.Series]) -> bool:
    days = table.groupby(keys, observed=True)["day"].transform("nunique")
    return bool(days.median() >= min(12, table["day"].nunique() / 3))


def _is_measure(cells: pd.Series, table: pd.DataFrame, key: pd.Series) -> bool:
    """Whether a column is money, or only says what the price says, and so names no product."""
    numbers = pd.to_numeric(cells.iloc[:2000], errors="coerce").dropna()
    fixes_price = (table["price"].groupby(key).nunique() <= 1).all()
    return bool(
        (numbers % 1 != 0).any() or (fixes_price and len(numbers) > 0 and numbers.max() < 1000)
    )


def why_no_price(table: pd.DataFrame) -> str | None:
    """What the column of prices holds instead, if it is plainly something else."""
    sold = table[(table["price"] > 0) & (table["units"] > 0)]
    prices, units = sold["price"], sold["units"]
    years = 1 + sold["day"] / 365.2425
    if len(sold) < 12 or prices.nunique() < 2:
        return None
    if (prices % 1 == 0).all() and ((prices - years).abs() < 2).all():
        return "a year"
    logs = np.log(sold[["price", "units"]])
    moves = logs - logs.groupby(sold["series"], observed=True).transform("mean")
    cents = (100 * prices / units)[units > 1]
    divides = len(cents) >= 6 and ((cents - cents.round()).abs() < 1e-3).mean() > 0.9
    if divides and moves.std().min() > 0 and moves["price"].corr(moves["units"]) > 0.5:
        return "each row's total"
    return None


def check_price(rows: Rows, columns: Columns) -> None:
    """Refuse a guessed price that is plainly none, or is not the seller's own and moves nothing."""
    if "price" not in columns.guessed:
        return
    name = columns.header[columns.roles["price"]]
    if "units" in columns.roles and (what := why_no_price(rows.table)):
        advice = (
            "--price" if what == "a year" else f"--price, or work it out with --revenue {name!r}"
        )
        raise InputError(f"{name!r} holds {what}, not a price; name the price with {advice}")
    if not is_odd_price(name):
        return
    table = rows.table
    sold = (
        table["revenue"] if "units" not in columns.roles and "revenue" in table else table["units"]
    )
    logs = np.log(
        pd.DataFrame({"price": table["price"], "sold": sold}).where(lambda x: x > 0).dropna()
    )
    series = table["series"].loc[logs.index]
    moves = logs - logs.groupby(series, observed=True).transform("mean")
    by_day = table.groupby("day")["price"].agg(["nunique", "size", "first"])
    shared = (
        by_day["size"].median() > 1
        and series.nunique() > 1
        and (by_day["nunique"] == 1).mean() > 0.9
    )
    wanders = (by_day["first"].diff() != 0).mean() > 0.9
    if (shared or wanders) and moves.std().min() > 0:
        link = moves["price"].corr(moves["sold"])
        if link > -3 / np.sqrt(len(by_day)):
            raise InputError(
                f"there is no selling price: {name!r} "
                + ("is the same for every series" if shared else "drifts from week to week")
                + ", and does not bear on sales. Add a column of your own prices"
            )
