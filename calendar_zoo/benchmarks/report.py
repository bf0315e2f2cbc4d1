"""A benchmark as one HTML page, with no scripts and nothing to fetch."""

import re
from typing import Any, NamedTuple

import numpy as np

from calendar_env.support.errors import InputError
from calendar_env.support.options import split_options
from calendar_env.support.plotting import (
    drawing,
    line_style,
    picture_bytes,
    printable,
    save_picture,
)
from calendar_env.support.saving import PathLike
from calendar_zoo.benchmarks.aggregates import profile, score_tables
from calendar_zoo.benchmarks.cells import calendar_in
from calendar_zoo.benchmarks.records import Details, Row, interval_margin
from calendar_zoo.benchmarks.scaling import draw_regrets, regrets, scaling_tables
from calendar_zoo.benchmarks.tables import (
    Findings,
    bound_of,
    error_table,
    instance_table,
    leaderboard,
    method_note,
    robust_table,
    scored_rows,
    shares_by_error,
)
from calendar_zoo.pages.rendering import render
from calendar_zoo.plans.figures import calendar_height, draw_band, draw_calendar, label_periods
from calendar_zoo.registry import POLICIES

MOST_ILLUSTRATED = 12  # instances
MOST_CALENDARS, MOST_BANDS = 2, 4  # for each of them
MOST_LOAD_CURVES, FEWEST_LOADS = 6, 3
WIDTH = 5.2  # inches; narrow enough for its text to be read on a phone
GREY = "#555555"

Styles = dict[str, dict[str, Any]]


class Figure(NamedTuple):
    description: str
    markup: str  # Matplotlib's, after the opening of its tag


def _svg(figure: Any, description: str) -> Figure:
    return Figure(description, picture_bytes(figure, ".svg").decode().partition("<svg")[2])


def _styles(results: Findings) -> Styles:
    """A policy looks the same in every chart."""
    policies = dict.fromkeys(row.policy for row in results.rows)
    return {policy: line_style(index) for index, policy in enumerate(policies)}


def _legend(figure: Any, lines: dict[str, Any]) -> None:
    names = [printable(name, 22) for name in lines]
    figure.legend(lines.values(), names, loc="outside lower center", ncols=3)


def _height(lines: int) -> float:
    return 3 + 0.07 * lines


def related_by_load(results: Findings) -> dict[str, dict[str, float]]:
    """Groups of instances whose names differ only in their stock or load, with each one's load."""
    groups: dict[str, dict[str, float]] = {}
    for summary in results.instances:
        rest = re.sub(r":(load|stock)=[^:,]*|(?<=\d)-[\d.]+(?=$|:)", "", summary.name)
        if summary.load:
            groups.setdefault(rest, {})[summary.name] = summary.load
    return {name: loads for name, loads in groups.items() if len({*loads.values()}) >= FEWEST_LOADS}


def _load_figure(results: Findings, title: str, loads: dict[str, float]) -> Figure:
    rows = [row for row in results.rows if row.instance in loads and row.ratio is not None]
    styles = _styles(results)
    with drawing(WIDTH, _height(len(styles))) as figure:
        axes, lines = figure.subplots(), {}
        for policy in dict.fromkeys(row.policy for row in rows):
            points = [(loads[r.instance], 100 * (r.ratio or 0)) for r in rows if r.policy == policy]
            lines[policy] = axes.plot(*np.transpose(sorted(points)), **styles[policy])[0]
        axes.set_xlabel("Stock over the myopic calendar's demand (not the load in a name)")
        axes.set(ylabel=f"Share of {bound_of(results)} (%)", title=printable(title, 50))
        _legend(figure, lines)
        return _svg(figure, f"Share of the bound against load, for {title}")


def _profile_figure(results: Findings) -> Figure:
    (whole, tables), styles = score_tables(results.rows, complete=False), _styles(results)
    # One hopeless policy must not squeeze the others into a corner.
    lowest = np.median([table.min() for table in tables.values()])
    thresholds = np.linspace(min(2 * lowest - 1, 0.99), 1, 300).clip(0)
    with drawing(WIDTH, _height(len(tables))) as figure:
        axes, lines = figure.subplots(), {}
        for index, (name, table) in enumerate(tables.items()):
            style = styles[name] | {"markevery": (5 * index % 50, 50)}
            count = table.shape[1]  # of the instances that it ran on
            name = name if count == len(results.instances) else f"(on {count}) {name}"
            lines[name] = axes.plot(100 * thresholds, 100 * profile(table, thresholds), **style)[0]
        axes.set(xlabel=f"Share of {whole} (%)", ylabel="Scores that reach it (%)")
        axes.set_title("Performance profile")
        _legend(figure, lines)
        return _svg(figure, "For each share, how many of a policy's scores reach it")


def draw_errors(figure: Any, results: Findings) -> None:
    (whole, errors, curves), styles = shares_by_error(results), _styles(results)
    axes = figure.subplots()
    lines = {
        name: axes.plot(errors, 100 * np.array(curve, dtype=float), **styles[name])[0]
        for name, curve in curves.items()
    }
    axes.set(xlabel="Forecast error", ylabel=f"Share of {whole} (%)", xticks=errors)
    _legend(figure, lines)


def _error_figure(results: Findings) -> Figure:
    with drawing(WIDTH, 0.6 + _height(len(_styles(results)))) as figure:
        draw_errors(figure, results)
        return _svg(figure, "Each policy's share against the forecast error")


def _interval_figure(rows: list[Row], dp: float | None, styles: Styles) -> Figure:
    with drawing(WIDTH, 1.2 + 0.24 * len(rows)) as figure:
        _draw_intervals(figure, rows, dp, styles)
        return _svg(figure, "What each policy earned, beside its guarantee")


def _draw_intervals(figure: Any, rows: list[Row], dp: float | None, styles: Styles) -> None:
    bound, places = rows[0].lp_bound or 1.0, range(len(rows))
    axes = figure.subplots()
    for place, row in enumerate(rows):
        margin, style = 100 * interval_margin(row) / bound, styles[row.policy]
        axes.errorbar(100 * (row.ratio or 0), place, xerr=margin, **style)
    proved = [(100 * r.guarantee, k) for k, r in enumerate(rows) if r.guarantee is not None]
    if proved:
        axes.plot(*np.transpose(proved), "|", markersize=9, color=GREY, label="guarantee")
    if dp is not None:
        axes.axvline(100 * dp / bound, color=GREY, linestyle="--", linewidth=1, label="DP")
    axes.set_yticks(places, [printable(row.policy, 22) for row in rows])
    axes.set(xlabel="Share of the bound (%), with a 95% interval")
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.grid(axis="y", color="#EEEEEE")
    if proved or dp is not None:
        figure.legend(loc="outside lower center", ncols=2)


def _draw_means(figure: Any, results: Findings) -> None:
    """Each policy's share on every instance that it ran on, and their mean."""
    axes, styles = figure.subplots(), _styles(results)
    shares = {
        name: [100 * r.ratio for r in results.rows if r.policy == name and r.ratio is not None]
        for name in styles
    }
    names = sorted(filter(shares.get, shares), key=lambda name: -np.mean(shares[name]))
    for place, name in enumerate(names):
        axes.plot(shares[name], [place] * len(shares[name]), "|", color=GREY, alpha=0.5)
        axes.plot(np.mean(shares[name]), place, **styles[name])
    axes.set_yticks(range(len(names)), [printable(name, 22) for name in names])
    axes.set(xlabel=f"Share of {bound_of(results)} (%): each instance, and the mean")
    axes.set_ylim(len(names) - 0.5, -0.5)


def _scaling_figure(name: str, curves: Any) -> Figure:
    with drawing(WIDTH, 1 + _height(2 * len(curves))) as figure:
        draw_regrets(figure.subplots(), name, curves)
        return _svg(figure, f"Regret against scale, for {name}")


def save_summary_picture(results: Findings, path: PathLike) -> None:
    """Regret by scale, or shares by forecast error, or else each policy's share of the bound."""
    studies = list(regrets(results).items())[:MOST_ILLUSTRATED]
    scored = [row for row in results.rows if row.ratio is not None]
    if not scored:
        raise InputError(f"{path}: no policy was scored, so there is nothing to draw")
    with drawing(7, 4.6 * max(len(studies), 1)) as figure:
        if studies:
            for axes, study in zip(
                figure.subplots(len(studies), squeeze=False)[:, 0], studies, strict=True
            ):
                draw_regrets(axes, *study)
        elif error_table(results):
            draw_errors(figure, results)
        elif len(results.instances) > 1:
            _draw_means(figure, results)
        else:
            (summary,) = results.instances
            _draw_intervals(
                figure, scored_rows(results, summary.name), summary.dp, _styles(results)
            )
        save_picture(figure, path)


def _is_users(policy: str) -> bool:
    return split_options(policy)[0] not in POLICIES


def _detail_figures(rows: list[Row], details: Details, styles: Styles) -> list[Figure]:
    instance, outcomes = details.problem.instance, details.outcomes
    parts = []
    static = [row.policy for row in rows if "calendar" in outcomes[row.policy]]
    for name in dict.fromkeys([*static[:MOST_CALENDARS], *filter(_is_users, static)]):
        calendar = calendar_in(outcomes[name])
        with drawing(WIDTH, calendar_height(instance) + 0.3) as figure:
            draw_calendar(figure.subplots(), instance, calendar)
            figure.suptitle(f"Calendar of {printable(name, 60)}")
            parts.append(_svg(figure, f"Calendar of {name}"))
    picks = np.unique(np.linspace(0, len(rows) - 1, MOST_BANDS).round().astype(int))
    with drawing(WIDTH, 3.2) as figure:
        axes, names = (
            figure.subplots(),
            [row.policy for k, row in enumerate(rows) if k in picks or _is_users(row.policy)],
        )
        lines = {}
        for name in names:
            periods, *band = outcomes[name]["stock_band"]
            lines[name] = draw_band(axes, periods, band, list(styles).index(name))
        label_periods(axes, instance)
        axes.set_title("Total stock: median, and 5th to 95th percentile")
        _legend(figure, lines)
        return [*parts, _svg(figure, "Stock over the season")]


def report_page(results: Findings, details: dict[str, Details]) -> str:
    count = len(results.instances)
    illustrated = set(np.linspace(0, count - 1, MOST_ILLUSTRATED).round().astype(int).tolist())
    sections, by_error, styles = [], error_table(results), _styles(results)
    robust = robust_table(results)
    studies = list(regrets(results).items())[:MOST_ILLUSTRATED]
    related = [] if by_error or studies else list(related_by_load(results).items())
    related = related[:: max(1, -(-len(related) // MOST_LOAD_CURVES))]
    for number, summary in enumerate(results.instances):
        rows, figures = scored_rows(results, summary.name), []
        if rows and number in illustrated:
            figures.append(_interval_figure(rows, summary.dp, styles))
            if summary.name in details:
                figures += _detail_figures(rows, details[summary.name], styles)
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
        robust=robust,
        scaling=list(
            zip(
                scaling_tables(results),
                (_scaling_figure(*study) for study in studies),
                strict=False,
            )
        ),
        profile_figure=robust and _profile_figure(results),
        load_figures=[_load_figure(results, title, loads) for title, loads in related],
        most_illustrated=MOST_ILLUSTRATED,
        sections=sections,
        versions=results.versions,
    )
