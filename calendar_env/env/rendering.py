"""One moment of an episode, as text or as a picture."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calendar_env.problem.instance import Instance, stock_holder
from calendar_env.problem.offers import Offer
from calendar_env.support.arrays import Floats, share
from calendar_env.support.plotting import COLOURS, amount, drawing, printable

BAR = 20  # characters
NAMED_ITEMS = 25  # a picture of more items numbers them


class Moment(NamedTuple):
    instance: Instance
    period: int  # how many have passed
    stock: Floats
    offer: Offer  # the last one played
    revenue: float  # so far

    def heading(self) -> str:
        return (
            f"{printable(self.instance.name, 50)}: {self.period} of {self.instance.periods} "
            f"periods played, {self.instance.earnings} {amount(self.revenue)}"
        )

    def prices(self) -> list[str]:
        """For each resource, the prices it was last offered at. A shared one has none."""
        shown: list[list[str]] = [[] for _ in self.instance.items]
        for product in self.offer:
            shown[self.instance.item_of[product]].append(f"{self.instance.prices[product]:.10g}")
        pairs = zip(self.instance.items, shown, strict=True)
        item_prices = [" and ".join(prices) for item, prices in pairs if not item.uses]
        return [""] * len(self.instance.resources) + item_prices


def as_text(moment: Moment) -> str:
    from rich.cells import cell_len

    names = [printable(item.name) for item in moment.instance.stocked]
    lines, width = [moment.heading()], max(map(cell_len, names))
    left = share(moment.stock, moment.instance.stock)
    for name, part, stock, prices in zip(names, left, moment.stock, moment.prices(), strict=True):
        bar = ("#" * int(np.ceil(part * BAR - 1e-9))).ljust(BAR, ".")
        offered = f", was offered at {prices}" if prices else ""
        lines.append(f"  {name}{' ' * (width - cell_len(name))}  {bar}  {stock:.4g} left{offered}")
    if moment.instance.is_network and moment.period:
        lines.append(f"  Offered: {printable(moment.instance.describe(moment.offer), 300)}")
    return "\n".join(lines) + "\n"


def as_picture(moment: Moment) -> NDArray[np.uint8]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.patches import Patch

    instance, prices = moment.instance, moment.prices()
    left, places = 100 * share(moment.stock, instance.stock), np.arange(1, len(prices) + 1)
    kind = stock_holder(instance).title()
    with drawing(8, 4.8) as figure:
        figure.set_dpi(100)
        axes = figure.subplots()
        colours = [COLOURS[0] if offered else "#BBBBBB" for offered in prices]
        if len(prices) <= NAMED_ITEMS:
            bars = axes.barh(places, left, color=colours)
            axes.bar_label(bars, [f"at {price}" if price else "" for price in prices], padding=3)
            axes.set_yticks(places, [printable(item.name, 30) for item in instance.stocked])
            axes.set(xlim=(0, 125), xticks=range(0, 101, 20), xlabel="Stock left (%)", ylabel=kind)
            axes.invert_yaxis()
        else:
            axes.bar(places, left, color=colours)
            axes.set(ylim=(0, 100), ylabel="Stock left (%)", xlabel=f"{kind} number")
        keys = [Patch(color=COLOURS[0]), Patch(color="#BBBBBB")]
        figure.legend(keys, ["in the last offer", "off"], loc="outside lower center", ncols=2)
        figure.suptitle(moment.heading())
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()
