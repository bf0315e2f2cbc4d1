"""Measure speed and memory against the targets. Ratios are taken within this one run."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from pages import ROOT, parser_for, publish

import baselines
import policies
from calendar_env import evaluate, expected_revenue, load_instance
from calendar_zoo import make_policy
from calendar_zoo.benchmarks.suites import HEURISTICS
from policies.lp.highs import WarmLP
from policies.lp.model import Program
from policies.lp.resolver import Resolver
from policies.lp.solution import first_blocks

Row = tuple[str, str, str, str]  # what, the figure, its target, and whether that was met
COMMAND = ("-m", "calendar_zoo")
STORES = {"small": "store", "large": "store:items=100:prices=5:customers=100"}


def at_least(what: str, ratio: float, target: float, detail: str) -> Row:
    return what, f"{ratio:.1f}x ({detail})", f"{target:g}x", "yes" if ratio >= target else "NO"


def under(what: str, figure: float, target: float, unit: str = "s") -> Row:
    return what, f"{figure:.3g} {unit}", f"{target:g} {unit}", "yes" if figure < target else "NO"


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def in_turns(rounds: int, *works: Callable[[], object]) -> list[float]:
    """Each one's median time. Taking turns spreads any other load over them all."""
    return np.median([[timed(work) for work in works] for _ in range(rounds)], axis=0).tolist()


class Finished(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def python(*arguments: object, **environment: str) -> Finished:
    """Run a new interpreter, and measure it from start to exit."""
    # A child's peak memory starts at its parent's, so a small go-between starts it.
    launcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-S", "-c", launcher, sys.executable, *map(str, arguments)]
    started = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode:
        raise RuntimeError(done.stderr)
    *lines, peak = done.stdout.splitlines()
    unit = 1 if sys.platform == "darwin" else 1024
    return Finished(time.perf_counter() - started, int(peak) * unit / 1e9, "\n".join(lines))


def stepping(env: Any, steps: int) -> Callable[[], None]:
    env.reset(seed=0)
    env.action_space.seed(0)
    actions, single = [env.action_space.sample() for _ in range(steps)], isinstance(env, gym.Env)

    def play() -> None:
        for action in actions:
            if env.step(action)[2] is True and single:
                env.reset()

    play()
    return play


def envs() -> Iterator[Row]:
    names = ("CalendarEnv-v0", "CartPole-v1")
    ours, theirs = in_turns(21, *(stepping(gym.make(name).unwrapped, 10_000) for name in names))
    yield at_least("Single env, against CartPole", theirs / ours, 1.5, f"{ours * 100:.1f} µs")
    ours, theirs = in_turns(21, *(stepping(gym.make_vec(name, 4096), 210) for name in names))
    rate = f"{4096 * 210 / ours / 1e6:.0f} million steps a second"
    yield at_least("4,096 copies, against CartPole's", theirs / ours, 2.5, rate)


def commands() -> Iterator[Row]:
    yield under("`--help`", median(python(*COMMAND, "--help").seconds for _ in range(5)), 0.5)
    with tempfile.TemporaryDirectory() as cache:
        runs = [python(*COMMAND, "benchmark", NUMBA_CACHE_DIR=cache).seconds for _ in range(4)]
    yield under("The demo, first time", runs[0], 30)
    yield under("The demo, compiled", median(runs[1:]), 5)
    yield under("The three tables", python(ROOT / "scripts" / "reproduce_tables.py").seconds, 60)
    code = "from reproduce_tables import *; percentages({'optimized': 'optimized'})"
    searched = python("-c", code, PYTHONPATH=str(ROOT / "scripts"))
    yield under("`optimized` on the 60 instances", searched.seconds, 60)


def store() -> Iterator[Row]:
    instance = load_instance(STORES["large"])
    yield under("`lp_bound`, 100 items", timed(partial(policies.lp_bound, instance)), 10)
    planned = python(*COMMAND, "plan", STORES["large"], "--json")
    yield under("`plan`, 100 items", planned.seconds, 60)
    yield under("`plan`, 100 items: memory", planned.gigabytes, 2, "GB")
    ours, bound = json.loads(planned.output)["ratio"], policies.lp_bound(instance)
    for name in ("lp-sol", "rst17", "myopic"):
        theirs = expected_revenue(instance, make_policy(name, instance)) / bound
        figure = f"{ours:.2%} and {theirs:.2%}"
        yield (
            f"Its share of the LP, and `{name}`'s",
            figure,
            "more",
            "yes" if ours > theirs else "NO",
        )


def volume() -> Iterator[Row]:
    for name, seconds in [("one_busy_item", 10), ("thirty_busy_items", 60)]:
        planned = python(*COMMAND, "plan", ROOT / "tests" / "cases" / "numbers" / f"{name}.json")
        yield under(f"`plan` on `{name}`", planned.seconds, seconds)
        yield under(f"`plan` on `{name}`: memory", planned.gigabytes, 2, "GB")


def crowds() -> Iterator[Row]:
    folder = ROOT / "tests" / "cases" / "format2"
    for name, known in json.loads((folder / "expected.json").read_text()).items():
        if "best_known" in known:
            planned = python(*COMMAND, "plan", folder / f"{name}.json", "--json")
            share = json.loads(planned.output)["revenue"] / known["best_known"]
            yield under(f"`{name}`: {share:.3%} of the best known", planned.seconds, 30)
    planned = python(*COMMAND, "plan", "promotions:items=100:customers=5000", "--json")
    yield under("100 items, 5,000 customers a week, with rules", planned.seconds, 60)
    planned = python(
        *COMMAND, "plan", "store:items=1000:prices=5:customers=50000:demand=crowd", "--json"
    )
    found = json.loads(planned.output)
    yield under("1,000 items, 50,000 customers a week", planned.seconds, 120)
    yield under("1,000 items: memory", planned.gigabytes, 4, "GB")
    yield under("1,000 items: short of the bound by", 100 - 100 * found["ratio"], 1, "%")
    yield under("1,000 items: the LP's gap", 100 * found["lp_gap"], 0.1, "%")


def growth() -> Iterator[Row]:
    policies.lp_bound("store:items=10")  # so that no row pays for the imports
    for items, customers in [(20, 20), (200, 20), (20, 200)]:
        name = f"store:items={items}:customers={customers}"
        bound = timed(partial(policies.lp_bound, load_instance(name)))
        planned = python(*COMMAND, "plan", name, "--json")
        figure = f"LP {bound:.2f} s, `plan` {planned.seconds:.1f} s and {planned.gigabytes:.2f} GB"
        yield f"{items} items, {52 * customers:,} periods", figure, "", ""


def dp() -> Iterator[Row]:
    from quantecon.markov import backward_induction
    from reference_dp import as_discrete_dp

    instance = load_instance("parallel_flights:load=1")
    reference = partial(backward_induction, as_discrete_dp(instance), instance.periods)
    np.testing.assert_allclose(baselines.DynamicProgram(instance).value, reference()[0][0, -1])
    ours, theirs = in_turns(3, partial(baselines.DynamicProgram, instance), reference)
    yield at_least(
        "`dp` on parallel flights, against QuantEcon", theirs / ours, 10, f"{ours:.2f} s"
    )


def resolves() -> Iterator[Row]:
    instance, rng = load_instance("stationary-1-5-1.0"), np.random.default_rng(0)
    resolver, blocks = Resolver(instance), first_blocks(instance)[0]
    warm, rebuilt = [], []
    for _ in range(50):
        stocks = instance.stock * rng.random((100, instance.n_items))
        warm.append(median(timed(partial(resolver.solve, stock, 10)) for stock in stocks))
        rebuilt += in_turns(3, lambda: WarmLP(Program(instance, blocks)).solve())
    ratios = np.divide(rebuilt, warm)
    yield at_least(
        "Re-solve, against rebuilding", median(ratios), 30, f"{median(warm) * 1e3:.2f} ms"
    )
    drift = median(ratios[:10]) / median(ratios[-10:])
    yield under("Last 1,000 of 5,000 re-solves, against the first", drift, 1.2, "times")


def heuristics() -> Iterator[Row]:
    def run(name: str, episodes: int) -> None:
        instance = load_instance(STORES["small"])
        evaluate(instance, make_policy(name, instance), episodes)

    for name in HEURISTICS:
        episodes = 100 if name == "resolve" else 1000
        what = f"`{name}`, {episodes:,} episodes of 20 items"
        yield under(what, timed(partial(run, name, episodes)), 120)


def workers() -> Iterator[Row]:
    suite = (
        *COMMAND,
        "benchmark",
        "--suite",
        "paper",
        "--episodes",
        100_000,
        "--sampled",
        "--json",
        "--workers",
    )
    one, two = python(*suite, 1), python(*suite, 2)
    assert json.loads(one.output) == json.loads(two.output)
    detail = f"{one.seconds:.0f} s and {two.seconds:.0f} s"
    yield at_least("Two workers against one, `paper` suite", one.seconds / two.seconds, 1.6, detail)


def memory() -> Iterator[Row]:
    many = ("small-gap-1-5-0.6", "--policies", "alg2", "--episodes", 10**7, "--sampled")
    yield under("Ten million episodes", python(*COMMAND, "benchmark", *many).gigabytes, 1, "GB")
    rng = np.random.default_rng(0)
    weeks = np.datetime64("2015-01-04") + 7 * np.arange(500)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sales.csv"
        with path.open("w") as file:
            file.write("date,sku,price,units\n")
            for sku in range(2000):
                sales = zip(weeks, rng.uniform(1, 99, 500), rng.poisson(900, 500), strict=True)
                file.writelines(f"{week},sku {sku},{p:.2f},{n}\n" for week, p, n in sales)
        read = python("-c", f"from calendar_env.fit import read_sales; read_sales({str(path)!r})")
    yield under("Reading a million rows, 2,000 series", read.seconds, 15)
    yield under("Reading them: memory", read.gigabytes, 1, "GB")


PARTS = {
    part.__name__: part
    for part in (
        envs,
        commands,
        store,
        volume,
        crowds,
        growth,
        dp,
        resolves,
        heuristics,
        workers,
        memory,
    )
}

if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    for size, scenario in STORES.items():
        parser.add_argument(f"--{size}-store", default=scenario, help=f"default: {scenario}")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    STORES.update(small=arguments.small_store, large=arguments.large_store)
    for name in arguments.parts or PARTS:
        publish(name, ["What", "Measured", "Target", "Met"], PARTS[name](), arguments.write)
