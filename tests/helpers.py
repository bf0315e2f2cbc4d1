import contextlib
import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from brute_force import BruteForce
from typer.testing import CliRunner

from calendar_env import NotApplicableError, instance_to_dict, load_instance
from calendar_env.scenarios import random_instance
from calendar_zoo import make_policy
from calendar_zoo.cli import app
from calendar_zoo.registry import POLICIES

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
FINITE_KINDS = ["independent", "scenarios", "customer", "shares", "table"]
STATIC = [name for name, entry in POLICIES.items() if entry.static]
DYNAMIC = [name for name, entry in POLICIES.items() if not entry.static]
COMMAND = [sys.executable, "-m", "calendar_zoo"]


def slow(*values):
    """Values of a parameter that only `make test-slow` tries."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


each_substitution = pytest.mark.parametrize("substitution", ["static", "dynamic"])
each_action_space = pytest.mark.parametrize(
    "actions", ["discrete", "multi-discrete", "multi-binary"]
)
each_finite_kind = pytest.mark.parametrize("kind", FINITE_KINDS)
each_kind = pytest.mark.parametrize("kind", [*FINITE_KINDS, "distributions", "crowd"])


def varied(kind, substitution, seed, periods=5):
    """A small instance whose shape and offer rules also change with the seed."""
    items, prices = [(2, 2), (1, 3), (3, 1), (2, 2)][seed % 4]
    one_price = seed % 4 != 3 or kind == "distributions"
    phases = 1 + seed // 2 % 2
    instance = random_instance(kind, items, prices, periods, phases, substitution, one_price, seed)
    if kind == "table" or seed % 3:
        return instance
    rules = {"max_products": 1} if seed % 2 else {"allowed": [[0, 2], [1]]}
    return edited(instance, offers={"one_price_per_item": one_price, **rules})


def edited(instance, **changes):
    return load_instance(instance_to_dict(load_instance(instance)) | changes)


def applicable(instance, names):
    """Each named policy that applies, with alg3 given a delta where it needs one."""
    for name in names:
        for options in ({}, {"delta": 0.05})[: 2 if name in ("alg3", "der3") else 1]:
            with contextlib.suppress(NotApplicableError):
                policy = make_policy(name, instance, **options)
                yield name, policy
                break


def random_calendar(instance, seed):
    offers = instance.family.listed
    picks = np.random.default_rng(seed).integers(len(offers), size=instance.periods)
    return [offers[pick] for pick in picks]


def invoke(*arguments, **options):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, **options)


def json_of(*arguments):
    result = invoke(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def run_python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def table(name):
    with (ROOT / "scripts" / "data" / f"{name}_tables.csv").open() as file:
        return list(csv.DictReader(file))


def exact_revenue(instance, policy):
    def offer_at(stock, period):
        return tuple(
            np.flatnonzero(policy.offers(np.array([stock], dtype=float), period)[0]).tolist()
        )

    return BruteForce(instance).policy_revenue(offer_at)


def play(env, choose, episodes):
    totals = np.zeros(episodes)
    for episode in range(episodes):
        (seen, _), done, first = env.reset(seed=None if episode else 0), False, True
        while not done:
            seen, revenue, done, *_ = env.step(choose(seen, first))
            totals[episode], first = totals[episode] + revenue, False
    return totals
