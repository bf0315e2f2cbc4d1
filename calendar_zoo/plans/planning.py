"""One calendar, with all that a planner asks about it."""

import dataclasses
import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from calendar_env.evaluation.sampling import StockPaths
from calendar_env.files.calendars import calendar_to_dict, load_calendar, save_calendar
from calendar_env.files.item_sheet import with_item_sheet
from calendar_env.files.loading import Source, load_instance
from calendar_env.problem.calendars import Calendar, checked_calendar
from calendar_env.problem.instance import Instance, without_rules
from calendar_env.problem.rules.check import BrokenRule, broken_rules
from calendar_env.problem.under_way import season_so_far, under_way
from calendar_env.support.arrays import Floats
from calendar_env.support.errors import InputError, NotApplicableError, one_of, whole_number
from calendar_env.support.options import split_options
from calendar_env.support.plotting import PICTURE_ENDINGS, amount, drawing, printable, save_picture
from calendar_env.support.saving import PathLike, write_atomically
from calendar_zoo.plans.figures import calendar_height, draw_calendar, draw_stock
from calendar_zoo.plans.last_year import last_year_revenue
from calendar_zoo.plans.outlook import forecast_range, outlook
from calendar_zoo.plans.workbook import save_workbook
from calendar_zoo.registry import POLICIES, make_policy
from policies.guarantees.premises import bound_caveat
from policies.lp.solution import solve_lp
from policies.search.fixed_offer import best_fixed_offer
from policies.values.comparing import revenue_measure

ENDINGS = [".csv", ".json", ".xlsx", *PICTURE_ENDINGS]
STAGES = 6
MOST_CELLS = 200_000  # periods times items, up to which the JSON has each item's own figures


def ratio_of(revenue: float, bound: float) -> float:
    """A share of a bound. Where there is nothing to earn, every policy earns all of it."""
    return revenue / bound if bound else float(revenue >= 0)


def bound_notes(instance: Instance) -> list[str]:
    """What a reader should know about the LP bound, if anything."""
    gap = solve_lp(instance).gap
    loose = f"the LP was not solved to the end: its optimum is up to {gap:.2%} below this bound"
    return [note for note in (bound_caveat(instance), loose if gap else None) if note]


def _no_table() -> Floats:
    return np.zeros((0, 0))


@dataclass(frozen=True, eq=False)
class Plan:
    """The result of `plan`. The arrays have an entry for each item.

    Attributes:
        revenue: This calendar's expected revenue.
        stderr: 0, unless the instance is too large for exact evaluation and it was simulated.
        revenue_range: The 5th and 95th percentiles of a season's revenue, by simulation.
        fixed_price_revenue: That of the best offer that is never changed, if the rules allow one.
        rules_cost: For `optimized`, what it would earn more without the rules.
        forecast_range: `revenue_range`, allowing for the instance's `forecast_error` if it has one.
        last_year_revenue: That of the items' `past_prices`, if they have them.
        from_period: The period of the whole season, from 1, with which the calendar begins.
        units: Expected sales, by period and item. `profit` and `stock` are alike: the last period
            has the salvage value too, and stock is at each period's end.
    """

    instance: Instance
    policy: str
    calendar: Calendar = field(repr=False)
    revenue: float
    stderr: float
    revenue_range: tuple[float, float]
    lp_bound: float
    lp_gap: float
    guarantee: float | None
    guarantee_reason: str
    bid_prices: Floats
    sell_through: Floats
    sellout_chance: Floats
    notes: tuple[str, ...]
    _paths: StockPaths = field(repr=False)
    fixed_price_revenue: float | None = None
    rules_cost: float | None = None
    broken_rules: tuple[BrokenRule, ...] = ()
    units: Floats = field(default_factory=_no_table, repr=False)
    profit: Floats = field(default_factory=_no_table, repr=False)
    stock: Floats = field(default_factory=_no_table, repr=False)
    forecast_range: tuple[float, float] | None = None
    from_period: int = 1
    last_year_revenue: float | None = None

    @property
    def ratio(self) -> float:
        """Revenue as a share of the LP bound."""
        return ratio_of(self.revenue, self.lp_bound)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. `load_calendar` reads it back."""
        numbers = ["revenue", "stderr", "revenue_range", "lp_bound", "lp_gap", "ratio", "guarantee"]
        numbers += ["fixed_price_revenue", "rules_cost", "forecast_range", "from_period"]
        numbers += ["last_year_revenue"]
        tables = {"units": self.units, "profit": self.profit, "stock": self.stock}
        own = tables if 0 < self.units.size <= MOST_CELLS else {}
        items = [
            {
                "name": item.name,
                "stock": item.stock,
                "bid_price": float(self.bid_prices[index]),
                "sell_through": float(self.sell_through[index]),
                "sellout_chance": float(self.sellout_chance[index]),
                **{f"{key}_by_period": table[:, index].tolist() for key, table in own.items()},
            }
            for index, item in enumerate(self.instance.items)
        ]
        return {
            **calendar_to_dict(self.instance, self.calendar),
            "instance": self.instance.name,
            **{
                key: getattr(self, key) for key in ["policy", *numbers, "guarantee_reason", "notes"]
            },
            "broken_rules": [dataclasses.asdict(each) for each in self.broken_rules],
            "by_period": {key: table.sum(axis=1).tolist() for key, table in tables.items()},
            "items": items,
            "labels": self.instance.labels,
        }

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
                    f"{self.ratio:.1%} of the LP bound"
                )
                save_picture(figure, path)


def _fixed_price_revenue(instance: Instance) -> float | None:
    try:
        offer = best_fixed_offer(instance) or ()
    except InputError:  # the rules allow none
        return None
    return revenue_measure(without_rules(instance))((offer,) * instance.periods)


def _rules_cost(instance: Instance, calendar: Calendar, unruled: Calendar) -> float:
    measure = revenue_measure(without_rules(instance))
    return max(measure(unruled) - measure(calendar), 0.0)


def _rest(instance: Instance, from_period: int, so_far: Any) -> Instance:
    played = whole_number("from_period", from_period, 1, instance.periods) - 1
    if not played:
        if so_far is not None:
            raise InputError("so_far: needs a from_period of 2 or more")
        return instance
    begun = season_so_far(instance, played)
    if isinstance(so_far, str | os.PathLike):
        try:
            so_far = load_calendar(instance, so_far)
        except InputError:  # it may hold the periods played alone
            so_far = load_calendar(begun, so_far)
    return under_way(
        instance, played, () if so_far is None else checked_calendar(begun, list(so_far)[:played])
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
    **options: Any,
) -> Plan:
    """Make a calendar with a static policy, named as `make_policy` takes it.

    `seed` decides what a randomized policy draws, and the simulation behind the range.

    Args:
        from_period: Plan only from this period on, counting from 1. The instance's stock is then
            what is left.
        so_far: The calendar that was played until then, or its file, for the rules to count.
        items: A sheet with each item's stock, cost, salvage value, prices and rules.
        progress: Called with the count of stages done, and their total.

    >>> round(plan("high_to_low").revenue, 9)
    1.61
    """
    instance, name = load_instance(instance), split_options(str(policy))[0]
    instance = _rest(
        instance if items is None else with_item_sheet(instance, items), from_period, so_far
    )
    stages = iter(range(1, STAGES + 1))

    def done(result: Any) -> Any:
        if progress is not None:
            progress(next(stages), STAGES)
        return result

    dynamic = name in POLICIES and not POLICIES[name].static
    made = None if dynamic else make_policy(policy, instance, **options)
    if made is not None and hasattr(made, "reset"):
        made.reset(seed=seed)
    if made is None or not hasattr(made, "calendar"):
        raise NotApplicableError(
            f"policy: {policy} looks at stock, so it has no calendar; use benchmark to try it"
        )
    calendar, notes = done(checked_calendar(instance, made.calendar)), bound_notes(instance)
    if any(len(lottery) > 1 for lottery in getattr(made, "schedule", ())):
        notes.append("this is one draw of a randomized policy; a guarantee is for the average draw")
    ahead, rules_cost = done(outlook(instance, calendar, seed)), None
    if instance.has_rules and name == "optimized":
        unruled = make_policy(policy, without_rules(instance), **options)
        rules_cost = _rules_cost(instance, calendar, unruled.calendar)
    low, high = np.percentile(ahead.seasons, [5, 95]).tolist()
    solution = done(solve_lp(instance))
    return Plan(
        instance=instance,
        policy=str(policy),
        calendar=calendar,
        revenue=ahead.revenue,
        stderr=ahead.stderr,
        revenue_range=(low, high),
        lp_bound=solution.bound,
        lp_gap=solution.gap,
        guarantee=getattr(made, "guarantee", None),
        guarantee_reason=getattr(made, "guarantee_reason", "the policy reports none"),
        bid_prices=solution.bid_prices,
        sell_through=ahead.sell_through,
        sellout_chance=ahead.sellout_chance,
        notes=(*instance.notes, *notes, *ahead.notes),
        _paths=ahead.paths,
        fixed_price_revenue=done(_fixed_price_revenue(instance)),
        rules_cost=rules_cost,
        broken_rules=tuple(broken_rules(instance, calendar)),
        units=ahead.units,
        profit=ahead.profit,
        stock=ahead.stock,
        forecast_range=done(forecast_range(instance, calendar, seed)),
        last_year_revenue=done(last_year_revenue(instance)),
        from_period=from_period,
    )
