"""The speed of enforced rules, of their bound, and of networks."""

import json
from collections.abc import Iterator

import gymnasium as gym
from timing import CASES, COMMAND, Row, in_turns, python, ratio_row, stepping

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
