"""Results as rows of text, which the terminal and the report both show."""

import itertools
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple, Protocol

from calendar_env.support.plotting import amount
from calendar_zoo.benchmarks.aggregates import bootstrap_margin, interquartile_mean, score_tables
from calendar_zoo.benchmarks.records import (
    InstanceSummary,
    Row,
    interval_margin,
    share_of_dp,
)
from calendar_zoo.plans.text import nearness


class Findings(Protocol):
    """The parts of `Results` that are shown."""

    @property
    def rows(self) -> Sequence[Row]: ...
    @property
    def instances(self) -> Sequence[InstanceSummary]: ...
    @property
    def episodes(self) -> int: ...
    @property
    def seed(self) -> int: ...
    @property
    def versions(self) -> dict[str, str]: ...


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]
    text_columns: int = 2  # the rest hold numbers


def percent(share: float | None, digits: int = 2) -> str:
    return "-" if share is None else f"{share:.{digits}%}"


def scored_rows(results: Findings, instance: str) -> list[Row]:
    """Best first, but an exact DP before any that were luckier."""
    rows = [row for row in results.rows if row.instance == instance and row.revenue is not None]
    rows.sort(key=lambda row: -(row.revenue or 0))
    leader = next(summary.leader for summary in results.instances if summary.name == instance)
    if rows and not rows[0].breaks_rules:
        rows.sort(key=lambda row: row.policy != leader)
    return rows


def _with_margin(value: float, margin: float) -> str:
    """The margin is given to two figures.

    >>> _with_margin(46.29, 0.2), _with_margin(3361.18, 8.94), _with_margin(36966.19, 1234)
    ('46.29 ± 0.20', '3,361.18 ± 8.9', '36,966.19 ± 1,200')
    """
    rounded = float(f"{margin:.2g}")
    return f"{amount(value)} ± {rounded:{'#.2g' if 0 < rounded < 10 else ',.0f'}}"


def _revenue(row: Row) -> str:
    if row.method in ("exact", "computed") and not row.seed_revenues:
        return amount(row.revenue or 0)
    return _with_margin(row.revenue or 0, row.stderr or 0)


def _behind(row: Row, leader: Row, summary: InstanceSummary) -> str:
    """In points of the LP bound, so that it reads against the column beside it."""
    if row.policy in summary.tied:
        return "tied"
    if row.breaks_rules:
        return "breaks rules"
    if row is leader:
        return "leader"
    if not row.lp_bound or row.difference is None:
        return "-"
    margin = 0 if row.high is None else 100 * (row.high - row.difference) / row.lp_bound
    shown = f" ± {margin:.2f}" if margin >= 0.005 or row.stderr else ""
    return f"{100 * row.difference / row.lp_bound:.2f}{shown}"


def bound_of(results: Findings) -> str:
    """What the shares of several instances are shares of."""
    names = {summary.bound_name for summary in results.instances}
    return "the LP bound" if names <= {"LP bound"} else "the upper bound"


def _notes_on_customers(rows: list[Row]) -> Iterator[str]:
    if any(row.blind for row in rows):
        yield "A blind policy planned as if nobody remembered prices or waited."
    regrets = [f"{r.policy} {r.customer_regret:.2%}" for r in rows if r.customer_regret is not None]
    if regrets:
        yield f"Customers expect each policy. Their remaining regret: {', '.join(regrets)}."
    for row in rows:
        if row.other_equilibrium is not None:
            yield f"{row.policy} earns {amount(row.other_equilibrium)} in a second equilibrium."


def instance_table(results: Findings, summary: InstanceSummary) -> TextTable:
    scored, title = scored_rows(results, summary.name), summary.name
    keepers = (
        row for row in scored if not row.breaks_rules and summary.leader in (None, row.policy)
    )
    leader = next(keepers, None)
    if summary.lp_bound is not None:
        title += f": {summary.bound_name} {amount(summary.lp_bound)}"
    if summary.network_bound is not None:
        title += f", Lagrangian bound {amount(summary.network_bound)}"
    if summary.dp is not None:
        title += ", DP" + (" under the rules" if summary.rules_bound is not None else "")
        title += f" {amount(summary.dp)}" + ("" if summary.dp_exact else " (approximate)")
    if summary.truths:
        title += f", for a seller who knows which of {len(summary.truths)} truths holds"
    rows = [
        [
            row.policy + (f" ({len(row.seed_revenues)} seeds)" if row.seed_revenues else ""),
            ("static" if row.static else "dynamic") + (", blind" if row.blind else ""),
            row.method or "sampled",
            _revenue(row),
            percent(row.ratio),
            percent(share_of_dp(row)),
            _behind(row, leader or row, summary),
            percent(row.guarantee, 1),
        ]
        for row in scored
    ]
    notes = [f"Note: {note}." for note in summary.notes]
    if summary.winner is not None:
        notes.insert(0, f"Winner: {summary.winner}.")
    elif summary.tied:
        notes.insert(0, f"Tied for the lead: {', '.join(summary.tied)}.")
    elif scored and all(row.breaks_rules for row in scored):
        notes.insert(0, "No winner: every policy breaks the rules.")
    elif len(scored) > 1:
        reason = "the intervals do not separate the leader from the rest"
        if summary.lone_seeds:
            reason = "agents cannot be ranked on one seed's luck"
        notes.insert(0, f"No winner: {reason}.")
    if leader and any((row.difference or 0) > 0 and not row.breaks_rules for row in scored):
        notes.append(f"{leader.policy} is optimal, so a policy that seems to beat it was lucky.")
    if summary.rules_bound is not None and scored:
        best, bound = scored[0], summary.dp if summary.dp_exact else None
        notes.append(
            f"{best.policy} is {nearness(best.revenue or 0, bound or summary.rules_bound)}."
        )
    notes += _notes_on_customers(scored)
    notes += [f"{row.policy} never saw this instance." for row in scored if row.seen is False]
    notes += [f"{row.policy} had help: {row.planner_help}." for row in scored if row.planner_help]
    notes += [f"{row.policy}: {row.breaks_rules}." for row in scored if row.breaks_rules]
    for row in results.rows:
        if row.instance == summary.name and row.revenue is None:
            notes.append(
                f"{row.policy} skipped: {row.skipped}"
                if row.skipped
                else f"{row.policy} failed: {row.failed}"
            )
    header = [
        "Policy",
        "Kind",
        "Method",
        f"{summary.earnings.capitalize()} ± s.e.",
        "Of LP" if summary.bound_name == "LP bound" else "Of bound",
        "Of DP",
        "Behind",
        "Proved",
    ]
    return TextTable(title, header, rows, notes, 3)


def _entries(results: Findings) -> Iterator[tuple[str, str, list[Row]]]:
    """Each policy, its label and its rows. Instances that an agent never saw are kept apart."""
    for policy in dict.fromkeys(row.policy for row in results.rows):
        policy_rows = [
            row for row in results.rows if row.policy == policy and row.ratio is not None
        ]
        seen, unseen = (
            [r for r in policy_rows if r.seen],
            [r for r in policy_rows if r.seen is False],
        )
        if seen:
            yield policy, policy + (" (trained on these)" if unseen else ""), seen
        if unseen:
            yield policy, f"{policy} (never saw these)", unseen
        if policy_rows and not (seen or unseen):
            yield policy, policy, policy_rows


def robust_table(results: Findings) -> TextTable | None:
    """None for one instance."""
    whole, tables = score_tables(results.rows)
    if not tables or len(results.instances) < 2:
        return None
    rows = []
    for policy in sorted(tables, key=lambda name: -interquartile_mean(tables[name])):
        mean, margin = float(interquartile_mean(tables[policy])), bootstrap_margin(tables[policy])
        span = "-" if margin is None else f"{percent(mean - margin)} to {percent(mean + margin)}"
        rows.append(
            [policy, percent(mean), span, "-" if margin is None else str(len(tables[policy]))]
        )
    note = (
        "The interquartile mean is that of the middle half of all scores. Its interval is a "
        "stratified bootstrap over training seeds."
    )
    header = ["Policy", "Interquartile mean", "95% interval", "Seeds"]
    return TextTable(f"Share of {whole}, without the extremes", header, rows, [note], 1)


def leaderboard(results: Findings) -> TextTable:
    """Means over instances. Policies that broke rules, or ran on fewer of them, come last."""
    ranked = []
    for policy, label, policy_rows in _entries(results):
        ratios = [row.ratio or 0 for row in policy_rows]
        of_dp = [share_of_dp(row) or 0 for row in policy_rows if row.dp_ratio is not None]
        names = {row.instance for row in policy_rows}
        summaries = [summary for summary in results.instances if summary.name in names]
        # Instances share their random numbers, so errors are added, not averaged away.
        margin = fmean(interval_margin(row) / (row.lp_bound or 1) for row in policy_rows)
        breaks = any(row.breaks_rules for row in policy_rows)
        cells = [
            label + (" (breaks rules)" if breaks else ""),
            "static" if policy_rows[0].static else "dynamic",
            percent(fmean(ratios)) + (f" ± {100 * margin:.2f}" if margin else ""),
            percent(min(ratios)),
            percent(fmean(of_dp) if of_dp else None),
            str(sum(summary.winner == policy for summary in summaries)),
            str(sum(policy in summary.tied for summary in summaries)),
            str(len(policy_rows)),
        ]
        ranked.append((breaks, -len(policy_rows), -fmean(ratios), cells))
    header = [
        "Policy",
        "Kind",
        "Mean of LP, 95%",
        "Worst",
        "Mean of DP",
        "Wins",
        "Ties",
        "Instances",
    ]
    return TextTable("All instances", header, [cells for *_, cells in sorted(ranked)], [])


def shares_by_error(results: Findings) -> tuple[str, list[float], dict[str, list[float | None]]]:
    """What the shares are of, the forecast errors, and each policy's mean share at each."""
    error_of = {s.name: s.forecast_error for s in results.instances if s.forecast_error is not None}
    errors, rows = sorted(set(error_of.values())), [r for r in results.rows if r.ratio is not None]
    of_dp = all(row.dp_ratio is not None for row in rows)
    curves: dict[str, list[float | None]] = {}
    for policy, error in itertools.product(dict.fromkeys(row.policy for row in rows), errors):
        matching = [
            row for row in rows if (row.policy, error_of.get(row.instance)) == (policy, error)
        ]
        shares = [(share_of_dp(row) if of_dp else row.ratio) or 0 for row in matching]
        curves.setdefault(policy, []).append(fmean(shares) if shares else None)
    return "the DP that knows the truth" if of_dp else bound_of(results), errors, curves


def error_table(results: Findings) -> TextTable | None:
    """None unless several errors were played."""
    whole, errors, curves = shares_by_error(results)
    if len(errors) < 2:
        return None
    rows = [[policy, *(percent(share, 1) for share in curve)] for policy, curve in curves.items()]
    header = ["Policy", *(f"Error {error:g}" for error in errors)]
    return TextTable(f"Share of {whole}, by forecast error", header, rows, [], 1)


def method_note(results: Findings) -> str:
    episodes = f"{results.episodes:,} episodes from seed {results.seed}"
    meanings = {
        "exact": "Exact: worked out without sampling.",
        "computed": "Computed: worked out on a grid, to within 0.01%.",
        "paired": f"Paired: estimated against the best calendar, on the same {episodes}.",
        "sampled": f"Sampled: the mean of {episodes}, the same for every policy.",
    }
    used = {row.method or "sampled" for row in results.rows if row.revenue is not None}
    return " ".join(text for method, text in meanings.items() if method in used) + (
        f" Behind is the difference from the leader in points of {bound_of(results)}, with a 95% "
        "interval."
        " Proved is the policy's guarantee, as a share of that bound."
    )
