"""A calendar as a sheet: a row for each period, and a column of prices for each item."""

import itertools
import re
import unicodedata
from collections.abc import Iterator
from functools import cache

import numpy as np

from calendar_env.files.stored_calendar import StoredCalendar, whole_cell
from calendar_env.files.tables import Row, Table, read_table
from calendar_env.files.text import (
    folded,
    from_text_cell,
    half_width,
    with_decimal_mark,
    writable_in_workbook,
)
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance, Item
from calendar_env.problem.offers import Offer
from calendar_env.support.errors import InputError, suggestion
from calendar_env.support.saving import PathLike
from calendar_env.support.validation import check_format, inside

FORMAT = 2  # which added the periods already played; a calendar without them is saved as 1
OWN_COLUMNS = ["period", "label", "date", "played", "format"]
YES = {"yes", "y", "true"}
OFF = {"", "-", "\u2013", "\u2014", "off"}
_PRICE_LIKE = r"[A-Z]{0,3}\W*\d[\W\d]*[A-Z]{0,3}"


def price_text(item: Item, place: int) -> str:
    """The price in full. If the item has it twice, the later ones are marked "#2" and so on."""
    price = item.prices[place]
    repeat = item.prices[: place + 1].count(price)
    return repr(price).removesuffix(".0") + (f" #{repeat}" if repeat > 1 else "")


def calendar_rows(instance: Instance, calendar: Calendar) -> Iterator[list[object]]:
    """With the periods already played first, if the instance knows their offers."""
    names, played = [item.name for item in instance.items], len(instance.so_far)
    texts = [price_text(item, k) for item in instance.items for k in range(len(item.prices))]
    labels = instance.labels and (*instance.labels_so_far[:played], *instance.labels)
    yield [
        "period",
        *(["label"] if labels else []),
        *names,
        *(["played"] if played else []),
        "format",
    ]
    for period, offer in enumerate((*instance.so_far, *calendar)):
        prices: list[list[str]] = [[] for _ in names]
        for product in offer:
            prices[instance.item_of[product]].append(texts[product])
        label = [labels[period]] if labels else []
        mark = ["yes" if period < played else "no"] if played else []
        yield [period + 1, *label, *map(" | ".join, prices), *mark, format_for(instance)]


def format_for(instance: Instance) -> int:
    return FORMAT if instance.so_far else 1


def read_calendar_sheet(instance: Instance, path: PathLike) -> StoredCalendar:
    def read(table: Table) -> StoredCalendar:
        delimiter, header, rows = table
        _check_version(header, rows, instance, FORMAT)
        period_column, item_columns = _columns(instance, header, rows)
        marks = _own_column(instance, header, "played")
        played = [marks is not None and folded(cells[marks]) in YES for _, cells in rows]
        last = instance.periods + max(sum(played), instance.played)
        offers = _offers(instance, rows, period_column, item_columns, delimiter, last)
        order = np.argsort(list(offers)).tolist()
        labels = {
            f"the column {name!r}": [rows[row][1][column] for row in order]
            for name in ("label", "date")
            if (column := _own_column(instance, header, name)) is not None
        }
        calendar = tuple(offers[period] for period in sorted(offers))
        count = len(list(itertools.takewhile(played.__getitem__, order)))
        return StoredCalendar(calendar, labels, min(offers, default=1) - 1, count)

    return read_table(path, "period", "Calendar", read)


def _own_column(instance: Instance, header: list[str], name: str) -> int | None:
    """If an item has the same name, ours is the one on the outside."""
    columns = [index for index, cell in enumerate(header) if folded(cell) == name]
    if len(columns) <= sum(folded(item.name) == name for item in instance.items):
        return None
    return columns[-1 if name in ("played", "format") else 0]


def _check_version(header: list[str], rows: list[Row], instance: Instance, newest: int) -> None:
    if (column := _own_column(instance, header, "format")) is not None:
        for cell in {cells[column].strip() for _, cells in rows} - {""}:
            number = whole_cell(cell)
            check_format(cell if number is None else number, newest)


def _as_in_a_workbook(name: str) -> str:
    return folded(writable_in_workbook(name))


def _columns(instance: Instance, header: list[str], rows: list[Row]) -> tuple[int, list[int]]:
    fixed_columns = [_own_column(instance, header, name) for name in OWN_COLUMNS]
    if fixed_columns[0] is None:
        raise InputError("has no column named 'period'")
    free = {index: cell for index, cell in enumerate(header) if index not in fixed_columns}
    columns: dict[str, int] = {}
    for spelling in (
        str,
        folded,
        _as_in_a_workbook,
    ):  # exact names first, as two items may differ only in case
        places = {spelling(cell): index for index, cell in reversed(free.items())}
        for item in instance.items:
            if item.name not in columns and spelling(item.name) in places:
                columns[item.name] = places.pop(spelling(item.name))
                del free[columns[item.name]]
    missing = [item.name for item in instance.items if item.name not in columns]
    for index, cell in free.items():
        if folded(cell) in map(folded, columns):
            raise InputError(f"the column {cell!r} is there twice")
        # A column of remarks is welcome, but one of prices means another instance's calendar.
        filled = {cells[index] for _, cells in rows if folded(cells[index]) not in OFF}
        priced = bool(filled) and all(re.fullmatch(_PRICE_LIKE, text) for text in filled)
        if (cell.strip() and missing) or (priced and (cell.strip() or index > fixed_columns[0])):
            known = missing or [*columns, *OWN_COLUMNS]
            raise InputError(
                f"column {index + 1}, {cell!r}, is not an item; {suggestion(cell, known)}"
            )
    if missing:
        raise InputError(f"has no column for the item {missing[0]!r}; an empty one keeps it off")
    return fixed_columns[0], [columns[item.name] for item in instance.items]


def _offers(
    instance: Instance,
    rows: list[Row],
    period_column: int,
    item_columns: list[int],
    delimiter: str,
    last: int,
) -> dict[int, Offer]:
    """By period, in the order of the rows. No period between the first and the last is missing."""

    @cache
    def products(item: int, cell: str) -> list[int]:
        if folded(cell) in OFF:
            return []
        places = [_place(instance.items[item], part, delimiter) for part in cell.split("|")]
        return [int(instance.first_product[item]) + place for place in places]

    offers = {}
    for line, cells in rows:
        with inside(f"line {line}"):
            period = whole_cell(cells[period_column])
            if period is None or not 1 <= period <= last:
                raise InputError(
                    f"period: must be from 1 to {last}, got {cells[period_column]!r:.40}"
                )
            if period in offers:
                raise InputError(f"period: {period} has an earlier row")
            chosen = [j for item, k in enumerate(item_columns) for j in products(item, cells[k])]
            offers[period] = instance.family.checked(chosen, f"period {period}")
    for period in range(min(offers, default=1), max(offers, default=1) + 1):
        if period not in offers:
            raise InputError(f"period: {period} of {instance.periods} has no row")
    return offers


def _place(item: Item, text: str, delimiter: str) -> int:
    """Which of the item's prices a cell means, however the spreadsheet wrote or rounded it."""
    number, _, repeat = half_width(from_text_cell(text)).partition("#")
    number = "".join(c for c in number if unicodedata.category(c) != "Sc" and not c.isspace())
    number = re.sub(r"^[A-Z]{1,3}(?=\d)|[A-Z]{3}$|['\u2019]", "", number)
    readings = []
    for point in ",." if delimiter == ";" else ".,":
        if (value := with_decimal_mark(number, point)) is not None:
            readings.append(
                (value, 0 if "e" in number.lower() else len(number.partition(point)[2]))
            )
    for rounding in (False, True):
        for value, decimals in readings:
            slack = 0.5001 * 10.0**-decimals if rounding and decimals > 1 else 0
            near = {p for p in item.prices if abs(p - value) <= max(slack, 1e-12 * p)}
            price = value if value in near else near.pop() if len(near) == 1 else None
            places = [place for place, rung in enumerate(item.prices) if rung == price]
            if 1 <= (nth := whole_cell(repeat or "1") or 0) <= len(places):
                return places[nth - 1]
    ladder = ", ".join(price_text(item, place) for place in range(len(item.prices)))
    raise InputError(f"{item.name}: {text.strip()!r:.40} is not one of its prices ({ladder})")
