"""A plan in words and rows of text."""

import math
from collections.abc import Iterator

import numpy as np

from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance, Item
from calendar_env.problem.items import Resource
from calendar_env.problem.notes import NoteKind, has_note, kind_of_note
from calendar_env.problem.rules.keys import Rules
from calendar_env.support.arrays import Floats
from calendar_env.support.plotting import amount
from calendar_zoo.plans.last_year import untried
from calendar_zoo.plans.record import PlanRecord, ratio_of
from policies.bounds.upper import yardstick_name

MOST_RUNS, MOST_BROKEN = 24, 5
FAR_FROM_REAL = 0.2


def run_rows(
    instance: Instance, calendar: Calendar, items: int, last_year: Floats | None = None
) -> Iterator[list[str]]:
    """For each of the first items: its name, its count of changes, and its runs.

    A price outside the range of `last_year`'s is marked with a star.
    """
    distinct = {offer: place for place, offer in enumerate(dict.fromkeys(calendar))}
    masks, places = instance.family.masks(list(distinct)), [distinct[offer] for offer in calendar]
    for index, item in enumerate(instance.items[:items]):
        prices = (np.compress(row, item.prices) for row in masks[:, instance.item_of == index])
        before = np.array(item.prices) if last_year is None else last_year[:, index]
        marked = (
            "+".join(f"{p:.10g}" + ("*" if untried(p, before) else "") for p in price)
            for price in prices
        )
        texts = np.array([text or "off" for text in marked])[places]
        starts = [0, *(np.flatnonzero(texts[1:] != texts[:-1]) + 1).tolist()]
        runs = []
        for start, stop in zip(starts[:MOST_RUNS], [*starts[1:], len(calendar)], strict=False):
            span = f"{start + 1}" + (f"-{stop}" if stop > start + 1 else "")
            runs.append(f"{instance.labels[start] if instance.labels else span}: {texts[start]}")
        if len(starts) > MOST_RUNS:
            runs.append(f"and {len(starts) - MOST_RUNS:,} more")
        yield [item.name, f"{len(starts) - 1:,}", " | ".join(runs)]


def stock_text(item: Item | Resource) -> str:
    return "unlimited" if item.replenished else amount(item.stock or 0).removesuffix(".00")


def rules_text(rules: Rules) -> str:
    values = {key: getattr(rules, key) for key in rules.binding}
    return ", ".join(
        key if isinstance(value, bool | tuple) else f"{key} {value}"
        for key, value in values.items()
    )


def _gain(revenue: float, other: float) -> str:
    percent = f" ({(revenue - other) / other:+.2%})" if other > 0 else ""
    return amount(round(revenue - other, 9 - len(f"{abs(revenue):.0f}")) + 0.0) + percent


def nearness(revenue: float, bound: float) -> str:
    """Rounded up, so that the claim stays true."""
    gap = math.ceil(max(1 - ratio_of(revenue, bound), 0) * 1e4) / 1e4
    most = f"the most that any policy that keeps the rules can earn (at most {amount(bound)})"
    return f"within {gap:.2%} of {most}"


def first_warnings(plan: PlanRecord) -> list[str]:
    """Those that come before any figure."""
    return [
        f"Warning: {note}." for note in plan.notes if kind_of_note(note) is NoteKind.RIVALS_SEEN
    ]


def other_notes(plan: PlanRecord, technical: bool = True) -> list[str]:
    left_out = {NoteKind.RIVALS_SEEN} if technical else {NoteKind.RIVALS_SEEN, NoteKind.TECHNICAL}
    notes = [note for note in plan.notes if kind_of_note(note) not in left_out]
    return [f"Note: {note.rstrip('.')}." for note in notes]


def gain_caveats(plan: PlanRecord) -> Iterator[str]:
    if plan.gain_range is not None and plan.gain_range[0] < 0 < plan.gain_range[1]:
        yield (
            "The range of the gain spans zero, so the history does not show that this plan "
            "is better."
        )
    real, modelled = plan.last_year_actual, plan.last_year_revenue
    if real and modelled and abs(modelled / real - 1) > FAR_FROM_REAL:
        yield (
            f"At last year's prices the model expects {modelled / real - 1:+.0%} on what last "
            "year really earned, so take the gain with care."
        )
    if plan.gain is not None and has_note(plan.notes, NoteKind.CARRY_OVER):
        yield (
            "Last week's price matters here and the plan ignores that, so the real gain may "
            "be smaller."
        )


def summary_rows(plan: PlanRecord) -> Iterator[tuple[str, str]]:
    error = f" (standard error {amount(plan.stderr)})" if plan.stderr else ""
    yield f"Expected {plan.instance.earnings}", amount(plan.revenue) + error
    yield "5th-95th percentile", " to ".join(map(amount, plan.revenue_range))
    if plan.forecast_range is not None:
        name = f"The same, with forecast error {plan.instance.forecast_error:.2g}"
        yield name, " to ".join(map(amount, plan.forecast_range))
    if plan.last_year_revenue is not None:
        yield "Gain over last year's prices", _gain(plan.revenue, plan.last_year_revenue)
        if plan.gain_range is not None:
            yield "Its 90% range", " to ".join(f"{end:+.1%}" for end in plan.gain_range)
        real = "" if plan.last_year_actual is None else f"; really {amount(plan.last_year_actual)}"
        yield "Last year's prices", f"{amount(plan.last_year_revenue)} in the model{real}"
    if plan.fixed_price_revenue is not None:
        yield "Gain over the best fixed prices", _gain(plan.revenue, plan.fixed_price_revenue)
    if plan.rules_cost is not None:
        whole = plan.revenue + plan.rules_cost
        percent = f" ({plan.rules_cost / whole:.2%})" if whole > 0 else ""
        yield "Cost of the rules", amount(plan.rules_cost) + percent
    if plan.broken_rules:
        more = len(plan.broken_rules) - MOST_BROKEN
        shown = [
            *map(str, plan.broken_rules[:MOST_BROKEN]),
            *([f"and {more:,} more"] if more > 0 else []),
        ]
        yield "Breaks the rules", "; ".join(shown)
    if plan.rules_bound is not None and not plan.broken_rules:
        yield "Proved", nearness(plan.revenue, plan.rules_bound)
    yield (
        f"Share of the {yardstick_name(plan.instance)}",
        f"{plan.ratio:.2%} of {amount(plan.lp_bound)}",
    )
    proved = "none" if plan.guarantee is None else f"{plan.guarantee:.1%} of the bound"
    yield "Guarantee", f"{proved} ({plan.guarantee_reason})"
