"""The synthetic study of Ma, Simchi-Levi and Zhao: three items, two prices, two segments."""

import itertools
from typing import NamedTuple

from calendar_env.problem.instance import Instance
from calendar_env.problem.schema import instance_from_dict
from calendar_env.support import limits
from calendar_env.support.errors import one_of, real_number, whole_number


class Table(NamedTuple):
    price_gap: int  # high price over low price
    arrivals: list[tuple[float, float]]  # by phase, those of the low and the high segment
    periods: int  # of an instance whose name does not say


PAPER_PERIODS = 20
EARLY_SHARE = 0.6  # of a season with two phases
TABLES = {
    "stationary": Table(2, [(0.3, 0.2)], PAPER_PERIODS),
    "small-gap": Table(2, [(0.8, 0.0), (0.2, 0.2)], PAPER_PERIODS),
    # The paper's column of bounds for this table is that of 52 periods. Its percentages are of 20.
    "large-gap": Table(20, [(0.8, 0.0), (0.2, 0.2)], 52),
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
    periods: int | None = None,
) -> Instance:
    """An instance of the paper's synthetic study. Total stock is `load` times expected arrivals.

    The paper's instances have 20 `periods`. That is the default, except that "large-gap" has 52.

    >>> synthetic("stationary", 0, 0, 1.2).stock.tolist()
    [3.0, 5.0, 4.0]
    """
    one_of("table", table, TABLES)
    load = real_number("load", load)
    low = real_number("no_purchase_low", no_purchase_low)
    high = real_number("no_purchase_high", no_purchase_high)
    gap, by_phase, usual_periods = TABLES[table]
    periods = usual_periods if periods is None else periods
    periods = whole_number("periods", periods, len(by_phase), limits.PERIODS)
    early = round(EARLY_SHARE * periods)
    lengths = [periods] if len(by_phase) == 1 else [early, periods - early]
    phases = [(length, *arrivals) for length, arrivals in zip(lengths, by_phase, strict=True)]
    arrivals = sum(length * (first + second) for length, first, second in phases)
    return instance_from_dict(
        {
            "name": synthetic_name(table, low, high, load, periods),
            "items": [
                {"stock": round(load * arrivals * part / 12, 12), "prices": [gap * price, price]}
                for part, price in zip(STOCK_TWELFTHS, LOW_PRICES, strict=True)
            ],
            "phases": [
                {
                    "periods": length,
                    "demand": "shares",
                    "segments": [
                        {"arrival": first, "weights": LOW_SEGMENT_WEIGHTS, "no_purchase": low},
                        {"arrival": second, "weights": HIGH_SEGMENT_WEIGHTS, "no_purchase": high},
                    ],
                }
                for length, first, second in phases
            ],
        }
    )


def synthetic_name(table: str, low: float, high: float, load: float, periods: int | None) -> str:
    name = f"{table}-{low:g}-{high:g}-{float(load)}"
    return name if periods in (None, TABLES[table].periods) else f"{name}:periods={periods}"


def paper_names(table: str | None = None, periods: int | None = None) -> list[str]:
    """The names of the study's 60 instances, or of one table's 20, in the published order.

    Give `periods=20` for the instances that the paper's percentages are of. A bare "large-gap"
    name has 52 periods.

    >>> paper_names("large-gap", periods=20)[0]
    'large-gap-0-0-0.6:periods=20'
    """
    if table is not None:
        one_of("table", table, TABLES)
    cases = itertools.product([table] if table else TABLES, NO_PURCHASE_WEIGHTS, LOADS)
    return [synthetic_name(name, low, high, load, periods) for name, (low, high), load in cases]
