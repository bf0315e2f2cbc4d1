"""The manual's tables on customers who remember or wait. Name a sales file to add its lags."""

from typing import Any

import numpy as np
import pandas as pd
from pages import parser_for, publish

from calendar_env import evaluate, expected_revenue, load_instance, without_memory
from calendar_env.fit import fit_sales, read_sales
from calendar_env.problem.items import Item, Memory
from calendar_env.problem.memory import factors_along
from calendar_zoo import make_policy, plan
from calendar_zoo.plans.last_year import plan_prices

HISTORIES, WEEKS, TOP, COST = 20, 156, 10.0, 4.0


def commitment(write: bool) -> None:
    rows = []
    for foresight in (0, 0.5, 0.8, 0.9, 1):
        coats = load_instance(f"strategic_coats:foresight={foresight}")
        blind = without_memory(coats)
        calendars = [make_policy("optimized", planned).calendar for planned in (coats, blind)]
        dynamic = evaluate(coats, make_policy("dp", blind), 40_000)
        rows.append(
            [
                foresight,
                *(f"{expected_revenue(coats, calendar):,.0f}" for calendar in calendars),
                f"{dynamic.mean:,.0f} ± {1.96 * dynamic.stderr:.0f}",
                f"{dynamic.customer_regret or 0:.2%}",
            ]
        )
    header = [
        "Foresight",
        "Best calendar found",
        "Blind calendar",
        "Blind DP",
        "Customers' regret under it",
    ]
    publish("commitment", header, rows, write)


class InventedSeries:
    """Constant elasticity, a yearly wave, noise, and promotions in one week of five."""

    def __init__(self, seed: int, dip: float) -> None:
        rng = np.random.default_rng(seed)
        self.lags, self._elasticity = dip * np.array([2 / 3, 1 / 3]), rng.uniform(-3.2, -2)
        self._prices = TOP * np.where(
            rng.random(WEEKS) < 0.2, rng.choice([0.7, 0.8, 0.9], WEEKS), 1
        )
        means = self._means(self._prices, np.arange(WEEKS), None)
        dates = pd.date_range("2022-01-02", periods=WEEKS, freq="7D")
        units = rng.poisson(means * rng.lognormal(0, 0.12, WEEKS))
        self.sales = pd.DataFrame(
            {"date": dates, "price": self._prices, "units": units, "cost": COST}
        )

    def _means(self, prices: Any, weeks: Any, before: Any) -> Any:
        item = Item("soup", 0, (TOP,), memory=Memory(tuple(self.lags), before=before))
        season = 1 + 0.2 * np.sin(2 * np.pi * weeks / 52)
        return 300 * season * (prices / TOP) ** self._elasticity * factors_along(item, prices)

    def profit(self, prices: Any) -> float:
        means = self._means(prices, WEEKS + np.arange(52), tuple(self._prices[-2:]))
        return float(np.nansum(means * (prices - COST)))

    def planned(self, memory: int) -> tuple[float, float, float, float]:
        """The lags' sum, the claimed gain, the true gain and the true profit."""
        sales = read_sales(self.sales, cost="cost")
        instance = fit_sales(sales, model="elasticity", memory=memory).series[0].instance
        made, remembered = plan(instance, effort=0.2), instance.items[0].memory
        profit = self.profit(plan_prices(instance, made.calendar)[:, 0])
        true_gain = profit / self.profit(self._prices[-52:]) - 1
        return sum(remembered.lags) if remembered else 0, made.gain or 0, true_gain, profit


def invented(write: bool) -> None:
    dips = np.linspace(0.5, 2, HISTORIES)
    sums, claimed, true, _ = np.transpose(
        [InventedSeries(k, dip).planned(2) for k, dip in enumerate(dips)]
    )
    flat = [InventedSeries(100 + seed, 0) for seed in range(HISTORIES)]
    costs = [1 - series.planned(2)[-1] / series.planned(0)[-1] for series in flat]
    rows = [
        [
            "The lags' sum within 0.25 of the true one",
            f"{(abs(sums - dips) <= 0.25).sum()} of {HISTORIES}",
        ],
        [
            "The claimed gain within 5 points of the true one",
            f"{(abs(claimed - true) <= 0.05).sum()} of {HISTORIES}",
        ],
        [
            "With no dip, the profit that the flag costs: mean, and most",
            f"{np.mean(costs):.2%}, {max(costs):.2%}",
        ],
    ]
    publish("invented-dips", ["What", "Measured"], rows, write)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("sales", nargs="?", help="a sales file")
    arguments = parser.parse_args()
    commitment(arguments.write)
    invented(arguments.write)
    if arguments.sales:
        fits = fit_sales(arguments.sales, memory=3, model="elasticity").series
        lags = [(fit.name, fit.item.memory.lags) for fit in fits if fit.item.memory]
        rows = [[name, *(f"{lag:.2f}" for lag in (*its, sum(its)))] for name, its in lags]
        publish("tuna-lags", ["Series", "Lag 1", "Lag 2", "Lag 3", "Sum"], rows, arguments.write)
