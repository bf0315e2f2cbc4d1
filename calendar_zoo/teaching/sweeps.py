"""The paper's stock sweep: how each policy fares as one item's stock goes from scarce to ample."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from baselines import DynamicProgram
from calendar_env.evaluation.expectation import expected_revenue
from calendar_env.files.loading import Source, load_instance
from calendar_env.files.text import write_csv
from calendar_env.problem.demand.base import Demand, Outcomes
from calendar_env.problem.features import NETWORKS, PAPERS_SETTING, Supports
from calendar_env.problem.instance import Instance, Phase
from calendar_env.support.arrays import Bools, Floats, sums_by
from calendar_env.support.errors import NotApplicableError, one_of, whole_number
from calendar_env.support.plotting import (
    PICTURE_ENDINGS,
    drawing,
    line_style,
    printable,
    save_picture,
)
from calendar_env.support.saving import PathLike
from calendar_zoo.plans.record import ratio_of
from calendar_zoo.registry import make_policy
from policies.lp.solution import lp_bound

ENDINGS = [".csv", *PICTURE_ENDINGS]
EVERYWHERE = [
    *("optimized", "lp-sol", "alg2", "alg3:delta=0.05", "alg4", "alg6"),
    *("myopic", "rst17", "fixed-price"),
]
STATIONARY_ONLY = ["alg1", "alg5"]
MOST_POOLED = 200


class _PooledDemand(Demand):
    """A period picked at random from a season. Near outcomes of a single price are merged."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance

    def outcomes(self, offer: Bools) -> Outcomes:
        phases = self._instance.phases
        parts = [phase.demand.joint(offer) for phase in phases]
        weighted = [p.periods * part.probabilities for p, part in zip(phases, parts, strict=True)]
        chances = np.concatenate(weighted) / self._instance.periods
        quantities = np.concatenate([part.quantities for part in parts])
        rows, group = np.unique(quantities[chances > 0], axis=0, return_inverse=True)
        chances = sums_by(group.ravel(), chances[chances > 0])
        if offer.sum() > 1 or len(rows) <= MOST_POOLED:
            return Outcomes(chances, rows)
        first = np.linspace(0, len(rows), MOST_POOLED, endpoint=False).astype(int)
        mass = np.add.reduceat(chances, first)
        return Outcomes(mass, np.add.reduceat(rows * chances[:, None], first) / mass[:, None])


@dataclass(frozen=True, eq=False)
class StockSweep:
    """The result of `stock_sweep`.

    Attributes:
        stocks: In periods of peak demand.
        ratios: For "stationary" and "seasonal" demand, each policy's share of the LP bound at
            each stock.
    """

    name: str
    stocks: Floats
    ratios: dict[str, dict[str, Floats]]

    def save(self, path: PathLike) -> None:
        """Write the figure, or the numbers as CSV, by the ending of `path`."""
        one_of(f"{path}: the file ending", Path(path).suffix.lower(), ENDINGS)
        if Path(path).suffix.lower() == ".csv":
            rows: list[list[Any]] = [["demand", "policy", "peak_periods_of_stock", "ratio"]]
            for demand, curves in self.ratios.items():
                for policy, curve in curves.items():
                    rows += [
                        [demand, policy, *pair]
                        for pair in zip(self.stocks.tolist(), curve.tolist(), strict=True)
                    ]
            write_csv(path, rows)
            return
        with drawing(2.5 + 4.5 * len(self.ratios), 4.5) as figure:
            panels, lines = figure.subplots(1, len(self.ratios), squeeze=False, sharey=True)[0], {}
            for axes, (demand, curves) in zip(panels, self.ratios.items(), strict=True):
                for index, (policy, curve) in enumerate(curves.items()):
                    style = line_style(index) | {"markevery": (index % 5, 5), "linewidth": 1.2}
                    lines[policy] = axes.plot(self.stocks, 100 * curve, **style)[0]
                axes.set(
                    title=f"{demand.capitalize()} demand", xlabel="Stock, in periods of peak demand"
                )
            panels[0].set_ylabel("Share of the LP bound (%)")
            figure.legend(lines.values(), lines, loc="outside right center")
            figure.suptitle(printable(self.name, 80))
            save_picture(figure, path)


def stock_sweep(
    instance: Source, points: int = 52, progress: Callable[[int, int], object] | None = None
) -> StockSweep:
    """The static policies and the DP, as stock runs from 1 to T periods of peak demand.

    A seasonal instance is also swept as a stationary one, whose every period is a random period
    of the season. `progress` is called with the count of stocks done, and their total.
    """
    instance = load_instance(instance)
    Supports("the sweep", *PAPERS_SETTING, NETWORKS).checked(instance)
    if instance.n_items != 1:
        raise NotApplicableError(f"the stock sweep needs one item, got {instance.n_items}")
    count = min(whole_number("points", points, 1), instance.periods)
    stocks = np.unique(np.linspace(1, instance.periods, count).round())
    offers = instance.family.listed_masks
    laws = (phase.demand.joint(offer) for phase in instance.phases for offer in offers)
    peak = max(amounts[chances > 0].sum(axis=1).max(initial=0) for chances, amounts in laws)
    versions = {"stationary": instance}
    if len(instance.phases) > 1:
        pooled = (Phase(instance.periods, _PooledDemand(instance)),)
        versions = {
            "stationary": dataclasses.replace(instance, phases=pooled),
            "seasonal": instance,
        }
    ratios: dict[str, dict[str, Floats]] = {}
    for demand, version in versions.items():
        names = EVERYWHERE + (STATIONARY_ONLY if demand == "stationary" else [])
        rows = []
        for stock in stocks.tolist():
            stocked = version.with_stock(stock * peak)
            revenues = [expected_revenue(stocked, make_policy(name, stocked)) for name in names]
            revenues.insert(0, DynamicProgram(stocked).value)
            rows.append([ratio_of(revenue, lp_bound(stocked)) for revenue in revenues])
            if progress is not None:
                progress(len(ratios) * len(stocks) + len(rows), len(versions) * len(stocks))
        ratios[demand] = dict(zip(["dp", *names], np.transpose(rows), strict=True))
    return StockSweep(instance.name, stocks, ratios)
