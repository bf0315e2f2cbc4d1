"""A cell is one piece of a benchmark's work. Its outcome is plain data, to save or send."""

import contextlib
import hashlib
import itertools
import json
import pickle
import sys
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from statistics import fmean
from typing import Any

import numpy as np

import policies
from baselines.dp.program import DynamicProgram, why_no_optimum
from baselines.networks.lagrangian import relaxation
from baselines.rl.settings import method_of
from calendar_env.evaluation.rollouts import (
    as_player,
    played_schedule,
    schedule_of,
    with_expectations,
)
from calendar_env.evaluation.rules import first_break_in_play
from calendar_env.evaluation.sampling import StockPaths, simulate
from calendar_env.models.training_setup import is_stable_baselines
from calendar_env.problem.calendars import Calendar, runs
from calendar_env.problem.instance import Instance
from calendar_env.problem.notes import Note, NoteKind, has_note
from calendar_env.problem.played import setting_of
from calendar_env.problem.rules.guard import guarded_calendar
from calendar_env.problem.schema import fingerprint
from calendar_env.problem.truths import Truths, with_rules_of
from calendar_env.sellers.seats import CARTEL, has_rivals
from calendar_env.support import budgets
from calendar_env.support.caching import ProcessLock
from calendar_env.support.errors import InputError, NotApplicableError
from calendar_zoo.benchmarks.computed import computed_revenue
from calendar_zoo.benchmarks.entrants import Entrant, entrant_of
from calendar_zoo.benchmarks.store import Outcome, key_of, remembered_optimum
from calendar_zoo.plans.figures import total_band
from calendar_zoo.plans.planning import bound_notes
from calendar_zoo.user_code.faults import describe_fault
from calendar_zoo.user_code.sources import changed_file, digest_of
from policies.bounds.upper import yardstick, yardstick_name
from policies.offers.best import best_offers

BAND_EPISODES = 400  # for the stock band of a policy whose revenue is computed
GROUPS = 2000  # episodes are summed in this many groups, which is all that a paired interval needs


@dataclass(frozen=True)
class Cell:
    """One policy on one instance, or with no policy the instance's LP bound and DP value."""

    instance: Instance
    policy: Any = None  # a name, or anything that `user_code.instantiate` takes
    episodes: int = 0
    seed: int = 0
    sampled: bool = False  # even if the revenue can be computed
    truths: Truths = ()
    enforce_rules: bool = False
    entrant: Entrant = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "entrant", entrant_of(self.policy))

    @property
    def process(self) -> Hashable | None:
        return self.entrant.users_file

    def run(self) -> Outcome:
        return run_cell(self)

    def key(self) -> str | None:
        """A digest of what is asked, or None if that cannot be known.

        An outcome also lists the files that it came from, and stands only while they do.
        """
        instance, entrant = self.instance, self.entrant
        if entrant.kind == "object" and not isinstance(self.policy, tuple | None):
            return None
        parts = [fingerprint(instance), self.episodes, self.seed]
        parts += [self.sampled, self.enforce_rules, [fingerprint(truth) for truth in self.truths]]
        parts += [repr(entrant.target), sorted(entrant.options.items())]
        # A calendar file, a user's code and a broken rule may all go by names.
        if entrant.kind == "code" or entrant.files or instance.has_rules:
            parts.append(repr((instance.items, instance.labels)))
        return key_of(parts)


@lru_cache(maxsize=2)
def _shared(pickled: bytes) -> tuple[Instance, Truths]:
    """One object per instance in each worker, so that its cells share one LP solve."""
    return pickle.loads(pickled)


class _Diversion:
    """Sends standard output to standard error for as long as any thread is inside it."""

    def __init__(self) -> None:
        self._lock, self._inside, self._stdout = ProcessLock(), 0, sys.stdout

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._stdout, sys.stdout = sys.stdout, sys.stderr
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                sys.stdout = self._stdout


_PRINTS_TO_STDERR = _Diversion()


def run_cell(cell: Cell) -> Outcome:
    instance, truths = cell.instance, cell.truths
    with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):  # a local class
        instance, truths = _shared(pickle.dumps((instance, truths)))
    if cell.policy is None:
        return _bounds(instance, truths or (instance,), cell.enforce_rules and instance.has_rules)
    sources = {path: digest_of(path) for path in cell.entrant.files}
    policy = None
    try:
        # A policy's prints must not spoil --json.
        with _PRINTS_TO_STDERR:
            policy = cell.entrant.policy_for(instance, cell.enforce_rules)
            outcome = _score(instance, truths, policy, cell)
    except NotApplicableError as error:
        outcome = {"skipped": str(error)}
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        if cell.entrant.kind == "built-in" and isinstance(error, InputError):
            raise  # a wrong option is the caller's to mend
        if cell.entrant.kind == "calendar" and isinstance(error, InputError):
            outcome = {"skipped": str(error)}  # it was made for another of the instances
        else:
            outcome = {"failed": describe_fault(error, policy)}
    return outcome | {"sources": sources}


def vouched_for(outcome: Outcome) -> Outcome:
    """The outcome, unless a worker made it from other files than the caller's."""
    path = changed_file(outcome.get("sources", {}))
    if path is None:
        return outcome
    return {"failed": f"{path} is not the same here as where the cell ran, or was edited since"}


def _bounds(instance: Instance, truths: Truths, ruled: bool) -> Outcome:
    """Those of a seller who knows which of the truths it is."""
    if ruled:
        truths = tuple(with_rules_of(instance, truth) for truth in truths)
    optima = list(itertools.takewhile(bool, (remembered_optimum(truth, ruled) for truth in truths)))
    known: list[Any] = optima if len(optima) == len(truths) else []
    notes = [note for truth in truths for note in bound_notes(truth)][:2]
    if not known:
        notes.append(
            f"there is no share of the DP, as {why_no_optimum(truths[len(optima)], ruled)}"
        )
    if has_rivals(instance):
        notes.append(CARTEL)
    if instance.has_rules and not ruled:
        notes.append("this instance has rules; --enforce-rules holds every policy to them")
    if any(has_note(truth.notes, NoteKind.CHANCE_CAPPED) for truth in truths):
        notes.append(Note.of(NoteKind.CHANCE_CAPPED))
    seconds = budgets.BENCHMARK_BOUND / len(truths) ** 0.5
    return {
        "rules_bound": fmean(policies.rules_bound(t, seconds) for t in truths) if ruled else None,
        "network_bound": _network_bound(truths),
        "load": _load(truths[len(truths) // 2]),
        "lp_bound": fmean(map(yardstick, truths)),
        "bound_name": yardstick_name(truths[0]),
        "dp": fmean(optimum.value for optimum in known) if known else None,
        "dp_exact": all(optimum.exact for optimum in known) if known else None,
        "notes": list(dict.fromkeys(notes)),
    }


def _network_bound(truths: Truths) -> float | None:
    with contextlib.suppress(NotApplicableError):
        bounds = [relaxation(truth).bound for truth in truths if truth.is_network]
        if bounds and None not in bounds:
            return fmean(bound or 0 for bound in bounds)
    return None


def _load(instance: Instance) -> float | None:
    demanded = 0.0
    for number, phase in enumerate(instance.phases):
        myopic = best_offers(instance, number, instance.worths[None])
        demanded += phase.periods * instance.by_resource(phase.demand.mean(myopic)).sum()
    return float(instance.stock.sum() / demanded) if demanded else None


def _within_rules(instance: Instance, policy: Any) -> Any:
    """The policy in a form that needs no guard around it, or None."""
    if (schedule := played_schedule(instance, policy)) is None:
        return policy if type(policy) is DynamicProgram and policy.guard else None
    if any(len(lottery) > 1 for lottery in schedule):
        return None
    calendar = tuple(next(iter(lottery)) for lottery in schedule)
    return policy if (kept := guarded_calendar(instance, calendar)) == calendar else kept


def _score(instance: Instance, truths: Truths, policy: Any, cell: Cell) -> Outcome:
    guarded = cell.enforce_rules and instance.has_rules
    if guarded and (kept := _within_rules(instance, policy)) is not None:
        policy, guarded = kept, False
    computed = None if cell.sampled or guarded else computed_revenue(instance, policy, truths)
    episodes = cell.episodes if computed is None else min(cell.episodes, BAND_EPISODES)
    paths = StockPaths(instance, episodes)
    played = with_expectations(instance, policy, truths, guarded)
    result = simulate(instance, policy, episodes, cell.seed, paths, played, guarded)
    guarantee, schedule = getattr(policy, "guarantee", None), schedule_of(instance, policy)
    broken = None if guarded else first_break_in_play(instance, policy, cell.seed, played)
    outcome = {
        "static": schedule is not None or bool(getattr(policy, "static", False)),
        "guarantee": None if guarantee is None else float(guarantee),
        "guarantee_reason": str(getattr(policy, "guarantee_reason", "the policy reports none")),
        "breaks": broken and str(broken),
        "stock_band": [paths.periods.tolist(), *total_band(instance, paths).round(2).tolist()],
    }
    outcome |= {"blind": getattr(policy, "blind", None) is True, "regret": result.customer_regret}
    if result.customer_regret is not None and not truths:
        outcome["other_equilibrium"] = setting_of(played[0]).other_revenue
    if type(policy) is DynamicProgram and computed is not None:
        outcome["optimal"] = True
    if guarded:
        outcome |= {"guarantee": None, "guarantee_reason": "the theorems allow for no rules"}
    if truths:
        outcome |= {"guarantee": None, "guarantee_reason": "the theorems need a right forecast"}
    if assumed := as_player(instance, policy).assumed:
        outcome["assumed"] = assumed
    if helps := getattr(policy, "planner_help", None):
        outcome["planner_help"] = str(helps)
    if isinstance(record := getattr(policy, "record", None), dict) and "fingerprint" in record:
        members = record.get("members", [record["fingerprint"]])
        method = hashlib.sha256(json.dumps(method_of(record)).encode()).hexdigest()
        outcome |= {"trained_by": method, "seen": _is_among(instance, members)}
        outcome |= {"training_seed": record.get("seed"), "teacher": record.get("teacher")}
    elif is_stable_baselines(policy):
        outcome["trained_by"] = type(policy).__name__
    if computed is None:
        sums = np.add.reduceat(result.revenues, group_edges(episodes)[:-1])
        outcome |= {"revenue": result.mean, "stderr": result.stderr, "group_sums": sums.tolist()}
    else:
        outcome |= {"revenue": computed[0], "error": computed[1]}
    if schedule is not None and all(len(lottery) == 1 for lottery in schedule):
        outcome["calendar"] = [
            [[*next(iter(lottery))], n] for _, lottery, n in runs(instance, schedule)
        ]
    return outcome


def _is_among(instance: Instance, fingerprints: list[str]) -> bool:
    """A benchmark gives its own `forecast_error` to an instance that has none."""
    return any(
        fingerprint(candidate) in fingerprints
        for candidate in (instance, replace(instance, forecast_error=0))
    )


def group_edges(episodes: int) -> np.ndarray:
    return np.arange(min(episodes, GROUPS) + 1) * episodes // min(episodes, GROUPS)


def calendar_in(outcome: Outcome) -> Calendar:
    return tuple(tuple(offer) for offer, count in outcome["calendar"] for _ in range(count))
