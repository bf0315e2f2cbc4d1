"""A sheet with a row for each item: its stock, cost, salvage value, prices and rules."""

import dataclasses
import difflib
import math
import re
from collections.abc import Iterable
from functools import partial
from typing import Any

from calendar_env.files.numbers import UNREADABLE, decimal_mark, parse_numbers, shown_mark
from calendar_env.files.tables import Table, read_table
from calendar_env.files.text import folded, from_text_cell, writable_in_workbook, write_csv
from calendar_env.problem.instance import Instance, Item, without_rules
from calendar_env.problem.notes import Note, NoteKind, has_note, listed, without_notes
from calendar_env.problem.rules.keys import Rules
from calendar_env.problem.shops import with_ladders
from calendar_env.support.errors import InputError, suggestion
from calendar_env.support.saving import PathLike
from calendar_env.support.validation import build, check_format, inside, keys_of

FORMAT = 1
SHEET_NAME = "items.csv"
RULES = keys_of(Rules)
COLUMNS = ["item", "stock", "cost", "salvage", "prices", *RULES, "format"]
YES_OR_NO = ("markdown_only", "always_offered")
UNLIMITED = {"unlimited", "inf", "infinite", "∞"}
_BETWEEN_PRICES = r"\s*[|;]\s*|,\s+|(?<=\d)\s+(?!\d{3}\b)(?=\d)"


def write_item_sheet(items: Iterable[Item], path: PathLike) -> None:
    """A sheet to fill in. An empty cell changes nothing."""
    given = (
        {
            "item": i.name,
            "cost": i.cost or "",
            "prices": " | ".join(f"{p:.10g}" for p in i.prices),
            "format": FORMAT,
        }
        for i in items
    )
    write_csv(path, [COLUMNS, *([row.get(key, "") for key in COLUMNS] for row in given)])


def with_item_sheet(instance: Instance, path: PathLike) -> Instance:
    """The instance, with whatever the sheet says in place of its own."""
    rows, unknown = read_table(path, "item", "Items", partial(_read, instance))
    with inside(path):
        changed = _apply(instance, [rows.get(item.name, {}) for item in instance.items])
    notes: list[str] = [*without_notes(changed.notes, NoteKind.NO_COST)]
    unstocked = [item.name for item in instance.items if "stock" not in rows.get(item.name, {})]
    if unstocked and has_note(instance.notes, NoteKind.ASSUMED_STOCK):
        endless = all(item.replenished for item in changed.items if item.name in unstocked)
        how = "to be replenished" if endless else "by the fit"
        notes.append(
            Note(f"stock was assumed {how} for {listed(unstocked)}", NoteKind.ASSUMED_STOCK)
        )
    free = [i.name for i in changed.items if not i.cost and "cost" not in rows.get(i.name, {})]
    if free and any(item.cost for item in changed.items):
        notes.append(Note.of(NoteKind.NO_COST).about(free))
    if missing := [item.name for item in instance.items if item.name not in rows]:
        notes.append(f"the items sheet has no row for {listed(missing)}")
    if unknown:
        notes.append(f"columns of the items sheet passed over: {listed(unknown)}")
    pairs = zip(instance.items, changed.items, strict=True)
    if beyond := [
        a.name
        for a, b in pairs
        if max(b.prices) > 1.05 * max(a.prices) or min(b.prices) < min(a.prices) / 1.05
    ]:
        notes.append(
            f"{listed(beyond)}: the prices go beyond those fitted, so demand there is a guess"
        )
    return dataclasses.replace(changed, notes=tuple(notes))


def _keys(header: list[str]) -> tuple[dict[str, int], list[str]]:
    places: dict[str, int] = {}
    unknown = []
    for place, name in enumerate(header):
        key = "_".join(re.sub(r"\(.*?\)|[\W_]+", " ", folded(name)).split())
        if key in places:
            raise InputError(f"the column {name!r} is there twice")
        if key in COLUMNS:
            places[key] = place
        elif near := difflib.get_close_matches(key, set(COLUMNS) - {"format", "item"}, 1, 0.8):
            raise InputError(f"the column {name!r} is unknown; did you mean {near[0]!r}?")
        elif key:
            unknown.append(repr(name))
    return places, unknown


def _read(instance: Instance, table: Table) -> tuple[dict[str, dict[str, Any]], list[str]]:
    (places, unknown), names = _keys(table.header), [item.name for item in instance.items]
    spelt = {folded(writable_in_workbook(name)): name for name in names}
    spelt |= {folded(name): name for name in names} | {name: name for name in names}
    parts = {
        key: [
            part
            for _, cells in table.rows
            for part in re.split(_BETWEEN_PRICES + "|:", cells[place])
        ]
        for key, place in places.items()
        if key != "item"
    }
    marks = {mark for part in parts.values() if (mark := shown_mark(part))}
    points = {
        key: _decimal_mark(key, cells, marks, table.delimiter) for key, cells in parts.items()
    }
    rows: dict[str, dict[str, Any]] = {}
    for line, cells in table.rows:
        with inside(f"line {line}"):
            if cells[-1].strip() and not table.header[-1].strip():
                raise InputError(
                    "has more cells than the header; a value that holds the separator "
                    "needs quotation marks"
                )
            written = from_text_cell(cells[places["item"]])
            name = spelt.get(written, spelt.get(folded(written)))
            if name is None and folded(written).rstrip(":") in ("total", "totals", "sum"):
                continue
            if name is None:
                raise InputError(
                    f"item: there is none named {written!r:.60}; {suggestion(written, names)}"
                )
            if name in rows:
                raise InputError(f"item: {name!r} has an earlier row")
            filled = {key: cells[places[key]].strip() for key in points}
            rows[name] = {
                key: _value(key, cell, points[key])
                for key, cell in filled.items()
                if cell not in ("", "-")
            }
            check_format(rows[name].pop("format", FORMAT), FORMAT)
    if not rows:
        raise InputError("has a header but no rows")
    return rows, unknown


def _decimal_mark(key: str, cells: list[str], elsewhere: set[str], delimiter: str) -> str:
    try:
        return decimal_mark(key, cells, elsewhere, delimiter)
    except InputError as error:
        raise InputError(
            f"{str(error).partition(';')[0]}; write it without a thousands separator"
        ) from None


def _number(key: str, cell: str, point: str) -> float:
    number = float(parse_numbers([cell], point, key in YES_OR_NO)[0])
    if math.isnan(number) or number == UNREADABLE or "%" in cell:
        raise InputError(
            f"{key}: {cell!r:.40} is not {'yes or no' if key in YES_OR_NO else 'a number'}"
        )
    return int(number) if number.is_integer() else number


def _value(key: str, cell: str, point: str) -> Any:
    if key == "stock" and folded(cell) in UNLIMITED:
        return math.inf
    if key == "prices":
        return sorted(
            {_number(key, part, point) for part in re.split(_BETWEEN_PRICES, cell) if part},
            reverse=True,
        )
    if key == "locked":
        return [_lock(part, point) for part in re.split(r"\s*[|;]\s*", cell)]
    return bool(_number(key, cell, point)) if key in YES_OR_NO else _number(key, cell, point)


def _lock(text: str, point: str) -> dict[str, Any]:
    match = re.fullmatch(r"(\d{1,6})(?:\s*[-\u2013]\s*(\d{1,6}))?\s*(?:at|:)\s*(.+)", text)
    if match is None:
        raise InputError(f"locked: {text!r:.40} must be like '1-4 at 9.99 | 52 at off'")
    price = None if folded(match[3]) == "off" else _number("locked", match[3], point)
    return {"periods": list(range(int(match[1]), int(match[2] or match[1]) + 1)), "price": price}


def _apply(instance: Instance, rows: list[dict[str, Any]]) -> Instance:
    shared = {row.pop("max_on_promotion") for row in rows if "max_on_promotion" in row}
    if len(shared) > 1:
        raise InputError(
            "max_on_promotion: is for the whole shop, so it must be the same in every row"
        )
    items = []
    for item, row in zip(instance.items, rows, strict=True):
        with inside(item.name):
            if row.get("stock") == math.inf and row.get("salvage"):
                raise InputError("salvage: an unlimited stock has no leftovers to sell")
            item_rules = {key: row[key] for key in RULES if key in row}
            rules = build(Rules, item_rules).over(item.rules) if item_rules else item.rules
            changes: dict[str, Any] = {
                key: row[key] for key in ("cost", "salvage", "prices") if key in row
            }
            if set(changes.get("prices", ())) == {float(f"{price:.10g}") for price in item.prices}:
                del changes["prices"]
            if row.get("stock", math.inf) != math.inf:
                changes |= {"stock": row["stock"], "replenished": False}
            items.append(build(Item, vars(item) | changes | {"rules": rules}))
    priced = with_ladders(without_rules(instance), [item.prices for item in items])
    changed = dataclasses.replace(priced, items=tuple(items), rules=instance.rules)
    unlimited = [
        row.get("stock") == math.inf or item.replenished
        for item, row in zip(items, rows, strict=True)
    ]
    pairs = zip(items, unlimited, strict=True)
    amounts = [math.inf if flag else item.stock or 0 for item, flag in pairs if not item.uses]
    changed = changed.with_stock([resource.stock for resource in instance.resources] + amounts)
    return changed.with_rules(max_on_promotion=shared.pop()) if shared else changed
