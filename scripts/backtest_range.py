"""How often next year's revenue falls in the range that `plan` prints, at the prices charged."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from pages import parser_for, publish

from calendar_env import Instance, evaluate
from calendar_env.fit import fit_sales, read_sales
from calendar_env.problem.shops import with_ladders
from calendar_zoo.plans.outlook import forecast_range

Trial = tuple[float, tuple[float, float], tuple[float, float]]  # revenue, and its two ranges


def trials(sales: pd.DataFrame, model: str) -> Iterator[Trial]:
    """`sales` has a week's number in `week`. Its last 52 weeks are hidden from the fit."""
    last = sales["week"].max() - 52
    fit = fit_sales(read_sales(sales[sales["week"] <= last]), model=model, stock=np.inf)
    for series in fit.series:
        later = sales[(sales["series"] == series.name) & (sales["week"] > last)]
        first = int((series.instance.labels or "0")[0])
        later = later[later["week"] < first + 52]
        prices, choices = np.unique(later["price"], return_inverse=True)
        instance: Instance = with_ladders(series.instance, [prices.tolist()])
        offered = dict(zip(later["week"] - first, choices.tolist(), strict=True))
        calendar = tuple((offered[t],) if t in offered else () for t in range(52))
        low, high = np.percentile(evaluate(instance, calendar, 2000).revenues, [5, 95])
        yield (
            later["price"] @ later["units"],
            (low, high),
            forecast_range(instance, calendar, 0) or (low, high),
        )


def numbered(file: Path) -> pd.DataFrame:
    parts = [
        pd.concat([history.table, history.features], axis=1).assign(series=history.name)
        for history in read_sales(file).histories
    ]
    table = pd.concat(parts).reset_index()
    return table.assign(week=table["week"] - table["week"].min() + 1)


def simulated(drift: float, series: int, seed: int) -> pd.DataFrame:
    """Four years, with a season, an elasticity of -2 and a level that takes a random walk."""
    rng, weeks, parts = np.random.default_rng(seed), np.arange(1, 209), []
    for number in range(series):
        prices = rng.choice([10, 9, 8, 7.0], len(weeks))
        logs = rng.normal(0, drift, len(weeks)).cumsum() + rng.normal(0, 0.15, len(weeks))
        units = 50_000 * np.exp(logs + 0.3 * np.sin(2 * np.pi * weeks / 52)) / prices**2
        parts.append(
            pd.DataFrame(
                {"week": weeks, "series": f"s{number}", "price": prices, "units": units.round()}
            )
        )
    return pd.concat(parts)


def row(name: str, trials: list[Trial]) -> list[object]:
    cells: list[object] = [name, len(trials)]
    revenues = np.array([trial[0] for trial in trials])
    for low, high in (
        np.transpose([trial[1] for trial in trials]),
        np.transpose([trial[2] for trial in trials]),
    ):
        inside = (low <= revenues) & (revenues <= high)
        cells += [
            f"{inside.sum()} ({inside.mean():.0%})",
            f"{np.median(2 * (high - low) / (high + low)):.0%}",
        ]
    print(*cells, flush=True)
    return cells


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--runs", type=int, default=100, help="series for each simulated row")
    parser.add_argument("--seed", type=int, default=1000)
    arguments = parser.parse_args()
    rows = [row(file.name, list(trials(numbered(file), "auto"))) for file in arguments.files]
    for drift, together in [(0.01, 10), (0.03, 10), (0.02, 1)]:
        seeds = range(arguments.seed, arguments.seed + arguments.runs // together)
        all_trials = [
            t for seed in seeds for t in trials(simulated(drift, together, seed), "elasticity")
        ]
        rows.append(row(f"Simulated: {drift:.0%} drift a week, {together} to a file", all_trials))
    header = ["Sales", "Series", "In the first range", "Its width", "In the second", "Its width"]
    publish("range", header, rows, arguments.write)
