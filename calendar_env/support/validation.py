"""Turn a file's tables into typed objects, with errors that give their place in the file."""

import dataclasses
import typing
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from calendar_env.support.errors import InputError, TooLargeError, suggestion

Typed = TypeVar("Typed")

CAUSES = {
    "missing": "is missing",
    "too_short": "must not be empty",
    "tuple_type": "must be a list",
    "dataclass_type": "must be a table of keys and values",
    "string_type": "must be text, in quotes",
}


@contextmanager
def inside(place: object) -> Iterator[None]:
    """Put `place`, such as a file's name, before the message of any input error."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith(f"{place}: "):
            error.args = (f"{place}: {error}",)
        raise error from None


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def keys_of(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def check_keys(table: Mapping[Any, Any], known: list[str], place: str = "") -> None:
    for key in table:
        if key not in known:
            raise InputError(f"{place}{key}: unknown key; {suggestion(key, known)}")


def build(kind: type[Typed], table: object, place: str = "") -> Typed:
    """An object of the dataclass `kind`, from the table found at `place` in a file."""
    try:
        return _adapter(kind).validate_python(table)  # type: ignore[arg-type]
    except ValidationError as error:
        # A misspelt key also shows up as a missing one; the misspelling is the news.
        fault = min(
            error.errors(), key=lambda fault: fault["type"] != "unexpected_keyword_argument"
        )
        for step in fault["loc"]:
            place += f"[{step}]" if isinstance(step, int) else f".{step}"
        message = ": ".join(filter(None, [place.lstrip("."), _cause(kind, fault)]))
        too_large = isinstance(fault.get("ctx", {}).get("error"), TooLargeError)
        raise (TooLargeError if too_large else InputError)(message) from None


def _cause(kind: type, fault: Mapping[str, Any]) -> str:
    if fault["type"] == "unexpected_keyword_argument":
        *path, key = fault["loc"]
        return f"unknown key; {suggestion(key, keys_of(_kind_at(kind, path)))}"
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    cause = CAUSES.get(fault["type"]) or fault["msg"].replace("Input should", "must")
    if fault["type"] in ("missing", "too_short"):
        return cause
    return f"{cause}, got {fault['input']!r:.40}"


def _kind_at(kind: Any, path: list[str | int]) -> Any:
    for step in path:
        if isinstance(step, str):
            kind = typing.get_type_hints(kind)[step]
            while typing.get_args(kind):
                kind = typing.get_args(kind)[0]
    return kind


def check_format(version: object, newest: int) -> None:
    """Refuse a stored format that this release does not know."""
    if isinstance(version, bool) or not isinstance(version, int | float) or version % 1 != 0:
        raise InputError(f"format: must be the whole number {newest}, got {version!r:.40}")
    if version > newest:
        raise InputError(
            f"format: format {version} is newer than this release reads (format {newest}); "
            f"upgrade calendar-env"
        )
    if version < 1:
        raise InputError(f"format: there is no format {version}; the first is 1")
