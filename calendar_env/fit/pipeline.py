"""Fit every series of a sales history, and save what comes of it."""

import dataclasses
import fnmatch
import math
import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from calendar_env.files.instances import save_instance
from calendar_env.files.item_sheet import SHEET_NAME, write_item_sheet
from calendar_env.files.sales.future import read_future
from calendar_env.files.sales.reading import Sales, first_failure, read_sales
from calendar_env.files.text import folded, write_csv
from calendar_env.fit.features import SiblingPrices
from calendar_env.fit.level_error import level_errors
from calendar_env.fit.series import SeriesFit, Settings, fit_series
from calendar_env.support.errors import InputError, one_of, real_number, suggestion, whole_number
from calendar_env.support.saving import PathLike

MODELS = ["auto", "elasticity", "forest", "blend"]
MOST_WEEKS, MOST_PRICES = 520, 200
RESERVED_NAMES = r"con|prn|aux|nul|com\d|lpt\d"  # by Windows


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of `fit_sales`.

    Attributes:
        failed: For each series that could not be read or fitted, the reason.
        filtered: For each series that a filter left out, which one.
    """

    series: tuple[SeriesFit, ...]
    failed: dict[str, str]
    filtered: dict[str, str]
    notes: tuple[str, ...]

    def save(self, folder: PathLike) -> dict[str, Path]:
        """Write `holdout.csv`, and each series' picture and instance, whose paths it returns.

        It also writes `items.csv` to fill in, unless one is there already.
        """
        paths: dict[str, Path] = {}
        rows: list[Sequence[object]] = [["series", "period", "actual", "predicted"]]
        taken: set[str] = set()
        for each in self.series:
            paths[each.name] = Path(folder) / f"{_file_stem(each.name, taken)}.json"
            save_instance(each.instance, paths[each.name])
            each.draw(paths[each.name].with_suffix(".png"))
            rows += [[each.name, *row] for row in each.holdout.itertuples(index=False)]
        write_csv(Path(folder) / "holdout.csv", rows)
        if not (Path(folder) / SHEET_NAME).exists():
            write_item_sheet(
                [each.instance.items[0] for each in self.series], Path(folder) / SHEET_NAME
            )
        return paths


def _file_stem(name: str, taken: set[str]) -> str:
    """Letters and digits of any script, and nothing that a path or a shell gives meaning to."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:  # as in an ASCII locale
        name = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    kept = (
        c if unicodedata.category(c)[0] in "LMN" else " "
        for c in unicodedata.normalize("NFC", name)
    )
    stem = "-".join("".join(kept)[:50].split()).lower() or "series"
    if re.fullmatch(RESERVED_NAMES, stem):
        stem += "-series"
    unique, copies = stem, 1
    while unique.casefold() in taken:
        copies += 1
        unique = f"{stem}-{copies}"
    taken.add(unique.casefold())
    return unique


def _filtered(sales: Sales, revenue_share: float, drop_new: bool, last_week: int) -> dict[str, str]:
    revenues = {h.name: float(h.table["price"] @ h.table["units"]) for h in sales.histories}
    filtered, covered = {}, 0.0
    for name in sorted(revenues, key=lambda name: -revenues[name]):
        if revenue_share < 1 and covered >= revenue_share * sum(revenues.values()):
            filtered[name] = f"not among the series that make {revenue_share:.0%} of revenue"
        covered += revenues[name]
    for history in sales.histories if drop_new else ():
        if history.table.index.min() > last_week - sales.layout.timeline.per_year:
            filtered[history.name] = "new in the last year"
    return filtered


def _picked(sales: Sales, patterns: str | Sequence[str] | None) -> Sales:
    if patterns is None:
        return sales
    names, picked = [*(each.name for each in sales.histories), *sales.failed], set()
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        found = [name for name in names if folded(name) == folded(pattern)]
        found = found or [
            name for name in names if fnmatch.fnmatchcase(folded(name), folded(pattern))
        ]
        if not found:
            raise InputError(
                f"--series: there is none named {pattern!r}; {suggestion(pattern, names)}"
            )
        picked.update(found)
    histories = tuple(each for each in sales.histories if each.name in picked)
    failed = {name: reason for name, reason in sales.failed.items() if name in picked}
    return dataclasses.replace(sales, histories=histories, failed=failed)


def fit_sales(
    sales: Sales | pd.DataFrame | PathLike,
    *,
    holdout: int = 52,
    weeks: int = 52,
    model: str = "auto",
    stationary: bool = False,
    prices: Sequence[float] | None = None,
    stock: float | None = None,
    future: pd.DataFrame | PathLike | None = None,
    revenue_share: float = 1.0,
    drop_new: bool = False,
    seed: int = 0,
    progress: Callable[[int, int], object] | None = None,
    series: str | Sequence[str] | None = None,
) -> Fit:
    """A one-item instance for each series, for the weeks after the history ends.

    Args:
        sales: From `read_sales`, or a DataFrame or file that it can read without options.
        holdout: How many of each series' last weeks to measure the error on.
        model: "elasticity", "forest", "blend", or "auto" to choose by validation.
        stationary: Give every week the season's average demand.
        prices: The ladder. By default, up to ten prices from the history.
        stock: By default, the season's expected demand at last year's median price. It may
            be `math.inf`.
        future: The features in the weeks to plan. Those not given are forecast.
        revenue_share: Fit only the largest series, which make this share of revenue.
        drop_new: Leave out series that began in the last year.
        progress: Called with the count of series done, and their total.
        series: Fit only those with these names, in which * stands for any text.
    """
    one_of("model", model, MODELS)
    if prices is not None:
        whole_number("the count of prices", len(prices), 1, MOST_PRICES)
        prices = sorted(
            {real_number("prices", price, 1e-30, 1e30) for price in prices}, reverse=True
        )
    sales = sales if isinstance(sales, Sales) else read_sales(sales)
    timeline, last_week = sales.layout[:2]
    settings = Settings(
        holdout=timeline.periods_in(whole_number("holdout", holdout)),
        weeks=last_week
        + 1
        + np.arange(timeline.periods_in(whole_number("weeks", weeks, 1, MOST_WEEKS))),
        model=model,
        stationary=stationary,
        prices=None if prices is None else tuple(prices),
        stock=stock if stock in (None, math.inf) else real_number("stock", stock, 0, 1e30),
        seed=whole_number("seed", seed, 0, 2**32 - 1),
    )
    siblings, sales = SiblingPrices(sales.histories), _picked(sales, series)
    filtered = _filtered(
        sales, real_number("revenue_share", revenue_share, 1e-9, 1), drop_new, last_week
    )
    given = {} if future is None or not sales.histories else read_future(future, sales)
    chosen = [history for history in sales.histories if history.name not in filtered]
    fits, failed = [], dict(sales.failed)
    for done, history in enumerate(chosen, start=1):
        coming = given.get(history.name, pd.DataFrame())
        try:
            fits.append(fit_series(history, siblings.of(history.name), coming, timeline, settings))
        except (ValueError, ArithmeticError, RuntimeError) as error:
            failed[history.name] = timeline.worded(str(error))
        if progress is not None:
            progress(done, len(chosen))
    if not fits:
        raise InputError(first_failure(failed | filtered))
    note = "stock is the season's expected demand at last year's median price; see --stock"
    errors = level_errors([evidence for _, evidence in fits])
    unsure = tuple(
        dataclasses.replace(fit, instance=dataclasses.replace(fit.instance, forecast_error=error))
        for (fit, _), error in zip(fits, errors, strict=True)
    )
    return Fit(unsure, failed, filtered, sales.notes + ((note,) if stock is None else ()))
