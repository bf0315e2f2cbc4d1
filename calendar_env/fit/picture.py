"""A series' fitted demand curve and its holdout, to judge the fit by eye."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from calendar_env.fit.curves import Curve
from calendar_env.fit.sales.weeks import History
from calendar_env.support.plotting import COLOURS, drawing, printable, save_picture


class Captions(NamedTuple):
    name: str
    model: str
    elasticity: float
    holdout_mdape: float | None
    naive_mdape: float | None


def draw_fit(
    fit: Captions, history: History, curve: Curve, holdout: pd.DataFrame, path: Path
) -> None:
    weeks, units = history.table.index, history.table["units"]
    with drawing(11, 4.2) as figure:
        left, right = figure.subplots(1, 2, width_ratios=[2, 3])
        left.plot(
            history.table["price"], units, ".", color="#AAAAAA", markersize=4, label="past weeks"
        )
        left.plot(curve.sampled_prices, curve.raw, "--", color=COLOURS[1], label=f"raw {fit.model}")
        left.plot(
            curve.breakpoints,
            curve.heights,
            "o-",
            color=COLOURS[0],
            markersize=3,
            label="monotone fit",
        )
        left.set(xlabel="Price", title=f"An average planned week: elasticity {fit.elasticity:.2f}")
        # Missing weeks stay gaps.
        every = np.arange(weeks[0], weeks[-1] + 1)
        right.plot(
            every,
            units.reindex(every),
            ".-",
            color="#777777",
            markersize=2,
            linewidth=0.8,
            label="actual",
        )
        predicted = holdout["predicted"].reindex(every)
        right.plot(
            every, predicted, ".-", color=COLOURS[0], markersize=4, label="predicted, held out"
        )
        ticks = np.linspace(0, len(weeks) - 1, 5).astype(int)
        right.set_xticks(weeks[ticks], history.labels.iloc[ticks])
        scored = fit.holdout_mdape is not None
        title = (
            f"Holdout error {fit.holdout_mdape:.1f}%, naive guess {fit.naive_mdape:.1f}%"
            if scored
            else "No holdout"
        )
        right.set(xlabel="Week", title=title)
        for axes in (left, right):
            axes.set_ylabel("Units a week")
            if units.min() > 0 and units.max() > 20 * units.min():
                axes.set_yscale("log")
                axes.yaxis.set_minor_formatter("")
            axes.yaxis.set_major_formatter("{x:,.10g}")
            axes.legend(loc="best")
        figure.suptitle(printable(fit.name, 90))
        save_picture(figure, path)
