"""A sheet's cells as typed rows: series, day, price, units and features."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from calendar_env.files.numbers import (
    BLANKS,
    UNREADABLE,
    decimal_mark,
    parse_numbers,
    shown_mark,
)
from calendar_env.files.text import folded
from calendar_env.fit.sales.dates import Column, parse_dates
from calendar_env.fit.sales.money import refuse_money_as_units, settle_money
from calendar_env.fit.sales.sheets import REST, ROW_STRIDE, Sheet
from calendar_env.fit.sales.week_numbers import Numbering
from calendar_env.support.arrays import Floats, Ints
from calendar_env.support.errors import InputError

ONLY_SERIES = "all"
MOST_LEVELS = 30  # of a feature that is text
NUMERIC_ROLES = ("price", "units", "stockout", "revenue", "discount", "cost", "on_hand")
TOTALS = {"total", "totals", "grand total", "sum", "subtotal", "summe", "gesamt"}


@dataclass
class Rows:
    """`table` has the columns series, day, rest and, where the sheet has them, the other roles.

    Attributes:
        features: A column for each feature, indexed like `table`.
        dated: False if days stand for plain week numbers.
        faults: For each series with a cell that cannot be read, the first such.
        pooled: Whether a series has rows of one day that differ in price, as several goods would.
    """

    table: pd.DataFrame
    features: pd.DataFrame
    dated: bool
    faults: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    numbering: Numbering | None = None
    pooled: bool = False


def key_column(name: str) -> str:
    """Where `Rows.table` keeps a column that tells series apart."""
    return f"by {folded(name)}"


def _distinct(column: pd.Series) -> tuple[Ints, list[Any]]:
    """Each cell's place among the distinct cells, the last of which is a blank."""
    codes, cells = pd.factorize(column.to_numpy(dtype=object))
    return codes, [*cells, ""]


def _as_name(cell: object) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    return " ".join((f"{cell:.0f}" if whole else str(cell)).split())


def _names(codes: Ints, cells: list[Any]) -> pd.Categorical:
    """Spellings that differ in case or spacing are one name, shown in its commonest spelling."""
    names, uses = [_as_name(cell) for cell in cells], Counter[str]()
    for name, count in zip(
        names, np.bincount(codes % len(cells), minlength=len(cells)), strict=True
    ):
        uses[name] += count
    commonest = {folded(name): name for name in sorted(uses, key=lambda name: (uses[name], name))}
    place, shown = pd.factorize(np.array([commonest[folded(name)] for name in names], dtype=object))
    return pd.Categorical.from_codes(place[codes], shown)


def _joined(parts: Sequence[pd.Categorical], length: int) -> pd.Categorical:
    if not parts:
        return pd.Categorical.from_codes(np.zeros(length, dtype=int), [ONLY_SERIES])
    codes, combinations = pd.MultiIndex.from_arrays(parts).factorize()
    names: dict[str, None] = {}
    for combination in combinations:
        name = " / ".join(part or "(blank)" for part in combination)
        names[name if name not in names else f"{name} ({len(names)})"] = None
    return pd.Categorical.from_codes(codes, list(names))


def parse_rows(
    sheet: Sheet,
    decimal: str | None,
    date_order: str | None,
    discount_is: str | None = None,
    numbering: Numbering | None = None,
) -> Rows:
    columns, index = sheet.columns, sheet.cells.index
    header, roles = columns.header, columns.roles
    distinct = {place: _distinct(sheet.cells[place]) for place in columns.used}
    numeric = [roles[role] for role in NUMERIC_ROLES if role in roles]
    shown = {shown_mark(distinct[place][1]) for place in numeric + columns.features}
    elsewhere = {mark for mark in shown if mark}
    numbers: dict[int, Floats] = {}
    asides = []
    # A column that was only guessed to be a cost, a discount or stock must not stop the reading.
    optional = {roles[role]: role for role in columns.guessed & {"cost", "discount", "on_hand"}}
    for place in numeric + columns.features:
        codes, cells = distinct[place]
        flags = place not in [roles.get(role) for role in ("price", "units", "revenue", "cost")]
        try:
            point = decimal or decimal_mark(header[place], cells, elsewhere, sheet.delimiter)
            numbers[place] = read = parse_numbers(cells, point, flags)[codes]
            if place in optional and 2 * np.isinf(read).sum() > (np.nan_to_num(read) != 0).sum():
                raise InputError(f"{header[place]}: does not hold numbers")
        except InputError as fault:
            if place not in optional:
                raise
            numeric.remove(roles.pop(optional[place]))
            asides.append(f"no {optional[place]} was read from {fault}")
    by_role = {role: Column(header[place], *distinct[place][::-1]) for role, place in roles.items()}
    days, dated, notes, numbering = parse_dates(
        by_role["date"], by_role.get("year"), date_order, numbering
    )
    if not by_role["date"].name and not dated:  # they may be the rows' numbers
        raise InputError("no column looks like the date; give it a name, and that name as --date")

    table = pd.DataFrame({"day": days, "rest": sheet.cells[REST]}, index)
    if "receipt" in roles:
        table["receipt"] = by_role["receipt"].codes
    table["series"] = _joined([_names(*distinct[place]) for place in columns.by], len(index))
    for role in roles.keys() & {"group", "shelf"}:
        table[role] = _names(*distinct[roles[role]])
    for place in columns.by:
        table[key_column(header[place])] = _names(*distinct[place])
    if columns.counts_rows:
        table["units"], by_role["units"] = (
            1.0,
            Column("the count of rows", [], np.zeros(0, np.int64)),
        )
    for role in roles.keys() & NUMERIC_ROLES:
        table[role] = np.where(numbers[roles[role]] == UNREADABLE, np.nan, numbers[roles[role]])
    rows = Rows(
        table,
        pd.DataFrame(index=index),
        dated,
        notes=[*sheet.notes, *notes, *asides],
        numbering=numbering,
    )
    data = _data_rows(
        sheet, table, [numbers[place] for place in numeric or columns.features], rows.notes
    )
    unreadable = {roles["date"]: np.isnan(days)} | {
        place: numbers[place] == UNREADABLE
        for place in numeric
        if place not in (roles.get("cost"), roles.get("on_hand"))
    }
    for place in columns.features:
        wrong = (numbers[place][data] == UNREADABLE).sum()
        filled = (~np.isnan(numbers[place][data])).sum()
        if 2 * wrong > filled:
            rows.features = rows.features.join(
                _levels(header[place], _names(*distinct[place]), data, index)
            )
        else:
            rows.features[header[place]] = numbers[place]
            unreadable[place] = numbers[place] == UNREADABLE
    for place, wrong in unreadable.items():
        what = "a date or a week number" if place == roles["date"] else "a number"
        for row, series in table["series"][wrong & data].drop_duplicates().items():
            cell = sheet.cells[place][row] or ""
            rows.faults.setdefault(
                series, f"row {row % ROW_STRIDE}: {header[place]}: {cell!r:.40} is not {what}"
            )
    rows.table, rows.features = table[data].copy(), rows.features[data]
    if rows.table.empty:
        raise InputError(f"{header[roles['date']]}: no row has a date or a week number")
    if "on_hand" in roles:
        _mark_stockouts(rows, header[roles["on_hand"]])
    if "units" in columns.guessed:
        refuse_money_as_units(rows.table, by_role["units"])
    settle_money(
        rows.table, by_role, discount_is or ("total" if columns.by_line else None), rows.notes
    )
    return rows


def _mark_stockouts(rows: Rows, name: str) -> None:
    """A series that never has stock is one whose stock is not recorded."""
    table = rows.table
    is_recorded = table.groupby("series", observed=True)["on_hand"].transform("max") > 0
    table["stockout"] = 1.0 * ((table.pop("on_hand") <= 0) & is_recorded)
    if table["stockout"].any():
        rows.notes.append(f"rows in which {name!r} is 0 were taken as stock-outs; see --stockout")


def _data_rows(sheet: Sheet, table: pd.DataFrame, numbers: list[Floats], notes: list[str]) -> Any:
    """Flags for the rows that are not empty, totals, footnotes or repeats of the header."""
    undated = np.isnan(table["day"].to_numpy())
    aside = undated & ~np.isfinite(numbers).reshape(-1, len(undated)).any(axis=0)
    words = sheet.cells[sheet.columns.used][undated].fillna("").astype(str)
    says_total = words.map(lambda cell: folded(cell).rstrip(":") in TOTALS).any(axis=1)
    empty = words.map(lambda cell: not cell.strip()).all(axis=1)
    aside[undated] |= says_total.to_numpy(dtype=bool)
    if count := int(aside.sum() - empty.sum()):
        notes.append(f"rows of totals, notes or repeated headers passed over: {count:,}")
    return ~aside


def _levels(name: str, names: pd.Categorical, data: Any, index: pd.Index) -> pd.DataFrame:
    """A feature of text, such as the name of a holiday, as a column of flags for each value."""
    levels = sorted(level for level in set(names[data]) if folded(level) not in BLANKS)
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"--feature: {name!r} is text with more than {MOST_LEVELS} different values"
        )
    return pd.DataFrame(
        {f"{name}={folded(level)}": 1.0 * (names == level) for level in levels}, index
    )
