"""CSV, TSV, xlsx or a DataFrame, down to the cells of the columns that are wanted."""

import contextlib
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calendar_env.files.encodings import likeliest_encoding
from calendar_env.files.tables import (
    HEADER_WITHIN,
    Readings,
    find_headers,
    is_workbook,
    opened_workbook,
    text_readings,
    top_rows,
)
from calendar_env.files.text import decode, read_bytes
from calendar_env.fit.sales.columns import Columns
from calendar_env.support import limits
from calendar_env.support.errors import InputError, TooLargeError, suggestion
from calendar_env.support.saving import PathLike

ROWS_AT_ONCE = 20_000
REST = -1
ROW_STRIDE = 10**8  # a row that holds several series has its number plus multiples of this

FindColumns = Callable[[Sequence[object]], Columns]


class Sheet(NamedTuple):
    """`cells` has the used columns, by their places, and is indexed by row number.

    Its column `REST` has a hash of each row's other cells, as they too can tell rows apart.
    """

    cells: pd.DataFrame
    columns: Columns
    delimiter: str | None
    notes: list[str]


def read_sheet(
    source: PathLike | pd.DataFrame, find: FindColumns, encoding: str | None, sheet: str | None
) -> Sheet:
    if isinstance(source, pd.DataFrame):
        frame = (
            source.reset_index()
            if any(source.index.names) or isinstance(source.index, pd.DatetimeIndex)
            else source
        )
        if isinstance(source.index, pd.DatetimeIndex) and source.index.name is None:
            frame = frame.rename(columns={"index": "date"})
        columns = find(list(frame.columns))
        cells = {place: frame.iloc[:, place].to_numpy(dtype=object) for place in columns.used}
        table = pd.DataFrame(cells, range(1, len(frame) + 1), dtype=object)
        rest = frame.iloc[:, [k for k in range(frame.shape[1]) if k not in cells]].astype(str)
        table[REST] = pd.util.hash_pandas_object(rest, index=False).to_numpy() if rest.size else 0
        return Sheet(table, columns, None, [])
    content = read_bytes(source)
    if is_workbook(content):
        return _read_workbook(content, find, sheet)
    return _read_delimited(content, find, encoding)


def _read_delimited(content: bytes, find: FindColumns, encoding: str | None) -> Sheet:
    notes: list[str] = []
    encoding = likeliest_encoding(content, encoding, notes)
    try:
        readings = text_readings(decode(content, encoding))
    except UnicodeError as error:
        raise InputError(
            f"is not valid {encoding} ({error}); name its encoding with --encoding"
        ) from None
    delimiter, place = next(iter(_header_places(readings, find).items()))

    def cells_by_row() -> Iterator[Any]:
        for number, (line, cells) in enumerate(readings[delimiter](), start=1):
            joined = "".join(cells) if line > number else ""  # only then can a cell span lines
            if "\n" in joined.strip() and joined.count(delimiter) > len(cells):
                raise InputError("a quotation mark is never closed, so rows run together")
            yield cells

    return Sheet(*_under_header(cells_by_row(), place, find, strict=True), delimiter, notes)


def _read_workbook(content: bytes, find: FindColumns, sheet: str | None) -> Sheet:
    with opened_workbook(content) as book:
        pages = {page.title: page for page in book.worksheets if sheet in (None, page.title)}
        if not pages:
            raise InputError(
                f"--sheet: there is none named {sheet!r}; {suggestion(sheet, book.sheetnames)}"
            )
        readings: Readings = {name: partial(_numbered, page) for name, page in pages.items()}
        (name, place), *others = _header_places(readings, find).items()
        if others:
            raise InputError(
                f"sheets {name!r} and {others[0][0]!r} both hold sales; choose with --sheet"
            )
        return Sheet(*_under_header(pages[name].values, place, find, strict=False), None, [])


def _numbered(page: Any) -> Iterator[tuple[int, Any]]:
    return enumerate(page.values, start=1)


def _header_places(readings: Readings, find: FindColumns) -> dict[str, int]:
    def is_header(row: Sequence[object]) -> bool:
        with contextlib.suppress(InputError):
            return bool(find(row))
        return False

    def count_of_words(row: Sequence[object]) -> int:
        return sum(bool(re.search(r"[^\W\d]", cell)) for cell in row if isinstance(cell, str))

    if places := find_headers(readings, is_header):
        return places
    rows = [cells for _, _, cells in top_rows(readings)]
    if not any(cell for row in rows for cell in row):
        raise InputError("is empty")
    find(max(rows, key=count_of_words))  # the likeliest header has the useful complaint
    raise InputError(f"has no header in its first {HEADER_WITHIN} rows")


def _under_header(
    rows: Iterator[Any], place: int, find: FindColumns, strict: bool
) -> tuple[pd.DataFrame, Columns]:
    columns = find(next(itertools.islice(rows, place, None)))
    return _collect(rows, place + 1, columns, strict), columns


def _collect(rows: Iterator[Any], header_row: int, columns: Columns, strict: bool) -> pd.DataFrame:
    """Equal cells share one object, which keeps a million rows small."""
    width, parts, first = len(columns.header), [], header_row + 1
    rest = sorted(set(range(width)) - set(columns.used))
    while chunk := list(itertools.islice(rows, ROWS_AT_ONCE)):
        if first + len(chunk) > limits.SALES_ROWS:
            raise TooLargeError(f"has more rows than the limit of {limits.SALES_ROWS:,}")
        for index in [index for index, row in enumerate(chunk) if len(row) != width]:
            row = chunk[index]
            if strict and any(cell.strip() for cell in row[width:]):
                raise InputError(
                    f"row {first + index}: has {len(row)} cells under a header of {width}; "
                    f"a value that holds the separator needs quotation marks"
                )
            chunk[index] = [*row, *[None] * (width - len(row))]
        cells = {place: _shared(map(itemgetter(place), chunk)) for place in columns.used}
        parts.append(pd.DataFrame(cells, range(first, first + len(chunk)), dtype=object))
        parts[-1][REST] = list(map(hash, map(itemgetter(*rest), chunk))) if rest else 0
        first += len(chunk)
    if not parts:
        raise InputError("has a header but no rows")
    return pd.concat(parts)


def _shared(cells: Iterable[object]) -> np.ndarray:
    seen: dict[object, object] = {}
    return np.array([seen.setdefault(cell, cell) for cell in cells], dtype=object)
