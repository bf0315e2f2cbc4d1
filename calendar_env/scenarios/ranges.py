"""A scenario whose options are ranges, as in `markdown:stock=40..300`, stands for many."""

import inspect
import json
import re
from typing import Any

import numpy as np

from calendar_env.problem.families import MOST_MEMBERS
from calendar_env.support.errors import InputError, whole_number
from calendar_env.support.options import split_options

MEMBERS, UNSEEN = 48, 10
_NUMBER = r"(-?\d+(?:\.\d+)?(?:e-?\d+)?)"
_RANGE = re.compile(rf"{_NUMBER}\.\.{_NUMBER}")


def ranges_in(text: str) -> dict[str, tuple[float, float]]:
    """The two ends of each option that is a range."""
    matches = {key: _RANGE.fullmatch(str(value)) for key, value in split_options(text)[1].items()}
    return {key: (float(ends[1]), float(ends[2])) for key, ends in matches.items() if ends}


def another_draw(text: str) -> str:
    """The same ranges, for other members."""
    return f"{text}:members={MEMBERS}:draw={split_options(text)[1].get('draw', 0) + 1}"


def _takes_fractions(builder: Any, key: str) -> bool:
    parameter = inspect.signature(builder).parameters.get(key)
    return parameter is not None and parameter.annotation is float


def drawn_names(text: str, builder: Any) -> list[str]:
    """The members' names, none twice. The options `members` and `draw` are their count and seed.

    Each range is cut into as many equal parts as there are members, and each part is used once.
    """
    name, options = split_options(text)
    count = whole_number(f"{name}: members", options.pop("members", MEMBERS), 1, MOST_MEMBERS)
    rng = np.random.default_rng(whole_number(f"{name}: draw", options.pop("draw", 0)))
    columns = {key: [value] * count for key, value in options.items()}
    for place, (key, (low, high)) in enumerate(ranges_in(text).items()):
        if not low <= high < 1e15:
            raise InputError(f"{name}: {key}: a range goes from low to high, got {options[key]}")
        parts = rng.permutation(count) if place else np.arange(count)
        shares = (parts + rng.random(count)) / count
        if _takes_fractions(builder, key) or low % 1 or high % 1:
            columns[key] = [float(f"{value:.4g}") for value in low + (high - low) * shares]
        else:
            columns[key] = [int(value) for value in np.floor(low + (high + 1 - low) * shares)]

    def written(key: str, value: Any) -> str:
        return f":{key}={value if isinstance(value, str) else json.dumps(value)}"

    rows = zip(*columns.values(), strict=True)
    return list(dict.fromkeys(name + "".join(map(written, columns, row)) for row in rows))
