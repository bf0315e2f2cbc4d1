"""A cell is one piece of a benchmark's work. Its outcome is plain data, to save or send."""

import contextlib
import hashlib
import json
import pickle
import sys
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

import baselines
import calendar_env
import policies
from baselines.dp import affordable_optimum
from baselines.rl.agent import agent_file
from calendar_env.errors import InputError, NotApplicableError
from calendar_env.evaluation import StockPaths, simulate
from calendar_env.files.instances import fingerprint
from calendar_env.files.text import read_bytes, write_atomically
from calendar_env.instance import Instance
from calendar_env.options import split_options
from calendar_env.rollouts import schedule_of
from calendar_env.schedule import runs
from calendar_env.versions import library_versions
from calendar_zoo import user_code
from calendar_zoo.figures import total_band
from calendar_zoo.planning import bound_notes
from calendar_zoo.registry import kind_of, make_policy
from policies.offers import best_offers

FORMAT = 1
GROUPS = 2000  # episodes are summed in this many groups, which is all that a paired interval needs

Outcome = dict[str, Any]


@dataclass(frozen=True)
class Cell:
    """One policy on one instance, or with no policy the instance's LP bound and DP value."""

    instance: Instance
    policy: Any = None  # a name, or anything that `user_code.instantiate` takes
    episodes: int = 0
    seed: int = 0

    def key(self) -> str | None:
        """A digest of all that the outcome depends on, or None if that cannot be known."""
        parts = [FORMAT, _library_digest(), fingerprint(self.instance), self.episodes, self.seed]
        if self.policy is not None:
            if not isinstance(self.policy, str):
                return None
            name, options = split_options(self.policy)
            for each in [
                name,
                *([options["base"]] if isinstance(options.get("base"), str) else []),
            ]:
                if (digest := _file_digest(each)) is None:
                    return None
                # A calendar file, or a user's code, may go by names.
                parts += [
                    each,
                    digest,
                    digest and repr((self.instance.items, self.instance.labels)),
                ]
            parts.append(sorted(options.items()))
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


def _file_digest(name: str) -> str | None:
    kind = kind_of(name)
    if kind == "built-in":
        return ""
    path = user_code.source_file(name) if kind == "code" else agent_file(name)
    return None if path is None else hashlib.sha256(read_bytes(path)).hexdigest()


@cache
def _library_digest() -> str:
    """Of this library's own source too, as a checkout changes without a new version."""
    digest = hashlib.sha256(json.dumps(library_versions()).encode())
    folders = [Path(package.__path__[0]) for package in (calendar_env, policies, baselines)]
    for folder in [*folders, Path(__file__).parents[1]]:
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


class CellStore:
    """A folder with a file for each finished cell."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def _path(self, key: str | None) -> Path | None:
        return None if self._folder is None or key is None else self._folder / f"{key}.json"

    def get(self, key: str | None) -> Outcome | None:
        if path := self._path(key):
            with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
                return dict(json.loads(path.read_bytes())["outcome"])  # else it is simply run again
        return None

    def put(self, key: str | None, outcome: Outcome) -> None:
        if (path := self._path(key)) and "failed" not in outcome:
            write_atomically(path, json.dumps({"format": FORMAT, "outcome": outcome}))


@lru_cache(maxsize=2)
def _shared(pickled: bytes) -> Instance:
    """One object per instance in each worker, so that its cells share one LP solve."""
    return pickle.loads(pickled)


def run_cell(cell: Cell) -> Outcome:
    instance = cell.instance
    with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):  # a local class
        instance = _shared(pickle.dumps(instance))
    if cell.policy is None:
        optimum = affordable_optimum(instance)
        return {
            "load": _load(instance),
            "lp_bound": policies.lp_bound(instance),
            "dp": optimum and optimum.value,
            "dp_exact": optimum and optimum.exact,
            "notes": bound_notes(instance),
        }
    kind = kind_of(split_options(cell.policy)[0]) if isinstance(cell.policy, str) else "code"
    try:
        with contextlib.redirect_stdout(sys.stderr):  # a policy's prints must not spoil --json
            return _run_policy(instance, cell)
    except NotApplicableError as error:
        return {"skipped": str(error)}
    except (Exception, SystemExit) as error:
        if kind == "built-in" and isinstance(error, InputError):
            raise  # a wrong option is the caller's to mend
        if kind == "calendar" and isinstance(error, InputError):
            return {"skipped": str(error)}  # it was made for another of the instances
        return {"failed": f"{type(error).__name__}: {error}"}


def _load(instance: Instance) -> float | None:
    demanded = 0.0
    for number, phase in enumerate(instance.phases):
        myopic = best_offers(instance, number, instance.prices[None])
        demanded += phase.periods * phase.demand.mean(myopic).sum()
    return float(instance.stock.sum() / demanded) if demanded else None


def _run_policy(instance: Instance, cell: Cell) -> Outcome:
    if isinstance(cell.policy, str):
        policy = make_policy(cell.policy, instance)
    else:
        policy = user_code.instantiate(cell.policy, instance, {})
    paths = StockPaths(instance, cell.episodes)
    result = simulate(instance, policy, cell.episodes, cell.seed, paths)
    firsts = group_edges(cell.episodes)[:-1]
    guarantee, schedule = getattr(policy, "guarantee", None), schedule_of(instance, policy)
    outcome = {
        "revenue": result.mean,
        "stderr": result.stderr,
        "static": schedule is not None or bool(getattr(policy, "static", False)),
        "guarantee": None if guarantee is None else float(guarantee),
        "guarantee_reason": str(getattr(policy, "guarantee_reason", "the policy reports none")),
        "group_sums": np.add.reduceat(result.revenues, firsts).tolist(),
        "stock_band": [paths.periods.tolist(), *total_band(instance, paths).round(2).tolist()],
    }
    if schedule is not None and all(len(lottery) == 1 for lottery in schedule):
        outcome["calendar"] = [[[*next(iter(each))], n] for _, each, n in runs(instance, schedule)]
    return outcome


def group_edges(episodes: int) -> np.ndarray:
    return np.arange(min(episodes, GROUPS) + 1) * episodes // min(episodes, GROUPS)
