"""The text files of Topaloglu's (2009) airline networks.

Apart from blank lines and comments, a file has the count of periods; the count of legs, and
`from to seats` for each; the count of itineraries, and `from to class fare` for each; and for each
period its number, and `[ from to class ] probability` for each itinerary. Node 0 is the hub.
"""

import re
from collections.abc import Iterator
from typing import Any

from calendar_env.scenarios.networks import legs_of
from calendar_env.support import limits
from calendar_env.support.errors import InputError, whole_number


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.splitlines(), start=1):
        if content := line.partition("#")[0].strip():
            yield number, content


def is_airline_text(text: str) -> bool:
    return next(_lines(text), (0, ""))[1].isdecimal()


class _Reader:
    def __init__(self, text: str) -> None:
        self._lines, self.line = _lines(text), 0

    def numbers(self, what: str, count: int) -> list[float]:
        self.line, content = next(self._lines, (self.line, ""))
        if not content:
            raise InputError(f"is cut short after line {self.line}: {what} is missing")
        try:
            values = [float(word) for word in re.sub(r"[\[\]]", " ", content).split()]
        except ValueError:
            values = []
        if len(values) != count:
            raise InputError(
                f"line {self.line}: {what} needs {count:,} numbers, got {content!r:.60}"
            )
        return values

    def count(self, what: str, most: int) -> int:
        (number,) = self.numbers(what, 1)
        whole = int(number) if number.is_integer() else number
        return whole_number(f"line {self.line}: {what}", whole, 1, most)

    def check_end(self) -> None:
        if extra := next(self._lines, None):
            raise InputError(f"line {extra[0]}: comes after the last period")


def airline_document(text: str) -> dict[str, Any]:
    """In the instance format. An origin and destination are an item, whose prices are its fares."""
    reader = _Reader(text)
    periods = reader.count("the count of periods", limits.PERIODS)
    resources = []
    for _ in range(reader.count("the count of legs", limits.PRODUCTS)):
        origin, destination, seats = reader.numbers("a leg (from, to, seats)", 3)
        resources.append({"name": f"{origin:g}-{destination:g}", "stock": seats})
    fares: dict[tuple[float, float], dict[float, float]] = {}
    for _ in range(reader.count("the count of itineraries", limits.PRODUCTS)):
        origin, destination, kind, fare = reader.numbers("an itinerary (from, to, class, fare)", 4)
        if kind in fares.setdefault((origin, destination), {}):
            raise InputError(f"line {reader.line}: this itinerary is listed twice")
        fares[origin, destination][kind] = fare
    products = [(*trip, kind) for trip, classes in fares.items() for kind in classes]
    phases = []
    for period in range(periods):
        number, *rest = reader.numbers(f"period {period}", 1 + 4 * len(products))
        chances = {tuple(rest[k : k + 3]): rest[k + 3] for k in range(0, len(rest), 4)}
        if number != period or chances.keys() != set(products):
            raise InputError(
                f"line {reader.line}: must be period {period}, with each itinerary once"
            )
        listed = [chances[product] for product in products]
        phases.append({"periods": 1, "demand": "requests", "probabilities": listed})
    reader.check_end()
    items = [
        {
            "name": f"{trip[0]:g} to {trip[1]:g}",
            "uses": legs_of(*trip),
            "prices": [*classes.values()],
        }
        for trip, classes in fares.items()
    ]
    offers = {"one_price_per_item": False}
    return {"offers": offers, "resources": resources, "items": items, "phases": phases}
