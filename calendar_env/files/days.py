"""The days that one cell may mean, in their usual spellings."""

import contextlib
import datetime
import math
import re
from numbers import Real

ORDERS = ("dmy", "mdy", "ymd")
EXCEL_EPOCH = datetime.date(1899, 12, 30).toordinal()

_TIME = r"(?:[T\s,]+\d{1,2}[:.]\d{2}.*)?"
_NUMERIC = re.compile(
    rf"(\d{{1,4}})\s?[-/.年\s]\s?(\d{{1,2}})\s?[-/.月\s]\s?(\d{{1,4}})[.日]?{_TIME}", re.ASCII
)
_WEEK_PREFIX = re.compile(r"(?i)^(w[/.]?[ecb]\.?|(week|wk) (of|[a-z]+ing|ended))[:\s-]+")
_ISO_DAY = re.compile(r"(\d{4})-?w(\d{1,2})-(\d)", re.ASCII | re.IGNORECASE)
_WEEK_NUMBER = re.compile(
    r"(?:(?:w|wk|kw|week)\.?\s?)?(\d{1,8}|\d{1,3}[,.]\d{3})(?:[.,]0{1,2})?",
    re.ASCII | re.IGNORECASE,
)


def day_number(year: int, month: int, day: int) -> float:
    if year < 100:
        year += 2000 if year < 69 else 1900
    with contextlib.suppress(ValueError):
        if 1800 <= year <= 2300:
            return datetime.date(year, month, day).toordinal()
    return math.nan


def whole_number_in(cell: object) -> float:
    if isinstance(cell, Real):
        return float(cell) if float(cell).is_integer() else math.nan
    match = _WEEK_NUMBER.fullmatch(str(cell).strip().lstrip("'"))
    return float(re.sub("[,.]", "", match[1])) if match else math.nan


def days_by_order(cell: object) -> tuple[float, ...]:
    """The day that a cell means under each of `ORDERS`, or NaN."""
    if isinstance(cell, datetime.date):
        return (day_number(cell.year, cell.month, cell.day),) * 3
    text = " ".join(str(getattr(cell, "end_time", cell)).split()).lstrip("'")
    text = _WEEK_PREFIX.sub("", text)
    if match := _NUMERIC.fullmatch(text):
        a, b, c = map(int, match.groups())
        if len(match[1]) == 4:
            return (day_number(a, b, c),) * 3
        year_first = day_number(a, b, c) if len(match[1]) == len(match[3]) == 2 else math.nan
        return day_number(c, b, a), day_number(c, a, b), year_first
    if match := _ISO_DAY.fullmatch(text):
        with contextlib.suppress(ValueError):
            return (datetime.date.fromisocalendar(*map(int, match.groups())).toordinal(),) * 3
    if re.fullmatch(r"[A-Za-z]{3,9}\.?[-\s]\d{4}|[A-Za-z]{3}-\d\d", text):
        text = "1 " + text.replace("-", " ")  # a month
    if len(text) < 60 and re.search(r"[A-Za-z]{3}", text):
        from dateutil import parser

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
                return (day_number(first.year, first.month, first.day),) * 3
    return (math.nan,) * 3


def possible_days(cell: object) -> set[float]:
    """Every day that one cell could mean, however a spreadsheet has respelt it."""
    serial = whole_number_in(cell)
    days = [serial + EXCEL_EPOCH] if 20_000 < serial < 80_000 else days_by_order(cell)
    return {day for day in days if not math.isnan(day)}
