"""Regret against scale: the LP bound less a policy's revenue, as stock and season grow together.

A slope s of log regret against log scale means that regret grows like scale^s. A calendar has about
1/2, and a policy that looks at stock can have 0.
"""

from typing import Any, NamedTuple

import numpy as np

from calendar_env.support.plotting import line_style, printable
from calendar_zoo.benchmarks.records import interval_margin
from calendar_zoo.benchmarks.tables import Findings, TextTable, bound_of

NO_REGRET = 1e-7  # a share of the bound that rounding explains


class Regret(NamedTuple):
    """One policy on one instance at one scale.

    Attributes:
        margin: Half the width of the 95% interval. It is 0 for a revenue that was worked out.
        guaranteed: The most regret that the paper's theorem allows, where one holds.
    """

    scale: int
    regret: float
    margin: float
    guaranteed: float | None

    @property
    def is_clear_of_zero(self) -> bool:
        return self.regret > self.margin


def regrets(results: Findings) -> dict[str, dict[str, list[Regret]]]:
    """By unscaled instance and policy, from the least scale up."""
    summaries = {summary.name: summary for summary in results.instances}
    curves: dict[str, dict[str, list[Regret]]] = {}
    for row in results.rows:
        summary, bound = summaries[row.instance], row.lp_bound
        if summary.scale and summary.unscaled and bound is not None and row.revenue is not None:
            regret = 0.0 if abs(bound - row.revenue) <= NO_REGRET * bound else bound - row.revenue
            guaranteed = None if row.guarantee is None else (1 - row.guarantee) * bound
            point = Regret(summary.scale, regret, interval_margin(row), guaranteed)
            curves.setdefault(summary.unscaled, {}).setdefault(row.policy, []).append(point)
    return curves


def slope(curve: list[Regret]) -> float | None:
    """By least squares on logs. None if some regret cannot be told from 0, which has no log."""
    if len(curve) < 2 or not all(point.is_clear_of_zero for point in curve):
        return None
    logs = np.log([[point.scale, point.regret] for point in curve])
    return float(np.polyfit(logs[:, 0], logs[:, 1], 1)[0])


def _figure(value: float) -> str:
    return f"{value:,.3f}" if abs(value) < 100 else f"{value:,.1f}"


def scaling_tables(results: Findings) -> list[TextTable]:
    tables = []
    for name, curves in regrets(results).items():
        scales = sorted({point.scale for curve in curves.values() for point in curve})
        rows = []
        for policy, curve in curves.items():
            cells = {
                point.scale: _figure(point.regret)
                + (f" ± {_figure(point.margin)}" if point.margin else "")
                for point in curve
            }
            fitted = slope(curve)
            shown = "-" if fitted is None else f"{fitted:.2f}"
            rows.append([policy, *(cells.get(scale, "-") for scale in scales), shown])
            if limits := {
                p.scale: _figure(p.guaranteed) for p in curve if p.guaranteed is not None
            }:
                rows.append(
                    [f"{policy}, proved at most", *(limits.get(k, "-") for k in scales), ""]
                )
        note = (
            f"Regret is {bound_of(results)} less revenue, with a 95% interval where it was "
            "sampled. The "
            "slope is of log regret against log scale, and there is none if a regret may be 0."
        )
        header = ["Policy", *(f"Scale {scale}" for scale in scales), "Slope"]
        tables.append(TextTable(f"{name}: regret by scale", header, rows, [note], 1))
    return tables


def draw_regrets(axes: Any, name: str, curves: dict[str, list[Regret]]) -> None:
    """On log axes. A regret that may be 0 has no place there, so it is drawn hollow at the foot."""
    from matplotlib.ticker import LogFormatter

    points = [point for curve in curves.values() for point in curve]
    foot = min((point.regret for point in points if point.is_clear_of_zero), default=1.0) / 3
    for index, (policy, curve) in enumerate(curves.items()):
        style, fitted = line_style(index), slope(curve)
        scales, values, margins = np.array([point[:3] for point in curve]).T
        clear = values > margins
        label = printable(policy, 22) + ("" if fitted is None else f", slope {fitted:.2f}")
        label += "" if clear.all() else ", hollow where it may be 0"
        axes.errorbar(
            scales, np.where(clear, values, np.nan), margins * clear, label=label, **style
        )
        hollow = style | {"linestyle": "none", "markerfacecolor": "white", "markersize": 8}
        axes.plot(scales[~clear], np.full((~clear).sum(), foot), **hollow)
        if proved := [(point.scale, point.guaranteed) for point in curve if point.guaranteed]:
            label = f"{printable(policy, 22)}, proved at most"
            axes.plot(*np.transpose(proved), ":", color=style["color"], label=label)
    axes.set(xscale="log", yscale="log", xlabel="Scale", ylabel="Bound less revenue")
    scales = sorted({point.scale for point in points})
    axes.set_xticks(scales, map(str, scales))
    axes.set_xticks([], minor=True)
    # Labels are plain text, since users' names are among them, so powers of ten must be too.
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(LogFormatter(labelOnlyBase=False))
    axes.set_title(printable(name, 50))
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2, fontsize="small", frameon=False
    )
