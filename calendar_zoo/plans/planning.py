"""One calendar, with all that a planner asks about it."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from calendar_env.evaluation.expectation import expected_outcome
from calendar_env.evaluation.sampling import StockPaths, simulate
from calendar_env.files.calendars import calendar_to_dict, save_calendar
from calendar_env.files.loading import Source, load_instance
from calendar_env.problem.calendars import Calendar, checked_calendar
from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Floats
from calendar_env.support.errors import NotApplicableError, TooLargeError, one_of
from calendar_env.support.options import split_options
from calendar_env.support.plotting import PICTURE_ENDINGS, amount, drawing, printable, save_picture
from calendar_env.support.saving import PathLike, write_atomically
from calendar_zoo.plans.figures import calendar_height, draw_calendar, draw_stock
from calendar_zoo.registry import POLICIES, make_policy
from policies.guarantees.premises import bound_caveat
from policies.lp.solution import solve_lp

ENDINGS = [".csv", ".json", *PICTURE_ENDINGS]
SIMULATED_PERIODS, SIMULATED_DRAWS = 10_000_000, 1_000_000_000


def ratio_of(revenue: float, bound: float) -> float:
    """A share of a bound. Where there is nothing to earn, every policy earns all of it."""
    return revenue / bound if bound else 1.0


def bound_notes(instance: Instance) -> list[str]:
    """What a reader should know about the LP bound, if anything."""
    gap = solve_lp(instance).gap
    loose = f"the LP was not solved to the end: its optimum is up to {gap:.2%} below this bound"
    return [note for note in (bound_caveat(instance), loose if gap else None) if note]


@dataclass(frozen=True, eq=False)
class Plan:
    """The result of `plan`. The arrays have an entry for each item.

    Attributes:
        revenue: This calendar's expected revenue.
        stderr: 0, unless the instance is too large for exact evaluation and it was simulated.
        revenue_range: The 5th and 95th percentiles of a season's revenue, by simulation.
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

    @property
    def ratio(self) -> float:
        """Revenue as a share of the LP bound."""
        return ratio_of(self.revenue, self.lp_bound)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. `load_calendar` reads it back."""
        numbers = ["revenue", "stderr", "revenue_range", "lp_bound", "lp_gap", "ratio", "guarantee"]
        items = [
            {
                "name": item.name,
                "stock": item.stock,
                "bid_price": float(self.bid_prices[index]),
                "sell_through": float(self.sell_through[index]),
                "sellout_chance": float(self.sellout_chance[index]),
            }
            for index, item in enumerate(self.instance.items)
        ]
        return {
            **calendar_to_dict(self.instance, self.calendar),
            "instance": self.instance.name,
            **{
                key: getattr(self, key) for key in ["policy", *numbers, "guarantee_reason", "notes"]
            },
            "items": items,
            "labels": self.instance.labels,
        }

    def save(self, path: PathLike) -> None:
        """Write CSV, JSON, or a picture of the calendar over the stock bands, by the ending."""
        ending = Path(path).suffix.lower()
        one_of(f"{path}: the file ending", ending, ENDINGS)
        if ending == ".csv":
            save_calendar(self.instance, self.calendar, path)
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
                    f"revenue {amount(self.revenue)}, {self.ratio:.1%} of the LP bound"
                )
                save_picture(figure, path)


def _affordable_episodes(instance: Instance) -> int:
    draws = sum(p.periods * len(p.demand.channels(instance.family)) for p in instance.phases)
    episodes = min(SIMULATED_PERIODS // instance.periods, SIMULATED_DRAWS // max(draws, 1))
    return int(np.clip(episodes, 200, 20_000))


def plan(instance: Source, policy: str = "optimized", seed: int = 0, **options: Any) -> Plan:
    """Make a calendar with a static policy, named as `make_policy` takes it.

    `seed` decides what a randomized policy draws, and the simulation behind the range.

    >>> round(plan("high_to_low").revenue, 9)
    1.61
    """
    instance, name = load_instance(instance), split_options(str(policy))[0]
    dynamic = name in POLICIES and not POLICIES[name].static
    made = None if dynamic else make_policy(policy, instance, **options)
    if made is not None and hasattr(made, "reset"):
        made.reset(seed=seed)
    if made is None or not hasattr(made, "calendar"):
        raise NotApplicableError(
            f"policy: {policy} looks at stock, so it has no calendar; use benchmark to try it"
        )
    calendar, notes = checked_calendar(instance, made.calendar), bound_notes(instance)
    if any(len(lottery) > 1 for lottery in getattr(made, "schedule", ())):
        notes.append("this is one draw of a randomized policy; a guarantee is for the average draw")
    episodes = _affordable_episodes(instance)
    paths = StockPaths(instance, episodes)
    sampled = simulate(instance, calendar, episodes, seed, paths)
    outcome: Any
    try:
        outcome = expected_outcome(instance, calendar)
        revenue, stderr = outcome.revenue, 0.0
    except TooLargeError:
        outcome, revenue, stderr = sampled, sampled.mean, sampled.stderr
        notes.append(
            f"the joint stock is too large to track, so {episodes:,} seasons were simulated"
        )
    low, high = np.percentile(sampled.revenues, [5, 95]).tolist()
    solution = solve_lp(instance)
    return Plan(
        instance=instance,
        policy=str(policy),
        calendar=calendar,
        revenue=revenue,
        stderr=stderr,
        revenue_range=(low, high),
        lp_bound=solution.bound,
        lp_gap=solution.gap,
        guarantee=getattr(made, "guarantee", None),
        guarantee_reason=getattr(made, "guarantee_reason", "the policy reports none"),
        bid_prices=solution.bid_prices,
        sell_through=outcome.sell_through,
        sellout_chance=outcome.sellout_chance,
        notes=tuple(notes),
        _paths=paths,
    )
