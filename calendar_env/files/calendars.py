"""Calendar files: JSON, and CSV that can be edited in a spreadsheet."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from calendar_env.files.calendar_csv import FORMAT, calendar_rows, format_for, read_calendar_sheet
from calendar_env.files.loading import Source, load_instance
from calendar_env.files.stored_calendar import StoredCalendar, check_labels, first_period
from calendar_env.files.text import parse_json, read_text, write_csv
from calendar_env.problem.calendars import Calendar, checked_calendar
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer
from calendar_env.support.errors import InputError, one_of, whole_number
from calendar_env.support.saving import PathLike, write_atomically
from calendar_env.support.validation import check_format, check_keys, inside

# What `plan` saves beside the calendar. Reading passes over it.
PLAN_KEYS = [
    *("instance", "policy", "revenue", "stderr", "revenue_range", "lp_bound", "lp_gap", "ratio"),
    *("guarantee", "guarantee_reason", "items", "labels", "notes", "broken_rules", "by_period"),
    *("fixed_price_revenue", "rules_cost", "forecast_range", "from_period", "last_year_revenue"),
    *("search", "rules_bound", "resources", "gain", "gain_range", "last_year_actual"),
]


def _products(instance: Instance) -> list[list[Any]]:
    return [[item.name, price] for item in instance.items for price in item.prices]


def calendar_to_dict(instance: Instance, calendar: Calendar) -> dict[str, Any]:
    """`products` says what each number means, so the calendar outlives a reordering of items."""
    offers = [list(offer) for offer in calendar]
    labels = {"labels": list(instance.labels)} if instance.labels else {}
    played = {"so_far": [list(offer) for offer in instance.so_far]} if instance.so_far else {}
    products = {"products": _products(instance)}
    return {"format": format_for(instance), "calendar": offers, **played, **products, **labels}


def save_calendar(instance: Source, calendar: Iterable[Iterable[int]], path: PathLike) -> None:
    """Write a calendar as CSV or JSON, by the ending of `path`."""
    instance, suffix = load_instance(instance), Path(path).suffix.lower()
    one_of(f"{path}: the file ending", suffix, [".csv", ".json"])
    checked = checked_calendar(instance, calendar)
    if suffix == ".csv":
        write_csv(path, calendar_rows(instance, checked))
    else:
        document = calendar_to_dict(instance, checked)
        write_atomically(path, json.dumps(document, ensure_ascii=False) + "\n")


def load_calendar(instance: Source, path: PathLike) -> Calendar:
    """Read a calendar for `instance` from JSON, or from CSV or xlsx as any spreadsheet saves it.

    A plan for the rest of a season holds the periods already played too, so it fits the whole.
    A whole season's calendar fits the rest of a season too.
    """
    instance = load_instance(instance)
    stored = _read(instance, path)
    played = len(stored.offers) - instance.periods
    is_whole_season = played == instance.played and not stored.start
    if played > 0 and (played == stored.played or is_whole_season):
        stored = stored._replace(played=played).still_to_play()
    with inside(path):
        # The rest of a season may be numbered from 1, or as in the whole.
        first = 0 if _is_json(path) or stored.start == instance.played else stored.start
        check_labels(instance, stored, first)
        if not _is_json(path) and (first or len(stored.offers) < instance.periods):
            missing = 1 if first else len(stored.offers) + 1
            raise InputError(f"period: {missing} of {instance.periods} has no row")
        return checked_calendar(instance, stored.offers)


def load_periods(instance: Instance, path: PathLike) -> dict[int, Offer]:
    """The offers in a file that may hold any stretch of the season, by period from 0."""
    stored = _read(instance, path)
    with inside(path):
        start = first_period(instance, stored)
        if start + len(stored.offers) > instance.periods:
            raise InputError(f"runs past the season's last period, {instance.periods}")
    return dict(enumerate(stored.offers, start))


def _is_json(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".json"


def _read(instance: Instance, path: PathLike) -> StoredCalendar:
    if not _is_json(path):
        return read_calendar_sheet(instance, path)
    text = read_text(path)
    with inside(path):
        return _from_dict(instance, parse_json(text))


def _from_dict(instance: Instance, document: Any) -> StoredCalendar:
    document = document if isinstance(document, Mapping) else {"calendar": document}
    check_format(document.get("format", FORMAT), FORMAT)
    check_keys(document, ["format", "calendar", "so_far", "products", *PLAN_KEYS])
    if "calendar" not in document:
        raise InputError("calendar: is missing")
    so_far, offers = (_offers(instance, document, key) for key in ("so_far", "calendar"))
    labels, start = document.get("labels"), document.get("from_period", 1)
    named = {}
    if isinstance(labels, list):
        named["the key 'labels'"] = [""] * len(so_far) + list(map(str, labels))
    start = whole_number("from_period", start, 1) - 1 if not so_far and named else 0
    return StoredCalendar(so_far + offers, named, start, len(so_far))


def _offers(instance: Instance, document: Mapping[str, Any], key: str) -> Calendar:
    offers, ours = document.get(key, []), _products(instance)
    theirs = document.get("products", ours)
    if not isinstance(offers, list):
        raise InputError(f"{key}: must be a list of offers, one a period, got {offers!r:.60}")
    if not isinstance(theirs, list):
        raise InputError(f"products: must be a list, got {theirs!r:.60}")

    def renumbered(number: Any, field: str) -> int:
        if type(number) is not int or not 0 <= number < len(theirs):
            raise InputError(f"{field}: {number!r:.40} is not a place in products")
        if theirs[number] not in ours:
            raise InputError(f"products[{number}]: the instance has no {theirs[number]!r:.80}")
        return ours.index(theirs[number])

    checked, reordered = [], theirs != ours
    for period, offer in enumerate(offers):
        field = f"{key}[{period}]"
        if reordered and isinstance(offer, list):
            offer = [renumbered(number, field) for number in offer]
        checked.append(instance.family.checked(offer, field))
    return tuple(checked)
