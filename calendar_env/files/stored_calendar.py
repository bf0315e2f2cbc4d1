"""The rows of a calendar file, and which periods of a season they are."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from calendar_env.files.days import possible_days
from calendar_env.files.text import folded, from_text_cell, half_width
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance
from calendar_env.support.errors import InputError


class StoredCalendar(NamedTuple):
    """Offers for periods that follow one another."""

    offers: Calendar
    labels: dict[str, list[str]]  # each column or key of them, by what a message calls it
    start: int = 0  # the periods of the season before the first offer, as far as numbers tell
    played: int = 0  # how many of the offers had been played when the rest were planned

    def still_to_play(self) -> "StoredCalendar":
        labels = {where: column[self.played :] for where, column in self.labels.items()}
        return StoredCalendar(self.offers[self.played :], labels)


def whole_cell(cell: str) -> int | None:
    match = re.fullmatch(
        r"(\d{1,9}|\d{1,3}(?:[,.\s']\d{3})+)(?:[.,]0{1,2})?", half_width(cell).strip(), re.ASCII
    )
    return int(re.sub(r"\D", "", match[1])) if match and len(match[1]) < 20 else None


def _period_named(label: str) -> int | None:
    """A plan for the rest of a season labels periods so, if the instance has no labels."""
    match = re.fullmatch(r"period (\d{1,9})", folded(label), re.ASCII)
    return int(match[1]) if match else None


def _agree(ours: str, theirs: str) -> bool | None:
    """Whether two labels name the same period. None if the second may be only a remark."""
    if folded(theirs) == folded(ours):
        return True
    days = [
        possible_days(label + ("-01" if re.fullmatch(r"\d{4}-\d\d", label) else ""))
        for label in (ours, theirs)
    ]
    if all(days):
        return bool(days[0] & days[1])
    for number_in in (whole_cell, _period_named):
        if None not in (number_in(ours), number_in(theirs)):
            return number_in(ours) == number_in(theirs)
    return None


def _season_labels(instance: Instance) -> Sequence[str]:
    return instance.labels or [f"period {t + 1}" for t in range(instance.periods)]


def check_labels(instance: Instance, stored: StoredCalendar, start: int = 0) -> None:
    """Refuse a calendar for other dates than those from period `start` on."""
    season = _season_labels(instance) if stored.labels else ()
    known = set(map(folded, season))
    for where, labels in stored.labels.items():
        for period, (ours, label) in enumerate(
            zip(season[start:], labels, strict=False), start + 1
        ):
            theirs = from_text_cell(label).strip()
            verdict = _agree(ours, theirs) if theirs else True
            if verdict is False or (verdict is None and folded(theirs) in known):
                raise InputError(
                    f"the dates disagree: period {period} is {theirs!r:.40} here, and "
                    f"{ours!r:.40} in the instance; to go by period numbers, delete {where}"
                )


def first_period(instance: Instance, stored: StoredCalendar) -> int:
    """Where in the season the offers begin, counting from 0. Labels say, and otherwise numbers."""
    try:
        check_labels(instance, stored, stored.start)
        return stored.start
    except InputError:
        for labels in stored.labels.values():
            row, label = next(((k, text) for k, text in enumerate(labels) if text.strip()), (0, ""))
            for period, ours in enumerate(_season_labels(instance)):
                if period >= row and _agree(ours, from_text_cell(label).strip()):
                    check_labels(instance, stored, period - row)
                    return period - row
        raise
