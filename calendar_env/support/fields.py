"""Validated field types, shared by the typed objects and the files that hold them."""

import dataclasses
from numbers import Integral, Real
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field

from calendar_env.support import limits
from calendar_env.support.errors import InputError

SCHEMA = ConfigDict(extra="forbid", arbitrary_types_allowed=True, defer_build=True)

# Probabilities typed as rounded decimals may add up to a hair over 1.
SUM_SLACK = 1e-9


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, float | int | Real):
        raise ValueError(f"must be a number, got {value!r:.40}")
    return _in_range(value)


def _in_range(value: Any) -> float:
    if value != value:
        raise ValueError("must be a number, got NaN")
    if value < 0:
        raise ValueError(f"must not be negative, got {value!s:.40}")
    if value > limits.LARGEST_NUMBER:
        raise ValueError(f"must be finite and at most {limits.LARGEST_NUMBER:g}, got {value!s:.40}")
    if 0 < value < 1e-300:  # its reciprocal would overflow
        return 0.0
    return float(value)


def _probability(value: Any) -> float:
    if _number(value) > 1:
        raise ValueError(f"a probability must be at most 1, got {value}")
    return _number(value)


def _count(value: Any) -> int:
    if not _number(value).is_integer():
        raise ValueError(f"must be a whole number, got {value}")
    return int(value) if isinstance(value, Integral) else int(float(value))


def _as_list(value: Any) -> Any:
    if isinstance(value, set | frozenset):
        raise ValueError("must be a list, got a set, which has no order")
    return value.tolist() if isinstance(value, np.ndarray) else value


def _printable(text: str) -> str:
    try:
        text.encode()
    except UnicodeEncodeError:
        raise ValueError(f"is not valid Unicode text: {text!a:.40}") from None
    return text


def _distinct(products: tuple[int, ...]) -> tuple[int, ...]:
    if len(set(products)) < len(products):
        raise ValueError(f"lists a product twice: {list(products)}")
    return products


Listed = BeforeValidator(_as_list)
NotEmpty = Field(min_length=1)
Text = Annotated[str, Field(strict=True), AfterValidator(_printable)]
Amount = Annotated[float, BeforeValidator(_number)]
Probability = Annotated[float, BeforeValidator(_probability)]
Count = Annotated[int, BeforeValidator(_count)]
Amounts = Annotated[tuple[Amount, ...], Listed]
Probabilities = Annotated[tuple[Probability, ...], Listed]
Products = Annotated[tuple[Count, ...], Listed, AfterValidator(_distinct)]


class Record:
    """A frozen dataclass that may cache derived values, and leaves them out of its pickle."""

    def __getstate__(self) -> dict[str, Any]:
        if not dataclasses.is_dataclass(self):
            return self.__dict__
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}


def check_length(field: str, values: tuple[Any, ...], products: int) -> None:
    if len(values) != products:
        raise InputError(
            f"{field}: wrong length; needs one entry per product ({products}), got {len(values)}"
        )


def check_products(field: str, numbers: tuple[int, ...], products: int) -> None:
    if numbers and max(numbers) >= products:
        raise InputError(
            f"{field}: there is no product {max(numbers)}; they are numbered 0 to {products - 1}"
        )


def check_total(field: str, what: str, total: float) -> None:
    if total > 1 + SUM_SLACK:
        raise InputError(f"{field}: the {what} sum to {total:.10g}, which is more than 1")
