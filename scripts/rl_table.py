"""Train agents at their default settings, and set them against the DP and the best calendar."""

import time
from statistics import fmean
from typing import Any

from joblib import Parallel, delayed
from pages import ROOT, parser_for, publish

from baselines import DynamicProgram, train
from calendar_env import load_instance, misforecast
from calendar_zoo import benchmark, make_policy

CASES = ROOT / "tests" / "cases"
STORE, WRONG = CASES / "format2" / "crowd_free.json", CASES / "wrong_forecast.json"
# The defaults were tuned on each table's 0-0-0.8, large-gap-1-5-0.6, STORE and WRONG.
PAPER = [
    f"{table}-{rest}{option}"
    for table, option in [("stationary", ""), ("small-gap", ""), ("large-gap", ":periods=20")]
    for rest in ("0-0-1.2", "1-5-0.8", "5-10-1.0", "10-20-0.6")
]
OTHERS: list[tuple[Any, str, dict[str, Any]]] = [
    *(("small-gap-1-5-0.6", name, {}) for name in ("maskable-ppo", "a2c", "dqn")),
    ("small-gap-1-5-0.6", "ppo", {"observation": "time"}),
    ("parallel_flights", "ppo", {}),
    (WRONG, "ppo", {"forecast_error": 0.4}),
    (STORE, "ppo", {}),
    (STORE, "ppo", {"start_from": "optimized"}),
    ("store", "ppo", {}),
]


def one_run(
    source: Any, algorithm: str, options: dict[str, Any], steps: int, seed: int
) -> list[Any]:
    instance = load_instance(source)
    started = time.perf_counter()
    error = options.get("forecast_error")
    start = {"start_from": make_policy("optimized", instance)} if "start_from" in options else {}
    agent = train(algorithm, instance, steps, seed, **options | start).policy
    seconds = time.perf_counter() - started
    rivals = {"agent": agent, "calendar": f"optimized:error={error or 0}"}
    episodes = 40_000 if instance.periods * instance.n_items < 200 else 4000
    ours, calendar = benchmark(instance, rivals, episodes, forecast_error=error).rows
    truths = misforecast(instance, error) if error else [instance]
    dp = fmean(DynamicProgram(truth).value for truth in truths) if instance.n_items <= 3 else None
    flags = "".join(f" --{key.replace('_', '-')} {value}" for key, value in options.items())
    revenue, stderr, best = ours.revenue or 0, ours.stderr or 0, calendar.revenue or 0
    shares = [f"{ours.ratio:.2%}", f"{revenue / dp:.2%}" if dp else "-", f"{revenue / best:.2%}"]
    row = [
        source if isinstance(source, str) else source.relative_to(ROOT),
        f"`{algorithm}{flags}`",
        *shares,
        f"{100 * stderr / revenue:.2f}",
        f"{seconds:.0f} s",
    ]
    print(*row, flush=True)
    return row


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    runs = [*((name, "ppo", {}) for name in PAPER), *OTHERS]
    rows = Parallel(arguments.workers)(
        delayed(one_run)(*run, arguments.steps, arguments.seed) for run in runs
    )
    mean = fmean(float(row[3].rstrip("%")) for row in rows[: len(PAPER)])
    rows.insert(len(PAPER), ["Mean of those twelve", "", "", f"{mean:.2f}%", "", "", ""])
    header = [
        "Instance",
        "Agent",
        "Of the LP",
        "Of the DP",
        "Of the best calendar",
        "s.e.",
        "Training",
    ]
    publish("rl", header, rows, arguments.write)
