"""Pictures of calendars and of stock, drawn on axes that the caller provides."""

import itertools
from typing import Any

import numpy as np

from calendar_env.evaluation.sampling import StockPaths
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance, stock_holder
from calendar_env.support.arrays import Floats, share
from calendar_env.support.plotting import COLOURS, DASHES, printable

NAMED_ITEMS = 25  # more than this get a name on every few rows
BANDED_ITEMS = 6  # more than this share one band
MOST_COLUMNS = 1200
PERCENTILES = [5, 50, 95]


def calendar_height(instance: Instance) -> float:
    """In inches."""
    return min(6.0, 1.1 + 0.24 * instance.n_items)


def draw_calendar(axes: Any, instance: Instance, calendar: Calendar) -> None:
    """A row for each item, coloured by its lowest price on offer as a share of its top price."""
    from matplotlib import colormaps

    columns = min(instance.periods, MOST_COLUMNS)
    prices = np.full((instance.n_items, columns), np.nan)
    for column in range(columns):
        offer = list(calendar[column * instance.periods // columns])
        np.fmin.at(prices[:, column], instance.item_of[offer], instance.prices[offer])
    top = np.maximum.reduceat(instance.prices, instance.first_product)
    lowest = min(90, 100 * share(instance.prices, top[instance.item_of]).min())
    levels = 100 * share(prices, top[:, None])
    image = axes.imshow(
        levels,
        cmap=colormaps["cividis_r"].with_extremes(bad="white"),
        vmin=lowest,
        vmax=100,
        aspect="auto",
        interpolation="nearest",
        extent=(0, instance.periods, instance.n_items - 0.5, -0.5),
    )
    axes.figure.colorbar(image, ax=axes, label="% of top price\n(white: off)", pad=0.01, aspect=12)
    rows = range(0, instance.n_items, -(-instance.n_items // NAMED_ITEMS))
    axes.set_yticks(rows, [printable(instance.items[row].name, 24) for row in rows])
    axes.set_ylabel("Item")
    label_periods(axes, instance)
    if instance.n_items > NAMED_ITEMS:
        return
    for item, row in enumerate(prices):
        axes.axhline(item + 0.5, color="white", linewidth=2)
        for price, run in itertools.groupby(range(columns), key=row.__getitem__):
            places, text = list(run), f"{price:.6g}"
            if not np.isnan(price) and len(places) / columns > 0.0105 * len(text):
                middle = (places[0] + places[-1] + 1) / 2 * instance.periods / columns
                dark = levels[item, places[0]] > (lowest + 100) / 2
                colour = "white" if dark else "black"
                axes.text(middle, item, text, ha="center", va="center", color=colour, fontsize=8)


def label_periods(axes: Any, instance: Instance) -> None:
    """Period k takes up the stretch from k - 1 to k."""
    axes.set_xlim(0, instance.periods)
    if instance.labels is None:
        axes.locator_params(axis="x", integer=True)
        axes.set_xlabel("Periods passed")
        return
    periods = np.unique(np.linspace(0, instance.periods - 1, 7).round().astype(int))
    axes.set_xticks(periods + 0.5, [printable(instance.labels[period], 14) for period in periods])
    axes.set_xlabel("Period")


def total_band(instance: Instance, paths: StockPaths) -> Floats:
    """The 5th, 50th and 95th percentiles of all items' stock together, in percent."""
    return np.percentile(
        100 * share(paths.stock.sum(axis=2), instance.stock.sum()), PERCENTILES, axis=1
    )


def draw_band(axes: Any, periods: Any, band: Any, index: int = 0) -> Any:
    colour, dashes = COLOURS[index % len(COLOURS)], DASHES[index % len(DASHES)]
    axes.fill_between(periods, band[0], band[2], color=colour, alpha=0.15, linewidth=0)
    axes.set(ylim=(-2, 102), ylabel="Stock left (%)")
    return axes.plot(periods, band[1], color=colour, linestyle=dashes, linewidth=1.8)[0]


def draw_stock(axes: Any, instance: Instance, paths: StockPaths) -> None:
    """Median stock and its 5th to 95th percentile band: by item, or for many items in total."""
    kind = stock_holder(instance)
    bands = np.percentile(100 * share(paths.stock, instance.stock), PERCENTILES, axis=1)
    if len(instance.stock) <= BANDED_ITEMS:
        names = [printable(resource.name, 24) for resource in instance.stocked]
        lines = [draw_band(axes, paths.periods, bands[..., i], i) for i in range(len(names))]
    else:
        item_line = axes.plot(paths.periods, bands[1, :, :200], color="#999999", linewidth=0.4)[0]
        lines = [draw_band(axes, paths.periods, total_band(instance, paths)), item_line]
        names = [f"all {kind}s", f"each {kind}"]
    axes.legend(lines, names, title="Median, 5th to 95th percentile", loc="best")
    label_periods(axes, instance)
