"""The candidate features of a series, in the past and in the weeks to plan."""

import warnings

import numpy as np
import pandas as pd

from calendar_env.fit.models import Inputs
from calendar_env.fit.sales.timeline import Timeline
from calendar_env.fit.sales.weeks import History
from calendar_env.support.arrays import Floats, Ints
from calendar_env.support.errors import InputError

LAGS = (1, 2, 3)
REPEATS_YEARLY = 0.6  # a feature this correlated with itself a year before is a calendar effect


class SiblingPrices:
    """For any series, how the other series' prices moved together."""

    def __init__(self, histories: tuple[History, ...]) -> None:
        logs = pd.DataFrame(
            {k: np.log(history.table["price"]) for k, history in enumerate(histories)}
        )
        # Each is measured from its own first prices, so series that come and go shift nothing.
        first = logs.apply(lambda column: column.dropna().iloc[:13].mean())
        self._moves = (
            (logs - first).sort_index().set_axis([history.name for history in histories], axis=1)
        )
        self._total, self._count = self._moves.sum(axis=1), self._moves.count(axis=1)

    def of(self, name: str) -> pd.Series:
        series_moves = self._moves[name]
        others = self._count - series_moves.notna()
        return ((self._total - series_moves.fillna(0)) / others.where(others > 0)).round(12)


class Candidates:
    """The user's features, then last weeks' own prices, then the siblings' prices.

    Attributes:
        own: How many of the columns are the user's.
        extras: The columns of the lags, and of the siblings: each set stays or goes as one.
    """

    def __init__(
        self, history: History, siblings: pd.Series, timeline: Timeline, known: int
    ) -> None:
        """Only the first `known` weeks decide which features vary, and what fills their blanks."""
        self._history, self._timeline = history, timeline
        weeks, logs = history.table.index, np.log(history.table["price"])
        varying = history.features.loc[:, history.features.iloc[:known].nunique() > 1]
        parts = [varying[name] for name in varying]
        parts += [
            pd.Series(
                logs.reindex(weeks - lag).to_numpy(),
                weeks,
                name=timeline.worded(f"price {lag} weeks before"),
            ).fillna(logs)
            for lag in LAGS
        ]
        self.own = varying.shape[1]
        self.extras = [tuple(range(self.own, len(parts)))]
        if siblings.reindex(weeks[:known]).nunique() > 1:
            self.extras.append((len(parts),))
            parts.append(siblings.reindex(weeks).rename("sibling prices"))
        table = pd.concat(parts, axis=1)
        self._table = table.fillna(table.iloc[:known].median())
        self.names = [str(name) for name in table.columns]

    def past(self) -> Inputs:
        table = self._history.table
        return Inputs(
            self._timeline.years(table.index), table["price"].to_numpy(), self._table.to_numpy()
        )

    def future(self, weeks: Ints, given: pd.DataFrame, needed: set[int]) -> Inputs:
        """Features as `given`, or else forecast. Lagged prices are left to the plan."""
        year = self._timeline.per_year
        features = np.tile(self._table.iloc[-year:].median().to_numpy(), (len(weeks), 1))
        for column in needed - set(self.extras[0]):
            name = self.names[column]
            if column < self.own and name in given:
                values = given[name].reindex(weeks)
                if values.isna().any():
                    week = self._timeline.label(weeks[values.isna().argmax()])
                    raise InputError(f"--future: has no {name!r} for week {week}")
                features[:, column] = values
            else:
                features[:, column] = forecast(self._table.iloc[:, column], weeks, year)
        typical = np.full(len(weeks), self._history.table["price"].median())
        return Inputs(self._timeline.years(weeks), typical, features)

    def as_planned(self, before: Inputs, after: Inputs, given: pd.DataFrame) -> Inputs:
        """`after`, with the features that a plan would have to guess at their recent mean."""
        features, year = after.features.copy(), self._timeline.per_year
        for column, name in enumerate(self.names):
            if column in self.extras[0]:
                features[:, column] = np.log(after.prices)
            elif name not in given and not repeats_yearly(self._table.iloc[:, column], year):
                features[:, column] = before.features[-year:, column].mean()
        return after._replace(features=features)


def repeats_yearly(past: pd.Series, year: int) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about constant columns
        return (
            len(past) > 1.5 * year and past.corr(past.set_axis(past.index + year)) > REPEATS_YEARLY
        )


def forecast(past: pd.Series, weeks: Ints, year: int) -> Floats:
    """A feature in later weeks: last year again if it repeats yearly, or else an ARIMA forecast."""
    from statsmodels.tsa.arima.model import ARIMA

    whole = past.reindex(range(past.index.min(), past.index.max() + 1)).iloc[-4 * year :]
    ahead = weeks - whole.index[-1]
    centre, spread = whole.mean(), whole.std()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about convergence and constant columns
        if not spread > 0:
            return np.full(len(weeks), centre)
        if repeats_yearly(whole, year):
            return whole.fillna(whole.median()).to_numpy()[-year:][(ahead - 1) % year]
        model = ARIMA(((whole - centre) / spread).to_numpy(), order=(1, 0, 1), trend="c")
        path = model.fit().forecast(int(ahead.max()))
    return np.clip(centre + spread * np.nan_to_num(path[ahead - 1]), whole.min(), whole.max())
