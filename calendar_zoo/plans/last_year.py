"""Last year beside a plan: what it really earned, what its prices would earn now, and the gain."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from calendar_env.evaluation.expectation import expected_outcome
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.demand.crowd import CrowdDemand
from calendar_env.problem.demand.scenarios import ScenarioDemand
from calendar_env.problem.demand.segments import Segment
from calendar_env.problem.instance import Instance, Phase
from calendar_env.problem.memory import factors_along
from calendar_env.problem.notes import listed
from calendar_env.problem.rules.book import as_choices, rulebook
from calendar_env.problem.shops import at_prices
from calendar_env.support.arrays import Bools, Floats, share
from calendar_zoo.plans.flat_items import flat_items

WIDENING = 1.2  # a few dozen refits of one history scatter less than new histories would
AT_EDGE = 0.9  # the share of periods at one end of the ladder that is worth a note
FORM_ERROR = 0.07  # of the gain, for what no refit shows: the truth is not of the fitted form


class LastYear(NamedTuple):
    """The arrays are by item, except for `prices`, which are by period and item.

    Attributes:
        units: With `profit`, what those prices would bring with this year's demand and stock.
        real_units: With `real_profit`, what the history shows. NaN where it does not.
        gain_range: 90% of the plan's gain over `profit`, as shares of it, if there are refits.
    """

    prices: Floats
    units: Floats
    profit: Floats
    real_units: Floats
    real_profit: Floats
    gain_range: tuple[float, float] | None


class _Curves:
    """Demand at any prices, where each phase is scenarios or a crowd of logit segments.

    An item has a table by phase, row and price. A row is a scenario or a segment.
    """

    def __init__(
        self, instance: Instance, tables: list[Floats], rows: Floats, leaving: Floats | None
    ) -> None:
        self._instance, self._phase_of = instance, list(instance.phase_of)
        padded = np.zeros((len(tables), rows.shape[1], instance.n_products))
        for page, table in zip(padded, tables, strict=True):
            page[: len(table)] = table
        self._tables = np.split(padded, instance.first_product[1:], axis=2)
        self.rows = rows[self._phase_of]  # a scenario's chance, or a segment's arrivals
        self._leaving = None if leaving is None else leaving[self._phase_of]

    def at(self, prices: Floats) -> Floats:
        """By period, row and item, given prices by period and item. NaN is off."""
        entries = np.zeros((*self.rows.shape, len(self._tables)))
        for item, (table, path) in enumerate(zip(self._tables, prices.T, strict=True)):
            on, rows = np.flatnonzero(~np.isnan(path)), np.flatnonzero(table.any(axis=(0, 2)))
            if len(on) and len(rows):
                distinct, place = np.unique(path[on], return_inverse=True)
                ladder, item_table = self._instance.items[item].prices, table[:, rows]
                there = at_prices(item_table.reshape(-1, len(ladder)), ladder, distinct.tolist())
                there = there.reshape(*item_table.shape[:2], -1)[
                    np.take(self._phase_of, on), :, place
                ]
                entries[on[:, None], rows, item] = there
        return entries

    def means(self, entries: Floats) -> Floats:
        """By period and item, before memory's factor."""
        if self._leaving is not None:
            entries = share(entries, (self._leaving + entries.sum(axis=2))[..., None])
        return np.einsum("tr,tri->ti", self.rows, entries)

    def alone(
        self, entries: Floats, means: Floats, item: int, path: Floats
    ) -> tuple[Instance, list[list[int]]]:
        """An instance of the one item with those prices, and the calendar that charges them."""
        instance, (prices, choices) = self._instance, np.unique(path, return_inverse=True)
        phases = []
        for period, phase in enumerate(self._phase_of):
            if self._leaving is None:
                quantities = entries[period, :, item, None].repeat(len(prices), axis=1)
                phases.append(
                    Phase(1, ScenarioDemand.of(quantities, tuple(self.rows[period].tolist())))
                )
            else:
                spread = instance.phases[phase].demand.count(1, item).spread
                segment = Segment(means[period, item], (1.0,) * len(prices), 0)
                phases.append(Phase(1, CrowdDemand((segment,), spread)))
        repriced = dataclasses.replace(
            instance.items[item], prices=tuple(prices.tolist()), rules=None, memory=None
        )
        return Instance((repriced,), tuple(phases)), choices[:, None].tolist()


def _curves(instance: Instance) -> _Curves | None:
    demands = [phase.demand for phase in instance.phases]

    def padded(rows: list[Floats]) -> Floats:
        return np.array([np.pad(row, (0, max(map(len, rows)) - len(row))) for row in rows])

    scenarios = [rows for demand in demands if (rows := demand.scenario_rows()) is not None]
    if len(scenarios) == len(demands):
        chances = padded([scenario.probabilities for scenario in scenarios])
        return _Curves(instance, [scenario.quantities for scenario in scenarios], chances, None)
    crowds = [demand.tastes(instance.n_products) for demand in demands if demand.crowded]
    logits = [crowd for crowd in crowds if crowd is not None and not crowd.ranked.any()]
    if len(logits) < len(demands):
        return None
    arrivals, leaving = padded([t.arrival for t in logits]), padded([t.no_purchase for t in logits])
    return _Curves(instance, [logit.weights for logit in logits], arrivals, leaving)


def plan_prices(instance: Instance, calendar: Calendar) -> Floats:
    """By period and item; NaN for off."""
    prices = np.take_along_axis(rulebook(instance).prices, as_choices(instance, calendar), 1).T
    return np.where(prices >= 0, prices, np.nan)


def untried(prices: Floats, last_year: Floats) -> Bools:
    """Which of a plan's prices are outside the range of last year's."""
    return (prices > 1.005 * last_year.max(axis=0)) | (prices < last_year.min(axis=0) / 1.005)


def _fluid_profit(instance: Instance, means: Floats, prices: Floats) -> float:
    """If demand were always at its mean."""
    sold = np.diff(np.minimum(means.cumsum(axis=0), instance.stock), axis=0, prepend=0)
    worths = np.nan_to_num(prices) - [item.cost for item in instance.items] - instance.salvages
    return float((sold * worths).sum() + instance.stock_salvage.sum())


def _memory_factors(instance: Instance, prices: Floats, refit: int | None = None) -> Floats:
    """By period and item, as `prices` are."""
    columns = []
    for item, path in zip(instance.items, prices.T, strict=True):
        moved = None if refit is None else (item.refits or ())[refit].lags
        fits = item.memory and moved and len(moved) == len(item.memory.lags)
        lags = np.add(item.memory.lags, moved or 0) if item.memory and fits else None
        columns.append(factors_along(item, path, lags))
    return np.column_stack(columns)


def _gain_range(
    instance: Instance, curves: _Curves, paths: list[Floats], gain: float
) -> tuple[float, float] | None:
    """`paths` are the plan's prices and last year's, and `gain` is a share of what those earn."""
    count = min(len(item.refits or ()) for item in instance.items)
    if count < 10:
        return None
    entries, logs = (
        [curves.at(path) for path in paths],
        np.log(np.nan_to_num(paths, nan=1).clip(1e-300)),
    )
    fitted = np.zeros((1, instance.n_items, 4))
    refits = [
        [
            (refit.level, refit.slope, refit.bend, refit.market)
            for refit in (item.refits or ())[:count]
        ]
        for item in instance.items
    ]
    gains = []
    by_refit = np.concatenate([fitted, np.swapaxes(refits, 0, 1)])
    for number, terms in zip([None, *range(count)], by_refit, strict=True):
        level, slope, bend, market = terms.T
        factors = np.exp((level + slope * logs + bend * logs**2).clip(-30, 30))
        plan, last = (
            _fluid_profit(
                instance,
                curves.means(entry * factor[:, None])
                * np.exp(market)
                * _memory_factors(instance, prices, number),
                prices,
            )
            for entry, factor, prices in zip(entries, factors, paths, strict=True)
        )
        gains.append(plan / last - 1 if last > 0 else np.nan)
    if np.isnan(gains).any():
        return None
    # The refits need not be centred on the fit, and how far off they are is doubt too.
    moves = np.array(gains[1:]) - gains[0]
    margin = 1.645 * math.hypot(WIDENING * np.sqrt(np.mean(moves**2)), FORM_ERROR * gain)
    return gain - margin, gain + margin


def last_year(instance: Instance, calendar: Calendar, revenue: float) -> LastYear | None:
    """With no rules. None unless the items have `past_prices`. `revenue` is the calendar's."""
    periods, items = instance.periods, instance.items
    known = all(len(item.past_prices or ()) >= periods for item in items)
    usable = known and instance.offers.one_price_per_item and instance.separates
    if (curves := _curves(instance) if usable else None) is None:
        return None
    # Counted from the end, as a season under way has lost its first periods.
    prices = np.array([(item.past_prices or ())[-periods:] for item in items]).T
    sold = [
        units_sold[-periods:]
        if len(units_sold := item.past_units or ()) >= periods
        else [np.nan] * periods
        for item in items
    ]
    real_margins, planned = prices - [item.cost for item in items], plan_prices(instance, calendar)
    real_prices = prices
    # A flat item counts at the plan's prices on both sides, so that no gain rests on its curve.
    prices = np.where(flat_items(instance) & ~np.isnan(planned), planned, prices)
    margins, entries = prices - [item.cost for item in items], curves.at(prices)
    remembered = _memory_factors(instance, prices)
    means, entries = curves.means(entries) * remembered, entries * remembered[:, None]
    units, profit = means.sum(axis=0), (means * margins).sum(axis=0)
    for number, item in enumerate(items):
        if not item.replenished:
            outcome = expected_outcome(*curves.alone(entries, means, number, prices[:, number]))
            units[number], profit[number] = outcome.sell_through[0] * item.stock, outcome.revenue
    spread = None
    if np.array_equal(planned, prices):  # the same calendar, which two valuations might round apart
        profit *= revenue / profit.sum() if profit.sum() else 1
    elif profit.sum() > 0:
        paths = [planned, prices]
        spread = _gain_range(instance, curves, paths, float(revenue / profit.sum() - 1))
    real = np.transpose(sold)
    real_profit = (real * real_margins).sum(axis=0)
    return LastYear(real_prices, units, profit, real.sum(axis=0), real_profit, spread)


def notes_on_prices(instance: Instance, calendar: Calendar, before: LastYear) -> list[str]:
    """Where the plan goes beyond what last year tried, or what the history can show."""
    prices, flat = plan_prices(instance, calendar), flat_items(instance)
    is_kept = np.isclose(prices, before.prices, rtol=1e-5).all(axis=0)
    top, bottom = np.array([(max(item.prices), min(item.prices)) for item in instance.items]).T
    has_choice = ~flat & (top > bottom)
    no_fall = "the history does not show that demand falls with price"
    cases = {
        f"kept at last year's prices, with no gain claimed, as {no_fall}": flat & is_kept,
        f"no gain is claimed, as {no_fall}; last year's prices are counted as the plan's": flat
        & ~is_kept,
        "the plan sits at the top price of the ladder, and the history cannot show whether the "
        "best price is beyond that edge": has_choice & ((prices == top).mean(axis=0) >= AT_EDGE),
        "the plan sits at the lowest price of the ladder, and the history cannot show whether the "
        "best price is beyond that edge": has_choice & ((prices == bottom).mean(axis=0) >= AT_EDGE),
        "some prices are outside last year's, and are marked": untried(prices, before.prices).any(
            0
        ),
        "taken off sale in some periods; the rule always_offered would keep it on": np.isnan(
            prices
        ).any(axis=0),
    }
    names = np.array([item.name for item in instance.items], dtype=object)
    return [
        f"{listed(names[flags].tolist())}: {what}" for what, flags in cases.items() if flags.any()
    ]
