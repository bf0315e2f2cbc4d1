"""Train agents at their default settings, and set them against the DP and the best calendar."""

import time
from statistics import fmean

from joblib import Parallel, delayed
from pages import parser_for, publish

from baselines import DynamicProgram, train
from calendar_env import expected_revenue
from policies import Optimized, lp_bound

SEEDS = (0, 1, 2)
RUNS = [
    ("small-gap-1-5-0.6", "ppo", "stock"),
    ("small-gap-1-5-0.6", "maskable-ppo", "stock"),
    ("small-gap-1-5-0.6", "a2c", "stock"),
    ("small-gap-1-5-0.6", "dqn", "stock"),
    ("small-gap-1-5-0.6", "ppo", "time"),
    ("stationary-1-5-1.0", "ppo", "stock"),
    ("large-gap-1-5-0.8", "ppo", "stock"),
    ("parallel_flights", "ppo", "stock"),
]


def one_run(name: str, algorithm: str, observation: str, steps: int, seed: int) -> list[float]:
    started = time.perf_counter()
    revenue = train(algorithm, name, steps, seed, observation=observation).revenue
    return [revenue, time.perf_counter() - started]


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    done = Parallel(arguments.workers, return_as="generator")(
        delayed(one_run)(*run, arguments.steps, seed) for run in RUNS for seed in SEEDS
    )
    rows = []
    for name, algorithm, observation in RUNS:
        revenues, seconds = zip(*(next(done) for _ in SEEDS), strict=True)
        bound, optimum = lp_bound(name), DynamicProgram(name).value
        rows.append(
            [
                name,
                f"`{algorithm}`" + (", time only" if observation == "time" else ""),
                f"{fmean(revenues) / bound:.2%}",
                f"{min(revenues) / bound:.2%} to {max(revenues) / bound:.2%}",
                f"{expected_revenue(name, Optimized(name)) / bound:.2%}",
                f"{optimum / bound:.2%}",
                f"{fmean(revenues) / optimum:.1%}",
                f"{fmean(seconds):.0f} s",
            ]
        )
        print(*rows[-1], flush=True)
    header = ["Instance", "Agent", "Mean", "Seeds", "`optimized`", "`dp`", "Of the DP", "Training"]
    publish("rl", header, rows, arguments.write)
