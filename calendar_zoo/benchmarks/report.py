"""A benchmark as one HTML page, with no scripts and nothing to fetch."""

from typing import Any, NamedTuple

import numpy as np

from calendar_env.support.plotting import COLOURS, drawing, line_style, picture_bytes, printable
from calendar_zoo.benchmarks.cells import calendar_in
from calendar_zoo.benchmarks.records import Details, Row
from calendar_zoo.benchmarks.tables import (
    Findings,
    error_table,
    instance_table,
    leaderboard,
    method_note,
    scored_rows,
    shares_by_error,
)
from calendar_zoo.pages.rendering import render
from calendar_zoo.plans.figures import calendar_height, draw_band, draw_calendar, label_periods

MOST_ILLUSTRATED = 12  # instances
MOST_CALENDARS, MOST_BANDS = 2, 4  # for each of them
MOST_LOADS = 8


class Figure(NamedTuple):
    description: str
    markup: str  # Matplotlib's, after the opening of its tag


def _svg(figure: Any, description: str) -> Figure:
    return Figure(description, picture_bytes(figure, ".svg").decode().partition("<svg")[2])


def _load_figure(results: Findings) -> Figure | None:
    loads = {summary.name: summary.load for summary in results.instances if summary.load}
    rows = [row for row in results.rows if row.instance in loads and row.ratio is not None]
    if not rows:
        return None
    # Many instances are averaged in bins of load; a few are shown as they are.
    ordered = sorted(loads, key=lambda name: loads[name] or 0)
    bins = np.array_split(np.array(ordered, dtype=object), min(len(ordered), MOST_LOADS))
    with drawing(9, 4.2) as figure:
        axes, lines = figure.subplots(), {}
        for index, policy in enumerate(dict.fromkeys(row.policy for row in rows)):
            points = {
                r.instance: (loads[r.instance], r.ratio or 0) for r in rows if r.policy == policy
            }
            groups = [[points[name] for name in names if name in points] for names in bins]
            x, y = np.transpose([np.mean(group, axis=0) for group in groups if group])
            lines[policy] = axes.plot(x, 100 * y, **line_style(index))[0]
        axes.set_xlabel("Load: stock over the demand that the myopic calendar meets")
        axes.set_ylabel("Share of the LP bound (%)")
        figure.legend(lines.values(), [printable(n, 30) for n in lines], loc="outside right upper")
        return _svg(figure, "Share of the bound against load")


def draw_errors(figure: Any, results: Findings) -> None:
    whole, errors, curves = shares_by_error(results)
    axes = figure.subplots()
    lines = [
        axes.plot(errors, 100 * np.array(curve, dtype=float), **line_style(index))[0]
        for index, curve in enumerate(curves.values())
    ]
    axes.set(xlabel="Forecast error", ylabel=f"Share of {whole} (%)", xticks=errors)
    figure.legend(lines, [printable(name, 30) for name in curves], loc="outside right upper")


def _error_figure(results: Findings) -> Figure:
    with drawing(9, 4.2) as figure:
        draw_errors(figure, results)
        return _svg(figure, "Each policy's share against the forecast error")


def _interval_figure(rows: list[Row], dp: float | None) -> Figure:
    bound, places = rows[0].lp_bound or 1.0, range(len(rows))
    with drawing(9, 1.2 + 0.24 * len(rows)) as figure:
        axes = figure.subplots()
        earned = [100 * (row.ratio or 0) for row in rows]
        margins = [196 * (row.stderr or 0) / bound for row in rows]
        axes.errorbar(
            earned, places, xerr=margins, fmt="o", markersize=4, label="earned, 95% interval"
        )
        proved = [(100 * r.guarantee, k) for k, r in enumerate(rows) if r.guarantee is not None]
        if proved:
            axes.plot(*np.transpose(proved), "D", markersize=4, color=COLOURS[1], label="guarantee")
        if dp is not None:
            axes.axvline(100 * dp / bound, color="#555555", linestyle="--", linewidth=1, label="DP")
        axes.set_yticks(places, [printable(row.policy, 30) for row in rows])
        axes.set(xlabel="Share of the LP bound (%)", ylabel="Policy", ylim=(len(rows) - 0.5, -0.5))
        axes.grid(axis="y", color="#EEEEEE")
        figure.legend(loc="outside right upper")
        return _svg(figure, "What each policy earned, beside its guarantee")


def _detail_figures(rows: list[Row], details: Details) -> list[Figure]:
    instance, outcomes = details.problem.instance, details.outcomes
    parts = []
    for name in [row.policy for row in rows if "calendar" in outcomes[row.policy]][:MOST_CALENDARS]:
        calendar = calendar_in(outcomes[name])
        with drawing(9, calendar_height(instance) + 0.3) as figure:
            draw_calendar(figure.subplots(), instance, calendar)
            figure.suptitle(f"Calendar of {printable(name, 60)}")
            parts.append(_svg(figure, f"Calendar of {name}"))
    picks = np.unique(np.linspace(0, len(rows) - 1, MOST_BANDS).round().astype(int))
    with drawing(9, 3) as figure:
        axes, names = figure.subplots(), [rows[pick].policy for pick in picks]
        bands = [outcomes[name]["stock_band"] for name in names]
        lines = [draw_band(axes, band[0], band[1:], index) for index, band in enumerate(bands)]
        label_periods(axes, instance)
        axes.set_title("Total stock: median, and 5th to 95th percentile")
        figure.legend(lines, [printable(name, 30) for name in names], loc="outside right upper")
        return [*parts, _svg(figure, "Stock over the season")]


def report_page(results: Findings, details: dict[str, Details]) -> str:
    count = len(results.instances)
    illustrated = set(np.linspace(0, count - 1, MOST_ILLUSTRATED).round().astype(int).tolist())
    sections, by_error = [], error_table(results)
    for number, summary in enumerate(results.instances):
        rows, figures = scored_rows(results, summary.name), []
        if rows and number in illustrated:
            figures.append(_interval_figure(rows, summary.dp))
            if summary.name in details:
                figures += _detail_figures(rows, details[summary.name])
        table = instance_table(results, summary)
        sections.append(
            {"table": table, "rows": rows, "figures": figures, "fingerprint": summary.fingerprint}
        )
    return render(
        "report.html",
        method=method_note(results),
        leaderboard=leaderboard(results),
        by_error=by_error,
        error_figure=by_error and _error_figure(results),
        load_figure=None if by_error else _load_figure(results),
        binned=count > MOST_LOADS,
        most_illustrated=MOST_ILLUSTRATED,
        sections=sections,
        versions=results.versions,
    )
