"""CSV, TSV, xlsx or a DataFrame, down to the cells of the columns that are wanted."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calendar_env.files.tables import HEADER_WITHIN, is_workbook, opened_workbook
from calendar_env.files.text import read_bytes, unicode_encoding
from calendar_env.fit.sales.columns import Columns
from calendar_env.support import limits
from calendar_env.support.errors import InputError, TooLargeError, suggestion
from calendar_env.support.saving import PathLike

ROWS_AT_ONCE = 20_000
DELIMITERS = ",;\t|"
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


def _encoding(content: bytes, given: str | None, notes: list[str]) -> str:
    if given is not None:
        try:
            codecs.lookup(given)
            b"a ".decode(given, "ignore")
        except LookupError:
            raise InputError(f"--encoding: there is no text encoding {given!r}") from None
        return given
    encoding = unicode_encoding(content)
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        if encoding == "utf-8":
            encoding = _code_page(content)
            notes.append(
                f"the file is not UTF-8 and was read as {encoding}; "
                f"if names look wrong, give --encoding"
            )
    return encoding


def _code_page(content: bytes) -> str:
    """Western text has accents here and there, and other scripts have runs of high bytes."""
    runs = re.findall(rb"[\x80-\xff]+", content[:5_000_000])
    if (
        not re.search(rb"[\x81\x8d\x8f\x90\x9d]", content)
        and 2 * sum(len(r) > 2 for r in runs) < len(runs) + 1
    ):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = dict.fromkeys(re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", content[:1_000_000]))
    usual = [
        "cp1251",
        "cp1250",
        "cp1252",
        "cp1253",
        "cp1254",
        "cp932",
        "gbk",
        "big5",
        "cp949",
        "cp850",
        "mac_roman",
    ]
    if (best := from_bytes(b" ".join(words), cp_isolation=usual).best()) is None:
        raise InputError("is not text in any usual encoding; name its code page with --encoding")
    return best.encoding


def _read_delimited(content: bytes, find: FindColumns, encoding: str | None) -> Sheet:
    notes: list[str] = []
    encoding = _encoding(content, encoding, notes)

    def rows(delimiter: str) -> Any:
        text = io.TextIOWrapper(io.BytesIO(content), encoding, newline="")
        first = text.readline().lstrip("\ufeff")
        return csv.reader(
            itertools.chain([first], text), delimiter=delimiter, skipinitialspace=True
        )

    reader = None
    try:
        tops = {each: list(itertools.islice(rows(each), HEADER_WITHIN)) for each in DELIMITERS}
        delimiter, number, columns = _find_header(tops, find)
        reader = rows(delimiter)
        cells = _collect(itertools.islice(reader, number, None), number, columns, strict=True)
        if reader.line_num > number + len(cells) and any(
            "\n" in "".join(row).strip() and "".join(row).count(delimiter) > len(row)
            for row in rows(delimiter)
        ):
            raise InputError("a quotation mark is never closed, so rows run together")
    except UnicodeError as error:
        raise InputError(
            f"is not valid {encoding} ({error}); name its encoding with --encoding"
        ) from None
    except csv.Error as error:
        raise InputError(
            f"line {reader.line_num if reader else 1}: is not valid CSV: {error}"
        ) from None
    return Sheet(cells, columns, delimiter, notes)


def _read_workbook(content: bytes, find: FindColumns, sheet: str | None) -> Sheet:
    with opened_workbook(content) as book:
        pages = {page.title: page for page in book.worksheets if sheet in (None, page.title)}
        if not pages:
            raise InputError(
                f"--sheet: there is none named {sheet!r}; {suggestion(sheet, book.sheetnames)}"
            )
        tops = {
            name: list(itertools.islice(page.values, HEADER_WITHIN)) for name, page in pages.items()
        }
        name, number, columns = _find_header(tops, find)
        for other in tops.keys() - {name}:
            if any(_fits(row, find) for row in tops[other]):
                raise InputError(
                    f"sheets {name!r} and {other!r} both hold sales; choose with --sheet"
                )
        rows = itertools.islice(pages[name].values, number, None)
        return Sheet(_collect(rows, number, columns, strict=False), columns, None, [])


def _fits(row: Sequence[object], find: FindColumns) -> Columns | None:
    try:
        return find(row)
    except InputError:
        return None


def _find_header(tops: dict[str, list[Any]], find: FindColumns) -> tuple[str, int, Columns]:
    """Which reading of the top rows has a header: its key, the row number and the columns."""
    for number in range(HEADER_WITHIN):
        for key, rows in tops.items():
            if number < len(rows) and (columns := _fits(rows[number], find)):
                return key, number + 1, columns
    rows = [row for each in tops.values() for row in each]
    if not any(cell for row in rows for cell in row):
        raise InputError("is empty")
    # The row with the most words is the likeliest header, so its complaint is the useful one.
    find(
        max(
            rows,
            key=lambda row: sum(bool(re.search(r"[^\W\d]", c)) for c in row if isinstance(c, str)),
        )
    )
    raise InputError(f"has no header in its first {HEADER_WITHIN} rows")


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
