"""The records that results are made of. Money is in each instance's own units."""

from dataclasses import dataclass
from typing import NamedTuple

from calendar_env.problem.instance import Instance
from calendar_zoo.benchmarks.cells import Outcome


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


@dataclass(frozen=True)
class InstanceSummary:
    """What a benchmark found about one instance.

    Attributes:
        load: Total stock over the units that the myopic calendar would be asked for.
        dp_exact: False if the DP ran on a grid. `dp` is then within 0.2%, by its own estimate.
        winner: The policy whose interval is clear of every other's, if there is one.
        tied: The policies that share the lead, if several earn the same.
        earnings: "profit" if revenue is net of costs and includes salvage.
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


class Details(NamedTuple):
    instance: Instance
    outcomes: dict[str, Outcome]
