"""Every pair of policies, in both seats, on the same customers."""

import contextlib
import itertools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.dp.program import affordable_optimum
from baselines.games.profiles import Equilibrium
from baselines.games.solving import equilibrium
from calendar_env.evaluation.sampling import standard_error
from calendar_env.files.loading import Source
from calendar_env.problem.instance import Instance, without_rules
from calendar_env.sellers.contest import Contest
from calendar_env.sellers.seats import seats
from calendar_env.sellers.strategies import RIVALS, Strategy, as_strategy
from calendar_env.support import limits
from calendar_env.support.arrays import Floats, share
from calendar_env.support.errors import (
    InputError,
    MissingExtraError,
    NotApplicableError,
    whole_number,
)
from calendar_env.support.stages import stage
from calendar_env.support.streams import episode_keys
from calendar_zoo.benchmarks.entrants import labelled_policies
from calendar_zoo.benchmarks.pairing import ErrorPart, margin_of
from calendar_zoo.competition.naming import EQUILIBRIA, policy_named
from calendar_zoo.competition.results import Competition, Match
from calendar_zoo.registry import check_name
from calendar_zoo.user_code.faults import describe_fault
from calendar_zoo.user_code.instances import one_instance
from policies.search.optimized import Optimized
from policies.values.comparing import revenue_measure

MOST_CELLS = 2_000_000  # episodes times products, at once
USUAL = "equilibrium,match,undercut"


def _play(
    instance: Instance,
    strategies: dict[str, Strategy],
    episodes: int,
    seed: int,
    enforce_rules: bool,
) -> tuple[Floats, Floats]:
    """Revenues by episode and seller, and the mean posted price by period and seller."""
    revenues = np.zeros((episodes, len(strategies)))
    prices, counts = np.zeros((2, instance.periods, len(strategies)))
    batch = max(1, MOST_CELLS // instance.n_products)
    for first in range(0, episodes, batch):
        keys = episode_keys(seed, first, min(batch, episodes - first))
        contest = Contest(instance, keys, strategies, enforce_rules)
        for period in range(instance.periods):
            offers = contest.offers()
            revenues[first : first + batch] += contest.step(offers).revenues
            for column, seat in enumerate(seats(instance).values()):
                posted = offers[:, seat.products].sum(axis=0)
                prices[period, column] += posted @ instance.prices[seat.products]
                counts[period, column] += posted.sum()
    return revenues, np.where(counts > 0, share(prices, counts), np.nan)


def _equilibria(instance: Instance, notes: list[str]) -> dict[str, Equilibrium]:
    found = {}
    for kind, dynamic in [("calendars", False), ("dynamic", True)]:
        try:
            found[kind] = equilibrium(instance, dynamic)
        except (InputError, MissingExtraError) as error:
            notes.append(
                f"no equilibrium in {'dynamic prices' if dynamic else kind} is shown: {error}"
            )
    return found


def _cartels(instance: Instance) -> dict[str, float]:
    stage("Solving for the cartel")
    cartels = {"calendars": revenue_measure(without_rules(instance))(Optimized(instance).calendar)}
    optimum = affordable_optimum(instance, enforce_rules=True)
    return cartels | ({"dynamic": optimum.value} if optimum else {})


@contextlib.contextmanager
def _failing_alone(what: str, notes: list[str]) -> Any:
    """A policy's fault or its prints must not spoil the rest."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except NotApplicableError as error:
        notes.append(f"{what} skipped: {error}")
    except (Exception, SystemExit) as error:
        notes.append(f"{what} failed: {describe_fault(error)}")


def compete(
    instance: Source,
    policies: Any = USUAL,
    episodes: int = 2000,
    seed: int = 0,
    *,
    enforce_rules: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> Competition:
    """Play every ordered pair of policies. The first seller has one, and all the others the second.

    Args:
        policies: As in `benchmark`, or "match", "undercut", "equilibrium" or "markov". A policy
            that plans takes its rivals to follow the equilibrium in calendars.
        enforce_rules: Change any offer that would break the rules.
    """
    instance, labelled = one_instance(instance), labelled_policies(policies)
    episodes, seed = (
        whole_number("episodes", episodes, 1, limits.EPISODES // 10),
        whole_number("seed", seed),
    )
    first, *others = seats(instance)
    if not others:
        raise NotApplicableError(f"seller: {instance.name!r} has only one")
    for policy in labelled.values():
        if isinstance(policy, str) and policy not in (*RIVALS, *EQUILIBRIA):
            check_name(policy)
    notes = (
        ["the rules bind the policies only with --enforce-rules"]
        if instance.has_rules and not enforce_rules
        else []
    )
    equilibria, cartels = _equilibria(instance, notes), _cartels(instance)
    forecast = equilibria["calendars"].calendar if "calendars" in equilibria else None
    strategies: dict[tuple[str, str], Strategy] = {}
    for (label, policy), (name, seat) in itertools.product(
        labelled.items(), seats(instance).items()
    ):
        stage(f"Planning {label} for {name}")
        with _failing_alone(f"{label}, as {name},", notes):
            named = policy_named(instance, name, policy, enforce_rules)
            strategies[label, name] = as_strategy(instance, seat, named, forecast)
    matches, pairs = [], list(itertools.product(labelled, repeat=2))
    for done, (ours, theirs) in enumerate(pairs, 1):
        labels = {first: ours} | dict.fromkeys(others, theirs)
        if all((label, name) in strategies for name, label in labels.items()):
            stage(f"Playing {ours} against {theirs}")
            with _failing_alone(f"{ours} against {theirs}", notes):
                playing = {name: strategies[label, name] for name, label in labels.items()}
                matches.append(
                    _match(labels, *_play(instance, playing, episodes, seed, enforce_rules))
                )
        if progress is not None:
            progress(done, len(pairs))
    return Competition(
        instance.name,
        instance.earnings,
        tuple(matches),
        equilibria,
        cartels,
        episodes,
        seed,
        tuple(notes),
    )


def _match(labels: dict[str, str], revenues: Floats, prices: Floats) -> Match:
    columns = dict(zip(labels, revenues.T, strict=True))
    margins = {
        name: margin_of([ErrorPart(standard_error(column), len(column) - 1)])
        for name, column in columns.items()
    }
    means = {name: float(column.mean()) for name, column in columns.items()}
    return Match(labels, means, margins, prices)
