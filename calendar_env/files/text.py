"""Bytes on disk to text, and back without risk to the file that was there."""

import codecs
import contextlib
import csv
import io
import json
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from calendar_env.support import limits
from calendar_env.support.errors import InputError, TooLargeError
from calendar_env.support.saving import PathLike, write_atomically

# UTF-32 comes first, as its little-endian mark starts with UTF-16's.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def read_bytes(path: PathLike) -> bytes:
    try:
        size = Path(path).stat().st_size
        if size <= limits.FILE_BYTES:
            with Path(path).open("rb") as file:
                content = file.read(size or limits.FILE_BYTES + 1)  # a pipe reports no size
            size = len(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if size > limits.FILE_BYTES:
        raise TooLargeError(f"{path}: is past the file size limit of {limits.FILE_BYTES >> 20} MiB")
    return content


def unicode_encoding(content: bytes) -> str:
    """The encoding that a byte-order mark or the zero bytes of UTF-16 show, or else UTF-8."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > len(content[:2000]) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def decode(content: bytes, encoding: str | None = None) -> str:
    """Text with plain line ends. Raises `UnicodeDecodeError` rather than guess a code page."""
    text = content.decode(encoding or unicode_encoding(content))
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: PathLike) -> str:
    content = read_bytes(path)
    try:
        return decode(content)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line} is neither UTF-8 nor UTF-16; save the file with UTF-8 encoding"
        ) from None


def folded(text: str) -> str:
    """A name without the differences that people do not mean: case, spacing and Unicode form."""
    with contextlib.suppress(UnicodeError):  # an ASCII locale leaves an argument's bytes undecoded
        text = text if text.isascii() else text.encode(errors="surrogateescape").decode()
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0xFFE5: ord("¥")}


def half_width(text: str) -> str:
    """Digits and marks from an East Asian keyboard, as ASCII. NFKC would also turn 10² into 102."""
    return text if text.isascii() else text.translate(_FULL_WIDTH)


def _number_form(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}}"
    return re.compile(rf"((?:{grouped}|\d+)(?:[{point}]\d*)?|[{point}]\d+)([eE][-+]?\d+)?")


_NUMBER_FORMS = {".": _number_form(".", ","), ",": _number_form(",", ".")}


def with_decimal_mark(digits: str, point: str) -> float | None:
    """The number that `digits` are if `point` is the decimal mark, or None if they are none.

    >>> [with_decimal_mark(text, ",") for text in ("1.234", "1,234", "1.5")]
    [1234.0, 1.234, None]
    """
    if not _NUMBER_FORMS[point].fullmatch(digits):
        return None
    return float(digits.replace("," if point == "." else ".", "").replace(point, "."))


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} is given twice")
        table[key] = value
    return table


def parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_no_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}") from None


def as_text_cell(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(cell, str) and cell.lstrip("' ").startswith(FORMULA_STARTS):
        return "'" + cell
    return cell


def from_text_cell(cell: str) -> str:
    """Undo `as_text_cell`."""
    return cell[1:] if cell[:1] == "'" and as_text_cell(cell[1:]) == cell else cell


def writable_in_workbook(text: str) -> str:
    """An xlsx file cannot hold control characters, so each becomes a space."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", " ", text)


def write_csv(path: PathLike, rows: Iterable[Iterable[object]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows([as_text_cell(cell) for cell in row] for row in rows)
    content = text.getvalue()
    # Excel takes a file without the mark to be in a legacy code page.
    write_atomically(path, content.encode("utf-8" if content.isascii() else "utf-8-sig"))
