"""The first sheet of a workbook, which a merchant reads."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from calendar_env.support.arrays import Floats
from calendar_zoo.plans.cells import as_heading, for_printing, put
from calendar_zoo.plans.last_year import plan_prices
from calendar_zoo.plans.record import PlanRecord
from calendar_zoo.plans.text import first_warnings, gain_caveats, nearness, other_notes

WHOLE, CHANGE = "#,##0", "+0.0%;-0.0%"
WIDTHS = (44, 16, 14, 14, 16, 16, 14, 14, 14)
CHARTED_ITEMS, CHART_LINES, MOST_NOTES = 12, 17, 8
NO_EXPERIMENT = (
    "Past prices were not an experiment. If they were cut when demand was weak, or along with "
    "advertising that the sales do not record, the gain may be wrong. Try the plan on a "
    "small scale first."
)


def _figures(plan: PlanRecord) -> Iterator[tuple[str, Any, Any]]:
    """A name, an amount and a share."""
    revenue, before, word = plan.revenue, plan.last_year_revenue, plan.instance.earnings
    yield f"Expected {word}", revenue, None
    if before is not None:
        yield "Gain over last year's prices", revenue - before, plan.gain
        for end, share in zip(("low", "high"), plan.gain_range or (), strict=False):
            yield f"   the {end} end of its 90% range", share * before, share
        yield f"Expected {word} at last year's prices", before, None
    if plan.last_year_actual is not None:
        yield f"Last year's real {word}", plan.last_year_actual, None
    if (fixed := plan.fixed_price_revenue) is not None:
        yield (
            "Gain over the best fixed prices",
            revenue - fixed,
            revenue / fixed - 1 if fixed > 0 else None,
        )
    if plan.rules_cost is not None:
        yield "Cost of the rules", plan.rules_cost, None
    low, high = plan.forecast_range or plan.revenue_range
    yield "One season in twenty earns less than", low, None
    yield "One season in twenty earns more than", high, None


def _remarks(plan: PlanRecord) -> Iterator[str]:
    yield from gain_caveats(plan)
    yield from (f"Breaks a rule: {broken_rule}" for broken_rule in plan.broken_rules[:MOST_NOTES])
    if plan.rules_bound is not None and not plan.broken_rules:
        yield f"This calendar is proved to be {nearness(plan.revenue, plan.rules_bound)}."
    if plan.last_year is not None:
        yield NO_EXPERIMENT
    notes = other_notes(plan, technical=False)
    yield from notes[:MOST_NOTES]
    if len(notes) > MOST_NOTES:
        yield "The Details sheet has more notes."
    yield (
        "On the Calendar sheet, promotions are shaded"
        + (", and prices outside last year's are red" if plan.last_year is not None else "")
        + ". The figures do not change when it is edited: to value an edited calendar, plan "
        "again with --policy and this file."
    )


def _span(prices: Floats) -> str:
    on = prices[~np.isnan(prices)]
    ends = dict.fromkeys(f"{end:,.2f}" for end in ((on.min(), on.max()) if len(on) else ()))
    return " to ".join(ends) or "off"


def _columns(plan: PlanRecord) -> dict[str, Any]:
    instance, before, word = plan.instance, plan.last_year, plan.instance.earnings
    columns: dict[str, Any] = {"Item": [item.name for item in instance.items]}
    if before is not None:
        columns["Last year's prices"] = [_span(prices) for prices in before.prices.T]
        columns["Units sold last year"] = before.real_units
        columns[f"Real {word} last year"] = before.real_profit
        columns[f"Expected {word} at those prices"] = before.profit
    if instance.offers.one_price_per_item:
        columns["The plan's prices"] = [
            _span(prices) for prices in plan_prices(instance, plan.calendar).T
        ]
    columns["The plan's units"] = plan.units.sum(axis=0)
    columns[f"The plan's {word}"] = plan.profit.sum(axis=0)
    if before is not None:
        columns["Gain"] = plan.profit.sum(axis=0) - before.profit
    return columns


def _chart(page: Any, plan: PlanRecord, names: list[str], header: int) -> Any:
    from openpyxl.chart import BarChart, Reference

    chart, last = BarChart(), header + min(plan.instance.n_items, CHARTED_ITEMS)
    shown = [
        k
        for k, name in enumerate(names, 1)
        if name.endswith(("those prices", f"'s {plan.instance.earnings}"))
    ]
    for column, colour in zip(shown[::-1], ("0B5FA5", "A6A6A6"), strict=False):
        chart.add_data(Reference(page, column, header, column, last), titles_from_data=True)
        chart.series[-1].graphicalProperties.solidFill = colour
    chart.series.reverse()
    chart.set_categories(Reference(page, 1, header + 1, 1, last))
    chart.x_axis.delete = chart.y_axis.delete = False
    chart.y_axis.number_format, chart.y_axis.scaling.min = (
        WHOLE,
        0 if plan.profit.sum(axis=0).min() >= 0 else None,
    )
    chart.legend.position, chart.width, chart.height = "b", 24, 8
    return chart


def write_summary(page: Any, plan: PlanRecord) -> None:
    from openpyxl.styles import Alignment, Font

    instance, columns, line = plan.instance, _columns(plan), 3
    form = WHOLE if abs(plan.revenue) >= 1000 else "#,##0.00"
    dates = f", {instance.labels[0]} to {instance.labels[-1]}" if instance.labels else ""
    put(page, 1, 1, f"Price plan for {instance.name}{dates}").font = Font("Calibri", 14, bold=True)

    def paragraph(text: str, font: Any = None) -> None:
        nonlocal line
        cell = put(page, line, 1, text)
        cell.alignment, cell.font = (
            Alignment(vertical="top", wrap_text=True),
            font or Font("Calibri", 11),
        )
        page.merge_cells(start_row=line, end_row=line, start_column=1, end_column=len(WIDTHS))
        page.row_dimensions[line].height, line = 15 * math.ceil(len(text) / 160) + 3, line + 1

    for warning in first_warnings(plan):
        paragraph(warning, Font("Calibri", 11, bold=True, color="B00020"))
    for name, value, share in _figures(plan):
        put(page, line, 1, name), put(page, line, 2, value, form), put(page, line, 3, share, CHANGE)
        line += 1
    line += 1
    for remark in _remarks(plan):
        paragraph(remark)
    header = line + CHART_LINES + 2
    order = np.argsort(-plan.profit.sum(axis=0), kind="stable")  # so that the chart has the largest
    for column, (name, values) in enumerate(columns.items(), start=1):
        as_heading(put(page, header, column, name))
        numbers = isinstance(values, np.ndarray)
        total = float(values.sum()) if numbers else "All items" if column == 1 else None
        for row, value in enumerate([*np.array(values, dtype=object)[order], total], header + 1):
            cell = put(page, row, column, value, form)
            cell.alignment = Alignment("right" if column > 1 else None)
        cell.font = Font("Calibri", 11, bold=True)
    page.row_dimensions[header].height = 46
    page.add_chart(_chart(page, plan, list(columns), header), f"A{line + 1}")
    for letter, width in zip("ABCDEFGHI", WIDTHS, strict=True):
        page.column_dimensions[letter].width = width
    page.sheet_view.showGridLines = False
    for_printing(page, header)
