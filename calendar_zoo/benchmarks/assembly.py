"""From the outcomes of a benchmark's cells to its results."""

from calendar_env.problem.memory import forgetful
from calendar_env.problem.schema import fingerprint
from calendar_env.support.versions import library_versions
from calendar_zoo.benchmarks.cells import Outcome
from calendar_zoo.benchmarks.pairing import Estimate, compare, estimate, interval, margin_of
from calendar_zoo.benchmarks.rare import unseen_revenue
from calendar_zoo.benchmarks.records import ONE_SEED, Details, InstanceSummary, Pair, Row
from calendar_zoo.benchmarks.results import Results, with_details
from calendar_zoo.plans.record import ratio_of


def _is_trained(outcome: Outcome) -> bool:
    return "trained_by" in outcome or "seed_revenues" in outcome


def assemble(
    details: dict[str, Details],
    bounds: dict[str, Outcome],
    controls: dict[str, tuple[Outcome, Outcome]],
    episodes: int,
    seed: int,
) -> Results:
    rows, summaries, pairs = [], [], []
    for name, ((instance, truths, error, scale, unscaled), outcomes) in details.items():
        estimates = {
            label: estimate(outcome, episodes, controls.get(name))
            for label, outcome in outcomes.items()
            if "revenue" in outcome
        }
        any_sampled = any(estimate.residuals is not None for estimate in estimates.values())
        played = (truths or (instance,)) if any_sampled else ()
        unseen = max(
            (
                unseen_revenue(forgetful(truth), episodes)
                for truth in played[:: max(1, len(played) - 1)]
            ),
            default=0.0,
        )
        instance_pairs = [Pair(name, **pair) for pair in compare(estimates, unseen)]
        keepers = [label for label in estimates if not outcomes[label]["breaks"]]
        # No policy beats an exact DP, so a sampled one that seems to was lucky.
        optimal = [label for label in keepers if outcomes[label].get("optimal")]
        leader = max(
            optimal or keepers or estimates, key=lambda label: estimates[label].revenue, default=""
        )
        leads = {
            label: Pair(name, leader, label, **interval(estimates[leader], rival, unseen))
            for label, rival in estimates.items()
            if label != leader
        }
        rivals = [leads[label] for label in keepers if label != leader]
        clear = keepers and leads and all(pair.low is not None and pair.low > 0 for pair in rivals)
        tied = [pair.against for pair in rivals if pair.tied]
        known = dict(bounds.get(name, {}))
        notes = list(known.get("notes", ()))
        if fault := known.pop("failed", None):
            notes.append(f"the bounds could not be found: {fault}")
        notes += [f"{label}: {o['assumed']}" for label, o in outcomes.items() if "assumed" in o]
        trained = [label for label in keepers if _is_trained(outcomes[label])]
        lone = [label for label in trained if not estimates[label].seeds]
        if leader in trained and lone and (leader in lone or len(trained) > 1):
            clear = clear and len(trained) == 1
            notes.append(f"{', '.join(lone)}: {ONE_SEED}")
            known["lone_seeds"] = tuple(lone)
        known["notes"] = tuple(notes)
        if unseen > max((estimate.stderr for estimate in estimates.values()), default=0):
            known["notes"] += (
                f"outcomes too rare for {episodes:,} episodes may add {unseen:.3g} to a sampled "
                f"revenue, and the intervals allow for that",
            )
        summary = InstanceSummary(
            name,
            fingerprint(instance),
            winner=leader if clear else None,
            tied=tuple(label for label in outcomes if tied and label in [leader, *tied]),
            earnings=instance.earnings,
            forecast_error=error,
            leader=leader or None,
            scale=scale,
            unscaled=unscaled,
            truths=tuple(map(fingerprint, truths)),
            **known,
        )
        for label, outcome in outcomes.items():
            rows.append(_row(summary, label, outcome, estimates.get(label), leads.get(label)))
        summaries.append(summary)
        pairs += instance_pairs
    results = Results(
        tuple(rows), tuple(summaries), tuple(pairs), episodes, seed, library_versions()
    )
    return with_details(results, details)


def _row(
    summary: InstanceSummary,
    label: str,
    outcome: Outcome,
    estimated: Estimate | None,
    lead: Pair | None,
) -> Row:
    if estimated is None:
        skipped, failed = outcome.get("skipped"), outcome.get("failed")
        return Row(summary.name, label, lp_bound=summary.lp_bound, skipped=skipped, failed=failed)
    behind = (0.0, 0.0, 0.0) if lead is None else (lead.difference, lead.high, lead.low)
    difference, low, high = (None if value is None else 0.0 - value for value in behind)
    shift = estimated.revenue - outcome["revenue"]  # by the control variate
    return Row(
        summary.name,
        label,
        estimated.revenue,
        outcome["stderr"]
        if estimated.method == "sampled" and not estimated.seeds
        else estimated.stderr,
        summary.lp_bound,
        None if summary.lp_bound is None else ratio_of(estimated.revenue, summary.lp_bound),
        None if summary.dp is None else ratio_of(estimated.revenue, summary.dp),
        outcome["static"],
        outcome["guarantee"],
        outcome["guarantee_reason"],
        difference,
        low,
        high,
        method=estimated.method,
        error=estimated.error,
        breaks_rules=outcome["breaks"],
        planner_help=outcome.get("planner_help"),
        seed_revenues=tuple(seed + shift for seed in estimated.seeds),
        margin=margin_of(estimated.error_parts),
        seen=outcome.get("seen"),
        blind=outcome.get("blind", False),
        customer_regret=outcome.get("regret"),
        other_equilibrium=outcome.get("other_equilibrium"),
    )
