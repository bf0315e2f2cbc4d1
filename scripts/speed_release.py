"""The same work, timed in turns in this checkout and in an earlier revision."""

import io
import subprocess
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from pages import ROOT
from timing import CASES, COMMAND, Row, python

# It prints the seconds that a step takes. Only what every release has is used.
STEPS = """
import time, gymnasium as gym, numpy as np
from scipy import stats
from calendar_env import *
items = tuple(Item(f"item {k}", 900, (10, 8, 6)) for k in range(20))
laws = DistributionDemand(tuple(stats.poisson(mean) for mean in np.linspace(5, 40, 60)))
instances = {
    "paper": "small-gap-1-5-0.6",
    "crowd": scenarios.store(customers=2000, demand="crowd"),
    "poisson": Instance(items, (Phase(52, laws),)),
}
if COPIES:
    env = gym.make_vec("CalendarEnv-v0", COPIES, instance=instances[NAME])
else:
    env = gym.make("CalendarEnv-v0", instance=instances[NAME]).unwrapped
env.reset(seed=0), env.action_space.seed(0)
actions, times = [env.action_space.sample() for _ in range(53 if COPIES else 8000)], []
for _ in range(10):
    started = time.perf_counter()
    for action in actions:
        if env.step(action)[2] is True:
            env.reset()
    times.append(time.perf_counter() - started)
print(min(times) / len(actions) / max(COPIES, 1))
"""


SEARCH = """
import time, calendar_env, policies
policies.Optimized("clearance:items=3"), policies.Optimized("three_legs", effort=0)
instance, started = calendar_env.load_instance(NAME), time.perf_counter()
policies.Optimized(instance)
print(time.perf_counter() - started)
"""
STORES = [CASES / "format2" / f"crowd_{name}.json" for name in ("free", "clearance", "promotions")]


def _search(name: object, folder: str) -> float:
    return float(python("-P", "-c", f"NAME = {str(name)!r}{SEARCH}", PYTHONPATH=folder).output)


def _step(name: str, copies: int, folder: str) -> float:
    code = f"NAME, COPIES = {name!r}, {copies}{STEPS}"
    return 1e9 * float(python("-P", "-c", code, PYTHONPATH=folder).output)


def _command(words: str, folder: str, **environment: str) -> float:
    return python("-P", *COMMAND, *words.split(), PYTHONPATH=folder, **environment).seconds


def release(revision: str) -> Iterator[Row]:
    works: list[tuple[str, str, Callable[[str], float]]] = [
        ("`benchmark`, with no arguments", "s", partial(_command, "benchmark")),
        (
            "The same, with no DP value kept",
            "s",
            partial(_command, "benchmark", CALENDAR_ENV_CACHE=""),
        ),
        ("The demo, compiled", "s", partial(_command, "demo")),
        ("A step of the paper's env", "ns", partial(_step, "paper", 0)),
        ("The same, each of 4,096 copies", "ns", partial(_step, "paper", 4096)),
        ("`crowd`, each of 4,096 copies", "ns", partial(_step, "crowd", 4096)),
        ("Poisson, each of 4,096 copies", "ns", partial(_step, "poisson", 4096)),
    ]
    for source in (*STORES, Path("three_legs")):
        works.append((f"`optimized` on {source.stem}", "s", partial(_search, source)))
    for source in (*STORES, Path("store"), Path("hotel:nights=28:rooms=200:longest_stay=7")):
        works.append((f"`plan` on {source.stem}", "s", partial(_command, f"plan {source}")))
    archive = subprocess.run(
        ["git", "archive", revision], cwd=ROOT, capture_output=True, check=True
    )
    with tempfile.TemporaryDirectory() as old:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(old, filter="data")
        for what, unit, work in works:
            # The least of each, which also leaves out the run that compiles.
            now, then = np.min([[work(str(ROOT)), work(old)] for _ in range(3)], axis=0)
            yield what, f"{now:,.1f} {unit}", f"{then:,.1f} {unit}", f"{now / then:.2f}"
