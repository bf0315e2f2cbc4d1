"""The synthetic study of Ma, Simchi-Levi and Zhao: three items, two prices, two segments."""

import itertools
from typing import NamedTuple

from calendar_env.problem.instance import Instance
from calendar_env.problem.schema import instance_from_dict
from calendar_env.support.errors import one_of, real_number


class Table(NamedTuple):
    price_gap: int  # high price over low price
    phases: list[tuple[int, float, float]]  # periods, and the low and high segments' arrivals


TABLES = {
    "stationary": Table(2, [(20, 0.3, 0.2)]),
    "small-gap": Table(2, [(12, 0.8, 0.0), (8, 0.2, 0.2)]),
    # The paper's text says 20 periods, but its bounds are those of 52.
    "large-gap": Table(20, [(31, 0.8, 0.0), (21, 0.2, 0.2)]),
}
NO_PURCHASE_WEIGHTS = [(0, 0), (1, 5), (5, 10), (10, 20)]
LOADS = [0.6, 0.8, 1.0, 1.2, 1.4]

LOW_PRICES = (400, 500, 300)
STOCK_TWELFTHS = (3, 5, 4)
LOW_SEGMENT_WEIGHTS = (0, 5, 0, 1, 0, 10)
HIGH_SEGMENT_WEIGHTS = (5, 0, 10, 0, 1, 0)


def synthetic(
    table: str = "small-gap",
    no_purchase_low: float = 1,
    no_purchase_high: float = 5,
    load: float = 0.6,
) -> Instance:
    """An instance of the paper's synthetic study. Total stock is `load` times expected arrivals.

    >>> synthetic("stationary", 0, 0, 1.2).stock.tolist()
    [3.0, 5.0, 4.0]
    """
    one_of("table", table, TABLES)
    load = real_number("load", load)
    low = real_number("no_purchase_low", no_purchase_low)
    high = real_number("no_purchase_high", no_purchase_high)
    gap, phases = TABLES[table]
    arrivals = sum(periods * (first + second) for periods, first, second in phases)
    return instance_from_dict(
        {
            "name": synthetic_name(table, low, high, load),
            "items": [
                {"stock": round(load * arrivals * part / 12, 12), "prices": [gap * price, price]}
                for part, price in zip(STOCK_TWELFTHS, LOW_PRICES, strict=True)
            ],
            "phases": [
                {
                    "periods": periods,
                    "demand": "shares",
                    "segments": [
                        {"arrival": first, "weights": LOW_SEGMENT_WEIGHTS, "no_purchase": low},
                        {"arrival": second, "weights": HIGH_SEGMENT_WEIGHTS, "no_purchase": high},
                    ],
                }
                for periods, first, second in phases
            ],
        }
    )


def synthetic_name(table: str, low: float, high: float, load: float) -> str:
    return f"{table}-{low:g}-{high:g}-{float(load)}"


def paper_names(table: str | None = None) -> list[str]:
    """The names of the paper's 60 instances, or of one table's 20, in the published order."""
    if table is not None:
        one_of("table", table, TABLES)
    cases = itertools.product([table] if table else TABLES, NO_PURCHASE_WEIGHTS, LOADS)
    return [synthetic_name(name, low, high, load) for name, (low, high), load in cases]
