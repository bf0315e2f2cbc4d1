"""Write examples/generated_sales.csv: made-up weekly sales with a known elasticity and season."""

import datetime

import numpy as np
from pages import ROOT

from calendar_env.files.text import write_csv

WEEKS, FIRST_WEEK = 156, datetime.date(2023, 1, 8)
# Top price, units a week at that price, elasticity, and the week of the season's peak.
PRODUCTS = {"iced tea": (4.0, 300, -2.5, 28), "cocoa": (6.0, 120, -1.8, 2)}

if __name__ == "__main__":
    rng, weeks = np.random.default_rng(0), np.arange(WEEKS)
    rows: list[list[object]] = [["week_ending", "product", "price", "units"]]
    for name, (top, level, elasticity, peak) in PRODUCTS.items():
        prices = (top * rng.choice([1, 0.9, 0.8, 0.7, 0.6], WEEKS)).round(2)
        season = np.exp(0.4 * np.cos(2 * np.pi * (weeks - peak) / 52.18))
        units = level * season * (prices / top) ** elasticity * rng.lognormal(0, 0.15, WEEKS)
        rows += [
            [FIRST_WEEK + datetime.timedelta(weeks=week), name, f"{price:.2f}", round(sold)]
            for week, price, sold in zip(range(WEEKS), prices, units, strict=True)
        ]
    write_csv(ROOT / "examples" / "generated_sales.csv", rows)
