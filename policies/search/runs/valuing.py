"""What a calendar earns on a surrogate, and what a change to an item or two would add.

Items meet only in each segment's total weight. Under dynamic substitution an item's weight counts
in that total by its chance of being in stock.
"""

import math
from typing import NamedTuple

import numpy as np

from calendar_env.support.arrays import Floats, Ints
from calendar_env.support.compiling import lean
from policies.search.runs.surrogate import (
    ARRIVALS,
    KNOTS,
    LINEAR,
    MEAN,
    NO_PURCHASE,
    SLOPE,
    SOLD,
    SQUARE,
    VARIANCE,
    WEIGHTS,
    Surrogate,
)

WIDEST, PER_DEVIATION = 6.0, 512
_Z = np.arange(-WIDEST * PER_DEVIATION, WIDEST * PER_DEVIATION + 2) / PER_DEVIATION
_DENSITY = np.exp(-_Z * _Z / 2) / math.sqrt(2 * math.pi)
_ABOVE = np.array([math.erfc(z / math.sqrt(2)) / 2 for z in _Z])


class Valuation(NamedTuple):
    """A calendar's figures on a surrogate."""

    totals: Floats  # by stretch and segment: the weight on offer, and of buying nothing
    pulls: Floats  # the same: what all items' demand is worth at the margin, times the total
    in_stock: Floats  # by item and stretch
    margins: Floats  # the same: what one more unit of demand would add
    revenues: Floats  # by item
    room: Floats  # to work in, by stretch


def empty_valuation(surrogate: Surrogate, items: int = 0) -> Valuation:
    items, stretches = items or len(surrogate.stock), len(surrogate.noise)
    return Valuation(
        totals=np.zeros(surrogate.segments.shape[:2]),
        pulls=np.zeros(surrogate.segments.shape[:2]),
        in_stock=np.ones((items, stretches)),
        margins=np.zeros((items, stretches)),
        revenues=np.zeros(items),
        room=np.zeros(stretches),
    )


@lean
def expected_sales(
    mean: float, variance: float, stock: float, counted: bool
) -> tuple[float, float, float]:
    """Expected sales, their slope in the mean demand, and the chance that stock is left."""
    room = stock - mean
    if room * room >= WIDEST * WIDEST * variance or stock == 0:
        return min(mean, stock), 1.0 * (room > 0), 1.0 * (room > 0)
    deviation = math.sqrt(variance)
    z = room / deviation
    place = (z + WIDEST) * PER_DEVIATION
    k = np.uint64(place)
    part, after = place - k, k + np.uint64(1)
    density = _DENSITY[k] + part * (_DENSITY[after] - _DENSITY[k])
    above = _ABOVE[k] + part * (_ABOVE[after] - _ABOVE[k])
    skew = min(deviation / mean, 1.0) * counted
    lost = deviation * (density * (1 + skew * z / 6) - z * above)
    return max(mean - lost, 0.0), max(1 - above - density * deviation / mean / 2, 0.0), 1 - above


@lean
def _tabled_sales(table: Floats, item: int, mean: float) -> tuple[float, float, float]:
    """`expected_sales` for Poisson demand, by Hermite's interpolation."""
    first = table[item, 0, MEAN]
    if mean <= first:
        return mean, 1.0, 1.0
    step = table[item, 1, MEAN] - first
    place = (mean - first) / step
    if place >= KNOTS - 1:
        return table[item, KNOTS - 1, SOLD], 0.0, 0.0
    k = np.uint64(place)
    part, after = place - k, k + np.uint64(1)
    rise = table[item, after, SOLD] - table[item, k, SOLD]
    slope, next_slope = table[item, k, SLOPE], table[item, after, SLOPE]
    bend = (1 - part) * (slope * step - rise) - part * (next_slope * step - rise)
    slope += part * (next_slope - slope)
    return table[item, k, SOLD] + part * (rise + (1 - part) * bend), slope, slope


@lean
def earned(
    surrogate: Surrogate,
    item: int,
    path: Ints,
    totals: Floats,
    in_stock: Floats,
    new_in_stock: Floats,
    margins: Floats,
) -> float:
    """An item's revenue from the choices `path`. Its margins and chances of stock are written."""
    demand, segments, noise, worths = (
        surrogate.demand,
        surrogate.segments,
        surrogate.noise,
        surrogate.worths,
    )
    stock, levels, counted, dynamic = (
        surrogate.stock,
        surrogate.levels,
        surrogate.counted,
        surrogate.dynamic,
    )
    mean = 0.0
    variance = 0.0
    sold = 0.0
    revenue = 0.0
    left = 1.0 * (stock[item] > 0)
    last, state, remembers = len(path) - 1, 0, len(surrogate.factors) > 0
    for t in range(len(path)):
        choice, following = path[t], path[t + 1] if t < last else 0
        if choice:
            rate = 0.0
            for s in range(segments.shape[1]):
                weight = demand[item, t, choice, WEIGHTS + s]
                rate += (
                    segments[t, s, ARRIVALS]
                    * weight
                    / (totals[t, s] + weight * (1 - in_stock[item, t]))
                )
            own_mean, own_variance = (
                demand[item, t, choice, MEAN],
                demand[item, t, choice, VARIANCE],
            )
            if len(surrogate.waiting):
                own_mean = surrogate.waiting[t, item, state, choice]
            elif remembers:
                factor = surrogate.factors[item, state, choice]
                rate, own_mean = factor * rate, factor * own_mean
                own_variance *= factor if counted else factor * factor
            mean += own_mean + rate
            variance += own_variance + rate * (noise[t, LINEAR] + noise[t, SQUARE] * rate)
        if remembers:
            state = surrogate.following[item, state, choice]
        new_in_stock[t], margins[t] = left if dynamic else 1.0, 0.0
        if choice != following or (dynamic and choice):
            now, slope, left = 0.0, 0.0, 0.0
            for level in levels:
                if len(surrogate.sales_table):
                    sales, rise, chance = _tabled_sales(surrogate.sales_table, item, level * mean)
                else:
                    spread = variance * (level if counted else level * level)
                    sales, rise, chance = expected_sales(level * mean, spread, stock[item], counted)
                now, slope, left = now + sales, slope + level * rise, left + chance
            now, slope, left = now / len(levels), slope / len(levels), left / len(levels)
            revenue, sold = revenue + worths[item, choice] * (now - sold), now
            margins[t] = slope * (worths[item, choice] - worths[item, following])
    for t in range(last - 1, -1, -1):
        margins[t] += margins[t + 1]
    state = 0
    for t in range(
        len(path) if remembers and segments.shape[1] else 0
    ):  # per customer who chooses it
        margins[t] *= surrogate.factors[item, state, path[t]]
        state = surrogate.following[item, state, path[t]]
    return revenue


@lean
def value_afresh(surrogate: Surrogate, choices: Ints, valuation: Valuation) -> float:
    """Work the valuation out afresh, and return the revenue."""
    demand, segments = surrogate.demand, surrogate.segments
    totals, pulls, in_stock = valuation.totals, valuation.pulls, valuation.in_stock
    margins, revenues, new_in_stock = valuation.margins, valuation.revenues, valuation.room
    items, stretches = choices.shape
    for _ in range(
        3 if surrogate.dynamic else 1
    ):  # totals and chances of stock depend on each other
        for t in range(stretches):
            for s in range(segments.shape[1]):
                totals[t, s], pulls[t, s] = segments[t, s, NO_PURCHASE], 0.0
        for item in range(items):
            for t in range(stretches):
                for s in range(segments.shape[1]):
                    totals[t, s] += (
                        demand[item, t, choices[item, t], WEIGHTS + s] * in_stock[item, t]
                    )
        for item in range(items):
            path = choices[item]
            revenues[item] = earned(
                surrogate, item, path, totals, in_stock, new_in_stock, margins[item]
            )
            for t in range(stretches):
                for s in range(segments.shape[1]):
                    weight = demand[item, t, path[t], WEIGHTS + s]
                    pulls[t, s] += segments[t, s, ARRIVALS] * weight * margins[item, t]
                    totals[t, s] += weight * (new_in_stock[t] - in_stock[item, t])
                in_stock[item, t] = new_in_stock[t]
    return revenues.sum()


@lean
def gain(
    surrogate: Surrogate,
    choices: Ints,
    valuation: Valuation,
    moved: Ints,
    paths: Ints,
    trial: Valuation,
    up_to_date: bool,
) -> float:
    """What giving the items `moved` these `paths` adds: exactly for them, linearly for the rest.

    `trial` gets the new totals and pulls, and a row for each of the moved items. Unless `valuation`
    is `up_to_date`, their present revenues are worked out again.
    """
    demand, segments = surrogate.demand, surrogate.segments
    totals, pulls = valuation.totals, valuation.pulls
    in_stock, margins = valuation.in_stock, valuation.margins
    new_totals, new_pulls = trial.totals, trial.pulls
    new_in_stock, new_margins = trial.in_stock, trial.margins
    added = 0.0
    for t in range(len(totals)):
        for s in range(totals.shape[1]):
            new_totals[t, s], new_pulls[t, s] = totals[t, s], pulls[t, s]
    for k, item in enumerate(moved):
        for t in range(len(totals)):
            for s in range(totals.shape[1]):
                old = demand[item, t, choices[item, t], WEIGHTS + s]
                new_totals[t, s] += (demand[item, t, paths[k, t], WEIGHTS + s] - old) * in_stock[
                    item, t
                ]
                new_pulls[t, s] -= segments[t, s, ARRIVALS] * old * margins[item, t]
    for step in range(2 * len(moved)):
        k, new = step // 2, step % 2
        if up_to_date and not new:
            added -= valuation.revenues[moved[k]]
            continue
        path, weights = (paths[k], new_totals) if new else (choices[moved[k]], totals)
        revenue = earned(
            surrogate, moved[k], path, weights, in_stock, new_in_stock[k], new_margins[k]
        )
        added += revenue if new else -revenue
    for t in range(len(totals)):
        for s in range(totals.shape[1]):
            moved_pull = 0.0
            for k, item in enumerate(moved):
                weight = demand[item, t, paths[k, t], WEIGHTS + s]
                new_totals[t, s] += weight * (new_in_stock[k, t] - in_stock[item, t])
                moved_pull += segments[t, s, ARRIVALS] * weight * new_margins[k, t]
            if new_totals[t, s] != totals[t, s]:
                added += new_pulls[t, s] * (1 / new_totals[t, s] - 1 / totals[t, s])
            new_pulls[t, s] += moved_pull
    return added
