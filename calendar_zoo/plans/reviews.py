"""A review in mid-season: what has been played, and what remains to be planned."""

import os
from typing import Any

import numpy as np

from calendar_env.files.calendars import load_periods
from calendar_env.problem.calendars import Calendar, checked_calendar
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer
from calendar_env.problem.under_way import season_so_far, under_way
from calendar_env.support.errors import InputError, whole_number


def _from_files(instance: Instance, played: int, paths: list[Any]) -> Calendar:
    offers: dict[int, Offer] = {}
    for path in paths:
        offers |= load_periods(instance, path)
    missing = [period + 1 for period in range(played) if period not in offers]
    if missing:
        runs = np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1)
        spans = ", ".join(f"{run[0]}" + (f"-{run[-1]}" if len(run) > 1 else "") for run in runs)
        which = f"periods {spans} are" if len(missing) > 1 else f"period {spans} is"
        raise InputError(
            f"so_far: {which} missing from {' and '.join(map(str, paths))}; give the calendar "
            f"that was played then as well, oldest first: --so-far EARLIER.csv --so-far {paths[-1]}"
        )
    return tuple(offers[period] for period in range(played))


def what_remains(instance: Instance, from_period: int, so_far: Any) -> Instance:
    """`so_far` is a calendar, a file, or several files of which a later one has the last word."""
    played = whole_number("from_period", from_period, 1, instance.periods) - 1
    if not played:
        if so_far is not None:
            raise InputError("so_far: needs a from_period of 2 or more")
        return instance
    if so_far is None:
        return under_way(instance, played, ())
    entries = [so_far] if isinstance(so_far, str | os.PathLike) else list(so_far)
    if entries and all(isinstance(entry, str | os.PathLike) for entry in entries):
        return under_way(instance, played, _from_files(instance, played, entries))
    begun = season_so_far(instance, played)
    return under_way(instance, played, checked_calendar(begun, entries[:played]))
