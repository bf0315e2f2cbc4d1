"""A small table from CSV or xlsx, as people save them, with every cell as text."""

import csv
import datetime
import io
import itertools
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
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
Result = TypeVar("Result")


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
                return read(_from_text(decode(content, encoding), key))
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


def _under_header(lines: Iterable[Row], key: str, delimiter: str) -> tuple[int, Table] | None:
    """With the header's line. Titles and empty rows are passed over."""
    lines = iter(lines)
    for line, header in itertools.takewhile(lambda row: row[0] <= HEADER_WITHIN, lines):
        if len(header) > 1 and key in map(folded, header):
            rows = [(number, cells) for number, cells in lines if "".join(cells).strip()]
            width = max([len(header), *(len(cells) for _, cells in rows)])
            names = [*map(from_text_cell, header), *[""] * (width - len(header))]
            return line, Table(
                delimiter, names, [(n, cells + [""] * (width - len(cells))) for n, cells in rows]
            )
    return None


def _no_header(key: str) -> InputError:
    return InputError(f"has no header row with a column named {key!r} and others beside it")


def _from_text(text: str, key: str) -> Table:
    found = []
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            found.append(_under_header(_numbered(reader), key, delimiter))
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: is not valid CSV: {error}") from None
    if not any(found):
        raise _no_header(key)
    return min(filter(None, found), key=lambda each: (each[0], -sum(map(bool, each[1].header))))[1]


def _numbered(reader: Any) -> Iterator[Row]:
    return ((reader.line_num, cells) for cells in reader)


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
        titles = [each.title for each in book.worksheets]
        for title in [each for each in titles if folded(each) == folded(page)] or titles:
            pairs = zip(book[title].rows, written[title].rows, strict=True)
            # A formula that gave empty text has a type, and one that was never worked out has none.
            lines = (
                [
                    _as_text(a.value if a.data_type != "str" else "", b)
                    for a, b in zip(*pair, strict=True)
                ]
                for pair in pairs
            )
            if found := _under_header(enumerate(lines, start=1), key, ","):
                return found[1]
    raise _no_header(key)
