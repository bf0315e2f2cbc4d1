"""A file of the features in the weeks to plan."""

from functools import partial

import pandas as pd

from calendar_env.files.text import folded
from calendar_env.fit.sales.columns import Columns, Wanted, find_columns
from calendar_env.fit.sales.reading import Sales, name_of
from calendar_env.fit.sales.rows import ONLY_SERIES, parse_rows
from calendar_env.fit.sales.sheets import read_sheet
from calendar_env.support.errors import InputError
from calendar_env.support.saving import PathLike
from calendar_env.support.validation import inside


def _future_columns(cells: list[object], sales: Sales) -> Columns:
    names = {str(name).partition("=")[0] for name in sales.histories[0].features}
    header = {folded(str(cell)) for cell in cells}
    by = sales.layout.by if all(folded(name) in header for name in sales.layout.by) else ()
    features = sorted(name for name in names if folded(name) in header)
    if not features:
        raise InputError(
            f"has no column for any feature ({', '.join(sorted(names)) or 'there are none'})"
        )
    date = sales.layout.date if folded(sales.layout.date) in header else None
    columns = find_columns(cells, Wanted(date, by=by, features=features), needed=["date"])
    roles = {role: place for role, place in columns.roles.items() if role in ("date", "year")}
    return Columns(columns.header, roles, columns.by, columns.features)


def read_future(source: PathLike | pd.DataFrame, sales: Sales) -> dict[str, pd.DataFrame]:
    """For each series, its features by week. Without the series' columns, a row is for them all."""
    with inside(f"--future: {name_of(source)}"):
        sheet = read_sheet(source, partial(_future_columns, sales=sales), None, None)
        rows = parse_rows(
            sheet,
            sales.layout.decimal,
            sales.layout.date_order,
            None,
            sales.layout.timeline.numbering,
        )
        if rows.faults:
            raise InputError(next(iter(rows.faults.values())))
        if rows.dated != sales.layout.timeline.dated:
            raise InputError("must have dates if the sales do, and week numbers if they do")
    given = {folded(name): name for name in rows.features}
    read = {folded(sheet.columns.header[place]) for place in sheet.columns.features}
    # A text feature's value that never comes up again is 0 in every week.
    features = pd.DataFrame(
        {
            name: rows.features.get(given.get(folded(name)), 0.0)
            for name in sales.histories[0].features
            if folded(name.partition("=")[0]) in read
        },
        rows.table.index,
    )
    weeks = pd.Series(sales.layout.timeline.weeks(rows.table["day"]), rows.table.index)
    keys = rows.table["series"].astype(str).map(folded)
    tables = {
        key: series_features.groupby(weeks).mean()
        for key, series_features in features.groupby(keys)
    }
    shared = features.iloc[:0] if sheet.columns.by else tables[ONLY_SERIES]
    return {history.name: tables.get(folded(history.name), shared) for history in sales.histories}
