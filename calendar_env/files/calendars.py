"""Calendar files: JSON, and CSV that can be edited in a spreadsheet."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from calendar_env.files.calendar_csv import calendar_rows, check_labels, read_calendar_sheet
from calendar_env.files.loading import Source, load_instance
from calendar_env.files.text import parse_json, read_text, write_csv
from calendar_env.problem.calendars import Calendar, checked_calendar
from calendar_env.problem.instance import Instance
from calendar_env.support.errors import InputError, one_of
from calendar_env.support.saving import PathLike, write_atomically
from calendar_env.support.validation import check_format, check_keys, inside

FORMAT = 1
# What `plan` saves beside the calendar. Reading passes over it.
PLAN_KEYS = [
    *("instance", "policy", "revenue", "stderr", "revenue_range", "lp_bound", "lp_gap", "ratio"),
    *("guarantee", "guarantee_reason", "items", "labels", "notes", "broken_rules", "by_period"),
    *("fixed_price_revenue", "rules_cost", "forecast_range", "from_period", "last_year_revenue"),
]


def _products(instance: Instance) -> list[list[Any]]:
    return [[item.name, price] for item in instance.items for price in item.prices]


def calendar_to_dict(instance: Instance, calendar: Calendar) -> dict[str, Any]:
    """`products` says what each number means, so the calendar outlives a reordering of items."""
    offers = [list(offer) for offer in calendar]
    labels = {"labels": list(instance.labels)} if instance.labels else {}
    return {"format": FORMAT, "calendar": offers, "products": _products(instance), **labels}


def save_calendar(instance: Source, calendar: Iterable[Iterable[int]], path: PathLike) -> None:
    """Write a calendar as CSV or JSON, by the ending of `path`."""
    instance, suffix = load_instance(instance), Path(path).suffix.lower()
    one_of(f"{path}: the file ending", suffix, [".csv", ".json"])
    checked = checked_calendar(instance, calendar)
    if suffix == ".csv":
        write_csv(path, calendar_rows(instance, checked, FORMAT))
    else:
        document = calendar_to_dict(instance, checked)
        write_atomically(path, json.dumps(document, ensure_ascii=False) + "\n")


def load_calendar(instance: Source, path: PathLike) -> Calendar:
    """Read a calendar for `instance` from JSON, or from CSV or xlsx as any spreadsheet saves it."""
    instance = load_instance(instance)
    if Path(path).suffix.lower() != ".json":
        return read_calendar_sheet(instance, path, FORMAT)
    text = read_text(path)
    with inside(path):
        return _from_dict(instance, parse_json(text))


def _from_dict(instance: Instance, document: Any) -> Calendar:
    if not isinstance(document, Mapping):
        return checked_calendar(instance, document)
    check_format(document.get("format", FORMAT), FORMAT)
    check_keys(document, ["format", "calendar", "products", *PLAN_KEYS])
    if "calendar" not in document:
        raise InputError("calendar: is missing")
    if isinstance(document.get("labels"), list):
        check_labels(instance, document["labels"], "the key 'labels'")
    offers, ours = document["calendar"], _products(instance)
    theirs = document.get("products", ours)
    if theirs == ours:
        return checked_calendar(instance, offers)
    if not isinstance(theirs, list) or not isinstance(offers, list):
        raise InputError("calendar and products must both be lists")

    def renumbered(number: Any, period: int) -> int:
        if type(number) is not int or not 0 <= number < len(theirs):
            raise InputError(f"calendar[{period}]: {number!r:.40} is not a place in products")
        if theirs[number] not in ours:
            raise InputError(f"products[{number}]: the instance has no {theirs[number]!r:.80}")
        return ours.index(theirs[number])

    return checked_calendar(
        instance,
        [
            [renumbered(number, period) for number in offer] if isinstance(offer, list) else offer
            for period, offer in enumerate(offers)
        ],
    )
