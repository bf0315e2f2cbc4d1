"""What fitting rivals together is worth, on real shelves and on invented ones."""

import sys
from pathlib import Path
from statistics import fmean

import numpy as np
import pandas as pd
from pages import ROOT, parser_for, publish

from calendar_env.fit import Fit, Sales, fit_sales, read_sales

INVENTED = 20


def shelf_error(fit: Fit, sales: Sales) -> float:
    """The median absolute percentage error of the whole shelf's revenue in the held-out weeks."""
    prices = {history.name: history.table["price"] for history in sales.histories}
    revenues = [
        series_fit.holdout[["actual", "predicted"]].mul(prices[series_fit.name], axis=0)
        for series_fit in fit.series
    ]
    weekly = pd.concat(revenues).dropna().groupby(level=0).sum()
    return float(100 * (weekly["predicted"] / weekly["actual"] - 1).abs().median())


def invented_rows() -> list[list[str]]:
    sys.path.append(str(ROOT / "tests"))
    from invented_shelves import trial

    shares, misses, held = np.transpose([trial(seed) for seed in range(INVENTED)])
    return [
        [
            "Share of the true best profit: mean, and least",
            f"{shares.mean():.1%}, {shares.min():.1%}",
        ],
        [
            "Claimed gain within 5 points of the true one",
            f"{(abs(misses) <= 0.05).sum()} of {INVENTED}",
        ],
        ["True gain inside the 90% range", f"{held.sum():.0f} of {INVENTED}"],
    ]


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="sales files, each of one shelf")
    arguments, rows = parser.parse_args(), []
    for file in arguments.files:
        sales = read_sales(file)
        fits = [fit_sales(sales, rivals=together) for together in (False, True)]
        by_item = [
            fmean(series_fit.holdout_mdape or 0 for series_fit in fit.series) for fit in fits
        ]
        errors = [*by_item, *(shelf_error(fit, sales) for fit in fits)]
        rows.append([file.name, len(sales.histories), *(f"{error:.1f}" for error in errors)])
    header = [
        "File",
        "Brands",
        "By item, alone",
        "With `--rivals`",
        "Shelf revenue, alone",
        "With `--rivals`",
    ]
    if rows:
        publish("rivals", header, rows, arguments.write)
    publish("invented-shelves", ["What", "Measured"], invented_rows(), arguments.write)
