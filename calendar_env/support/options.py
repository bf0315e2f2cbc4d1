"""Options written after a name, as in `alg3:delta=0.05` or `store:items=50:seed=2`."""

import inspect
import json
from collections.abc import Callable, Iterable
from typing import Any

from calendar_env.support.errors import InputError, suggestion


def split_options(text: str) -> tuple[str, dict[str, Any]]:
    """The name, and its trailing `:key=value` options. Values are JSON, or else plain text.

    >>> split_options("mine.py:Markdown:depth=0.2:mode=late")
    ('mine.py:Markdown', {'depth': 0.2, 'mode': 'late'})
    """
    parts = text.strip().split(":")
    pairs: list[tuple[str, Any]] = []
    while len(parts) > 1 and "=" in parts[-1] and parts[-1].partition("=")[0].isidentifier():
        key, _, value = parts.pop().partition("=")
        try:
            pairs.append((key, json.loads(value.lower() if value in ("True", "False") else value)))
        except ValueError:
            pairs.append((key, value))
    return ":".join(parts), dict(reversed(pairs))


def check_options(name: str, target: Callable[..., Any], given: Iterable[str]) -> None:
    """Refuse options that `target` does not take."""
    parameters = inspect.signature(target).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return
    known = [key for key in parameters if key not in ("instance", "observation")]
    for key in given:
        if key not in known:
            raise InputError(f"{name}: unknown option {key!r}; {suggestion(key, known)}")
