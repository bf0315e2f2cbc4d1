"""A calendar as a sheet: a row for each period, and a column of prices for each item."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cache

from calendar_env.files.sales.dates import possible_days
from calendar_env.files.tables import Row, Table, read_table
from calendar_env.files.text import (
    folded,
    from_text_cell,
    half_width,
    with_decimal_mark,
)
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance, Item
from calendar_env.support.errors import InputError, suggestion
from calendar_env.support.saving import PathLike
from calendar_env.support.validation import check_format, inside

OWN_COLUMNS = ["period", "label", "date", "format"]
OFF = {"", "-", "\u2013", "\u2014", "off"}
_PRICE_LIKE = r"[A-Z]{0,3}\W*\d[\W\d]*[A-Z]{0,3}"


def price_text(item: Item, place: int) -> str:
    """The price in full. If the item has it twice, the later ones are marked "#2" and so on."""
    price = item.prices[place]
    repeat = item.prices[: place + 1].count(price)
    return repr(price).removesuffix(".0") + (f" #{repeat}" if repeat > 1 else "")


def calendar_rows(instance: Instance, calendar: Calendar, version: int) -> Iterator[list[object]]:
    names = [item.name for item in instance.items]
    texts = [price_text(item, k) for item in instance.items for k in range(len(item.prices))]
    yield ["period", *(["label"] if instance.labels else []), *names, "format"]
    for period, offer in enumerate(calendar):
        prices: list[list[str]] = [[] for _ in names]
        for product in offer:
            prices[instance.item_of[product]].append(texts[product])
        label = [instance.labels[period]] if instance.labels else []
        yield [period + 1, *label, *map(" | ".join, prices), version]


def read_calendar_sheet(instance: Instance, path: PathLike, newest: int) -> Calendar:
    def read(table: Table) -> Calendar:
        delimiter, header, rows = table
        _check_version(header, rows, instance, newest)
        period_column, item_columns = _columns(instance, header, rows)
        calendar = _calendar(instance, rows, period_column, item_columns, delimiter)
        for name in ("label", "date"):
            if (column := _own_column(instance, header, name)) is not None:
                labels = {_whole(cells[period_column]) or 0: cells[column] for _, cells in rows}
                check_labels(
                    instance, [labels[period] for period in sorted(labels)], f"the column {name!r}"
                )
        return calendar

    return read_table(path, "period", "Calendar", read)


def check_labels(instance: Instance, labels: Sequence[object], where: str) -> None:
    """Refuse a calendar for other dates. A label that is only a remark is welcome."""
    known = {folded(label) for label in instance.labels or ()}
    for period, (ours, theirs) in enumerate(zip(instance.labels or (), labels, strict=False), 1):
        text = from_text_cell(str(theirs)).strip()
        if not text or folded(text) == folded(ours):
            continue
        days = [
            possible_days(each + "-01" * bool(re.fullmatch(r"\d{4}-\d\d", each)))
            for each in (ours, text)
        ]
        numbers = [_whole(ours), _whole(text)]
        if all(days):
            differ = not days[0] & days[1]
        else:
            differ = numbers[0] != numbers[1] if None not in numbers else folded(text) in known
        if differ:
            raise InputError(
                f"the dates disagree: period {period} is {text!r:.40} here, and {ours!r:.40} in "
                f"the instance; to go by period numbers, delete {where}"
            )


def _own_column(instance: Instance, header: list[str], name: str) -> int | None:
    """If an item has the same name, ours is the first such column, or for format the last."""
    columns = [index for index, cell in enumerate(header) if folded(cell) == name]
    if len(columns) <= sum(folded(item.name) == name for item in instance.items):
        return None
    return columns[-1 if name == "format" else 0]


def _check_version(header: list[str], rows: list[Row], instance: Instance, newest: int) -> None:
    if (column := _own_column(instance, header, "format")) is not None:
        for cell in {cells[column].strip() for _, cells in rows} - {""}:
            number = _whole(cell)
            check_format(cell if number is None else number, newest)


def _columns(instance: Instance, header: list[str], rows: list[Row]) -> tuple[int, list[int]]:
    own = [_own_column(instance, header, name) for name in OWN_COLUMNS]
    if own[0] is None:
        raise InputError("has no column named 'period'")
    free = {index: cell for index, cell in enumerate(header) if index not in own}
    columns: dict[str, int] = {}
    for spelling in (str, folded):  # exact names first, as two items may differ only in case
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
        priced = bool(filled) and all(re.fullmatch(_PRICE_LIKE, each) for each in filled)
        if (cell.strip() and missing) or (priced and (cell.strip() or index > own[0])):
            known = missing or [*columns, *OWN_COLUMNS]
            raise InputError(
                f"column {index + 1}, {cell!r}, is not an item; {suggestion(cell, known)}"
            )
    if missing:
        raise InputError(f"has no column for the item {missing[0]!r}; an empty one keeps it off")
    return own[0], [columns[item.name] for item in instance.items]


def _whole(cell: str) -> int | None:
    match = re.fullmatch(
        r"(\d{1,9}|\d{1,3}(?:[,.\s']\d{3})+)(?:[.,]0{1,2})?", half_width(cell).strip(), re.ASCII
    )
    return int(re.sub(r"\D", "", match[1])) if match and len(match[1]) < 20 else None


def _calendar(
    instance: Instance, rows: list[Row], period_column: int, item_columns: list[int], delimiter: str
) -> Calendar:
    @cache
    def products(item: int, cell: str) -> list[int]:
        if folded(cell) in OFF:
            return []
        places = [_place(instance.items[item], part, delimiter) for part in cell.split("|")]
        return [int(instance.first_product[item]) + place for place in places]

    offers = {}
    for line, cells in rows:
        with inside(f"line {line}"):
            period = _whole(cells[period_column])
            if period is None or not 1 <= period <= instance.periods:
                raise InputError(
                    f"period: must be from 1 to {instance.periods}, "
                    f"got {cells[period_column]!r:.40}"
                )
            if period in offers:
                raise InputError(f"period: {period} has an earlier row")
            chosen = [j for item, k in enumerate(item_columns) for j in products(item, cells[k])]
            offers[period] = instance.family.checked(chosen, f"period {period}")
    for period in range(1, instance.periods + 1):
        if period not in offers:
            raise InputError(f"period: {period} of {instance.periods} has no row")
    return tuple(offers[period] for period in sorted(offers))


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
            places = [place for place, each in enumerate(item.prices) if each == price]
            if 1 <= (nth := _whole(repeat or "1") or 0) <= len(places):
                return places[nth - 1]
    ladder = ", ".join(price_text(item, place) for place in range(len(item.prices)))
    raise InputError(f"{item.name}: {text.strip()!r:.40} is not one of its prices ({ladder})")
