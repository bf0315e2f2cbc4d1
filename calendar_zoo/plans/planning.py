"""One calendar, with all that a planner asks about it."""

import contextlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calendar_env.evaluation.customers import expecting_calendar
from calendar_env.files.calendars import save_calendar
from calendar_env.files.item_sheet import with_item_sheet
from calendar_env.files.loading import Source, load_instance
from calendar_env.problem.calendars import Calendar, checked_calendar
from calendar_env.problem.instance import Instance, without_rules
from calendar_env.problem.memory import has_foresight, remembers
from calendar_env.problem.notes import Note, NoteKind
from calendar_env.problem.rules.check import broken_rules
from calendar_env.sellers.contest import against_calendars
from calendar_env.sellers.seats import CARTEL, has_rivals, rivals_stock_matters
from calendar_env.support import budgets
from calendar_env.support.errors import InputError, NotApplicableError, one_of
from calendar_env.support.options import split_options
from calendar_env.support.plotting import PICTURE_ENDINGS, amount, drawing, printable, save_picture
from calendar_env.support.saving import PathLike, write_atomically
from calendar_env.support.stages import stage
from calendar_zoo.plans.figures import calendar_height, draw_calendar, draw_stock
from calendar_zoo.plans.flat_items import (
    flat_items,
    kept_calendar,
    with_flat_items_from,
    with_flat_items_locked,
)
from calendar_zoo.plans.last_year import last_year, notes_on_prices
from calendar_zoo.plans.outlook import forecast_range, outlook, revenue_beside
from calendar_zoo.plans.record import PlanRecord
from calendar_zoo.plans.reviews import what_remains
from calendar_zoo.plans.workbook import save_workbook
from calendar_zoo.registry import POLICIES, make_policy
from policies.bounds.under_rules import rules_bound
from policies.bounds.upper import yardstick_name
from policies.bounds.with_memory import priced_stock
from policies.guarantees.premises import bound_caveat
from policies.lp.solution import solve_lp
from policies.search.fixed_offer import best_fixed_offer

ENDINGS = [".csv", ".json", ".xlsx", *PICTURE_ENDINGS]
STAGES = 6


def bound_notes(instance: Instance) -> list[str]:
    """What a reader should know about the LP bound, if anything."""
    if remembers(instance):
        shared = "" if instance.splits else ", which is loose for items that share customers"
        text = (
            f"earlier prices move demand, so the LP is no bound; shares are of upper_bound{shared}"
        )
        return [Note(text, NoteKind.TECHNICAL)]
    gap = solve_lp(instance).gap
    loose = f"the LP was not solved to the end: its optimum is up to {gap:.2%} below this bound"
    texts = (bound_caveat(instance), loose if gap else None)
    return [Note(text, NoteKind.TECHNICAL) for text in texts if text]


@dataclass(frozen=True, eq=False)
class Plan(PlanRecord):
    """The result of `plan`: the figures of a `PlanRecord`, which can be saved."""

    def save(self, path: PathLike) -> None:
        """By the ending: CSV, JSON, a workbook, or a picture of the calendar over its stock."""
        ending = Path(path).suffix.lower()
        one_of(f"{path}: the file ending", ending, ENDINGS)
        if ending == ".csv":
            save_calendar(self.instance, self.calendar, path)
        elif ending == ".xlsx":
            save_workbook(self, path)
        elif ending == ".json":
            write_atomically(path, json.dumps(self.to_dict(), ensure_ascii=False) + "\n")
        else:
            height = calendar_height(self.instance)
            with drawing(9, height + 3) as figure:
                above, below = figure.subplots(2, height_ratios=[height - 0.6, 2.4])
                draw_calendar(above, self.instance, self.calendar)
                draw_stock(below, self.instance, self._paths)
                figure.suptitle(
                    f"{printable(self.instance.name, 40)}, {printable(self.policy, 30)}: expected "
                    f"{self.instance.earnings} {amount(self.revenue)}, "
                    f"{self.ratio:.1%} of the {yardstick_name(self.instance)}"
                )
                save_picture(figure, path)


def _notes_on_customers(instance: Instance, calendar: Calendar) -> Iterator[str]:
    if has_foresight(instance):
        expected = expecting_calendar(instance, calendar)
        yield f"customers expect this calendar, and their remaining regret is {expected.regret:.2%}"
        if expected.other_revenue is not None:
            yield f"in a second equilibrium it would earn {amount(expected.other_revenue)}"


def _fixed_prices(instance: Instance) -> Calendar | None:
    try:
        return (best_fixed_offer(instance) or (),) * instance.periods
    except InputError:  # the rules allow none
        return None


def _static_policy(instance: Instance, policy: str, seed: int, options: dict[str, Any]) -> Any:
    name = split_options(str(policy))[0]
    if name not in POLICIES or POLICIES[name].static:
        made = make_policy(policy, instance, **options)
        if hasattr(made, "reset"):
            made.reset(seed=seed)
        if hasattr(made, "calendar"):
            return made
    raise NotApplicableError(
        f"policy: {policy} looks at stock, so it has no calendar; use benchmark to try it"
    )


def plan(
    instance: Source,
    policy: str = "optimized",
    seed: int = 0,
    *,
    from_period: int = 1,
    so_far: Any = None,
    items: PathLike | None = None,
    progress: Callable[[int, int], object] | None = None,
    seller: str | None = None,
    rivals: Any = None,
    **options: Any,
) -> Plan:
    """Make a calendar with a static policy, named as `make_policy` takes it.

    `seed` decides what a randomized policy draws, and the simulation behind the range.

    Args:
        from_period: Plan only from this period on, counting from 1. The instance's stock is then
            what is left.
        so_far: The calendar that was played until then, for the rules to count; or its file; or
            several files, oldest first.
        items: A sheet with each item's stock, cost, salvage value, prices and rules.
        progress: Called with the count of stages done, and their total.
        seller: Where sellers compete, the one to plan for. Without it the plan is the cartel's.
        rivals: Their calendar or its file, or one for each by name.

    >>> round(plan("high_to_low").revenue, 9)
    1.61
    """
    instance = load_instance(instance)
    if items is not None:
        instance = with_item_sheet(instance, items)
    locks_rivals = seller is not None and rivals_stock_matters(instance)
    if seller is not None or rivals is not None:
        instance = against_calendars(instance, seller or "", rivals)
    instance = what_remains(instance, from_period, so_far)
    report = progress or (lambda done, total: None)

    # A calendar from a file, or from the user's own code, is valued as it is.
    keeps_flat = split_options(str(policy))[0] in POLICIES and flat_items(instance).any()
    kept = kept_calendar(instance) if keeps_flat else None

    def to_plan(season: Instance) -> Instance:
        return season if kept is None else with_flat_items_locked(season, kept)

    def as_planned(calendar: Calendar) -> Calendar:
        return calendar if kept is None else with_flat_items_from(instance, calendar, kept)

    made = _static_policy(to_plan(instance), policy, seed, options)
    calendar = as_planned(checked_calendar(instance, made.calendar))
    report(1, STAGES)

    stage("Working out what the calendar earns")
    ahead = outlook(instance, calendar, seed)
    low, high = np.percentile(ahead.seasons, [5, 95]).tolist()
    report(2, STAGES)

    stage("Solving the LP")
    solution = priced_stock(instance) if remembers(instance) else solve_lp(instance)
    notes = [*bound_notes(instance), *_notes_on_customers(instance, calendar)]
    notes += [CARTEL] if has_rivals(instance) else []
    if any(len(lottery) > 1 for lottery in getattr(made, "schedule", ())):
        notes.append("this is one draw of a randomized policy; a guarantee is for the average draw")
    report(3, STAGES)

    rules_cost = None
    if instance.has_rules and not locks_rivals and split_options(str(policy))[0] == "optimized":
        unruled = make_policy(policy, to_plan(without_rules(instance)), **options).calendar
        earned = revenue_beside(instance, calendar, ahead, unruled, seed)
        rules_cost = max(earned - ahead.revenue, 0.0)
    stage("Proving a bound")
    proved = None
    with contextlib.suppress(InputError):  # nothing keeps the rules, as `broken_rules` will show
        proved = rules_bound(to_plan(instance), budgets.PLAN_BOUND) if instance.has_rules else None
    report(4, STAGES)

    stage("Finding the best fixed prices")
    fixed = _fixed_prices(instance)
    fixed = fixed and with_flat_items_from(instance, fixed, calendar)  # no gain may rest on those
    fixed_revenue = revenue_beside(instance, calendar, ahead, fixed, seed) if fixed else None
    stage("Setting it beside last year")
    before = last_year(instance, calendar, ahead.revenue)
    notes += notes_on_prices(instance, calendar, before) if before else []
    report(5, STAGES)

    stage("Allowing for forecast error")
    wider_range = forecast_range(instance, calendar, seed)
    report(6, STAGES)
    return Plan(
        instance=instance,
        policy=str(policy),
        calendar=calendar,
        revenue=ahead.revenue,
        stderr=ahead.stderr,
        revenue_range=(low, high),
        lp_bound=solution.bound,
        lp_gap=getattr(solution, "gap", 0.0),
        guarantee=None if keeps_flat else getattr(made, "guarantee", None),
        guarantee_reason="the theorems allow for no prices that are kept"
        if keeps_flat
        else getattr(made, "guarantee_reason", "the policy reports none"),
        bid_prices=solution.bid_prices,
        sell_through=ahead.sell_through,
        sellout_chance=ahead.sellout_chance,
        notes=(*instance.notes, *notes, *ahead.notes),
        _paths=ahead.paths,
        fixed_price_revenue=fixed_revenue,
        rules_cost=rules_cost,
        broken_rules=tuple(broken_rules(instance, calendar)),
        units=ahead.units,
        profit=ahead.profit,
        stock=ahead.stock,
        forecast_range=wider_range,
        last_year_revenue=None if before is None else float(before.profit.sum()),
        last_year=before,
        from_period=from_period,
        rules_bound=proved,
        search=getattr(made, "search", None),
    )
