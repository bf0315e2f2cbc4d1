"""Tables from CSV or xlsx, as people save them.

A file offers several `Readings`: one for each delimiter, or for each sheet. The table is the
reading in which a header comes first. `read_table` gives a small one with every cell as text.
"""

import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeVar

from calendar_env.files.text import decode, folded, from_text_cell, read_bytes
from calendar_env.support import limits
from calendar_env.support.errors import InputError, TooLargeError, require_extra
from calendar_env.support.saving import PathLike
from calendar_env.support.validation import inside

# A code page is accepted only if the table then spells the instance's item names.
CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gbk",
    "cp949",
    "mac_roman",
]
HEADER_WITHIN = 50  # lines

Row = tuple[int, list[str]]  # a line number and its cells
Readings = dict[str, Callable[[], Iterator[tuple[int, Any]]]]  # each gives its numbered rows afresh
Result = TypeVar("Result")
DELIMITERS = ",;\t|"


class Table(NamedTuple):
    delimiter: str
    header: list[str]
    rows: list[Row]


def read_table(path: PathLike, key: str, page: str, read: Callable[[Table], Result]) -> Result:
    """`read` the table whose header has the column `key`. In a workbook, `page` is tried first."""
    content, faults = read_bytes(path), []
    with inside(path):
        if is_workbook(content):
            return read(_from_workbook(content, key, page))
        for encoding in [None, *CODE_PAGES]:
            try:
                return read(_as_table(text_readings(decode(content, encoding)), key))
            except UnicodeDecodeError:
                continue
            except InputError as fault:
                if encoding is None:
                    raise
                faults.append(fault)
        cause = faults[0] if faults else "it is not text"
        raise InputError(f"{cause} (if names look garbled, save the file as CSV UTF-8)")


def is_workbook(content: bytes) -> bool:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or password-protected Excel file; save it as .xlsx or CSV")
    return content.startswith(b"PK\x03\x04")


@contextmanager
def opened_workbook(content: bytes, values: bool = True) -> Iterator[Any]:
    """With the values that formulas last had, or else the formulas."""
    require_extra("fit", "openpyxl")
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 4 * limits.FILE_BYTES:
                raise TooLargeError(f"unpacks past the limit of {limits.FILE_BYTES >> 18} MiB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
            for page in book.worksheets:
                page.reset_dimensions()  # some programs write a wrong size
            yield book
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"is not a whole .xlsx file: {error!r:.100}") from None


def text_readings(text: str) -> Readings:
    def rows(delimiter: str) -> Iterator[Row]:
        lines = (match[0] for match in re.finditer(r".*\n|.+", text))  # with no copy of the text
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                yield reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: is not valid CSV: {error}") from None

    return {delimiter: partial(rows, delimiter) for delimiter in DELIMITERS}


def top_rows(readings: Readings) -> list[tuple[str, int, Any]]:
    """The rows that may be the header: each with its reading and its place there, from 0."""
    return [
        (name, place, cells)
        for name, rows in readings.items()
        for place, (_, cells) in enumerate(itertools.islice(rows(), HEADER_WITHIN))
    ]


def find_headers(readings: Readings, is_header: Callable[[Any], object]) -> dict[str, int]:
    """For each reading that has a header, its place. The earliest and fullest comes first."""
    rows = sorted(top_rows(readings), key=lambda row: (row[1], -sum(map(bool, row[2]))))
    places: dict[str, int] = {}
    for name, place, cells in rows:
        if name not in places and is_header(cells):
            places[name] = place
    return places


def _has_column(key: str, cells: list[str]) -> bool:
    return len(cells) > 1 and key in map(folded, cells)


def _as_table(readings: Readings, key: str, delimiter: str | None = None) -> Table:
    """Titles and empty rows are passed over."""
    places = find_headers(readings, partial(_has_column, key))
    if not places:
        raise InputError(f"has no header row with a column named {key!r} and others beside it")
    name, place = next(iter(places.items()))
    (_, header), *rows = itertools.islice(readings[name](), place, None)
    rows = [(line, cells) for line, cells in rows if "".join(cells).strip()]
    width = max([len(header), *(len(cells) for _, cells in rows)])
    names = [*map(from_text_cell, header), *[""] * (width - len(header))]
    padded = [(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    return Table(delimiter or name, names, padded)


def _as_text(value: Any, written: Any) -> str:
    if value is None and written.data_type == "f":
        raise InputError(
            f"cell {written.coordinate}: its formula has no saved value; "
            "save the file from a spreadsheet"
        )
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    return "" if value is None else str(value)


def _from_workbook(content: bytes, key: str, page: str) -> Table:
    with opened_workbook(content) as book, opened_workbook(content, values=False) as written:

        def rows(title: str) -> Iterator[Row]:
            pairs = zip(book[title].rows, written[title].rows, strict=True)
            for line, (values, formulas) in enumerate(pairs, start=1):
                # A formula that gave empty text has a type, and one never worked out has none.
                shown = ["" if cell.data_type == "str" else cell.value for cell in values]
                yield line, list(map(_as_text, shown, formulas))

        titles = [sheet.title for sheet in book.worksheets]
        titles = [title for title in titles if folded(title) == folded(page)] or titles
        for title in titles[:-1]:  # the first sheet with such a table is the one
            if find_headers({title: partial(rows, title)}, partial(_has_column, key)):
                return _as_table({title: partial(rows, title)}, key, ",")
        return _as_table({titles[-1]: partial(rows, titles[-1])}, key, ",")
