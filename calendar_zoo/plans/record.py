"""The figures of a plan, which its text, its workbook and its JSON all show."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calendar_env.evaluation.sampling import StockPaths
from calendar_env.files.calendars import calendar_to_dict
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.check import BrokenRule
from calendar_env.support.arrays import Floats
from calendar_zoo.plans.last_year import LastYear

MOST_CELLS = 200_000  # periods times items, up to which the JSON has each item's own figures


def ratio_of(revenue: float, bound: float) -> float:
    """A share of a bound. Where there is nothing to earn, every policy earns all of it."""
    return revenue / bound if bound else float(revenue >= 0)


def _no_table() -> Floats:
    return np.zeros((0, 0))


@dataclass(frozen=True, eq=False)
class PlanRecord:
    """Sales and profit go by item. Stock and bid prices go by resource, which may be an item.

    Attributes:
        revenue: This calendar's expected revenue.
        stderr: 0, unless the instance is too large for exact evaluation and it was simulated.
        lp_bound: Where earlier prices move demand, this holds `upper_bound` instead.
        revenue_range: The 5th and 95th percentiles of a season's revenue, by simulation.
        fixed_price_revenue: That of the best offer that is never changed, if the rules allow one.
        rules_cost: For `optimized`, what it would earn more without the rules.
        forecast_range: `revenue_range`, allowing for the instance's `forecast_error` if it has one.
        last_year_revenue: That of the items' `past_prices`, if they have them.
        search: For `optimized`, the name of the search whose calendar won.
        rules_bound: Under rules, what no policy that keeps them can earn more than.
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
    search: str | None = None
    rules_bound: float | None = None
    last_year: LastYear | None = field(default=None, repr=False)

    @property
    def ratio(self) -> float:
        """Revenue as a share of the LP bound."""
        return ratio_of(self.revenue, self.lp_bound)

    @property
    def gain(self) -> float | None:
        """Over last year's prices, as a share of what they would earn."""
        before = self.last_year_revenue
        return self.revenue / before - 1 if before is not None and before > 0 else None

    @property
    def gain_range(self) -> tuple[float, float] | None:
        """90% of `gain`, from fitting resampled stretches of the history again."""
        return self.last_year.gain_range if self.last_year else None

    @property
    def last_year_actual(self) -> float | None:
        """What last year really earned, at this year's costs."""
        real = self.last_year.real_profit.sum() if self.last_year else np.nan
        return None if np.isnan(real) else float(real)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. `load_calendar` reads it back."""
        numbers = ["revenue", "stderr", "revenue_range", "lp_bound", "lp_gap", "ratio", "guarantee"]
        numbers += ["fixed_price_revenue", "rules_cost", "forecast_range", "from_period"]
        numbers += ["last_year_revenue", "search", "rules_bound"]
        numbers += ["gain", "gain_range", "last_year_actual"]
        tables = {"units": self.units, "profit": self.profit, "stock": self.stock}
        by_item = {item.name: {"name": item.name} for item in self.instance.items}
        shared: list[dict[str, Any]] = [
            {"name": resource.name} for resource in self.instance.resources
        ]
        stocked_items: list[Any] = [
            by_item[item.name] for item in self.instance.items if not item.uses
        ]
        for index, entry in enumerate(holders := shared + stocked_items):
            entry["stock"] = float(self.instance.stock[index])
            entry["bid_price"] = float(self.bid_prices[index])
            entry["sell_through"] = float(self.sell_through[index])
            entry["sellout_chance"] = float(self.sellout_chance[index])
        items: list[Any] = list(by_item.values())
        for key, table in tables.items() if 0 < self.units.size <= MOST_CELLS else ():
            for entry, column in zip(holders if key == "stock" else items, table.T, strict=True):
                entry[f"{key}_by_period"] = column.tolist()
        return {
            **calendar_to_dict(self.instance, self.calendar),
            "instance": self.instance.name,
            **{
                key: getattr(self, key) for key in ["policy", *numbers, "guarantee_reason", "notes"]
            },
            "broken_rules": [dataclasses.asdict(broken_rule) for broken_rule in self.broken_rules],
            "by_period": {key: table.sum(axis=1).tolist() for key, table in tables.items()},
            "items": items,
            **({"resources": shared} if shared else {}),
            "labels": self.instance.labels,
        }
