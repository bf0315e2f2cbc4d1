"""Run a benchmark."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from calendar_env.files.loading import Source, Truth, as_sources, load_instances, load_truths
from calendar_env.problem.instance import Instance
from calendar_env.problem.scaling import scaled
from calendar_env.problem.truths import at_levels, checked_error
from calendar_env.support import limits
from calendar_env.support.errors import InputError, whole_number
from calendar_env.support.options import split_options
from calendar_env.support.saving import PathLike
from calendar_env.support.stages import stage
from calendar_zoo.benchmarks.assembly import assemble
from calendar_zoo.benchmarks.cells import Cell, Outcome, calendar_in, vouched_for
from calendar_zoo.benchmarks.entrants import labelled_policies, unique_name
from calendar_zoo.benchmarks.executors import MOST_WORKERS, Executor, executor
from calendar_zoo.benchmarks.records import Details, Problem
from calendar_zoo.benchmarks.results import Results
from calendar_zoo.benchmarks.seeds import agents_of, as_one
from calendar_zoo.benchmarks.store import CellStore
from calendar_zoo.benchmarks.suites import USUAL, listed_sources, load_suite, suite_named
from calendar_zoo.registry import check_name, kind_of, make_policy
from calendar_zoo.user_code.references import check_exists


def benchmark(
    instances: Source | Iterable[Source] | None = None,
    policies: str | Iterable[Any] | Mapping[str, Any] | None = None,
    episodes: int | None = None,
    seed: int | None = None,
    *,
    suite: PathLike | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    cache: PathLike | None = None,
    progress: Callable[[int, int], object] | None = None,
    sampled: bool = False,
    truth: Truth = None,
    forecast_error: float | Iterable[float] | None = None,
    enforce_rules: bool | None = None,
    scale: int | Iterable[int] | None = None,
) -> Results:
    """Score each policy on each instance: exactly where it can be, or else on the same customers.

    Args:
        instances: Whatever `load_instance` takes, families, suites, or `file.py:name`.
        policies: Names as `make_policy` takes them, classes, functions of the observation, or
            policies already made. A mapping gives each its label. `Seeds`, or the folder that
            `train_seeds` wrote, is one row.
        suite: A suite's name or file, which supplies whatever else is left out.
        workers: How many processes to use. The numbers do not depend on it.
        scheduler: The address of a Dask scheduler to run on instead.
        cache: A folder that keeps each finished cell, so that a stopped run can go on.
        progress: Called with the count of cells done, and their total.
        sampled: Give every policy the plain mean of its episodes.
        truth: Equally likely instances in which the episodes are played. Policies are not told.
        forecast_error: Play in `misforecast(instance, error)`, for each error given. It is also the
            `forecast_error` of an instance that has none.
        enforce_rules: Hold every policy to the instance's rules. The DP is then the one under them.
        scale: Run each instance with its stock and the length of its phases multiplied by each of
            these, for a study of regret against scale.
    """
    if instances is not None:
        instances = sources = as_sources(instances)
        if suite is None and len(sources) == 1 and suite_named(sources[0]):
            suite, instances = sources[0], None
    defaults = load_suite("demo" if suite is None else suite)
    if policies is None:
        policies = USUAL if suite is None and instances is not None else defaults.policies
    episodes = whole_number(
        "episodes", defaults.episodes if episodes is None else episodes, 1, limits.EPISODES
    )
    seed = whole_number("seed", defaults.seed if seed is None else seed)
    workers = whole_number("workers", workers, 1, MOST_WORKERS)
    forecasts = _named_instances(defaults.instances if instances is None else instances)
    if truth is None and forecast_error is None:
        truth, forecast_error = defaults.truth or None, defaults.forecast_error
    enforced = bool(defaults.enforce_rules if enforce_rules is None else enforce_rules)
    problems = _problems(forecasts, truth, forecast_error)
    if scale is not None:
        problems = _at_scales(problems, list(scale) if isinstance(scale, Iterable) else [scale])
    entrants = {label: agents_of(entry) for label, entry in labelled_policies(policies).items()}
    for policy in itertools.chain(*entrants.values()):
        _check_policy(policy, [problem.instance for problem in problems.values()])

    cells = {
        (name, label, number): Cell(instance, policy, episodes, seed, sampled, truths, enforced)
        for name, (instance, truths, *_) in problems.items()
        for label, agents in entrants.items()
        for number, policy in enumerate(agents)
    }
    store, done = CellStore(None if cache is None else Path(cache)), 0

    def finish(run: Executor, wave: dict[Any, Cell], counted: bool = True) -> dict[Any, Outcome]:
        nonlocal done
        work = list(wave.values())
        keys = [None if cache is None else cell.key() for cell in work]
        finished = {number: kept for number, key in enumerate(keys) if (kept := store.get(key))}
        done += counted * len(finished)
        _name_stage(work, finished)
        for number, outcome in run({n: cell for n, cell in enumerate(work) if n not in finished}):
            outcome = vouched_for(outcome)
            store.put(keys[number], outcome)
            finished[number], done = outcome, done + counted
            _name_stage(work, finished)
            if progress is not None and counted:
                progress(done, len(cells) + len(problems))
        return {place: finished[number] for number, place in enumerate(wave)}

    with executor(workers, scheduler) as run:
        by_agent = finish(run, cells)
        outcomes = {
            (name, label): as_one([by_agent[name, label, k] for k in range(len(agents))], episodes)
            for name in problems
            for label, agents in entrants.items()
        }
        details = {
            name: Details(problem, {label: outcomes[name, label] for label in entrants})
            for name, problem in problems.items()
        }
        best = {name: label for name, detail in details.items() if (label := _control(detail))}
        replays = {
            name: _replay(cells[name, best[name], 0], outcomes[name, best[name]]) for name in best
        }
        replayed = finish(run, replays, counted=False)
        controls = {
            n: (outcomes[n, best[n]], replayed[n]) for n in best if "revenue" in replayed[n]
        }
        # Bounds come last, and only where some policy ran, so that a refusal is quick.
        scored = {name for (name, _), outcome in outcomes.items() if "revenue" in outcome}
        bounds = finish(
            run,
            {
                name: Cell(
                    problems[name].instance, truths=problems[name].truths, enforce_rules=enforced
                )
                for name in reversed(problems)
                if name in scored
            },
        )
    return assemble(details, bounds, controls, episodes, seed)


def _name_stage(work: list[Cell], done: Mapping[int, Outcome]) -> None:
    if cell := next((cell for number, cell in enumerate(work) if number not in done), None):
        name = cell.policy if isinstance(cell.policy, str) else "a policy"
        doing = "Finding the bounds of" if cell.policy is None else f"Scoring {name} on"
        stage(f"{doing} {cell.instance.name}")


def _problems(forecasts: dict[str, Instance], truth: Truth, errors: Any) -> dict[str, Problem]:
    if errors is None:
        truth = list(truth) if isinstance(truth, Iterator) else truth
        return {
            name: Problem(forecast, load_truths(forecast, truth))
            for name, forecast in forecasts.items()
        }
    if truth is not None:
        raise InputError("give only one of truth and forecast_error")
    errors = (
        list(errors) if isinstance(errors, Iterable) and not isinstance(errors, str) else [errors]
    )
    if not errors:
        raise InputError("forecast_error: needs at least one number")
    problems = {}
    for (name, instance), given in itertools.product(forecasts.items(), errors):
        error = checked_error(instance, given, "forecast_error")
        told = dataclasses.replace(instance, forecast_error=instance.forecast_error or error)
        label = f"{name}, error {error:g}" if len(errors) > 1 else name
        problems[label] = Problem(told, at_levels(instance, error) if error else (), error)
    return problems


def _at_scales(problems: dict[str, Problem], scales: list[int]) -> dict[str, Problem]:
    if not scales:
        raise InputError("scale: needs at least one number")
    return {
        f"{name}:scale={scale}": problem._replace(
            instance=scaled(problem.instance, scale),
            truths=tuple(scaled(truth, scale) for truth in problem.truths),
            scale=scale,
            unscaled=name,
        )
        for name, problem in problems.items()
        for scale in sorted({whole_number("scale", scale, 1) for scale in scales})
    }


def _control(details: Details) -> str | None:
    """The best static policy whose revenue was computed, if any policy was sampled."""
    outcomes = details.outcomes
    known = [
        label
        for label, outcome in outcomes.items()
        if "error" in outcome and outcome["static"] and "seed_revenues" not in outcome
    ]
    if not known or not any("group_sums" in outcome for outcome in outcomes.values()):
        return None
    return max(known, key=lambda label: ("calendar" in outcomes[label], outcomes[label]["revenue"]))


def _replay(cell: Cell, outcome: Outcome) -> Cell:
    """The same policy, sampled. A plain calendar need not be planned again."""
    policy = calendar_in(outcome) if "calendar" in outcome else cell.policy
    return dataclasses.replace(cell, policy=policy, sampled=True)


def _named_instances(sources: Any) -> dict[str, Instance]:
    named: dict[str, Instance] = {}
    for instance in load_instances(listed_sources(sources)):
        named[unique_name(instance.name, named)] = instance
    if not named:
        raise InputError("instances: needs at least one")
    return named


def _check_policy(policy: Any, instances: list[Instance]) -> None:
    """Refuse a wrong name, or a file that fits none of the instances, before any work is done."""
    if not isinstance(policy, str):
        return
    check_name(policy)
    name = split_options(policy)[0]
    if kind_of(name) == "code":
        check_exists(name)
    elif kind_of(name) != "built-in":
        faults = []
        for instance in instances:
            try:
                make_policy(policy, instance)
                return
            except InputError as fault:
                faults.append(fault)
        raise faults[0]
