"""The records that results are made of. Money is in each instance's own units."""

from dataclasses import dataclass
from typing import NamedTuple

from calendar_env.problem.instance import Instance
from calendar_env.problem.truths import Truths
from calendar_zoo.benchmarks.cells import Outcome

GRID_ERROR = 0.002
LOAD_MEASURES = (
    "stock over the units that the myopic calendar is asked for; the load in a scenario's name is "
    "another measure, such as stock over arriving customers"
)
ONE_SEED = "trained on one seed, whose luck the interval leaves out; see train --seeds"


@dataclass(frozen=True)
class Row:
    """One policy on one instance. If it was `skipped` or `failed`, that gives the reason.

    Attributes:
        ratio: Revenue as a share of the LP bound.
        dp_ratio: Revenue as a share of the DP's value, where that was affordable.
        difference: Revenue less that of the instance's leading policy, on the same customers.
        low: With `high`, the 95% interval of `difference`.
        method: How revenue was found. "exact" and "computed" take no sample, and the second has
            an `error`. "paired" is estimated against a calendar on the same customers, and
            "sampled" is a plain mean.
        breaks_rules: A rule that the policy broke, if any. It then cannot lead or win.
        planner_help: For a trained agent, what help it had from a planner.
        seed_revenues: If the row is a mean over training seeds, each one's revenue. `stderr` and
            every interval then cover the spread between them.
        margin: Half the width of the 95% interval of `revenue`.
        seen: For a trained agent, whether it was trained on this instance.
        blind: Whether it planned as if nobody remembered prices or waited, though some do.
        customer_regret: As in `Evaluation`.
        other_equilibrium: A calendar's revenue in a second equilibrium among strategic customers.
    """

    instance: str
    policy: str
    revenue: float | None = None
    stderr: float | None = None
    lp_bound: float | None = None
    ratio: float | None = None
    dp_ratio: float | None = None
    static: bool | None = None
    guarantee: float | None = None
    guarantee_reason: str | None = None
    difference: float | None = None
    low: float | None = None
    high: float | None = None
    skipped: str | None = None
    failed: str | None = None
    method: str | None = None
    error: float | None = None
    breaks_rules: str | None = None
    planner_help: str | None = None
    seed_revenues: tuple[float, ...] = ()
    margin: float | None = None
    seen: bool | None = None
    blind: bool = False
    customer_regret: float | None = None
    other_equilibrium: float | None = None


def interval_margin(row: Row) -> float:
    """Results of earlier versions hold only the standard error."""
    return 1.96 * (row.stderr or 0) if row.margin is None else row.margin


def share_of_dp(row: Row) -> float | None:
    """To show. The DP is the optimum, so an excess that sampling or its grid explains is cut."""
    if not row.dp_ratio or row.dp_ratio <= 1:
        return row.dp_ratio
    noise = 2 * interval_margin(row) / abs(row.revenue or 1) + GRID_ERROR
    return 1.0 if row.dp_ratio - 1 <= noise and not row.breaks_rules else row.dp_ratio


@dataclass(frozen=True)
class InstanceSummary:
    """What a benchmark found about one instance.

    Attributes:
        load: Total stock over the units that the myopic calendar would be asked for.
        dp_exact: False if the DP ran on a grid. `dp` is then within 0.2%, by its own estimate.
        winner: The policy whose interval is clear of every other's, if there is one.
        tied: The policies that share the lead, if several earn the same.
        earnings: "profit" if revenue is net of costs and includes salvage.
        forecast_error: The error that the benchmark played it under, if any.
        truths: Their fingerprints. `lp_bound` and `dp` are then means over them.
        rules_bound: If rules were enforced, a proved bound on every policy that keeps them. `dp`
            is then the best of those policies.
        network_bound: The Lagrangian bound, which is proved and tighter than the LP's.
        lone_seeds: The agents whose place in the table rests on one training seed.
        leader: The policy that differences are taken from: an exact `dp`, or else the highest.
        scale: In a scaling study, the factor on the instance that is named `unscaled`.
        bound_name: What `lp_bound` holds. Where earlier prices move demand it is `upper_bound`.
    """

    name: str
    fingerprint: str
    load: float | None = None
    lp_bound: float | None = None
    dp: float | None = None
    dp_exact: bool | None = None
    winner: str | None = None
    notes: tuple[str, ...] = ()
    tied: tuple[str, ...] = ()
    earnings: str = "revenue"
    forecast_error: float | None = None
    truths: tuple[str, ...] = ()
    rules_bound: float | None = None
    network_bound: float | None = None
    lone_seeds: tuple[str, ...] = ()
    leader: str | None = None
    scale: int | None = None
    unscaled: str | None = None
    load_measures: str = LOAD_MEASURES
    bound_name: str = "LP bound"


@dataclass(frozen=True)
class Pair:
    """What `policy` earns over `against` on the same customers, with a 95% interval."""

    instance: str
    policy: str
    against: str
    difference: float
    low: float | None
    high: float | None
    tied: bool = False


class Problem(NamedTuple):
    instance: Instance
    truths: Truths = ()
    error: float | None = None
    scale: int | None = None
    unscaled: str | None = None


class Details(NamedTuple):
    problem: Problem
    outcomes: dict[str, Outcome]
