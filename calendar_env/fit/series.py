"""One series, from its history to an instance."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from calendar_env.fit.censoring import completed
from calendar_env.fit.curves import Curve, weekly_curves
from calendar_env.fit.features import Candidates
from calendar_env.fit.last_year import (
    fitted_item,
    past_prices,
    recent_ladder,
    significant,
    with_past_prices,
)
from calendar_env.fit.level_error import Evidence, measure_level_error
from calendar_env.fit.models import Blend, ElasticityModel, ElasticitySettings, Inputs, Recipe
from calendar_env.fit.picture import Captions, draw_fit
from calendar_env.fit.price_effect import falls_with_price, price_warnings
from calendar_env.fit.resampling import refit, resampled_weeks
from calendar_env.fit.sales.timeline import Timeline
from calendar_env.fit.sales.weeks import History
from calendar_env.fit.selection import choose_recipe, mdape, out_of_sample_ratios
from calendar_env.problem.demand.scenarios import ScenarioDemand
from calendar_env.problem.instance import Instance, Item, Phase
from calendar_env.problem.items import Refit
from calendar_env.problem.notes import Note, NoteKind
from calendar_env.problem.shops import FLAT
from calendar_env.support.arrays import Floats, Ints
from calendar_env.support.errors import InputError

FEWEST_WEEKS = 16
SCENARIOS = 20
CARRIED_OVER = 0.1  # a change in log demand, from last week's price, that is worth a warning


class Settings(NamedTuple):
    """What `fit_sales` was asked for, checked."""

    holdout: int
    weeks: Ints  # to plan
    model: str
    stationary: bool
    prices: tuple[float, ...] | None
    stock: float | None
    seed: int
    market_share: float | None
    elasticity: float | None = None


@dataclass(frozen=True, eq=False)
class SeriesFit:
    """The fit of one series. Errors are median absolute percentages, or None without a holdout.

    Attributes:
        model: "elasticity", "forest", "blend" or "rivals".
        instance: Its own, or among rivals that of its whole shelf.
        market_share: Among rivals, the share of shoppers who buy some brand at usual prices.
        elasticity: Of the season's fitted demand, across the prices seen.
        holdout: The period, actual and predicted units of each held-out week.
        naive_mdape: The error of guessing the median of the last 52 training weeks.
        counts: How many rows or weeks were special, by what was done about them.
    """

    name: str
    instance: Instance
    model: str
    features: tuple[str, ...]
    elasticity: float
    holdout: pd.DataFrame = field(repr=False)
    holdout_mdape: float | None
    naive_mdape: float | None
    warnings: tuple[str, ...]
    counts: dict[str, int]
    _history: History = field(repr=False)
    _curve: Curve = field(repr=False)  # of an average planned week
    market_share: float | None = None

    @property
    def item(self) -> Item:
        return next(item for item in self.instance.items if item.name == self.name)

    def draw(self, path: Path) -> None:
        """Save a picture of the demand curve and the holdout."""
        errors = self.holdout_mdape, self.naive_mdape
        captions = Captions(self.name, self.model, self.elasticity, *errors)
        draw_fit(captions, self._history, self._curve, self.holdout, path)


def scenario_multipliers(ratios: Floats, mean: float) -> Floats:
    """Equally likely multiples of the curve: slices of the errors, rescaled to the given mean."""
    ordered = np.sort(np.repeat(ratios, SCENARIOS)).reshape(SCENARIOS, -1).mean(axis=1)
    return ordered * mean / ordered.mean() if ordered.any() else np.full(SCENARIOS, mean)


def _training_weeks(history: History, holdout: int, warnings: list[str]) -> int:
    weeks = history.table.index
    if len(weeks) < FEWEST_WEEKS:
        aside = "".join(f"; {what}: {count}" for what, count in history.counts.items())
        raise InputError(f"has {len(weeks)} usable weeks, and a fit needs {FEWEST_WEEKS}{aside}")
    known = int((weeks <= weeks[-1] - holdout).sum())
    if known < FEWEST_WEEKS:
        known = max(FEWEST_WEEKS, len(weeks) * 3 // 4)
        warnings.append(
            f"the history is too short to hold out {holdout} weeks, so {len(weeks) - known} were"
        )
    return known


def fit_series(
    history: History,
    siblings: pd.Series,
    future: pd.DataFrame,
    timeline: Timeline,
    settings: Settings,
) -> tuple[SeriesFit, Evidence]:
    """The instance has no `forecast_error` yet, as that also draws on the other series."""
    warnings = list(history.warnings)
    known, year = _training_weeks(history, settings.holdout, warnings), timeline.per_year
    sales = history.table["units"].to_numpy(dtype=float)
    sold_out = history.sold_out.to_numpy(dtype=bool)
    candidates = Candidates(history, siblings, timeline, known)
    past, seed = candidates.past(), settings.seed

    # Everything is chosen, and judged, without the held-out sales.
    training, held_out = past.rows(slice(known)), past.rows(slice(known, None))
    units, _ = completed(training, sales[:known], sold_out[:known], candidates.own, seed)
    recipe = choose_recipe(training, units, candidates.own, candidates.extras, settings.model, seed)
    if settings.elasticity is not None:
        recipe = _with_elasticity(recipe, settings.elasticity, candidates.extras[0])
    predicted = np.zeros(0)
    if known < len(sales):
        curves = weekly_curves(Blend(training, units, recipe, seed), held_out, training.prices)
        predicted = np.array(
            [c.at(price) for c, price in zip(curves, held_out.prices, strict=True)]
        )
    whole = ~sold_out[known:]
    holdout = pd.DataFrame(
        {"period": history.labels.iloc[known:], "actual": sales[known:], "predicted": predicted}
    )[whole]
    error = mdape(sales[known:][whole], predicted[whole])
    naive = mdape(sales[known:][whole], np.median(units[-year:]))

    # The plan then learns from every week.
    units, drawn = completed(past, sales, sold_out, candidates.own, seed)
    model = Blend(past, units, recipe, seed)
    used = set(recipe.forest.features if recipe.forest_weight else ())
    used |= set(recipe.elasticity.features if recipe.forest_weight < 1 else ())
    ladder = settings.prices or recent_ladder(history, year)
    coming = candidates.future(settings.weeks, future, used)
    curves = weekly_curves(model, coming, np.append(past.prices, ladder), candidates.extras[0])
    refits = list(_refits(past, units, recipe.elasticity, year, seed))
    # A forest's curve is forced downwards even by noise, so the regression must agree.
    regression = ElasticityModel(past, units, recipe.elasticity).elasticity
    elasticity = max(regression, _elasticity(_average(curves), past.prices))
    shown = elasticity < FLAT and falls_with_price(regression, np.array([r.slope for r in refits]))
    flat = settings.elasticity is None and not shown
    if flat:
        last_year = past_prices(history, settings.weeks, year)
        curves = [curve.flattened(price) for curve, price in zip(curves, last_year, strict=True)]
        ladder = settings.prices or with_past_prices(ladder, last_year)
    average = _average(curves)
    # The models predict a typical week, and a plan needs the mean one.
    multipliers = scenario_multipliers(
        out_of_sample_ratios(past, units, drawn, recipe, seed),
        float(np.mean(drawn / model.units(past))),
    )
    demand = np.array(
        [curve.at(np.array(ladder)) for curve in ([average] if settings.stationary else curves)]
    )
    phases = tuple(
        Phase(
            len(curves) // len(demand),
            ScenarioDemand(significant(np.outer(multipliers, row), 6).tolist()),
        )
        for row in demand
    )
    labels = tuple(map(timeline.label, settings.weeks.tolist()))
    elasticity = _elasticity(average, past.prices)
    warnings += price_warnings(history, np.array(ladder), flat, past.years)
    best = (demand * (np.array(ladder) - history.cost)).argmax(axis=1)
    if len(ladder) > 1 and not flat and (best == np.argmax(ladder)).mean() >= 0.9:
        warnings.append("demand is so inelastic that the plan just picks the top price")
    if _carries_over(past, units, used, candidates.extras[0]):
        warnings.append(Note.of(NoteKind.CARRY_OVER))
    if sold_out.mean() > 0.5:
        warnings.append("most weeks sold out, so demand is largely inferred")
    if error is not None and naive is not None and error > naive:
        warnings.append(
            f"the model loses to the naive guess on the holdout: {error:.1f}% against {naive:.1f}%"
        )
    if (silence := settings.weeks[0] - history.table.index[-1] - 1) > 4:
        warnings.append(f"its last usable week is {silence} weeks before the end of the file")
    warnings = list(map(timeline.worded, warnings))
    item = fitted_item(history, ladder, settings.weeks, year, refits)
    instance = Instance((item,), phases, name=history.name, labels=labels)
    as_planned = partial(candidates.as_planned, given=future)
    evidence = measure_level_error(past, drawn, recipe, as_planned, len(labels) / year, seed)
    fit = SeriesFit(
        name=history.name,
        instance=stocked(instance, warnings, settings, timeline),
        model=recipe.name,
        features=tuple(candidates.names[column] for column in sorted(used)),
        elasticity=elasticity,
        holdout=holdout,
        holdout_mdape=error,
        naive_mdape=naive,
        warnings=tuple(warnings),
        counts=history.counts,
        _history=history,
        _curve=average,
    )
    return fit, evidence


def _average(curves: list[Curve]) -> Curve:
    return Curve(
        *np.mean([curve[:2] for curve in curves], axis=0),
        *np.mean([curve[2:] for curve in curves], axis=0),
    )


def _with_elasticity(recipe: Recipe, given: float, lags: tuple[int, ...]) -> Recipe:
    """Earlier prices are left out, as they would add to the effect of a price that is held."""
    features = tuple(column for column in recipe.elasticity.features if column not in lags)
    regression = dataclasses.replace(recipe.elasticity, features=features, given=given)
    return dataclasses.replace(recipe, elasticity=regression)


def stocked(
    instance: Instance, notes: list[str], settings: Settings, timeline: Timeline
) -> Instance:
    """With the stock that was asked for. One that nobody gave must not bind."""
    instance = instance.with_stock(math.inf if settings.stock is None else settings.stock)
    assumed = [Note.of(NoteKind.ASSUMED_STOCK)] if settings.stock is None else []
    return dataclasses.replace(instance, notes=(*notes, *assumed))


def _refits(
    past: Inputs, units: Floats, settings: ElasticitySettings, year: int, seed: int
) -> Iterator[Refit]:
    """How the elasticity moves, which is nearly all that a gain depends on."""
    first, centre = ElasticityModel(past, units, settings).elasticity, np.log(past.prices).mean()
    for rows in resampled_weeks(len(units), year, seed):
        usable = units[rows].any() and np.ptp(past.prices[rows]) > 0
        other = settings.given or 0.0
        if usable:
            other = ElasticityModel(past.rows(rows), units[rows], settings).elasticity
        yield refit(centre, 0, other - first)


def _carries_over(past: Inputs, units: Floats, used: set[int], lags: tuple[int, ...]) -> bool:
    """Whether last week's price moves demand by much, and explains much that nothing else does."""
    others = tuple(sorted(used - set(lags)))
    without, model = (
        ElasticityModel(past, units, ElasticitySettings(features))
        for features in (others, (*others, lags[0]))
    )
    low = past._replace(features=past.features.copy())
    high = past._replace(features=past.features.copy())
    low.features[:, lags[0]], high.features[:, lags[0]] = np.log(
        np.percentile(past.prices, [5, 95])
    )
    sold = units > 0
    before, after = (
        np.sum((np.log(units[sold]) - fitted.predict(past)[sold]) ** 2) + 1e-12
        for fitted in (without, model)
    )
    telling = (
        sold.sum() * np.log(before / after) > 12
    )  # a likelihood ratio that chance seldom gives
    return bool(telling and abs(model.predict(high)[0] - model.predict(low)[0]) > CARRIED_OVER)


def _elasticity(curve: Curve, prices: Floats) -> float:
    ends = np.percentile(prices, [5, 95])
    ends = ends if ends[1] > ends[0] else curve.breakpoints[[0, -1]]
    return float(np.diff(np.log(curve.at(ends) + 1e-300))[0] / np.diff(np.log(ends))[0])
