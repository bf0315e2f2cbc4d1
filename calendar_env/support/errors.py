"""The errors that the library raises on purpose. Bad input is always a `ValueError`."""

import difflib
import importlib.util
import math
from collections.abc import Iterable
from numbers import Integral, Real


class InputError(ValueError):
    """A file, argument or action is wrong. The message names the field and the cause."""


class NotApplicableError(InputError):
    """A policy does not apply to an instance."""


class TooLargeError(NotApplicableError):
    """The work is past a stated limit, and was refused before it began."""


def suggestion(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(str(word).lower(), names, n=1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    if not names:
        return "there are none to choose from"
    return "choose from " + ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")


def one_of(field: str, value: object, known: Iterable[str]) -> None:
    """Refuse a value that is not one of the known names."""
    names = list(known)
    if not isinstance(value, str) or value not in names:
        raise InputError(f"{field}: unknown value {value!r}; {suggestion(value, names)}")


def whole_number(field: str, value: object, least: int = 0, most: float = math.inf) -> int:
    """`value` as an int, if it is one between `least` and the limit `most`."""
    if isinstance(value, bool) or not isinstance(value, int | Integral) or int(value) < least:
        raise InputError(f"{field}: must be a whole number of at least {least}, got {value!r}")
    if int(value) > most:
        raise TooLargeError(f"{field}: {int(value):,} is past the limit of {most:,}")
    return int(value)


def real_number(field: str, value: object, least: float = 0, most: float = math.inf) -> float:
    """`value` as a float, if it is a finite one from `least` to `most`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and least <= number <= most:
            return number
    span = f"of at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
    raise InputError(f"{field}: must be a finite number {span}, got {value!r}")


class MissingExtraError(ImportError):
    """A feature needs libraries that are installed with an extra."""


def require_extra(extra: str, *modules: str) -> None:
    """Name the extra to install, unless its `modules` are there."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise MissingExtraError(
                f'this needs the {extra!r} extra: pip install "calendar-env[{extra}]"', name=module
            )
