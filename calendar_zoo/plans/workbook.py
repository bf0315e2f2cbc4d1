"""A plan as a workbook, whose calendar can be edited and read back."""

import contextlib
import datetime
import io
import re
from typing import Any

import numpy as np

from calendar_env.files.calendar_csv import calendar_rows, price_text
from calendar_env.problem.instance import Instance
from calendar_env.support.errors import TooLargeError, require_extra
from calendar_env.support.saving import PathLike, write_atomically
from calendar_zoo.plans.cells import MONEY, SHARE, UNITS, fill, put
from calendar_zoo.plans.record import PlanRecord
from calendar_zoo.plans.summary_sheet import write_summary
from calendar_zoo.plans.text import other_notes, rules_text, summary_rows

MOST_ITEMS, MOST_CELLS = 16_000, 500_000  # a sheet's columns; periods times items
PROMOTION_FILL, UNTRIED_COLOUR = "FFE9B8", "B00020"


def check_fits_workbook(instance: Instance) -> None:
    require_extra("fit", "openpyxl")
    if instance.n_items > MOST_ITEMS or instance.n_items * instance.periods > MOST_CELLS:
        raise TooLargeError(
            f"a workbook's limit is {MOST_ITEMS:,} items and {MOST_CELLS:,} item-periods; "
            "save as CSV or JSON"
        )


def _periods(instance: Instance, with_played: bool = False) -> list[list[Any]]:
    """The first columns of a sheet by period, with their header."""
    if not instance.labels:
        return [["period"], *([period + 1] for period in range(instance.periods))]
    played = len(instance.so_far)
    labels: list[Any] = [*instance.labels_so_far[:played], *instance.labels]
    with contextlib.suppress(ValueError):
        if all(re.fullmatch(r"(19|2\d)\d\d-\d\d-\d\d", label) for label in labels):
            labels = [datetime.date.fromisoformat(label) for label in labels]
    rows = [[period, label] for period, label in enumerate(labels, 1)]
    header = ["period", "label" if isinstance(labels[0], str) else "date"]
    return [header, *(rows if with_played else rows[played:])]


def _details(page: Any, plan: PlanRecord) -> None:
    rows = [["Policy", plan.policy], *map(list, summary_rows(plan))]
    fill(page, [["Figure", "Value"], *rows], ["General"], 1)
    page.column_dimensions["B"].width = 100
    for line, note in enumerate(other_notes(plan), start=len(rows) + 3):
        put(page, line, 1, note)


def _long_ladder(book: Any, texts: list[str]) -> str:
    """A dropdown's own list has a limit, so a long one goes on a hidden sheet."""
    page = book["Ladders"] if "Ladders" in book else book.create_sheet("Ladders")
    page.sheet_state, line = "hidden", page.max_row + 1
    for column, text in enumerate(texts, start=1):
        last = put(page, line, column, _price_cell(text)).column_letter
    return f"Ladders!$A${line}:${last}${line}"


def _calendar(page: Any, plan: PlanRecord) -> None:
    from openpyxl.formatting.rule import FormulaRule
    from openpyxl.styles import Font, PatternFill
    from openpyxl.worksheet.datavalidation import DataValidation

    instance, periods = plan.instance, _periods(plan.instance, with_played=True)
    skipped = len(periods[0])
    header, *body = (row[skipped:] for row in calendar_rows(instance, plan.calendar))
    prices = [[_price_cell(str(text)) for text in row[:-1]] + row[-1:] for row in body]
    formats = ["0"] * skipped + ["0.00#######"] * instance.n_items + ["0"]
    fill(page, map(list.__add__, periods, [header, *prices]), formats, skipped)
    red = Font(bold=True, color=UNTRIED_COLOUR)
    shade = PatternFill("solid", bgColor=PROMOTION_FILL)
    for column, (item, rules) in enumerate(zip(instance.items, instance.item_rules, strict=True)):
        letter = page.cell(1, skipped + column + 1).column_letter
        cells = f"{letter}2:{letter}{len(periods)}"
        regular = rules.regular_price or max(item.prices)
        page.conditional_formatting.add(
            cells, FormulaRule([f"AND(ISNUMBER({letter}2),{letter}2<{regular!r})"], fill=shade)
        )
        if plan.last_year is not None:
            low, high = np.percentile(plan.last_year.prices[:, column], [0, 100]) * [
                1 / 1.005,
                1.005,
            ]
            outside = f"AND(ISNUMBER({letter}2),OR({letter}2<{low:.10g},{letter}2>{high:.10g}))"
            page.conditional_formatting.add(cells, FormulaRule([outside], font=red))
        texts = [*(price_text(item, k) for k in range(len(item.prices))), "off"]
        ladder = ",".join(texts)
        choices = DataValidation(
            "list",
            f'"{ladder}"' if len(ladder) < 250 else _long_ladder(page.parent, texts),
            sqref=cells,
            allow_blank=True,
            showErrorMessage=instance.offers.one_price_per_item,
            errorTitle="Not one of this item's prices",
            error="Pick a price from the list, or off. Other prices go in the items sheet.",
        )
        page.add_data_validation(choices)


def _price_cell(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text or "off"


def save_workbook(plan: PlanRecord, path: PathLike) -> None:
    check_fits_workbook(instance := plan.instance)
    import openpyxl

    book, periods = openpyxl.Workbook(), _periods(instance)
    book.active.title, names = "Summary", [item.name for item in instance.items]
    write_summary(book.active, plan)
    _calendar(book.create_sheet("Calendar"), plan)
    stock = plan.stock.astype(object)
    stock[:, [item.replenished for item in instance.stocked]] = "unlimited"
    tables = {"Units": plan.units, instance.earnings.capitalize(): plan.profit, "Stock": stock}
    for title, table in tables.items():
        totals = title != "Stock"
        rows = [
            [*names, "All items"] if totals else [resource.name for resource in instance.stocked],
            *([*row, sum(row)] if totals else row for row in table.tolist()),
        ]
        formats = ["0"] * len(periods[0]) + [MONEY if table is plan.profit else UNITS]
        fill(
            book.create_sheet(title),
            map(list.__add__, periods, rows),
            formats,
            len(periods[0]),
        )
    header = [
        "item",
        "stock",
        "cost",
        "salvage",
        "expected units",
        f"expected {instance.earnings}",
        "chance of selling out",
        "rules",
    ]
    figures = zip(
        instance.items,
        plan.units.sum(axis=0),
        plan.profit.sum(axis=0),
        np.maximum.reduceat(plan.sellout_chance[instance.uses.resources], instance.uses.first[:-1]),
        instance.item_rules,
        strict=True,
    )
    rows = [
        [
            item.name,
            "unlimited" if item.replenished else item.stock,
            item.cost,
            item.salvage,
            *map(float, numbers),
            rules_text(rules),
        ]
        for item, *numbers, rules in figures
    ]
    fill(
        book.create_sheet("By item"),
        [header, *rows],
        ["General", "#,##0", MONEY, MONEY, UNITS, MONEY, SHARE],
        1,
    )
    _details(book.create_sheet("Details"), plan)
    content = io.BytesIO()
    book.save(content)
    write_atomically(path, content.getvalue())
