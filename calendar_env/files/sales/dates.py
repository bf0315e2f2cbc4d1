"""Dates in their usual spellings, and plain week numbers."""

import contextlib
import datetime
import math
import re
from collections.abc import Sequence
from numbers import Real

import numpy as np
from dateutil import parser

from calendar_env.support.arrays import Floats
from calendar_env.support.errors import InputError

ORDERS = ("dmy", "mdy", "ymd")
ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
EXCEL_EPOCH = datetime.date(1899, 12, 30).toordinal()

_TIME = r"(?:[T\s,]+\d{1,2}[:.]\d{2}.*)?"
_NUMERIC = re.compile(
    rf"(\d{{1,4}})\s?[-/.年\s]\s?(\d{{1,2}})\s?[-/.月\s]\s?(\d{{1,4}})[.日]?{_TIME}", re.ASCII
)
_ISO_WEEK = re.compile(
    r"(\d{4})[-/\s]?(?:w|wk|kw|week)\s?(\d{1,2})(?:-(\d))?", re.ASCII | re.IGNORECASE
)
_WEEK_NUMBER = re.compile(
    r"(?:(?:w|wk|kw|week)\.?\s?)?(\d{1,8}|\d{1,3}[,.]\d{3})(?:[.,]0{1,2})?",
    re.ASCII | re.IGNORECASE,
)


def _day(year: int, month: int, day: int) -> float:
    if year < 100:
        year += 2000 if year < 69 else 1900
    with contextlib.suppress(ValueError):
        if 1800 <= year <= 2300:
            return datetime.date(year, month, day).toordinal()
    return math.nan


def week_ending(year: float, week: float, weekday: int = 7) -> float:
    """The day that ends an ISO week, or NaN if there is no such week."""
    if not (1800 <= year <= 2300 and 1 <= week <= 53 and 1 <= weekday <= 7):
        return math.nan
    return datetime.date.fromisocalendar(int(year), 1, weekday).toordinal() + 7 * (week - 1)


def _whole(cell: object) -> float:
    if isinstance(cell, Real):
        return float(cell) if float(cell).is_integer() else math.nan
    match = _WEEK_NUMBER.fullmatch(str(cell).strip().lstrip("'"))
    return float(re.sub("[,.]", "", match[1])) if match else math.nan


def _readings(cell: object) -> tuple[float, ...]:
    """The day that a cell means under each of `ORDERS`, or NaN."""
    if isinstance(cell, datetime.date):
        return (_day(cell.year, cell.month, cell.day),) * 3
    text = " ".join(str(getattr(cell, "end_time", cell)).split()).lstrip("'")
    if match := _NUMERIC.fullmatch(text):
        a, b, c = map(int, match.groups())
        if len(match[1]) == 4:
            return (_day(a, b, c),) * 3
        year_first = _day(a, b, c) if len(match[1]) == len(match[3]) == 2 else math.nan
        return _day(c, b, a), _day(c, a, b), year_first
    if match := _ISO_WEEK.fullmatch(text):
        return (week_ending(int(match[1]), int(match[2]), int(match[3] or 7)),) * 3
    if len(text) < 60 and re.search(r"[A-Za-z]{3}", text):
        with contextlib.suppress(ValueError, OverflowError):
            # Two defaults show whether the text gives the whole date by itself.
            first, second = (
                parser.parse(
                    text,
                    default=datetime.datetime(year, year % 12, year % 28),
                    dayfirst=True,
                    ignoretz=True,
                )
                for year in (2001, 2002)
            )
            if first.date() == second.date():
                return (_day(first.year, first.month, first.day),) * 3
    return (math.nan,) * 3


def parse_dates(name: str, cells: Sequence[object], order: str | None) -> tuple[Floats, bool]:
    """Each cell's day, NaN if it has none; and whether they are real dates.

    Week number w is given the day 7 w.
    """
    wholes = np.array([_whole(cell) for cell in cells], dtype=float)
    numbers = wholes[~np.isnan(wholes)]
    if 2 * len(numbers) <= len(cells):
        readings = np.array([_readings(cell) for cell in cells], dtype=float).reshape(-1, 3)
        days = readings[:, ORDERS.index(order) if order else _order(name, cells, readings)]
        return np.where((wholes > 20_000) & (wholes < 80_000), wholes + EXCEL_EPOCH, days), True
    typical, known = np.median(numbers), np.nan_to_num(wholes).clip(0, 1e9).astype(int).tolist()
    if typical > 18_000_000:
        return np.array([_day(n // 10_000, n // 100 % 100, n % 100) for n in known]), True
    if typical > 180_000:
        if (numbers % 100).max() <= 12 and len(numbers) > 12:
            raise InputError(f"{name}: these look like months, and the fit needs weeks or days")
        return np.array([week_ending(n // 100, n % 100) for n in known]), True
    if typical > 20_000:  # a spreadsheet's count of days
        return np.where((wholes > 10_000) & (wholes < 80_000), wholes + EXCEL_EPOCH, np.nan), True
    return np.where(np.abs(wholes) <= 20_000, 7 * wholes, np.nan), False


def _order(name: str, cells: Sequence[object], readings: Floats) -> int:
    """The one order under which every date makes sense."""
    dated = ~np.isnan(readings).all(axis=1)
    if not dated.any():
        return 0
    fails = np.isnan(readings[dated])
    fitting = [k for k in range(3) if not fails[:, k].any()]
    examples = np.array(cells, dtype=object)[dated]
    if not fitting:
        first, second = (examples[fails[:, k].argmax()] for k in (1, 0))
        raise InputError(
            f"{name}: {first!r} cannot be month first, and {second!r} cannot be day first; "
            f"mend one, or choose with --date-order dmy or --date-order mdy"
        )
    spans = np.ptp(readings[dated], axis=0)
    if 2 in fitting and len(fitting) > 1:  # taking days for years scatters dates over decades
        fitting = [k for k in fitting if spans[k] <= 1.5 * spans[fitting].min() + 366]
    differing = (readings[dated][:, fitting] != readings[dated][:, fitting[:1]]).any(axis=1)
    if differing.any():
        could_be = " or ".join(ORDER_NAMES[ORDERS[k]] for k in fitting)
        flags = " or ".join(f"--date-order {ORDERS[k]}" for k in fitting)
        raise InputError(
            f"{name}: dates such as {examples[differing.argmax()]!r} are ambiguous, as they could "
            f"be {could_be}; settle it with {flags}"
        )
    return fitting[0]
