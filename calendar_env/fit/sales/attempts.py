"""Read a sales file's rows, and read them again if another way makes more sense."""

import contextlib
import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any

from calendar_env.fit.sales.columns import ROWS, Columns, MissingColumnError, Wanted, find_columns
from calendar_env.fit.sales.rows import Rows, parse_rows
from calendar_env.fit.sales.sense import better_series, check_price, check_series
from calendar_env.fit.sales.sheets import ROW_STRIDE, Sheet, read_sheet
from calendar_env.fit.sales.timeline import Timeline, find_timeline
from calendar_env.fit.sales.weeks import (
    are_till_lines,
)
from calendar_env.fit.sales.wide import every_column, lengthened
from calendar_env.support.errors import InputError


def _sheet(source: Any, wanted: Wanted, options: dict[str, Any]) -> tuple[Sheet, Wanted]:
    """By its header, or failing that as columns for each brand, or as a row for each sale."""
    read = partial(read_sheet, source, encoding=options["encoding"], sheet=options["sheet"])
    try:
        return read(partial(find_columns, wanted=wanted)), wanted
    except MissingColumnError as error:
        if error.role in ("price", "units") and not (wanted.price or wanted.units):
            with contextlib.suppress(InputError):
                return lengthened(read(every_column), wanted), wanted
        if error.role == "units" and not error.ambiguous:
            with contextlib.suppress(InputError):
                counted = dataclasses.replace(wanted, units=ROWS)
                sheet = read(partial(find_columns, wanted=counted))
                dates = sheet.cells[[sheet.columns.roles["date"], *sheet.columns.by]]
                if dates.value_counts().nunique() > 2:  # totals would come once for each date
                    return sheet, counted
        raise


def sensible_rows(source: Any, options: dict[str, Any]) -> tuple[Rows, Columns, Timeline]:
    roles = {field.name: options.get(field.name) for field in dataclasses.fields(Wanted)}
    wanted = Wanted(**roles | {"shelf": options["rivals_by"]})
    notes: list[str] = []
    while True:
        sheet, wanted = _sheet(source, wanted, options)
        columns = sheet.columns
        rows = parse_rows(sheet, options["decimal"], options["date_order"], options["discount_is"])
        timeline = find_timeline(rows, options["week_ends"])
        if notes or options["duplicates"] or sheet.cells.index.max() >= ROW_STRIDE:
            break
        totals = not (columns.counts_rows or are_till_lines(rows.table, timeline, None))
        whole = dataclasses.replace(columns, by=list(range(len(columns.header))))
        find = partial(_same_header, wanted=wanted, whole=whole)
        everything = partial(read_sheet, source, find, options["encoding"], options["sheet"])
        better = _within_shelves(rows, columns, wanted) or better_series(
            rows, columns, wanted, totals, everything
        )
        if better is None:
            break
        wanted, notes = better[0], [better[1]]
    check_price(rows, columns)
    are_lines = columns.counts_rows or are_till_lines(rows.table, timeline, options["duplicates"])
    check_series(rows, are_lines, settled=bool(options["by"] or options["duplicates"]))
    rows.notes += notes + (
        ["each row was counted as one unit; see --units"] if columns.counts_rows else []
    )
    return rows, columns, timeline


def _same_header(cells: Sequence[object], wanted: Wanted, whole: Columns) -> Columns:
    find_columns(cells, wanted)
    return whole


def _within_shelves(rows: Rows, columns: Columns, wanted: Wanted) -> tuple[Wanted, str] | None:
    """A series that is on several shelves is several series."""
    table = rows.table
    if "shelf" not in table or table.groupby("series", observed=True)["shelf"].nunique().max() < 2:
        return None
    by = [columns.header[place] for place in (columns.roles["shelf"], *columns.by)]
    return dataclasses.replace(wanted, by=by), f"series are also told apart by {by[0]!r}"
