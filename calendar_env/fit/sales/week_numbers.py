"""From a year and a week's number to the day on which that week ends."""

import datetime
from typing import NamedTuple

import numpy as np

from calendar_env.support.arrays import Floats, Ints

FIRST_YEAR, LAST_YEAR = 1800, 2300
_YEARS = range(FIRST_YEAR - 1, LAST_YEAR + 3)
_FIRST_SUNDAYS = np.array([datetime.date.fromisocalendar(y, 1, 7).toordinal() for y in _YEARS])
_NEW_YEARS = np.array([datetime.date(year, 1, 1).toordinal() for year in _YEARS])


def week_endings(years: Floats, weeks: Floats, fiscal: bool) -> tuple[Floats, bool]:
    """For each row, NaN if there is no such week; and whether the weeks proved to be fiscal."""
    valid = (years >= FIRST_YEAR) & (years <= LAST_YEAR) & (weeks >= 1) & (weeks <= 53)
    days = np.full(len(years), np.nan)
    if not valid.any():
        return days, fiscal
    year, week = years[valid].astype(np.int64) - _YEARS[0], weeks[valid].astype(np.int64)
    year = year if fiscal else _iso_years(year, week)
    sundays = _FIRST_SUNDAYS
    fiscal = fiscal or bool((_ending(year, week) >= sundays[year + 1]).any())
    if fiscal:  # a year then has 52 weeks, or 53 if the file shows one
        lengths = np.full(len(sundays), 7 * 52)
        lengths[year[week == 53]] += 7
        starts = lengths.cumsum() - lengths
        sundays = starts - starts[year.max()] + sundays[year.max()]
    days[valid] = sundays[year] + 7 * (week - 1)
    return days, fiscal


def _ending(year: Ints, week: Ints) -> Ints:
    return _FIRST_SUNDAYS[year] + 7 * (week - 1)


def _iso_years(year: Ints, week: Ints) -> Ints:
    """Mend the calendar year that exports write beside the ISO week that spans New Year."""
    other = year - (week >= 52) + (week == 1)
    written, moved = _ending(year, week), _ending(other, week)
    spans = np.where(week == 1, moved - 6 < _NEW_YEARS[other], moved >= _NEW_YEARS[year])
    doubtful = (other != year) & spans & (moved < _FIRST_SUNDAYS[other + 1])
    sure, rows = np.flatnonzero(~doubtful), np.flatnonzero(doubtful)
    if not len(sure) or not len(rows):
        return year
    written_in, moved_to, known = written[rows, None], moved[rows, None], np.unique(written[sure])
    beside = written[sure[(np.searchsorted(sure, rows)[:, None] + [-1, 0]).clip(0, len(sure) - 1)]]

    def near(days: Ints, others: Ints) -> np.ndarray:
        return (np.abs(days - others) <= 14).any(axis=1)

    steps = 7 * np.array([-2, -1, 1, 2])
    stray = ~np.isin(written_in + steps, known).any(axis=1) & np.isin(moved_to + steps, known).any(
        axis=1
    )
    misfits = stray | (near(moved_to, beside) & ~near(written_in, beside))
    if not (misfits & ~np.isin(moved[rows], written)).any():  # it must fill a gap
        return year
    mended = year.copy()
    mended[rows[misfits]] = other[rows[misfits]]
    return mended


class Numbering(NamedTuple):
    """Weeks written as a code for the year and then two digits, such as 12352. No date is known."""

    long_years: tuple[int, ...]  # those with a week 53

    def counts(self, numbers: Floats) -> Floats:
        """A count that goes up by one each week."""
        years = numbers // 100
        return 52 * years + np.searchsorted(self.long_years, years) + numbers % 100

    def label(self, count: int) -> str:
        years = np.arange(max(count // 52 - len(self.long_years) - 2, 0), count // 52 + 1)
        firsts = self.counts(100.0 * years + 1)
        place = int(np.searchsorted(firsts, count, side="right")) - 1
        return f"{years[place]}{int(count - firsts[place]) + 1:02d}"
