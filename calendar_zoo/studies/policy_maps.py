"""What a policy charges at each stock and period, and what each choice loses against the DP.

A choice S at stock x loses V_t(x) - Q_t(x, S), where V and Q are the optimal values. Weighted by
the chance of being there, the losses add up to the DP's value less the policy's.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from baselines.dp.program import DynamicProgram, affordable_optimum, why_no_optimum
from calendar_env.evaluation.rollouts import as_player, following, played_schedule
from calendar_env.files.loading import Source
from calendar_env.market.batch import Market
from calendar_env.problem.features import NETWORKS, PAPERS_SETTING, Supports
from calendar_env.problem.instance import Instance
from calendar_env.support import limits
from calendar_env.support.arrays import Bools, Floats
from calendar_env.support.errors import one_of, whole_number
from calendar_env.support.plotting import PICTURE_ENDINGS, amount, drawing, printable, save_picture
from calendar_env.support.saving import PathLike
from calendar_env.support.stages import stage
from calendar_env.support.streams import episode_keys, policy_keys
from calendar_zoo.benchmarks.entrants import entrant_of, labelled_policies
from calendar_zoo.user_code.instances import one_instance

MOST_LEVELS, MOST_PERIODS, MOST_POLICIES = 121, 120, 12  # that are drawn


@dataclass(frozen=True, eq=False)
class PolicyMaps:
    """The result of `policy_maps`. Each table is by policy, and then by period and stock.

    Attributes:
        periods: Those of the tables' rows, from 0.
        stock: The item's, for the tables' columns.
        prices: NaN where the item is off sale. Of several prices at once, the lowest.
        losses: What the choices in each cell lose in a season, on average. Empty without a DP.
        note: Why there are no losses, if there are none.
    """

    instance: Instance
    item: str
    periods: Any = field(repr=False)
    stock: Floats = field(repr=False)
    prices: dict[str, Floats] = field(repr=False)
    losses: dict[str, Floats] = field(repr=False)
    note: str | None = None

    def save(self, path: PathLike) -> None:
        """Draw a row for each policy, as .png, .svg or .pdf."""
        from matplotlib import colormaps
        from matplotlib.colors import PowerNorm

        one_of(f"{path}: the file ending", Path(path).suffix.lower(), PICTURE_ENDINGS)
        item = next(item for item in self.instance.items if item.name == self.item)
        ladder, columns = np.unique(item.prices), 2 if self.losses else 1
        shades = colormaps["viridis"].resampled(len(ladder)).with_extremes(bad="#dddddd")
        most = max([1e-9, *(table.max() for table in self.losses.values())])
        with drawing(1 + 4.6 * columns, 0.8 + 2.7 * len(self.prices)) as figure:
            grid = figure.subplots(
                len(self.prices), columns, squeeze=False, sharex=True, sharey=True
            )
            for row, (name, prices) in zip(grid, self.prices.items(), strict=True):
                rungs = np.where(np.isnan(prices), np.nan, np.searchsorted(ladder, prices))
                limits_ = {"vmin": -0.5, "vmax": len(ladder) - 0.5}
                price_cells = self._draw(row[0], rungs, printable(name, 36), cmap=shades, **limits_)
                if self.losses:
                    title = (
                        f"loses {amount(round(self.losses[name].sum(), 2))} a season against the DP"
                    )
                    norm = PowerNorm(0.5, 0, most)
                    loss_cells = self._draw(
                        row[1], self.losses[name], title, cmap="Reds", norm=norm
                    )
                row[0].set_ylabel(f"Stock of {printable(self.item, 20)}")
            for axes in grid[-1]:
                axes.set_xlabel("Period")
            bar = figure.colorbar(price_cells, ax=grid[:, 0], label="Price (grey is off sale)")
            step = -(-len(ladder) // 12)
            bar.set_ticks(range(0, len(ladder), step), labels=[f"{p:.10g}" for p in ladder[::step]])
            if self.losses:
                figure.colorbar(
                    loss_cells, ax=grid[:, 1], label="Loss, times the chance of being there"
                )
            others = ", with the other items on an even pace" if self.instance.n_items > 1 else ""
            figure.suptitle(printable(self.instance.name, 40) + others)
            save_picture(figure, path)

    def _draw(self, axes: Any, table: Floats, title: str, **colours: Any) -> Any:
        axes.set_title(title, fontsize="medium")
        return axes.pcolormesh(self.periods + 1, self.stock, table.T, shading="nearest", **colours)


def _posted(instance: Instance, decision: tuple[Bools | None, Any]) -> Bools:
    offers, rows = decision
    return np.asarray((instance.family.listed_masks if offers is None else offers)[rows])


def _stocks(instance: Instance, item: int, levels: Floats, period: int) -> Floats:
    """A row for each of the item's `levels`, with all other stock on an even pace."""
    on_pace = instance.stock * (1 - period / instance.periods)
    on_pace = np.where(instance.stock % 1 == 0, np.ceil(on_pace), on_pace)
    takes = instance.uses.matrix[item] if instance.resources else np.eye(instance.n_items)[item]
    return np.where(takes > 0, np.outer(levels, takes), on_pace)


def _prices(instance: Instance, policy: Any, item: int, levels: Floats, periods: Any) -> Floats:
    """Each cell is asked as the first of a season, so a policy that learns shows its prior."""
    player = as_player(instance, policy)
    if (schedule := played_schedule(instance, policy)) is not None:
        player = following(
            instance, tuple({max(mix, key=mix.__getitem__): 1.0} for mix in schedule)
        )
    keys, prices = episode_keys(0, 0, 1).repeat(len(levels)), np.empty((len(periods), len(levels)))
    for row, period in zip(prices, periods.tolist(), strict=True):
        stocks = _stocks(instance, item, levels, period)
        for first in range(0, len(levels), player.batch):
            part = slice(first, first + player.batch)
            market = Market(instance, keys[part])
            market.stock[:], market.period = stocks[part], period
            offers = _posted(instance, player.start(policy_keys(keys[part]))(market))
            row[part] = np.where(offers & (instance.item_of == item), instance.prices, np.inf).min(
                1
            )
    return np.where(np.isinf(prices), np.nan, prices)


def _losses(
    best: DynamicProgram, policy: Any, item: int, cells: tuple[Any, Floats], keys: Any
) -> Floats:
    """Each loss is exact. How often it is met comes from the episodes of `keys`."""
    instance, (periods, levels) = best.instance, cells
    player, table = as_player(instance, policy), np.zeros((len(periods), len(levels)))
    for first in range(0, len(keys), player.batch):
        market = Market(instance, keys[first : first + player.batch])
        decide = player.start(policy_keys(market.keys))
        for period in range(instance.periods):
            stock, offers = market.stock.copy(), _posted(instance, decide(market))
            most = best.offer_values(stock, period, best.offers(stock, period))
            lost = (most - best.offer_values(stock, period, offers)).clip(0)
            left = instance.sellable_stock(stock)[:, item]
            columns = np.searchsorted((levels[1:] + levels[:-1]) / 2, left)
            np.add.at(table[np.searchsorted(periods, period, "right") - 1], columns, lost)
            market.step(offers, np.arange(len(offers)))
    return table / len(keys)


def policy_maps(
    instance: Source,
    policies: str | Iterable[Any] | Mapping[str, Any] = "optimized,dp",
    item: str | None = None,
    episodes: int = 2000,
    seed: int = 0,
) -> PolicyMaps:
    """The price that each policy picks at each stock and period, and where it loses to the DP.

    Args:
        policies: As `benchmark` takes them. A randomized calendar shows its likeliest offer.
        item: The name of the item to show, by default the first. The others are on an even pace.
        episodes: To find how often each stock is reached.

    >>> round(float(policy_maps("two_prices", "dp").losses["dp"].sum()), 9)
    0.0
    """
    instance, labelled = one_instance(instance), labelled_policies(policies)
    whole_number("policies: their count", len(labelled), 1, MOST_POLICIES)
    Supports("a map of prices by stock", *PAPERS_SETTING, NETWORKS).checked(instance)
    names = [entry.name for entry in instance.items]
    one_of("item", item := names[0] if item is None else item, names)
    number, keys = (
        names.index(item),
        episode_keys(seed, 0, whole_number("episodes", episodes, 1, limits.EPISODES // 100)),
    )
    full = float(instance.most_sales[number])
    count = min(MOST_LEVELS, int(full) + 1) if full % 1 == 0 and full else MOST_LEVELS // 2
    levels = np.linspace(0, full, count)
    levels = np.unique(levels.round() if full % 1 == 0 else levels)
    periods = np.unique(np.linspace(0, instance.periods - 1, MOST_PERIODS).round().astype(int))
    stage("Solving the DP")
    best = DynamicProgram(instance) if affordable_optimum(instance) else None
    prices, losses = {}, {}
    for label, entry in labelled.items():
        stage(f"Mapping {label}")
        policy = entrant_of(entry).policy_for(instance, enforce_rules=False)
        prices[label] = _prices(instance, policy, number, levels, periods)
        if best is not None:
            losses[label] = _losses(best, policy, number, (periods, levels), keys)
    note = (
        None
        if best
        else f"no losses against the DP are shown, as {why_no_optimum(instance, False)}"
    )
    return PolicyMaps(instance, item, periods, levels, prices, losses, note)
