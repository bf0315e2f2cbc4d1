"""Train default agents on five seeds each, and score them on instances that they never saw."""

import time
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from pages import parser_for, publish

from calendar_env import Instance, load_instance
from calendar_env.evaluation.sampling import standard_error
from calendar_env.files.loading import load_members, unseen_members
from calendar_env.scenarios import paper_names
from calendar_zoo import benchmark, train_seeds
from calendar_zoo.benchmarks.pairing import ErrorPart, margin_of

STOCKS = "markdown:stock=40..300"


def season(seed: int) -> Instance:
    """One item for 12 weeks, with a ladder, a level, an elasticity and a stock of its own."""
    rng = np.random.default_rng([seed, 25])
    prices = (rng.uniform(20, 200) * np.cumprod([1, *rng.uniform(0.75, 0.92, 4)])).round(2)
    means = rng.uniform(2, 15) * (prices / prices[0]) ** -rng.uniform(1.3, 3.2)
    laws = [{"family": "poisson", "mu": mean} for mean in means.round(3).tolist()]
    stock = round(12 * means[0] * (means[-1] / means[0]) ** rng.uniform(-0.15, 1))
    return load_instance(
        {
            "name": f"season {seed}",
            "items": [{"stock": stock, "prices": prices.tolist()}],
            "phases": [{"periods": 12, "demand": "distributions", "distributions": laws}],
        }
    )


def runs() -> dict[str, tuple[str, Any, Any, dict[str, Any]]]:
    """By label: the algorithm, what it trains on, what it is scored on, and options."""
    gaps = paper_names("small-gap")
    seasons = [season(seed) for seed in range(68)]
    rules = {"markdown_only": True, "always_offered": True, "max_changes": 2, "min_run": 2}
    ruled = load_instance("markdown").with_rules(**rules)
    stocks = unseen_members(STOCKS, load_members(STOCKS), None)
    return {
        "48 stocks of `markdown`; ten others": ("ppo", STOCKS, stocks, {}),
        "48 one-item seasons; twenty others": ("ppo", seasons[:48], seasons[48:], {}),
        "Every other small-gap instance; the other ten": ("ppo", gaps[::2], gaps[1::2], {}),
        "`markdown`, with continuous prices": ("sac", "markdown", "markdown", {}),
        "`markdown`, under rules": ("ppo", ruled, ruled, {"enforce_rules": True}),
        "`three_legs`": ("ppo", "three_legs", "three_legs", {}),
    }


def one_row(label: str, out: Path, arguments: Any) -> list[str]:
    algorithm, trained_on, scored_on, options = runs()[label]
    started, count = time.perf_counter(), arguments.seeds
    agents = train_seeds(
        algorithm,
        trained_on,
        count,
        out,
        workers=arguments.workers,
        steps=arguments.steps,
        **options,
    )
    seconds = (time.perf_counter() - started) / -(-count // arguments.workers)
    results = benchmark(scored_on, {"agent": agents, "calendar": "optimized"}, 20_000, **options)
    agent, calendar = results.rows[::2], results.rows[1::2]
    optima = np.array([summary.dp for summary in results.instances])
    shares = np.transpose([row.seed_revenues for row in agent]) / optima  # by seed and instance
    margin = margin_of([ErrorPart(standard_error(shares.mean(axis=1)), count - 1)])
    row = [label, f"`{algorithm}`", f"{shares.mean():.2%} ± {100 * margin:.2f}"]
    row += [
        f"{shares.min():.2%}",
        f"{fmean(calendar_row.dp_ratio or 0 for calendar_row in calendar):.2%}",
    ]
    print(*row, seconds, flush=True)
    return [*row, f"{seconds:.0f} s"]


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("folder", type=Path, help="for the agents; a stopped run goes on from it")
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    rows = [one_row(label, arguments.folder / str(k), arguments) for k, label in enumerate(runs())]
    header = ["Trained on; scored on", "Agent", "Of the DP", "Worst", "Best calendar", "A seed"]
    publish("rl-seeds", header, rows, arguments.write)
