"""A suite's scores summed up as Agarwal et al. (2021) recommend for reinforcement learning."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calendar_env.support.arrays import Floats
from calendar_zoo.benchmarks.pairing import ErrorPart, margin_of
from calendar_zoo.benchmarks.records import Row, share_of_dp

RESAMPLES = 1000


class Scores(NamedTuple):
    """Shares of `whole`, by policy. Each table is by training seed and instance."""

    whole: str
    tables: dict[str, Floats]


def score_tables(rows: Sequence[Row], complete: bool = True) -> Scores:
    """If `complete`, only of the policies that were scored on every instance that any was."""
    scored = [row for row in rows if row.ratio is not None]
    of_dp, count = all(r.dp_ratio is not None for r in scored), len({r.instance for r in scored})
    columns: dict[str, list[Floats]] = {}
    for row in scored:
        share = (share_of_dp(row) if of_dp else row.ratio) or 0
        seeds = np.array(row.seed_revenues or [row.revenue])
        shares = share * seeds / row.revenue if row.revenue else 0 * seeds + share
        columns.setdefault(row.policy, []).append(shares)
    tables = {
        name: np.transpose(scores)
        for name, scores in columns.items()
        if len(scores) == count or not complete
    }
    return Scores("the DP" if of_dp else "the bound", tables)


def interquartile_mean(tables: Floats) -> Floats:
    """The mean of the middle half of the scores in the last two axes."""
    ordered = np.sort(tables.reshape(*tables.shape[:-2], -1))
    cut = ordered.shape[-1] // 4
    return ordered[..., cut : ordered.shape[-1] - cut].mean(axis=-1)


def bootstrap_margin(table: Floats) -> float | None:
    """Half the width of a 95% interval for the interquartile mean. One seed gives none.

    Seeds are resampled within each instance, which is the stratified bootstrap. That takes each
    instance to have had runs of its own, so whole seeds are resampled too, and the wider counts.
    Percentiles of a few seeds cover too seldom, so the spread is used as Student's standard error.
    """
    (seeds, instances), rng = table.shape, np.random.default_rng(0)
    if seeds < 2:
        return None
    spreads = []
    for columns in (instances, 1):
        picks = (rng.integers(seeds, size=(100, seeds, columns)) for _ in range(RESAMPLES // 100))
        means = [interquartile_mean(table[pick, np.arange(instances)]) for pick in picks]
        spreads.append(float(np.std(means)))
    return margin_of([ErrorPart(max(spreads) * (seeds / (seeds - 1)) ** 0.5, seeds - 1)])


def profile(table: Floats, thresholds: Floats) -> Floats:
    """The share of the scores that reach each threshold."""
    return 1 - np.searchsorted(np.sort(table, axis=None), thresholds) / table.size
