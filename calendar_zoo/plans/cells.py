"""Rows as the cells of a sheet. Users' text stays text."""

import datetime
from collections.abc import Iterable
from typing import Any

from calendar_env.files.text import writable_in_workbook

MONEY, UNITS, SHARE = "#,##0.00", "#,##0.0", "0.0%"
HEADER_FILL = "DDE6F0"


def put(page: Any, line: int, column: int, value: Any, form: str = "General") -> Any:
    cell = page.cell(line, column)
    if isinstance(value, str):
        cell.value, cell.data_type = writable_in_workbook(value), "s"  # never a formula
        cell.quotePrefix = value.startswith(("=", "+", "-", "@"))
    elif value is not None and value == value:
        cell.value = value
        cell.number_format = "yyyy-mm-dd" if isinstance(value, datetime.date) else form
    return cell


def as_heading(cell: Any) -> None:
    from openpyxl.styles import Alignment, Font, PatternFill

    cell.font, cell.fill = Font("Calibri", 11, bold=True), PatternFill("solid", fgColor=HEADER_FILL)
    cell.alignment = Alignment("right" if cell.column > 1 else None, "center", wrap_text=True)


def for_printing(page: Any, header_line: int, repeated_columns: int = 0) -> None:
    """Each printed page has the header, and a wide sheet its first columns too."""
    page.page_setup.orientation, page.print_title_rows = "landscape", f"{header_line}:{header_line}"
    page.oddFooter.center.text = "&A, page &P of &N"
    if repeated_columns and page.max_column > 14:
        page.print_title_cols = f"A:{'AB'[repeated_columns - 1]}"
    else:
        page.sheet_properties.pageSetUpPr.fitToPage, page.page_setup.fitToHeight = True, 0


def fill(page: Any, rows: Iterable[Iterable[Any]], formats: list[str], fixed_columns: int) -> None:
    """A table under a header. The last of `formats` is for all the columns after it."""
    from openpyxl.styles import Alignment

    widths: dict[str, int] = {}
    right = Alignment("right")
    for line, row in enumerate(rows, start=1):
        for column, value in enumerate(row):
            cell = put(page, line, column + 1, value, formats[min(column, len(formats) - 1)])
            if line == 1:
                as_heading(cell)
            elif column:
                cell.alignment = right
            length = len(f"{value:,.2f}" if isinstance(value, float) else str(value or ""))
            widths[cell.column_letter] = max(widths.get(cell.column_letter, 8), min(length, 40))
    for letter, width in widths.items():
        page.column_dimensions[letter].width = width + 3
    page.freeze_panes = "BC"[fixed_columns - 1] + "2"
    for_printing(page, 1, fixed_columns)
