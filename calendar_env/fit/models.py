"""Two models of log demand, and their blend."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from calendar_env.support.arrays import Floats, Ints

TREES = 100
KNOT_YEARS = 0.25
HUBER = 1.5  # in robust standard deviations; larger residuals count for less
MANY_ZEROS = 0.05
CERTAIN = 1e10  # a penalty that no history outweighs
REPEATS = 0.4  # the correlation of misses a year apart, past which they are a season


class Inputs(NamedTuple):
    """What a model may know about each week."""

    years: Floats
    prices: Floats
    features: Floats  # a column for each candidate feature

    def rows(self, which: Any) -> "Inputs":
        return Inputs(self.years[which], self.prices[which], self.features[which])


@dataclass(frozen=True)
class ElasticitySettings:
    features: tuple[int, ...] = ()
    harmonics: int = 2
    stiffness: float = 20.0  # how slowly the level may drift
    given: float | None = None  # an elasticity that is known, and so not estimated


@dataclass(frozen=True)
class ForestSettings:
    features: tuple[int, ...] = ()
    leaf: int = 3
    trend: bool = True


def _log_units(units: Floats) -> Floats:
    """A week without sales counts as half the smallest sale."""
    return np.log(np.maximum(units, units[units > 0].min() / 2))


def _waves(years: Floats, harmonics: int) -> Floats:
    angles = 2 * np.pi * years[:, None] * np.arange(1, harmonics + 1)
    return np.hstack([np.sin(angles), np.cos(angles)])


class ElasticityModel:
    """log units = level + elasticity * log price + season + features.

    The level drifts, so that a slow change in demand is not taken for an effect of price. Beyond
    the last week it stays where it ended.
    """

    def __init__(
        self, inputs: Inputs, units: Floats, settings: ElasticitySettings, robust: bool = True
    ) -> None:
        self._settings = settings
        span = np.ptp(inputs.years)
        self._knots = np.linspace(
            inputs.years.min(), inputs.years.max(), int(span / KNOT_YEARS) + 2
        )
        self._usual = np.column_stack(
            [np.log(inputs.prices), inputs.features[:, settings.features]]
        )
        self._harmonics = settings.harmonics if span > 0.9 else 0  # a season must be seen whole
        design, levels = self._design(inputs), len(self._knots)
        order = np.tile(np.arange(1, self._harmonics + 1), 2)
        # Penalties, in weeks of evidence: next to none on price, and more on finer waves.
        shrink = [*np.zeros(levels), 1e-3, *np.full(len(settings.features), 2.0), *(1.0 * order)]
        drift = np.diff(np.eye(levels, design.shape[1]), axis=0)
        penalty = np.diag(shrink) + settings.stiffness * drift.T @ drift
        prior = np.zeros(len(penalty))
        if settings.given is not None:
            penalty[levels, levels] = CERTAIN
            prior[levels] = CERTAIN * settings.given * self._spread()[0]
        counts = (units == 0).mean() > MANY_ZEROS
        logs, weights = _log_units(units), np.ones(len(units))
        targets = logs
        for _ in range(12 if robust or counts else 1):  # reweighted least squares
            self._coefficients = np.linalg.solve(
                design.T * weights @ design + penalty, design.T * weights @ targets + prior
            )
            fitted = (design @ self._coefficients).clip(logs.min() - 10, logs.max() + 3)
            if counts:  # logs would distort small counts, so fit them as Poisson
                targets = fitted + units / np.exp(fitted) - 1
                weights = np.exp(fitted) / units.mean()
            else:
                misses = np.abs(logs - fitted) + 1e-9
                weights = np.minimum(1, HUBER * 1.4826 * np.median(misses) / misses)
        self.elasticity = float(self._coefficients[levels] / self._spread()[0])

    def _spread(self) -> Floats:
        spread = self._usual.std(axis=0)
        spread[0] = max(spread[0], 0.02)  # a price that hardly moved gets no huge elasticity
        return np.where(spread > 1e-9 * np.abs(self._usual).max(axis=0), spread, np.inf)

    def _design(self, inputs: Inputs) -> Floats:
        level = [np.interp(inputs.years, self._knots, bump) for bump in np.eye(len(self._knots))]
        # A feature is not trusted beyond the range it was seen in.
        seen = self._usual[:, 1:]
        features = inputs.features[:, self._settings.features].clip(
            seen.min(axis=0), seen.max(axis=0)
        )
        effects = np.column_stack([np.log(inputs.prices), features]) - self._usual.mean(axis=0)
        return np.column_stack(
            [*level, effects / self._spread(), _waves(inputs.years, self._harmonics)]
        )

    def predict(self, inputs: Inputs) -> Floats:
        return self._design(inputs) @ self._coefficients


class ForestModel:
    """The paper's random forest, on own price, season, time and features."""

    def __init__(
        self, inputs: Inputs, units: Floats, settings: ForestSettings, seed: int, trees: int = TREES
    ) -> None:
        from sklearn.ensemble import RandomForestRegressor

        self._settings, self._origin = settings, inputs.years.min()
        self._forest = RandomForestRegressor(
            trees, min_samples_leaf=settings.leaf, random_state=seed
        )
        self._unit = np.median(units[units > 0])  # so that the user's units change no split
        self._forest.fit(self._design(inputs), _log_units(units / self._unit).round(9))

    def _design(self, inputs: Inputs) -> Floats:
        time = [inputs.years - self._origin] if self._settings.trend else []
        features = inputs.features[:, self._settings.features]
        return np.column_stack([np.log(inputs.prices), _waves(inputs.years, 1), *time, features])

    def predict(self, inputs: Inputs) -> Floats:
        return self._forest.predict(self._design(inputs)) + np.log(self._unit)


@dataclass(frozen=True)
class Recipe:
    """All that validation chooses."""

    elasticity: ElasticitySettings
    forest: ForestSettings
    forest_weight: float

    @property
    def name(self) -> str:
        return {0.0: "elasticity", 1.0: "forest"}.get(self.forest_weight, "blend")


class Blend:
    """A weighted mean of the two models' log demand."""

    def __init__(
        self, inputs: Inputs, units: Floats, recipe: Recipe, seed: int, trees: int = TREES
    ) -> None:
        self._parts: list[tuple[float, ElasticityModel | ForestModel]] = []
        if weight := recipe.forest_weight:
            self._parts.append((weight, ForestModel(inputs, units, recipe.forest, seed, trees)))
        if weight < 1:
            self._parts.append((1 - weight, ElasticityModel(inputs, units, recipe.elasticity)))

        self._peaks = np.zeros(1)
        if (units == 0).mean() <= MANY_ZEROS:
            self._peaks = _yearly_peaks(inputs.years, _log_units(units) - self._logs(inputs))

    def _logs(self, inputs: Inputs) -> Floats:
        logs = np.sum([weight * model.predict(inputs) for weight, model in self._parts], axis=0)
        return logs + self._peaks[_time_of_year(inputs.years, len(self._peaks))]

    def units(self, inputs: Inputs) -> Floats:
        return np.exp(np.minimum(self._logs(inputs), 60))


def _time_of_year(years: Floats, parts: int) -> Ints:
    return (years * parts).round().astype(np.int64) % parts


def _yearly_peaks(years: Floats, misses: Floats) -> Floats:
    """For each week of the year, the miss that comes back every year, as a sharp season's does."""
    per_year = 12 if np.diff(np.unique(years)).min(initial=1) > 0.05 else 52
    _, later, earlier = np.intersect1d(
        (years * per_year).round(), ((years + 1) * per_year).round(), return_indices=True
    )
    if len(later) < per_year / 2 or not misses.std():
        return np.zeros(1)
    repeats = float(np.corrcoef(misses[later], misses[earlier])[0, 1])
    if not repeats > max(REPEATS, 4 / np.sqrt(len(later))):
        return np.zeros(1)
    weeks = _time_of_year(years, per_year)
    totals, counts = np.bincount(weeks, misses, per_year), np.bincount(weeks, minlength=per_year)
    return totals / (counts + (1 - repeats) / repeats + 1e-9)
