"""Fit every series of a sales history, and save what comes of it."""

import dataclasses
import fnmatch
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from calendar_env.files.text import folded
from calendar_env.fit.features import SiblingPrices
from calendar_env.fit.lags import (
    LAGS_FOR_WARNING,
    MOST_LAGS,
    Lags,
    as_if_held,
    estimate_lags,
    remembering_item,
    sized_warning,
    with_real_holdout,
)
from calendar_env.fit.last_year import past_units
from calendar_env.fit.level_error import Evidence, level_errors
from calendar_env.fit.result import Fit
from calendar_env.fit.rivalry import take_each_others_customers
from calendar_env.fit.sales.future import read_future
from calendar_env.fit.sales.reading import Sales, first_failure, read_sales
from calendar_env.fit.sales.timeline import Timeline
from calendar_env.fit.sales.weeks import History
from calendar_env.fit.series import FEWEST_WEEKS, SeriesFit, Settings, fit_series
from calendar_env.fit.shelves import fit_shelf
from calendar_env.problem.notes import Note, NoteKind, has_note, kind_of_note, without_notes
from calendar_env.support.errors import InputError, one_of, real_number, suggestion, whole_number
from calendar_env.support.saving import PathLike
from calendar_env.support.stages import stage

MODELS = ["auto", "elasticity", "forest", "blend"]
MOST_WEEKS, MOST_PRICES = 520, 200
ELASTICITIES = (-50, -0.1)  # that a user may give
SILENT_WEEKS = 13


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


def _discontinued_for(history: History, timeline: Timeline, last_week: int) -> int:
    """The weeks since its last sale, if they make a year or were selling weeks a year before."""
    sold = history.table.index[(history.table["units"] > 0) | history.sold_out]
    silence, year = last_week - int(sold.max()) if len(sold) else 0, timeline.per_year
    then = np.arange(last_week - silence, last_week) + 1 - year
    out_of_habit = (
        silence >= timeline.periods_in(SILENT_WEEKS) and np.isin(then, sold).mean() > 0.75
    )
    return silence if silence >= year or out_of_habit else 0


def _picked(sales: Sales, patterns: str | Sequence[str] | None) -> Sales:
    if patterns is None:
        return sales
    names, picked = [*(history.name for history in sales.histories), *sales.failed], set()
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        matches = [name for name in names if folded(name) == folded(pattern)]
        matches = matches or [
            name for name in names if fnmatch.fnmatchcase(folded(name), folded(pattern))
        ]
        if not matches:
            raise InputError(
                f"--series: there is none named {pattern!r}; {suggestion(pattern, names)}"
            )
        picked.update(matches)
    histories = tuple(history for history in sales.histories if history.name in picked)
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
    rivals: bool = False,
    rivals_by: str | None = None,
    market_share: float | None = None,
    elasticity: float | None = None,
    memory: int = 0,
) -> Fit:
    """An instance for each series or shelf of rivals, for the weeks after the history ends.

    Args:
        sales: From `read_sales`, or a DataFrame or file that it can read without options.
        holdout: How many of each series' last weeks to measure the error on.
        model: "elasticity", "forest", "blend", or "auto" to choose by validation.
        stationary: Give every week the season's average demand.
        prices: The ladder. By default, up to ten prices from the history.
        stock: Each item's. By default it is replenished, as with `math.inf`.
        future: The features in the weeks to plan. Those not given are forecast.
        revenue_share: Fit only the largest series, which make this share of revenue.
        drop_new: Leave out series that began in the last year.
        progress: Called with the count of series done, and their total.
        series: Fit only those with these names, in which * stands for any text.
        rivals: Fit all series as one shelf, whose brands take each other's customers.
        rivals_by: A column with a shelf for each of its values.
        market_share: The share of a shelf's shoppers who buy some brand. By default it is
            estimated.
        elasticity: That of every series, such as -2, in place of the estimate. Without it, a series
            whose history does not show that demand falls with price gets a flat curve.
        memory: How many earlier prices move demand. Their lags are estimated, and planned for.
    """
    if elasticity is not None:
        elasticity = real_number("elasticity", elasticity, *ELASTICITIES)
        if model not in ("auto", "elasticity"):
            raise InputError(f"model: {model!r} has no elasticity that could be given")
        model = "elasticity"
    if (rivals or rivals_by) and model not in ("auto", "elasticity"):
        raise InputError(f"model: rivals have a model of their own, so {model!r} cannot be used")
    if market_share is not None and not (rivals or rivals_by):
        raise InputError("market_share: goes with --rivals or --rivals-by")
    one_of("model", model, MODELS)
    memory = whole_number("memory", memory, 0, MOST_LAGS)
    if prices is not None:
        whole_number("the count of prices", len(prices), 1, MOST_PRICES)
        prices = sorted(
            {real_number("prices", price, 1e-30, 1e30) for price in prices}, reverse=True
        )
    sales = sales if isinstance(sales, Sales) else read_sales(sales, rivals_by=rivals_by)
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
        market_share=None
        if market_share is None
        else real_number("market_share", market_share, 1e-3, 0.999),
        elasticity=elasticity,
    )
    everyone, sales = sales.histories, _picked(sales, series)
    filtered = _filtered(
        sales, real_number("revenue_share", revenue_share, 1e-9, 1), drop_new, last_week
    )
    asked_for = {series} if isinstance(series, str) else set(series or ())
    for history in sales.histories:
        silence = _discontinued_for(history, timeline, last_week)
        if (
            silence
            and len(history.table) >= FEWEST_WEEKS
            and folded(history.name) not in map(folded, asked_for)
        ):
            filtered[history.name] = timeline.worded(
                f"it has sold nothing in the last {silence} weeks, so it looks discontinued; "
                "name it with --series to fit it anyway"
            )
    given = {} if future is None or not sales.histories else read_future(future, sales)
    chosen = [history for history in sales.histories if history.name not in filtered]
    siblings, real = SiblingPrices(everyone), {history.name: history for history in chosen}
    lags = estimate_lags(chosen, siblings, timeline, memory or LAGS_FOR_WARNING)
    if memory:
        chosen = [as_if_held(history, lags[history.name]) for history in chosen]
    failed, lots = dict(sales.failed), {history.name: [history] for history in chosen}
    if by_shelf := bool(rivals or rivals_by):
        lots = _shelves(sales, chosen, rivals_by, failed)
    done = 0
    fitted: list[tuple[list[SeriesFit], Evidence]] = []
    for name, histories in lots.items():
        stage(f"Fitting {name}")
        try:
            with threadpool_limits(1, "blas"):  # the matrices are too small for threads to pay
                if by_shelf:
                    fits, evidence = fit_shelf(name, histories, given, timeline, settings)
                else:
                    coming = given.get(name, pd.DataFrame())
                    fit, evidence = fit_series(
                        histories[0], siblings.of(name), coming, timeline, settings
                    )
                    fits = [fit]
            if memory:
                fits = _with_memory(fits, real, lags, settings, timeline.per_year)
            else:
                fits = _with_dip_sized(fits, lags)
            fitted.append((fits, evidence))
        except (ValueError, ArithmeticError, RuntimeError) as error:
            failed |= {history.name: timeline.worded(str(error)) for history in histories}
        if progress is not None:
            progress(done := done + len(histories), sum(map(len, lots.values())))
    if not fitted:
        raise InputError(first_failure(failed | filtered))
    unseen_rivals = not by_shelf and take_each_others_customers(everyone, timeline)
    first: list[str] = [Note.of(NoteKind.RIVALS_SEEN)] if unseen_rivals else []
    last = (
        ["stock is taken to be replenished, as none was given; see --stock"]
        if stock is None
        else []
    )
    return Fit(_finished(fitted, first), failed, filtered, (*first, *sales.notes, *last))


def _with_memory(
    fits: list[SeriesFit],
    real: dict[str, History],
    lags: dict[str, Lags],
    settings: Settings,
    year: int,
) -> list[SeriesFit]:
    """The fits share an instance, and were made on units `as_if_held`."""
    instance, items = fits[0].instance, []
    for item in instance.items:
        units = past_units(real[item.name], settings.weeks, year)
        items.append(remembering_item(item, real[item.name], lags[item.name], units, settings.seed))
    notes = without_notes(instance.notes, NoteKind.CARRY_OVER)
    instance = dataclasses.replace(instance, items=tuple(items), notes=notes)
    return [
        dataclasses.replace(
            with_real_holdout(fit, real[fit.name], lags[fit.name], year),
            instance=instance,
            warnings=tuple(w for w in fit.warnings if kind_of_note(w) is not NoteKind.CARRY_OVER),
        )
        for fit in fits
    ]


def _with_dip_sized(fits: list[SeriesFit], lags: dict[str, Lags]) -> list[SeriesFit]:
    if not has_note(fits[0].instance.notes, NoteKind.CARRY_OVER):
        return fits
    sized = partial(sized_warning, lags=[lags[fit.name] for fit in fits])
    instance = dataclasses.replace(
        fits[0].instance, notes=tuple(map(sized, fits[0].instance.notes))
    )
    return [
        dataclasses.replace(fit, instance=instance, warnings=tuple(map(sized, fit.warnings)))
        for fit in fits
    ]


def _shelves(
    sales: Sales, chosen: list[History], column: str | None, failed: dict[str, str]
) -> dict[str, list[History]]:
    """By name. A series that is too short goes into `failed`."""
    shelf_of = {} if column is None else sales.values_in(column)
    if shelf_of is None:
        raise InputError(
            f"rivals_by: {column!r} was not read; give it to read_sales as rivals_by too"
        )
    shelves: dict[str, list[History]] = {}
    for history in chosen:
        if len(history.table) < FEWEST_WEEKS:
            fault = f"has {len(history.table)} usable weeks, and a fit needs {FEWEST_WEEKS}"
            failed[history.name] = sales.layout.timeline.worded(fault)
        else:
            shelves.setdefault(shelf_of.get(history.name) or "shelf", []).append(history)
    return shelves


def _finished(
    fitted: list[tuple[list[SeriesFit], Evidence]], first: list[str]
) -> tuple[SeriesFit, ...]:
    """With what needs all the fits: forecast errors, and notes. Those in `first` go first."""
    no_cost = Note.of(NoteKind.NO_COST)
    any_cost, finished = any(fit.item.cost for fits, _ in fitted for fit in fits), []
    for (fits, _), error in zip(
        fitted, level_errors([evidence for _, evidence in fitted]), strict=True
    ):
        instance = fits[0].instance
        free = [fit.name for fit in fits if any_cost and not fit.item.cost]
        notes = (*first, *instance.notes, *(no_cost.about([name]) for name in free))
        instance = dataclasses.replace(instance, forecast_error=error, notes=notes)
        for fit in fits:
            warnings = (*fit.warnings, no_cost) if fit.name in free else fit.warnings
            finished.append(dataclasses.replace(fit, instance=instance, warnings=warnings))
    return tuple(finished)
