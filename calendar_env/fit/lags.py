"""Price memory, estimated from sales.

Each series is regressed, by least squares, as

    ln units_t = controls + e ln p_t + sum over m of lags[m] ln(p_(t-m) / p_t).

The controls are a trend, yearly waves, the features and the other series' prices. A series' lags
are then drawn towards the mean of all series, the more so the noisier they are, and towards 0
unless their sum is clear of it. The usual fit runs on the units with memory's factor divided out.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from calendar_env.fit.features import SiblingPrices
from calendar_env.fit.price_effect import STANDARD_ERRORS
from calendar_env.fit.sales.timeline import Timeline
from calendar_env.fit.sales.weeks import History
from calendar_env.fit.selection import mdape
from calendar_env.fit.series import SeriesFit
from calendar_env.problem.items import Item, Memory
from calendar_env.problem.notes import Note, NoteKind, kind_of_note
from calendar_env.support.arrays import Floats

MOST_LAGS, LAGS_FOR_WARNING = 8, 3
LARGEST_LAG, PRIOR_DEVIATION, LEAST_SPREAD = 10.0, 2.0, 0.05  # of one lag
CUT = 0.8  # the promotion by which a dip's size is told


class Lags(NamedTuple):
    values: Floats
    covariance: Floats
    price_slopes: Floats  # how each ln(p_(t-m) / p_t) moves with ln p_t


def _log_ratios(history: History, count: int) -> Floats:
    """By week and lag. A week that the file lacks is taken to have had the price before it."""
    logs, weeks = np.log(history.table["price"].to_numpy()), history.table.index
    rows = [weeks.searchsorted(weeks - lag, side="right") - 1 for lag in range(1, count + 1)]
    return np.asarray(logs[np.transpose(rows).clip(0)] - logs[:, None])


def _own_estimate(history: History, others: pd.DataFrame, timeline: Timeline, count: int) -> Lags:
    table, ratios = history.table, _log_ratios(history, count)
    units, years = table["units"].to_numpy(float), timeline.years(table.index)
    logs = np.log(table["price"].to_numpy())
    logs, turns = logs - logs.mean(), 2 * np.pi * years[:, None] * [1, 2]
    extras = pd.concat([history.features, others.reindex(table.index)], axis=1).astype(float)
    extras = ((extras - extras.mean()) / extras.std()).fillna(0).to_numpy()
    trend = years - years.mean()
    controls = np.column_stack(
        [1 + 0 * logs, logs, logs**2, trend, np.sin(turns), np.cos(turns), extras]
    )
    used = ~history.sold_out.to_numpy(bool) & (np.arange(len(units)) >= count)
    targets = np.column_stack([np.log(units + (units == 0).any() * 0.5), ratios])[used]
    freedom = int(used.sum()) - count - (np.linalg.matrix_rank(controls[used]) if used.any() else 0)
    slopes = logs @ ratios / (logs @ logs + 1e-12)
    prior = np.eye(count) / PRIOR_DEVIATION**2
    if freedom < 4:
        return Lags(np.zeros(count), np.eye(count) * PRIOR_DEVIATION**2, slopes)
    left = targets - controls[used] @ np.linalg.lstsq(controls[used], targets, rcond=None)[0]
    sales, moves = left[:, 0], left[:, 1:]
    misses = sales - moves @ np.linalg.lstsq(moves, sales, rcond=1e-6)[0]
    noise = max(misses @ misses / freedom, 1e-6)
    covariance = np.linalg.inv(moves.T @ moves / noise + prior)
    return Lags(covariance @ moves.T @ sales / noise, covariance, slopes)


def _pooled(estimates: list[Lags]) -> list[Lags]:
    """Empirical Bayes, with DerSimonian and Laird's estimate of how far the series differ."""
    values = np.array([estimate.values for estimate in estimates])
    weights = 1 / np.array([np.diag(estimate.covariance) for estimate in estimates])
    total = weights.sum(axis=0)
    excess = (weights * (values - (weights * values).sum(axis=0) / total) ** 2).sum(axis=0) - (
        len(values) - 1
    )
    spread = (
        excess / (total - (weights**2).sum(axis=0) / total + 1e-9) if len(values) > 1 else 0 * total
    )
    between = np.diag(spread.clip(LEAST_SPREAD**2))
    precisions = np.array([np.linalg.inv(estimate.covariance + between) for estimate in estimates])
    of_mean = np.linalg.inv(precisions.sum(axis=0))
    mean = of_mean @ np.einsum("sab,sb->a", precisions, values)
    pooled = []
    for estimate, precision in zip(estimates, precisions, strict=True):
        pull = estimate.covariance @ precision
        covariance = estimate.covariance - pull @ estimate.covariance + pull @ of_mean @ pull.T
        lags = estimate.values + pull @ (mean - estimate.values)
        kept = max(0.0, 1 - STANDARD_ERRORS**2 * covariance.sum() / (lags.sum() ** 2 + 1e-300))
        pooled.append(
            Lags(
                (kept * lags).clip(-LARGEST_LAG, LARGEST_LAG).round(4),
                covariance,
                estimate.price_slopes,
            )
        )
    return pooled


def estimate_lags(
    histories: Sequence[History], siblings: SiblingPrices, timeline: Timeline, count: int
) -> dict[str, Lags]:
    """By name."""
    estimates = [
        _own_estimate(h, siblings.of(h.name).to_frame(), timeline, count) for h in histories
    ]
    return (
        dict(zip((h.name for h in histories), _pooled(estimates), strict=True)) if histories else {}
    )


def _factors(history: History, lags: Lags) -> pd.Series:
    return pd.Series(
        np.exp(_log_ratios(history, len(lags.values)) @ lags.values), history.table.index
    )


def as_if_held(history: History, lags: Lags) -> History:
    """With the units that each week's price would have sold, had it been held."""
    table = history.table.assign(units=history.table["units"] / _factors(history, lags))
    return dataclasses.replace(history, table=table)


def remembering_item(
    item: Item, history: History, lags: Lags, real_units: Floats, seed: int
) -> Item:
    """Each refit gets an error in the lags, and the error in the elasticity that goes with that."""
    count, refits = len(lags.values), item.refits or ()
    errors = np.random.default_rng(seed).multivariate_normal(
        np.zeros(count), lags.covariance, len(refits), method="cholesky"
    )
    centre, moved = float(np.log(history.table["price"]).mean()), []
    for refit, error in zip(refits, errors, strict=True):
        slope = -float(error @ lags.price_slopes)
        level, slope = round(refit.level - slope * centre, 5), round(refit.slope + slope, 5)
        moved.append(
            dataclasses.replace(
                refit, level=level, slope=slope, lags=tuple(error.round(4).tolist())
            )
        )
    before = tuple(history.table["price"].iloc[-count:].round(6).tolist())
    return dataclasses.replace(
        item,
        memory=Memory(tuple((lags.values + 0.0).tolist()), before=before),
        refits=tuple(moved),
        past_units=item.past_units and tuple(np.where(item.past_units, real_units, 0).tolist()),
    )


def with_real_holdout(fit: SeriesFit, history: History, lags: Lags, year: int) -> SeriesFit:
    """In the units that were really sold."""
    holdout, units = fit.holdout.copy(), history.table["units"]
    if not len(holdout):
        return fit
    for column in ("actual", "predicted"):
        holdout[column] *= _factors(history, lags).reindex(holdout.index)
    earlier = units[units.index < holdout.index.min()].iloc[-year:]
    naive = mdape(holdout["actual"].to_numpy(), earlier.median() if len(earlier) else 0)
    return dataclasses.replace(fit, holdout=holdout, naive_mdape=naive)


def sized_warning(note: str, lags: Sequence[Lags]) -> str:
    """A warning that last week's price matters gains the dip's size, and the flag."""
    if kind_of_note(note) is not NoteKind.CARRY_OVER:
        return note
    change = CUT ** float(np.mean([estimate.values[0] for estimate in lags])) - 1
    size = (
        f"; a cut of {1 - CUT:.0%} moves the next period's sales by {change:+.0%}" if change else ""
    )
    return Note(
        f"{note}{size}; fit with --memory {LAGS_FOR_WARNING} to plan for it", NoteKind.CARRY_OVER
    )
