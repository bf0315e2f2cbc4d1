"""What each date means: days in their usual spellings, months, and numbered weeks."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from calendar_env.files.days import EXCEL_EPOCH, ORDERS, day_number, days_by_order, whole_number_in
from calendar_env.fit.sales.week_numbers import Numbering, week_endings
from calendar_env.support.arrays import Floats, Ints, distinct_rows
from calendar_env.support.errors import InputError

ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
MONTH_WORDS, WEEK_WORDS = r"(?i)month|monat|mois|^mes$", r"(?i)week|wk|kw|ww|woche|sema"
FEWEST_TO_JUDGE = 6  # distinct dates, for their spacing to tell their order
FISCAL = "fiscal {}s were dated as if the year began in January, so the plan's dates may be shifted"
_YEAR_AND_NUMBER = re.compile(
    r"(?:(\d{4})|fy\s?(\d{2}|\d{4}))(?:[-/\s_]*(w|wk|kw|week|m)\s?|[-/\s_])(\d{1,2})",
    re.ASCII | re.IGNORECASE,
)
_NUMBER_AND_YEAR = re.compile(
    r"(?:(w|wk|kw|week)\s?)?(\d{1,2})[-/.\s](\d{4})", re.ASCII | re.IGNORECASE
)
_YEAR = re.compile(r"(?:fy|f|cy)?\s?'?(\d{4}|\d{2})(?:[-/]\d{2,4}|\.0)?", re.ASCII | re.IGNORECASE)


class Column(NamedTuple):
    name: str
    cells: list[Any]  # the distinct ones, and then a blank
    codes: Ints  # each row's place among them


class Dates(NamedTuple):
    days: Floats  # for each row, NaN if it has none
    dated: bool  # False for plain week numbers: week w is then given the day 7 w
    notes: tuple[str, ...] = ()
    numbering: Numbering | None = None


def _year(cell: object) -> float:
    match = _YEAR.fullmatch(str(cell).strip())
    return int(match[1]) + 2000 * (len(match[1]) == 2) if match else math.nan


def _year_and_number(cell: object) -> tuple[float, float, str]:
    """Of "2022-33", "FY22 W33" or "33/2022", with any word that says what the number counts."""
    text = str(cell).strip().lstrip("'")
    if match := _YEAR_AND_NUMBER.fullmatch(text):
        return _year(match[1] or match[2]), int(match[4]), match[3] or ""
    if match := _NUMBER_AND_YEAR.fullmatch(text):
        return int(match[3]), int(match[2]), match[1] or ""
    return math.nan, math.nan, ""


def parse_dates(
    date: Column, year: Column | None, order: str | None, numbering: Numbering | None = None
) -> Dates:
    cells, codes = date.cells, date.codes
    filled = max(1, sum(str(cell).strip() != "" for cell in cells))
    fiscal = any(
        re.search(r"(?i)fisc|\bfy", f"{column.name} {column.cells[0]}")
        for column in (date, year)
        if column
    )
    years, counts, words = zip(*map(_year_and_number, cells), strict=True)
    if 2 * np.isfinite(years).sum() > filled:
        unit = {"m": "month", "": date.name}.get(max(words).lower(), "week")
        return _numbered(np.take(years, codes), np.take(counts, codes), unit, fiscal)
    wholes = np.array([whole_number_in(cell) for cell in cells], dtype=float)
    numbers = wholes[~np.isnan(wholes)]
    serials = np.where((wholes > 10_000) & (wholes < 80_000), wholes + EXCEL_EPOCH, np.nan)
    if 2 * len(numbers) <= filled:
        readings = np.array([days_by_order(cell) for cell in cells], dtype=float).reshape(-1, 3)
        days = readings[:, ORDERS.index(order) if order else _order(date.name, cells, readings)]
        return Dates(np.where(serials > EXCEL_EPOCH + 20_000, serials, days)[codes], True)
    typical, row_numbers = np.median(numbers), wholes[codes]
    if numbering or (10_000 <= typical < 100_000 and _end_in_weeks(numbers)):
        long_years = tuple(np.unique(numbers[numbers % 100 == 53] // 100).astype(int).tolist())
        numbering = numbering or Numbering(long_years)
        return Dates(7 * numbering.counts(row_numbers), False, (), numbering)
    if typical > 18_000_000:
        known = np.nan_to_num(wholes).clip(0, 1e9).astype(int).tolist()
        return Dates(
            np.take([day_number(n // 10_000, n // 100 % 100, n % 100) for n in known], codes), True
        )
    if typical > 180_000:
        return _numbered(row_numbers // 100, row_numbers % 100, date.name, fiscal)
    if typical > 20_000:  # a spreadsheet's count of days
        return Dates(serials[codes], True)
    if year is not None and numbers.max() <= 53:
        unit = date.name if re.search(MONTH_WORDS, date.name) else "week"
        return _numbered(np.take([*map(_year, year.cells)], year.codes), row_numbers, unit, fiscal)
    if _are_yyww(numbers):
        return _numbered(
            row_numbers // 100 + np.where(row_numbers < 6900, 2000, 1900),
            row_numbers % 100,
            "week",
            fiscal,
        )
    if re.search(MONTH_WORDS, date.name):
        raise InputError(
            f"{date.name}: months need their year, in this column or in one named year"
        )
    return Dates(np.where(np.abs(row_numbers) <= 20_000, 7 * row_numbers, np.nan), False)


def _are_yyww(numbers: Floats) -> bool:
    return _end_in_weeks(numbers) and numbers.min() > 100 and numbers.max() < 10_000


def _end_in_weeks(numbers: Floats) -> bool:
    """A count of weeks would not leap from 2252 to 2301."""
    ordered = np.unique(numbers)
    leaps = (np.diff(ordered // 100) == 1) & (ordered[:-1] % 100 >= 48) & (ordered[1:] % 100 <= 5)
    weeks = ((ordered % 100 >= 1) & (ordered % 100 <= 53)).all()
    return bool(weeks and leaps.any())


def _numbered(years: Floats, numbers: Floats, name: str, fiscal: bool) -> Dates:
    """Numbers up to 12 are months, unless the column's `name` says weeks."""
    if np.nanmax(numbers) <= 12 and not re.search(WEEK_WORDS, name):
        pairs, pair_of = distinct_rows(np.nan_to_num([years, numbers]).T.astype(np.int64))
        firsts = [
            day_number(year, month, 1) if year else math.nan for year, month in pairs.tolist()
        ]
        return Dates(np.take(firsts, pair_of), True, ((FISCAL.format("month"),) if fiscal else ()))
    days, fiscal = week_endings(years, numbers, fiscal)
    return Dates(days, True, ((FISCAL.format("week"),) if fiscal else ()))


def _coverage(days: Floats) -> float:
    """The share of their span that dates fill, at their usual step. A wrong order scatters them."""
    steps = np.diff(np.unique(days[~np.isnan(days)]))
    return float(np.minimum(steps, np.median(steps)).sum() / steps.sum()) if len(steps) else 0.0


def _order(name: str, cells: Sequence[object], readings: Floats) -> int:
    """The one order under which every date exists, and the dates together are plausible."""
    dated = ~np.isnan(readings).all(axis=1)
    if not dated.any():
        return 0
    readings, examples = readings[dated], np.array(cells, dtype=object)[dated]
    fails = np.isnan(readings)
    fitting = [k for k in range(3) if fails[:, k].mean() <= 0.1]
    if len(readings) >= FEWEST_TO_JUDGE and fitting:
        coverage = {k: _coverage(readings[:, k]) for k in fitting}
        fitting = [k for k in fitting if coverage[k] >= max(coverage.values()) / 2]
    elif 2 in fitting and len(fitting) > 1:  # taking days for years scatters dates over decades
        spans = np.ptp(readings, axis=0)
        fitting = [k for k in fitting if spans[k] <= 1.5 * spans[fitting].min() + 366]
    scattered = fitting == [2] and _coverage(readings[:, 2]) < 0.15 and not fails[:, :2].all()
    fitting = [k for k in fitting if not fails[:, k].any() and not scattered]
    if not fitting:
        faults = [
            f"{examples[fails[:, k].argmax()]!r} cannot be {ORDER_NAMES[ORDERS[k]]}"
            if fails[:, k].any()
            else f"{ORDER_NAMES[ORDERS[k]]} would scatter the dates"
            for k in (1, 0)
        ]
        raise InputError(
            f"{name}: {', and '.join(faults)}; mend one, or choose with "
            "--date-order dmy or --date-order mdy"
        )
    differing = (readings[:, fitting] != readings[:, fitting[:1]]).any(axis=1)
    if differing.any():
        could_be = " or ".join(ORDER_NAMES[ORDERS[k]] for k in fitting)
        flags = " or ".join(f"--date-order {ORDERS[k]}" for k in fitting)
        raise InputError(
            f"{name}: dates such as {examples[differing.argmax()]!r} are ambiguous, as they could "
            f"be {could_be}; settle it with {flags}"
        )
    return fitting[0]
