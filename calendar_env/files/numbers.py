"""Numbers as people write them: decimal commas, grouped thousands and currency signs."""

import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real

import numpy as np

from calendar_env.files.text import half_width, with_decimal_mark
from calendar_env.support.arrays import Floats
from calendar_env.support.errors import InputError

BLANKS = {
    "",
    "-",
    "--",
    "\u2013",
    "\u2014",
    ".",
    "?",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "null",
    "none",
    "<na>",
}
FLAGS = {
    **dict.fromkeys(["true", "yes", "y", "t", "x", "ja", "oui", "wahr"], 1.0),
    **dict.fromkeys(["false", "no", "n", "f", "nein", "non", "falsch"], 0.0),
}
UNREADABLE = math.inf  # a cell with something in it that is not a number; a blank is NaN

_CURRENCY = r"(?:[A-Z]{0,3}[$€£¥₹₩₽₺₪₫฿]|[A-Z]{3}|kr\.?|zł|Kč|Fr\.?|Ft|Rs\.?|R|円|元)?"
_DRESSED = re.compile(
    rf"(\(|[-\u2212+])?\s*{_CURRENCY}\s*([-\u2212(])?\s*"
    rf"([0-9.,](?:[0-9.,'\u2019\s]*[0-9.,])?)([eE][-+]?[0-9]+)?\s*(%)?\s*{_CURRENCY}\s*([-)])?"
)
_ERROR_CELL = re.compile(r"#[¡¿]?[^\W\d][\w/]*[!?]?|Err:\d+")  # such as #DIV/0!, in any language
_SPACERS = re.compile(r"['\u2019\s](?=\d{3}(?!\d))")


def _digits(cell: str) -> tuple[str, float] | None:
    """A cell's digits and marks, and the factor that its sign, exponent or % stand for."""
    match = _DRESSED.fullmatch(half_width(cell).strip().lstrip("'"))
    if match is None:
        return None
    first, second, digits, exponent, percent, last = match.groups()
    negative = (first and first != "+") or second or last
    factor = float(f"1{exponent or ''}") * (0.01 if percent else 1) * (-1 if negative else 1)
    return _SPACERS.sub("", digits), factor


def _marks(cell: object) -> str:
    """The decimal marks with which a cell makes sense, if it has any marks at all."""
    if not isinstance(cell, str) or ("." not in cell and "," not in cell):
        return ""
    digits, _ = _digits(cell) or ("", 1)
    if digits.isdigit():
        return ""
    return "".join(point for point in ".," if with_decimal_mark(digits, point) is not None)


def shown_mark(cells: Iterable[object]) -> str | None:
    """The decimal mark that the first telling cell shows. "1,234" tells nothing."""
    return next((marks for marks in map(_marks, cells) if len(marks) == 1), None)


def decimal_mark(
    name: str, cells: Sequence[object], elsewhere: set[str], delimiter: str | None
) -> str:
    """A column's decimal mark, from its own cells, or else from the file's other columns."""
    if mark := shown_mark(cells):
        return mark
    doubtful = next((str(cell) for cell in cells if len(_marks(cell)) == 2), None)
    if len(elsewhere) == 1:
        return next(iter(elsewhere))
    if doubtful is None or ("." in doubtful and delimiter == ","):
        return "."
    raise InputError(
        f"{name}: {doubtful!r} could have a decimal mark or a thousands separator; "
        f"settle it with --decimal . or --decimal ,"
    )


def _number(cell: object, point: str) -> float:
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, Real | Decimal | np.bool_) else UNREADABLE
    if cell.replace(point, "", 1).isdecimal():  # the quick, usual case
        return float(cell.replace(point, "."))
    if cell.strip().casefold() in BLANKS or _ERROR_CELL.fullmatch(cell.strip()):
        return math.nan
    digits, factor = _digits(cell) or ("", 1)
    number = with_decimal_mark(digits, point)
    return UNREADABLE if number is None else number * factor


def parse_numbers(cells: Sequence[object], point: str, flags: bool = False) -> Floats:
    """NaN for a blank, and `UNREADABLE` for anything else that is not a number."""
    numbers = np.array([_number(cell, point) for cell in cells], dtype=float)
    numbers[np.abs(numbers) > 1e30] = UNREADABLE
    for index in np.flatnonzero(numbers == UNREADABLE).tolist() if flags else ():
        numbers[index] = FLAGS.get(str(cells[index]).strip().casefold(), UNREADABLE)
    return numbers
