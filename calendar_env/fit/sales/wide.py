"""A sheet with columns for each brand, such as AshSales and PriceAsh, as a row for each."""

import re
from collections.abc import Sequence

import pandas as pd

from calendar_env.files.text import folded
from calendar_env.fit.sales.columns import Columns, Wanted, find_columns
from calendar_env.fit.sales.sheets import REST, ROW_STRIDE, Sheet
from calendar_env.support.errors import InputError

MEASURES = {
    "price": r"(?:unit[\W_]*)?price|preis|prix",
    "units": r"sales|units(?:[\W_]*sold)?|quantity|qty|volume|move|sold",
    "cost": r"(?:unit[\W_]*)?cost",
    "display": r"display|disp",
    "promotion": r"promotion|promo|deal",
    "feature": r"feature|feat",
}
SERIES = "series"


def _measures(header: list[str]) -> dict[str, dict[str, int]]:
    """For each name that could be a brand's, the place of each of its measures."""
    by_brand: dict[str, dict[str, int]] = {}
    spelt: dict[str, str] = {}
    for place, name in enumerate(header):
        measure, brand = "units", name  # a bare name is its units, if it has a price
        for candidate, words in MEASURES.items():
            if match := re.fullmatch(rf"(?i)(?:{words})(.+)|(.+?)(?:{words})", name):
                measure, brand = candidate, match[1] or match[2]
                break
        brand = re.sub(r"^[\W_]+|[\W_]+$", "", brand)
        by_brand.setdefault(spelt.setdefault(folded(brand), brand), {}).setdefault(measure, place)
    return by_brand


def _by_brand(header: list[str]) -> dict[str, dict[str, int]]:
    """Those with a price and units."""
    return {
        brand: places
        for brand, places in _measures(header).items()
        if brand and {"price", "units"} <= places.keys()
    }


def _unmatched(header: list[str]) -> list[str]:
    """A warning for each column that names a brand and a measure, and lacks its partner."""
    return [
        f"warning: {header[places[has]]!r} has no column of {lacks} with the same name, so "
        f"{brand!r} was left out; if the name is misspelt, mend the header"
        for brand, places in _measures(header).items()
        for has, lacks in [("price", "units"), ("units", "price")]
        if has in places and lacks not in places
        if brand and re.search(f"(?i){MEASURES[has]}", header[places[has]])
    ]


def every_column(cells: Sequence[object]) -> Columns:
    """Raises `InputError` unless `cells` is the header of such a sheet."""
    header = ["" if cell is None else str(cell).strip() for cell in cells]
    if len(_by_brand(header)) < 2:
        raise InputError("has no column of prices and of units for each brand")
    return Columns(header, {}, list(range(len(header))), [])


def lengthened(sheet: Sheet, wanted: Wanted) -> Sheet:
    header, brands = sheet.columns.header, _by_brand(sheet.columns.header)
    taken = {place for brand in brands.values() for place in brand.values()}
    shared = [place for place in range(len(header)) if place not in taken]
    measures = [name for name in MEASURES if any(name in brand for brand in brands.values())]
    parts = []
    for number, (brand, places) in enumerate(brands.items()):
        cells = [sheet.cells[place] for place in shared]
        cells += [sheet.cells[places[name]] if name in places else "" for name in measures]
        part = pd.DataFrame(dict(enumerate([*cells, brand])), dtype=object)
        parts.append(part.set_axis(part.index + number * ROW_STRIDE))
    long = pd.concat(parts)
    long[REST] = 0
    columns = find_columns([*(header[place] for place in shared), *measures, SERIES], wanted)
    note = f"each of {len(brands)} brands has columns of its own, and was read as a series"
    return Sheet(long, columns, sheet.delimiter, [*sheet.notes, note, *_unmatched(header)])
