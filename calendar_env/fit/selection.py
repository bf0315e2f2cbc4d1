"""Choose features, settings and the blend, by cross-validation that respects time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

import numpy as np

from calendar_env.fit.models import (
    Blend,
    ElasticityModel,
    ElasticitySettings,
    ForestModel,
    ForestSettings,
    Inputs,
    Recipe,
)
from calendar_env.support.arrays import Floats

FOLDS = 5
MOSTLY_ZEROS = 0.15
QUICK_TREES = 20  # enough to compare settings
# A change must win by this share of the error, as five short folds are a noisy judge.
CLEARLY = 0.15
CLEARLY_ALONE = 0.25  # for one model to replace the blend

Settings = TypeVar("Settings", ElasticitySettings, ForestSettings)


def mdape(actual: Floats, predicted: Any) -> float | None:
    """The median absolute percentage error, over the weeks that had sales."""
    errors = np.abs(predicted - actual)[actual > 0] / actual[actual > 0]
    return float(100 * np.median(errors)) if len(errors) else None


def time_folds(years: Floats) -> list[tuple[slice, slice]]:
    """Each fold trains on the weeks up to a point, and is judged on the year after it."""
    count = len(years)
    first = max(count // 2, min(count * 3 // 4, int(np.searchsorted(years, years[0] + 1.05))))
    points = np.unique(np.linspace(first, count, FOLDS + 1)[:-1].astype(int)).tolist()
    return [(slice(0, p), slice(p, int(np.searchsorted(years, years[p] + 0.999)))) for p in points]


def out_of_sample_ratios(
    inputs: Inputs, units: Floats, actual: Floats, recipe: Recipe, seed: int
) -> Floats:
    """Actual over predicted units in every fold."""
    return np.concatenate(
        [
            actual[after]
            / Blend(inputs.rows(before), units[before], recipe, seed, QUICK_TREES).units(
                inputs.rows(after)
            )
            for before, after in time_folds(inputs.years)
        ]
    )


def choose_recipe(
    inputs: Inputs,
    units: Floats,
    user_features: int,
    extras: Sequence[tuple[int, ...]],
    model: str,
    seed: int,
) -> Recipe:
    """The first `own` features are the user's. `extras` are sets of lagged or sibling prices."""
    every = tuple(range(inputs.features.shape[1]))
    if (units == 0).mean() > MOSTLY_ZEROS and model in ("auto", "elasticity"):
        # Percentage errors cannot judge a slow seller, and only this model takes counts as counts.
        return Recipe(ElasticitySettings(every[:user_features], 1, 300.0), ForestSettings(), 0.0)
    folds = time_folds(inputs.years)
    actual = np.concatenate([units[after] for _, after in folds])

    @cache
    def predictions(settings: ElasticitySettings | ForestSettings) -> Floats:
        logs = []
        for before, after in folds:
            known = (inputs.rows(before), units[before])
            if isinstance(settings, ForestSettings):
                logs.append(
                    ForestModel(*known, settings, seed, QUICK_TREES).predict(inputs.rows(after))
                )
            else:
                logs.append(ElasticityModel(*known, settings).predict(inputs.rows(after)))
        return np.concatenate(logs)

    def error_of(logs: Floats) -> float:
        return mdape(actual, np.exp(np.minimum(logs, 60))) or 0.0

    def error(settings: ElasticitySettings | ForestSettings) -> float:
        return error_of(predictions(settings))

    elasticity, forest = ElasticitySettings(every), ForestSettings(every)
    if model != "forest":
        elasticity = _eliminate(elasticity, user_features, extras, error)
        elasticity = _tune(elasticity, {"stiffness": [2.0, 300.0], "harmonics": [0, 1, 5]}, error)
    if model != "elasticity":
        forest = _tune(
            _eliminate(forest, user_features, extras, error), {"leaf": [8], "trend": [False]}, error
        )
    weight = {"elasticity": 0.0, "forest": 1.0}.get(model, 0.5)
    if model == "auto":
        blended = error_of((predictions(elasticity) + predictions(forest)) / 2) * (
            1 - CLEARLY_ALONE
        )
        weight = min([(blended, 0.5), (error(elasticity), 0.0), (error(forest), 1.0)])[1]
    return Recipe(elasticity, forest, weight)


def _eliminate(
    settings: Settings,
    user_features: int,
    extras: Sequence[tuple[int, ...]],
    error: Callable[[Any], float],
) -> Settings:
    """Backward selection. Extras go unless they help, but the user's only if they clearly harm."""
    allowance = {(column,): 1 - CLEARLY for column in range(user_features)} | dict.fromkeys(
        extras, 1.0
    )
    while allowance:
        trials = {
            group: replace(settings, features=tuple(k for k in settings.features if k not in group))
            for group in allowance
        }
        weakest = min(trials, key=lambda group: error(trials[group]) / allowance[group])
        if error(trials[weakest]) > error(settings) * allowance.pop(weakest):
            break
        settings = trials[weakest]
    return settings


def _tune(
    settings: Settings, options: dict[str, list[Any]], error: Callable[[Any], float]
) -> Settings:
    for name, values in options.items():
        best = min((replace(settings, **{name: value}) for value in values), key=error)
        if error(best) < error(settings) * (1 - CLEARLY):
            settings = best
    return settings
