"""Measure the demand fit on sales files, and sweep the stock of each file's largest series."""

import time
from pathlib import Path
from statistics import fmean

from pages import ROOT, parser_for, publish

from calendar_env.fit import fit_sales, read_sales
from calendar_zoo import stock_sweep

SHOWN = {"stationary": ["alg1", "alg5", "optimized"], "seasonal": ["alg2", "alg6", "optimized"]}

if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument(
        "files", nargs="*", type=Path, default=[ROOT / "examples" / "generated_sales.csv"]
    )
    arguments = parser.parse_args()
    errors, losses = [], []
    for file in arguments.files:
        sales, started = read_sales(file), time.perf_counter()
        fits = [fit_sales(sales).series]
        seconds = time.perf_counter() - started
        fits += [fit_sales(sales, model=model).series for model in ("elasticity", "forest")]
        errors.append(
            [
                file.name,
                len(fits[0]),
                f"{fmean(fit.naive_mdape or 0 for fit in fits[0]):.1f}",
                *(
                    f"{fmean(series_fit.holdout_mdape or 0 for series_fit in fit):.1f}"
                    for fit in fits
                ),
                f"{seconds:.0f} s",
            ]
        )
        largest = max(
            sales.histories, key=lambda history: history.table["price"] @ history.table["units"]
        )
        sweep = stock_sweep(next(fit.instance for fit in fits[0] if fit.name == largest.name))
        for demand, policies in SHOWN.items():
            curves = sweep.ratios[demand]
            for policy in policies:
                loss = (1 - curves[policy] / curves["dp"]).clip(0)
                place = [f"{file.name}: {largest.name}", demand, f"`{policy}`"]
                losses.append([*place, f"{loss.mean():.2%}", f"{loss.max():.2%}"])
        if arguments.write and file == arguments.files[-1]:
            sweep.save(ROOT / "docs" / "sweep.png")
    header = ["File", "Series", "Naive", "Default", "`elasticity`", "`forest`", "Time to fit"]
    publish("errors", header, errors, arguments.write)
    header = ["Series", "Demand", "Policy", "Mean loss", "Largest loss"]
    publish("sweep", header, losses, arguments.write)
