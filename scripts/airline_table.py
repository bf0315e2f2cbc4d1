"""Topaloglu's 48 airline instances, beside the figures that he published."""

import csv
import time
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from pages import ROOT, parser_for, publish

from calendar_env import evaluate, load_instance
from calendar_zoo import make_policy
from policies import lp_bound

POLICIES = ("lagrangian", "mean-field", "optimized")
HEADER = ["Instance", "LP bound", "Published bound", "Our bound", "Published policy"]


def measured(folder: Path, published: dict[str, str], episodes: int, seed: int) -> dict[str, Any]:
    """Shares of the LP bound, and for each policy its standard error."""
    instance = load_instance(folder / f"{published['name']}.txt")
    bound = lp_bound(instance)
    if abs(bound - float(published["dlp"])) > 0.01:
        raise ArithmeticError(f"{instance.name}: the LP gives {bound}, not {published['dlp']}")
    made = {name: make_policy(name, instance) for name in POLICIES}
    played = [evaluate(instance, policy, episodes, seed) for policy in made.values()]
    figures = [float(published["published_bound"]), made["lagrangian"].upper_bound]
    figures += [float(published["published_revenue"]), *(evaluation.mean for evaluation in played)]
    errors = np.array([evaluation.stderr for evaluation in played]) / bound
    return {
        "name": instance.name,
        "bound": bound,
        "shares": np.divide(figures, bound),
        "errors": errors,
    }


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("folder", type=Path, help="where the 48 text files are")
    parser.add_argument("--episodes", type=int, default=10_000)
    parser.add_argument("--workers", type=int, default=2)
    arguments, started = parser.parse_args(), time.perf_counter()
    with (ROOT / "scripts" / "data" / "airline_figures.csv").open() as file:
        # Each instance has customers of its own, so that noise averages out over them.
        results = Parallel(arguments.workers)(
            delayed(measured)(arguments.folder, published, arguments.episodes, seed)
            for seed, published in enumerate(csv.DictReader(file))
        )
    names = [f"`{name}`" for name in POLICIES]
    rows = [[r["name"], f"{r['bound']:,.0f}", *(f"{s:.2%}" for s in r["shares"])] for r in results]
    means = [f"{share:.2%}" for share in np.mean([r["shares"] for r in results], axis=0)]
    errors = np.array([r["errors"] for r in results])
    summary = [
        ["Mean share of the LP bound", *means],
        [
            "Standard error of one instance",
            "0",
            "0",
            "0.6",
            *(f"{100 * fmean(e):.2f}" for e in errors.T),
        ],
        [
            "Of the mean",
            "0",
            "0",
            "0.09",
            *(f"{100 * np.linalg.norm(e) / len(e):.3f}" for e in errors.T),
        ],
    ]
    publish("airline-means", ["", *HEADER[2:], *names], summary, arguments.write)
    publish("airline", [*HEADER, *names], rows, arguments.write)
    print(f"{time.perf_counter() - started:.0f} s on {arguments.workers} workers")
