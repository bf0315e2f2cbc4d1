"""Measure speed and memory. Ratios are taken within this one run."""

import json
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from pages import ROOT, parser_for, publish
from scipy import stats
from speed_release import release
from speed_rules import memory_and_sellers, networks, rules
from timing import CASES, COMMAND, Row, in_turns, python, ratio_row, row, stepping, timed

import baselines
from calendar_env import (
    DistributionDemand,
    Instance,
    Item,
    Memory,
    Nest,
    Phase,
    evaluate,
    load_instance,
    misforecast,
    save_instance,
    scenarios,
    without_memory,
)
from calendar_env.fit import fit_sales
from calendar_zoo import make_policy
from calendar_zoo.benchmarks.suites import HEURISTICS
from policies.lp.highs import WarmLP
from policies.lp.model import Program
from policies.lp.resolver import Resolver
from policies.lp.solution import first_blocks

STORES = {"small": "store", "large": "store:items=100:prices=5:customers=100"}


def with_demand(instance: Instance, change: Callable[[Any], Any]) -> Instance:
    phases = tuple(Phase(phase.periods, change(phase.demand)) for phase in instance.phases)
    return replace(instance, phases=phases)


def with_memory(instance: Instance) -> Instance:
    items = tuple(replace(item, memory=Memory((1.0, 0.5))) for item in instance.items)
    return replace(instance, items=items)


def in_nests(demand: Any) -> Any:
    """Four of them."""
    (segment,) = demand.segments
    groups = np.array_split(np.arange(len(segment.weights)), 4)
    nests = tuple(Nest(tuple(group.tolist()), 0.7) for group in groups)
    return replace(demand, segments=(replace(segment, nests=nests),))


def kinds_of_demand() -> Iterator[tuple[str, Instance]]:
    yield "The paper's 3 items, from a table", load_instance("small-gap-1-5-0.6")
    yield "`table`, 3 items", scenarios.random_instance("table", 3, 2, 52)
    for kind in ("logit", "mixture", "rankings"):
        yield f"`customer`, {kind}", scenarios.store(demand=kind)
    yield "`independent`", scenarios.store(demand="independent")
    yield "`crowd`", scenarios.store(customers=2000, demand="crowd")
    for kind in ("scenarios", "shares"):
        yield f"`{kind}`", scenarios.random_instance(kind, 20, 3, 52)
    crowd = scenarios.store(customers=2000, demand="crowd")
    yield "`crowd`, with nests", with_demand(crowd, in_nests)
    yield "`crowd`, with `own_spread`", with_demand(crowd, partial(replace, own_spread=0.3))
    yield "`customer`, with nests", with_demand(scenarios.store(), in_nests)
    yield "`crowd`, with price memory", with_memory(crowd)
    yield "`distributions`, one item", without_memory("pantry")
    yield "The same, with price memory", load_instance("pantry")
    yield "`waiting`, one item", load_instance("patient_coats")
    for network in ("hub_and_spoke", "hotel", "three_legs"):
        yield f"The network `{network}`", load_instance(network)
    items = [Item(f"item {k}", 900, (10, 8, 6)) for k in range(20)]
    for name, family in [("Poisson", stats.poisson), ("gamma", stats.gamma)]:
        demand = DistributionDemand(tuple(family(mean) for mean in np.linspace(5, 40, 60)))
        yield f"`distributions`, {name}", Instance(tuple(items), (Phase(52, demand),))


def envs() -> Iterator[Row]:
    from stable_baselines3.common.env_util import make_vec_env

    def cartpole() -> Iterator[Callable[[], None]]:
        yield stepping(gym.make("CartPole-v1").unwrapped, 4000)
        yield stepping(gym.make_vec("CartPole-v1", 4096), 63)
        yield stepping_sb3(make_vec_env("CartPole-v1", 64), 105)

    peers = list(cartpole())
    for name, instance in kinds_of_demand():
        ours = [
            stepping(gym.make("CalendarEnv-v0", instance=instance).unwrapped, 4000),
            stepping(gym.make_vec("CalendarEnv-v0", 4096, instance=instance), 63),
            stepping_sb3(baselines.make_sb3_env(instance, 64), 105),
        ]
        single, vector, sb3 = (in_turns(9, *pair) for pair in zip(ours, peers, strict=True))
        yield (
            name,
            f"{single[1] / single[0]:.1f}x ({single[0] * 250:.1f} µs)",
            f"{vector[1] / vector[0]:.2f}x ({4096 * 63 / vector[0] / 1e6:.1f} million a second)",
            f"{sb3[1] / sb3[0]:.1f}x",
        )


def stepping_sb3(env: Any, steps: int) -> Callable[[], None]:
    env.reset()
    actions = [np.array([env.action_space.sample() for _ in range(64)]) for _ in range(steps)]

    def play() -> None:
        for action in actions:
            env.step(action)

    play()
    return play


def commands() -> Iterator[Row]:
    yield row("`--help`", median(python(*COMMAND, "--help").seconds for _ in range(5)))
    with tempfile.TemporaryDirectory() as cache:
        runs = [python(*COMMAND, "demo", NUMBA_CACHE_DIR=cache).seconds for _ in range(4)]
    yield row("The demo, first time", runs[0])
    yield row("The demo, compiled", median(runs[1:]))
    yield row("The first against that", runs[0] / median(runs[1:]), "times")
    bare = median(python(*COMMAND, "benchmark").seconds for _ in range(3))
    yield row("`benchmark`, with no arguments", bare)
    yield row("The paper's three tables", python(ROOT / "scripts" / "reproduce_tables.py").seconds)
    code = "from reproduce_tables import *; percentages({'optimized': 'optimized'})"
    searched = python("-c", code, PYTHONPATH=str(ROOT / "scripts"))
    yield row("`optimized` on their 60 instances", searched.seconds)


def planned(what: str, *arguments: object, known: float | None = None) -> Row:
    run = python(*COMMAND, "plan", *arguments, "--json")
    document = json.loads(run.output)
    beside = f"; {document['revenue'] / known:.3%} of the best known" if known else ""
    return (
        what,
        f"{run.seconds:.1f} s",
        f"{run.gigabytes:.2f} GB",
        f"{document['ratio']:.2%}{beside}",
    )


def plans() -> Iterator[Row]:
    yield planned("20 items, 1,040 single customers", STORES["small"])
    yield planned("100 items, 5,200 single customers", STORES["large"])
    for name in ("one_busy_item", "thirty_busy_items"):
        yield planned(f"`tests/cases/numbers/{name}.json`", CASES / "numbers" / f"{name}.json")
    for name, values in json.loads((CASES / "format2" / "expected.json").read_text()).items():
        if "best_known" in values:
            yield planned(
                f"`tests/cases/format2/{name}.json`",
                CASES / "format2" / f"{name}.json",
                known=values["best_known"],
            )
    yield planned("100 items in weekly crowds, with rules", "promotions:items=100:customers=5000")
    yield planned(
        "1,000 items in weekly crowds", "store:items=1000:prices=5:customers=50000:demand=crowd"
    )
    with tempfile.TemporaryDirectory() as folder:
        for series in fit_sales(many_series(200), model="elasticity").series:
            save_instance(series.instance, Path(folder) / f"{series.name}.json")
        yield planned("A folder of 200 fitted series", folder)
        yield planned("The same, with rules", folder, "--max-changes", 8, "--max-on-promotion", 120)


def many_series(count: int) -> Any:
    rng, weeks, parts = np.random.default_rng(0), np.arange(1, 157), []
    for number in range(count):
        top = rng.uniform(2, 30)
        prices = (top * rng.choice(np.linspace(1, 0.6, rng.integers(4, 11)), len(weeks))).round(2)
        season = rng.uniform(0, 0.5) * np.cos(2 * np.pi * (weeks - rng.integers(52)) / 52)
        units = rng.uniform(20, 800) * np.exp(season + rng.normal(0, 0.2, len(weeks)))
        units *= (prices / top) ** rng.uniform(-3.5, -1.3)
        parts.append(
            pd.DataFrame(
                {"week": weeks, "sku": f"s{number}", "price": prices, "units": units.round()}
            )
        )
    return pd.concat(parts)


def dp() -> Iterator[Row]:
    from quantecon.markov import backward_induction
    from reference_dp import as_discrete_dp

    instance = load_instance("parallel_flights:load=1")
    reference = partial(backward_induction, as_discrete_dp(instance), instance.periods)
    np.testing.assert_allclose(baselines.DynamicProgram(instance).value, reference()[0][0, -1])
    ours, theirs = in_turns(3, partial(baselines.DynamicProgram, instance), reference)
    yield ratio_row("`dp` on parallel flights, against QuantEcon", theirs / ours, f"{ours:.2f} s")


def resolves() -> Iterator[Row]:
    instance, rng = load_instance("stationary-1-5-1.0"), np.random.default_rng(0)
    resolver, blocks = Resolver(instance), first_blocks(instance)[0]
    warm, rebuilt = [], []
    for _ in range(50):
        stocks = instance.stock * rng.random((100, instance.n_items))
        warm.append(median(timed(partial(resolver.solve, stock, 10)) for stock in stocks))
        rebuilt += in_turns(3, lambda: WarmLP(Program(instance, blocks)).solve())
    ratios = np.divide(rebuilt, warm)
    yield ratio_row("Re-solve, against rebuilding", median(ratios), f"{median(warm) * 1e3:.2f} ms")
    drift = median(ratios[:10]) / median(ratios[-10:])
    yield row("Last 1,000 of 5,000 re-solves, against the first", drift, "times")


def heuristics() -> Iterator[Row]:
    def run(name: str, episodes: int) -> None:
        instance = load_instance(STORES["small"])
        evaluate(instance, make_policy(name, instance), episodes)

    for name in (*HEURISTICS, "thompson"):
        episodes = 100 if name == "resolve" else 1000
        what = f"`{name}`, {episodes:,} episodes of 20 items"
        yield row(what, timed(partial(run, name, episodes)))
    crowd, started = load_instance(CASES / "format2" / "crowd_free.json"), time.perf_counter()
    evaluate(crowd, make_policy("learning", crowd, error=0.4), 1000, truth=misforecast(crowd, 0.4))
    yield row(
        "`learning`, 1,000 episodes of `tests/cases/format2/crowd_free.json` at error 0.4",
        time.perf_counter() - started,
    )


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
    yield ratio_row("Two workers against one, `paper` suite", one.seconds / two.seconds, detail)


def memory() -> Iterator[Row]:
    many = ("small-gap-1-5-0.6", "--policies", "alg2", "--episodes", 10**7, "--sampled")
    yield row("Ten million episodes", python(*COMMAND, "benchmark", *many).gigabytes, "GB")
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
    yield row("Reading a million rows, 2,000 series", read.seconds)
    yield row("Reading them: memory", read.gigabytes, "GB")


PARTS: dict[str, Callable[[], Iterator[Row]]] = {
    part.__name__: part
    for part in (
        envs,
        commands,
        plans,
        dp,
        resolves,
        heuristics,
        workers,
        memory,
        rules,
        networks,
        memory_and_sellers,
    )
}
HEADERS = {
    "release": ["What", "Now", "The release", "Ratio"],
    "envs": ["Demand", "Single env", "4,096 copies", "Stable-Baselines3, 64 copies"],
    "plans": ["Instance", "Time", "Memory", "Share of the LP bound"],
}

if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    for size, scenario in STORES.items():
        parser.add_argument(f"--{size}-store", default=scenario, help=f"default: {scenario}")
    parser.add_argument("--release", help="a git revision to compare with, as the part release")
    arguments = parser.parse_args()
    if arguments.release:
        PARTS["release"] = partial(release, arguments.release)
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    STORES.update(small=arguments.small_store, large=arguments.large_store)
    for name in arguments.parts or PARTS:
        in_manual = arguments.write and name != "release"
        publish(name, HEADERS.get(name, ["What", "Measured"]), PARTS[name](), in_manual)
