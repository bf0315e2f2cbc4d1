"""One method trained on several seeds: how it is trained, and how it enters as one row."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from baselines.rl.agent_files import seed_file, seed_files
from baselines.rl.scoring import Score
from calendar_env.files.loading import load_members, load_truths, unseen_members
from calendar_env.files.text import read_bytes
from calendar_env.support.errors import InputError, whole_number
from calendar_env.support.options import split_options
from calendar_env.support.saving import PathLike, write_atomically
from calendar_env.support.stages import stage
from calendar_zoo.benchmarks.cells import Outcome, group_edges
from calendar_zoo.benchmarks.executors import MOST_WORKERS, executor
from calendar_zoo.benchmarks.suites import listed_sources
from calendar_zoo.registry import kind_of
from calendar_zoo.user_code.processes import tell_progress

MOST_SEEDS = 1000


@dataclasses.dataclass(frozen=True)
class Seeds:
    """Agents of one method, each trained on a seed of its own. `benchmark` gives them one row.

    Attributes:
        agents: Anything that `benchmark` takes as a policy.
        scores: From `train_seeds`, each one's `revenue`, `stderr`, `lp_bound`, `seen` and `unseen`,
            as in `baselines.Training`.
    """

    agents: Iterable[Any]
    scores: tuple[dict[str, Any], ...] = dataclasses.field(default=(), repr=False)

    def __post_init__(self) -> None:
        agents = tuple(str(agent) if isinstance(agent, Path) else agent for agent in self.agents)
        whole_number("agents: their count", len(agents), 1, MOST_SEEDS)
        object.__setattr__(self, "agents", agents)


def agents_of(policy: Any) -> list[Any]:
    """What an entry of a benchmark stands for: mostly, itself alone."""
    if isinstance(policy, Seeds):
        return list(policy.agents)
    if isinstance(policy, str) and kind_of(name := split_options(policy)[0]) == "agent":
        return [f"{path}{policy[len(name) :]}" for path in seed_files(name)] or [policy]
    return [policy]


def _identity(outcome: Outcome) -> Hashable | None:
    """What a copy of an agent shares with it, so that the two count as one seed."""
    if outcome.get("training_seed") is not None:
        return outcome["trained_by"], outcome["teacher"], outcome["training_seed"]
    return tuple(outcome.get("sources", {}).values()) if "trained_by" in outcome else None


def as_one(outcomes: list[Outcome], episodes: int) -> Outcome:
    """The outcome of the method: its seeds' mean, with each one's revenue."""
    by_agent = {_identity(outcome) or place: outcome for place, outcome in enumerate(outcomes)}
    outcomes = list(by_agent.values())
    if len(outcomes) == 1:
        return outcomes[0]
    if unscored := [outcome for outcome in outcomes if "revenue" not in outcome]:
        return unscored[0]
    methods = {outcome.get("trained_by") for outcome in outcomes}
    teachers = {outcome.get("teacher") for outcome in outcomes} - {None}
    if len(methods) > 1 or len(teachers) > 1:
        return {"failed": "its agents differ in more than their seed, so they are not one method"}
    revenues = [outcome["revenue"] for outcome in outcomes]
    merged = {k: v for k, v in outcomes[0].items() if k not in ("calendar", "error", "group_sums")}
    merged |= {"revenue": fmean(revenues), "seed_revenues": revenues}
    merged["breaks"] = next((outcome["breaks"] for outcome in outcomes if outcome["breaks"]), None)
    if all("error" in outcome for outcome in outcomes):
        return merged | {"error": max(outcome["error"] for outcome in outcomes)}
    sizes = np.diff(group_edges(episodes))
    sums = [outcome.get("group_sums", sizes * outcome["revenue"]) for outcome in outcomes]
    return merged | {"group_sums": np.mean(sums, axis=0).tolist()}


def scores_of(training: Any) -> dict[str, Any]:
    def plain(scores: tuple[Score, ...]) -> list[dict[str, Any]]:
        return [dataclasses.asdict(score) for score in scores]

    totals = {key: getattr(training, key) for key in ("revenue", "stderr", "lp_bound")}
    return totals | {"seen": plain(training.seen), "unseen": plain(training.unseen)}


@dataclasses.dataclass(frozen=True)
class _Training:
    options: dict[str, Any]

    @property
    def process(self) -> Hashable:
        """One for each seed, as torch keeps its random numbers for the whole process."""
        return self.options["seed"]

    def run(self) -> Outcome:
        from baselines.rl.training import train

        scores = scores_of(train(**self.options, reuse=True))
        return {"scores": scores, "agent": read_bytes(self.options["out"])}


def train_seeds(
    algorithm: str,
    instance: Any,
    seeds: int,
    out: PathLike,
    *,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> Seeds:
    """Train an agent on each of `seeds` seeds from `seed` on, and save them in the folder `out`.

    The same call goes on after an interruption, and one with more seeds trains only the new ones.

    Args:
        workers: With `scheduler`, as in `benchmark`.
        options: Those of `baselines.train`.
    """
    first, count = whole_number("seed", seed), whole_number("seeds", seeds, 1, MOST_SEEDS)
    paths = {number: seed_file(out, number).absolute() for number in range(first, first + count)}
    if Path(out).is_file() or (Path(out) / "agent.zip").exists():
        raise InputError(
            f"out: {out} holds one agent, and several seeds need a folder of their own"
        )
    # Files are read here, as a cluster's workers may not have them.
    sources, unseen = listed_sources(instance), options.get("unseen")
    members = load_members(sources)
    held_out = unseen_members(sources, members, unseen and listed_sources(unseen))
    options |= {"algorithm": algorithm, "instance": members, "unseen": held_out or None}
    if not callable(truth := options.get("truth")):
        options["truth"] = load_truths(members[0], truth) or None
    options["progress"] = tell_progress
    jobs = {path: _Training(options | {"seed": path, "out": paths[path]}) for path in paths}
    scores = {}
    with executor(whole_number("workers", workers, 1, MOST_WORKERS), scheduler, progress) as run:
        stage(f"Training {count} seeds")
        for run_seed, outcome in run(jobs):
            if "failed" in outcome:
                raise InputError(f"seed {run_seed}: {outcome['failed']}")
            write_atomically(paths[run_seed], outcome["agent"])  # a cluster may have its own disks
            scores[run_seed] = outcome["scores"]
            stage(f"Trained seed {run_seed}, with {count - len(scores)} to go")
    return Seeds(paths.values(), tuple(scores[path] for path in paths))
