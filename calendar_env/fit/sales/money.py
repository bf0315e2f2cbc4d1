"""The price that was paid, and the cost of a unit, from whichever columns an export has."""

import re

import numpy as np
import pandas as pd

from calendar_env.fit.sales.dates import Column
from calendar_env.support.errors import InputError

DISCOUNT_KINDS = ["share", "percent", "amount", "total", "included"]
_SIGNS = re.compile(r"[$€£¥₹₩₽₺]|\b(USD|EUR|GBP|CHF)\b")


def settle_money(
    table: pd.DataFrame, columns: dict[str, Column], discount_is: str | None, notes: list[str]
) -> None:
    """Give `table` its `price` and `units`, and make any `cost` that of one unit."""
    names = {role: repr(column.name) for role, column in columns.items()}
    if "revenue" in table and "units" in table:
        paid = _to_cents(table["revenue"] / table["units"].where(table["units"] != 0))
        before_discount = (
            "discount" in table
            and "price" in table
            and np.nanmedian([*(paid / table["price"])[table["discount"].abs() > 0], 1.0]) > 0.999
        )
        if not before_discount:
            table["price"] = paid.fillna(table["price"]) if "price" in table else paid
            notes.append(f"the price is {names['revenue']} over {names['units']}")
            discount_is = discount_is or "included"
    if "discount" in table:
        notes += _take_off_discount(table, columns["discount"], discount_is)
    if "revenue" in table and "units" not in table:
        table["units"] = (table["revenue"] / table["price"].where(table["price"] > 0)).round(6)
        notes.append(f"units are {names['revenue']} over {names['price']}")
    if "cost" in table:
        unit_costs = table["cost"] / table["units"].where(table["units"] > 0)
        if _scatter(unit_costs, table) < _scatter(table["cost"], table):
            table["cost"] = unit_costs
            notes.append(f"{names['cost']} was taken as the cost of the whole row")


def _to_cents(prices: pd.Series) -> pd.Series:
    return prices.round(2).where(prices >= 0.5, prices.round(6))


def _scatter(values: pd.Series, table: pd.DataFrame) -> float:
    """Of the logarithm, within each series."""
    logs = np.log(values.where(values > 0))
    return float((logs - logs.groupby(table["series"], observed=True).transform("mean")).std())


def refuse_money_as_units(table: pd.DataFrame, units: Column) -> None:
    """Money has a currency sign, or is a whole multiple of its own price and not of the others."""
    signed = any(_SIGNS.search(str(cell)) for cell in units.cells[:20])
    if "price" in table and units.name.strip().casefold() == "sales" and not signed:
        sales, prices = (
            table.loc[(table["units"] > 0) & (table["price"] > 0), ["units", "price"]].to_numpy().T
        )
        by_own_price, others = (
            np.abs(ratios - ratios.round()) < 1e-6
            for ratios in (sales / prices, sales / np.roll(prices, 1))
        )
        signed = len(by_own_price) >= 12 and by_own_price.all() and not others.all()
    if signed:
        raise InputError(
            f"{units.name!r} holds money, not units; name the units with --units, "
            f"or work them out with --revenue {units.name!r}"
        )


def _take_off_discount(table: pd.DataFrame, column: Column, kind: str | None) -> list[str]:
    cut, price, name = table["discount"].abs().fillna(0), table["price"], column.name
    if not cut.any():
        return []
    if kind is None:
        typical = price.groupby(table["series"], observed=True).transform("mean")
        moves = (price / typical).fillna(1)
        says_percent = re.search(r"(?i)%|pct|percent|rate", name)
        if moves.std() > 1e-9 and cut.std() > 0 and moves.corr(cut) < -0.5:
            kind = "included"
        elif cut.isin([0, 1]).all() and not says_percent:
            return [f"{name!r} only flags discounts; --feature {name!r} would use it"]
        elif (
            cut.max() <= 1
            and not re.search(r"(?i)amount", name)
            and not _SIGNS.search(str(column.cells[:20]))
        ):
            kind = "share"
        elif says_percent:
            kind = "percent"
        else:
            raise InputError(
                f"{name!r} could be a percentage or money off each unit, or be in the price "
                f"already; settle it with --discount-is percent, amount or included"
            )
    if kind == "included":
        return [f"{name!r} was taken to be in the price already; see --discount-is"]
    if kind == "total":
        table["price"] = _to_cents(price - cut / table["units"]).where(
            (cut > 0) & (table["units"] > 0), price
        )
        return [f"{name!r} was taken off the row's total; see --discount-is"]
    paid = (
        price - cut if kind == "amount" else price * (1 - cut / (100 if kind == "percent" else 1))
    )
    table["price"] = _to_cents(paid).where(cut > 0, price)
    return [
        f"{name!r} was taken off the price, as a {kind}; see --discount-is".replace(
            "a amount", "an amount"
        )
    ]
