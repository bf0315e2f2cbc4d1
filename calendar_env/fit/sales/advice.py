"""Advice on a file that cannot be read. Each piece is tried before it is given."""

import os
import re
import time
from collections.abc import Callable, Iterator
from typing import Any

from calendar_env.fit.sales.columns import MissingColumnError, named_like
from calendar_env.fit.sales.money import DISCOUNT_KINDS
from calendar_env.support import budgets
from calendar_env.support.commands import command_line
from calendar_env.support.errors import InputError

MOST_GIVEN = 4
SETTLERS = {
    "date_order": ["dmy", "mdy", "ymd"],
    "decimal": [".", ","],
    "discount_is": DISCOUNT_KINDS,
    "duplicates": ["sum", "last"],
}


class AdvisedError(InputError):
    """Its `commands` were tried, and read the file."""

    def __init__(self, reason: str, commands: list[str]) -> None:
        self.reason, self.commands = reason, commands
        super().__init__("\n  ".join([reason, *commands]))

    def __reduce__(self) -> tuple[Any, ...]:
        return AdvisedError, (self.reason, self.commands)


def flags(options: dict[str, Any]) -> list[str]:
    words = []
    for key, given in options.items():
        flag = "--" + key.replace("_", "-").replace("features", "feature")
        for value in given if isinstance(given, list | tuple) else [given]:
            if value is not None and value is not False:
                words += [flag] if value is True else [flag, str(value)]
    return words


def _changes(error: InputError) -> Iterator[dict[str, str]]:
    if isinstance(error, MissingColumnError):
        yield from ({error.role: name} for name in error.candidates)
        if error.role in ("price", "units") and not error.ambiguous:
            counts = named_like("units", error.header)
            for role in ("price", "revenue"):
                for money in named_like(role, error.header):
                    yield from ({role: money, "units": name} for name in counts if name != money)
    elif match := re.search(
        r"sheets '(.*)' and '(.*)' both hold|with --revenue '(.*)'", str(error)
    ):
        yield from ({"revenue" if match[3] else "sheet": name} for name in match.groups() if name)
    for key, values in SETTLERS.items():
        if flags({key: True})[0] in str(error):
            yield from ({key: value} for value in values if value in str(error) or key == "decimal")


def advised(
    error: InputError, source: Any, options: dict[str, Any], reads: Callable[[dict[str, Any]], bool]
) -> InputError:
    """The error, with whole commands that keep the `options` given. `reads` tries some out."""
    if not isinstance(source, str | os.PathLike):
        return error
    commands: list[str] = []
    deadline, longest = time.monotonic() + budgets.SALES_ADVICE, 0.0
    taken: list[dict[str, str]] = []
    for change in _changes(error):
        started = time.monotonic()
        if len(commands) == MOST_GIVEN or started + longest > deadline:
            break
        is_new = not any(earlier.items() <= change.items() for earlier in taken)
        makes_sense = is_new and reads(options | change)
        longest = max(longest, time.monotonic() - started)
        if makes_sense:
            taken.append(change)
            commands.append(
                command_line(["calendar-env", "fit", os.fspath(source), *flags(options | change)])
            )
    if commands:
        return AdvisedError(f"{error}. Tried, and able to read it:", commands)
    if isinstance(error, MissingColumnError) and not error.ambiguous:
        return InputError(f"{error}, if one holds it; none that was tried made sense")
    return error
