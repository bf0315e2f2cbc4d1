"""One series, from its history to an instance."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from calendar_env.files.sales.weeks import History, Timeline
from calendar_env.fit.curves import Curve, weekly_curves
from calendar_env.fit.features import YEAR, Candidates
from calendar_env.fit.models import Blend, Inputs
from calendar_env.fit.picture import draw_fit
from calendar_env.fit.selection import choose_recipe, mdape, out_of_sample_ratios
from calendar_env.problem.demand.scenarios import ScenarioDemand
from calendar_env.problem.instance import Instance, Item, Phase
from calendar_env.support.arrays import Floats, Ints
from calendar_env.support.errors import InputError

FEWEST_WEEKS = 16
RUNGS, SCENARIOS = 10, 20
HARDLY_VARIED = 0.02  # the standard deviation of log price
FLAT = -0.05  # an elasticity above this is no fall at all


class Settings(NamedTuple):
    """What `fit_sales` was asked for, checked."""

    holdout: int
    weeks: Ints  # to plan
    model: str
    stationary: bool
    prices: tuple[float, ...] | None
    stock: float | None
    seed: int


@dataclass(frozen=True, eq=False)
class SeriesFit:
    """The fit of one series. Errors are median absolute percentages, or None without a holdout.

    Attributes:
        model: "elasticity", "forest" or "blend".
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

    def draw(self, path: Path) -> None:
        """Save a picture of the demand curve and the holdout."""
        draw_fit(self, self._history, self._curve, path)


def _significant(values: Floats | float, digits: int) -> Floats:
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values)


def price_ladder(prices: Floats) -> tuple[float, ...]:
    """The prices seen if they are few, or else ten spread over all but the rarest, high to low."""
    ladder = np.unique(_significant(prices, 10))
    if len(ladder) > RUNGS:
        low, high = np.percentile(prices, [2, 98])
        # Each rung is a price that was really charged, to the cent or to three figures.
        nearest = ladder[np.abs(ladder - np.linspace(low, high, RUNGS)[:, None]).argmin(axis=1)]
        ladder = np.unique(nearest.round(max(2, 2 - math.floor(math.log10(nearest.min())))))
    return tuple(ladder[::-1].tolist())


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
) -> SeriesFit:
    warnings: list[str] = []
    known, units = (
        _training_weeks(history, settings.holdout, warnings),
        history.table["units"].to_numpy(),
    )
    candidates = Candidates(history, siblings, timeline, known)
    past, seed = candidates.past(), settings.seed

    # Everything is chosen, and judged, without the held-out sales.
    training, held_out = past.rows(slice(known)), past.rows(slice(known, None))
    recipe = choose_recipe(
        training, units[:known], candidates.own, candidates.extras, settings.model, seed
    )
    predicted = np.zeros(0)
    if known < len(units):
        curves = weekly_curves(
            Blend(training, units[:known], recipe, seed), held_out, training.prices
        )
        predicted = np.array(
            [c.at(price) for c, price in zip(curves, held_out.prices, strict=True)]
        )
    error = mdape(units[known:], predicted)
    naive = mdape(units[known:], np.median(units[:known][-YEAR:]))

    # The plan then learns from every week.
    model = Blend(past, units, recipe, seed)
    used = set(recipe.forest.features if recipe.forest_weight else ())
    used |= set(recipe.elasticity.features if recipe.forest_weight < 1 else ())
    ladder = settings.prices or price_ladder(past.prices)
    coming = candidates.future(settings.weeks, future, used)
    curves = weekly_curves(model, coming, np.append(past.prices, ladder), candidates.extras[0])
    average = Curve(
        *np.mean([curve[:2] for curve in curves], axis=0),
        *np.mean([curve[2:] for curve in curves], axis=0),
    )
    # The models predict a typical week, and a plan needs the mean one.
    multipliers = scenario_multipliers(
        out_of_sample_ratios(past, units, recipe, seed), float(np.mean(units / model.units(past)))
    )
    demand = np.array(
        [curve.at(np.array(ladder)) for curve in ([average] if settings.stationary else curves)]
    )
    stock = settings.stock
    if stock is None:
        typical = average.at(np.median(past.prices[-YEAR:])) * multipliers.mean()
        stock = float(_significant(len(curves) * typical, 3))
    phases = tuple(
        Phase(
            len(curves) // len(demand),
            ScenarioDemand(_significant(np.outer(multipliers, row), 6).tolist()),
        )
        for row in demand
    )
    labels = tuple(map(timeline.label, settings.weeks.tolist()))
    elasticity = _elasticity(average, past.prices)
    warnings += _doubts(past, np.array(ladder), demand, elasticity)
    if error is not None and naive is not None and error > naive:
        warnings.append(
            f"the model loses to the naive guess on the holdout: {error:.1f}% against {naive:.1f}%"
        )
    if (silence := settings.weeks[0] - history.table.index[-1] - 1) > 4:
        warnings.append(f"its last usable week is {silence} weeks before the end of the file")
    return SeriesFit(
        name=history.name,
        instance=Instance(
            (Item(history.name, stock, ladder),), phases, name=history.name, labels=labels
        ),
        model=recipe.name,
        features=tuple(candidates.names[column] for column in sorted(used)),
        elasticity=elasticity,
        holdout=pd.DataFrame(
            {"period": history.labels.iloc[known:], "actual": units[known:], "predicted": predicted}
        ),
        holdout_mdape=error,
        naive_mdape=naive,
        warnings=tuple(warnings),
        counts=history.counts,
        _history=history,
        _curve=average,
    )


def _elasticity(curve: Curve, prices: Floats) -> float:
    ends = np.percentile(prices, [5, 95])
    ends = ends if ends[1] > ends[0] else curve.breakpoints[[0, -1]]
    return float(np.diff(np.log(curve.at(ends) + 1e-300))[0] / np.diff(np.log(ends))[0])


def _doubts(past: Inputs, ladder: Floats, demand: Floats, elasticity: float) -> list[str]:
    doubts = []
    varied = np.log(past.prices).std() >= HARDLY_VARIED
    if not varied:
        doubts.append("price hardly varied, so the history says little about its effect")
    if varied and elasticity > FLAT:
        doubts.append("demand does not fall with price in this history, so the curve is flat")
    if len(ladder) > 1 and ((demand * ladder).argmax(axis=1) == ladder.argmax()).mean() >= 0.9:
        doubts.append("demand is so inelastic that the plan just picks the top price")
    if ladder.max() > 1.05 * past.prices.max() or ladder.min() < past.prices.min() / 1.05:
        doubts.append("the ladder goes beyond the prices seen, so demand there is a guess")
    if np.ptp(past.years) < 1:
        doubts.append("the history is shorter than a year, so the season is a guess")
    return doubts
