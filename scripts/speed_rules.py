"""The speed of enforced rules, of their bound, and of networks."""

import json
from collections.abc import Iterator

import gymnasium as gym
from timing import CASES, COMMAND, Row, in_turns, python, ratio_row, stepping

from calendar_env import parallel_env, seller_instance

BOUND = """
import sys, time, calendar_env, policies
policies.rules_bound("clearance:items=3:weeks=4", 1)  # loads what is compiled
instance = calendar_env.load_instance(sys.argv[1])
started = time.perf_counter()
bound = policies.rules_bound(instance)
seconds = time.perf_counter() - started
print(seconds, 1 - calendar_env.expected_revenue(instance, policies.Optimized(instance)) / bound)
"""


def rules() -> Iterator[Row]:
    stores = {
        f"`tests/cases/format2/{n}.json`": CASES / "format2" / f"{n}.json"
        for n in ("crowd_clearance", "crowd_promotions")
    }
    for name, source in [*stores.items(), ("100 items", "promotions:items=100:customers=5000")]:
        run = python("-c", BOUND, source)
        seconds, gap = map(float, run.output.split())
        summary = f"{seconds:.0f} s, {run.gigabytes:.2f} GB; the calendar is within {gap:.2%}"
        yield f"`rules_bound`, {name}", summary
    for name, instance in [("`markdown_season`", "markdown_season"), *stores.items()]:
        envs = (
            gym.make("CalendarEnv-v0", instance=str(instance), enforce_rules=enforced)
            for enforced in (True, False)
        )
        guarded, plain = in_turns(9, *(stepping(env.unwrapped, 2000) for env in envs))
        what = f"An enforced step against a plain one, {name}"
        yield ratio_row(what, guarded / plain, f"{guarded * 500:.1f} µs")


def networks() -> Iterator[Row]:
    run = python(*COMMAND, "plan", "hotel:nights=28:rooms=200:longest_stay=7", "--json")
    share = json.loads(run.output)["ratio"]
    summary = f"{run.seconds:.0f} s, {run.gigabytes:.2f} GB; {share:.1%} of the LP bound"
    yield "`plan`, a hotel of 28 nights and 200 rooms", summary


def _seconds(code: str, warm_up: str) -> str:
    """In a process in which `warm_up` has loaded what is compiled."""
    timed = f"started = time.perf_counter()\n{code}\nprint(time.perf_counter() - started)"
    run = python("-c", f"import time, baselines, policies\n{warm_up}\n{timed}")
    return f"{float(run.output):.1f} s"


def memory_and_sellers() -> Iterator[Row]:
    warm_up = "policies.Optimized('pantry_aisle:items=2:weeks=8', effort=0.01)"
    for name in ("pantry", "patient_coats:weeks=52:stock=500", "strategic_coats", "pantry_aisle"):
        yield f"`optimized` on `{name}`", _seconds(f"policies.Optimized({name!r})", warm_up)
    for sellers in (2, 5):
        name = f"high_street:sellers={sellers}"
        yield f"`equilibrium` of `{name}`", _seconds(f"baselines.equilibrium({name!r})", warm_up)
    name = "duopoly:stock=200:weeks=52:customers=15"
    yield (
        f"The Markov-perfect one of `{name}`",
        _seconds(f"baselines.equilibrium({name!r}, True)", ""),
    )
    env, actions = parallel_env("duopoly"), {"A": 2, "B": 3}

    def play() -> None:
        for _ in range(2000):
            if not env.agents:
                env.reset()
            env.step(actions)

    alone = stepping(
        gym.make("CalendarEnv-v0", instance=seller_instance("duopoly", "A")).unwrapped, 2000
    )
    both, one = in_turns(9, play, alone)
    yield ratio_row(
        "A parallel step of `duopoly`, against one seller's", both / one, f"{both * 500:.1f} µs"
    )
