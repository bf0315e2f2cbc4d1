"""Customers who remember prices or wait for them, as an automaton of each item's past.

An item's state is a window of prices, the most recent first. Under price memory they are its last
prices. Among customers who wait, the k-th is the lowest price of the last k periods, since whoever
came k periods ago and could afford that price has bought.
"""

import dataclasses
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from calendar_env.problem.checks import remembered_periods
from calendar_env.problem.instance import Instance, Phase, per_instance
from calendar_env.problem.items import Item
from calendar_env.problem.rules.book import as_calendar, by_choice
from calendar_env.support.arrays import Bools, Floats, Ints, share

LARGEST_EXPONENT = 30.0


def has_lags(instance: Instance) -> bool:
    return any(item.memory and any(item.memory.lags) for item in instance.items)


def waits(instance: Instance) -> bool:
    return instance.phases[0].demand.waits


@per_instance
def remembers(instance: Instance) -> bool:
    """Whether earlier prices may move demand, by memory or by waiting."""
    return has_lags(instance) or waits(instance)


@per_instance
def has_foresight(instance: Instance) -> bool:
    if not waits(instance):
        return False
    groups = cohorts(instance)
    return bool((groups.arrival * groups.patience * groups.foresight).any())


@per_instance
def forgetful(instance: Instance) -> Instance:
    """The instance in which nobody remembers or waits."""
    if not waits(instance) and not any(item.memory for item in instance.items):
        return instance
    plain = dataclasses.replace(
        instance,
        items=tuple(dataclasses.replace(item, memory=None) for item in instance.items),
        phases=tuple(Phase(p.periods, p.demand.without_waiting()) for p in instance.phases),
    )
    vars(plain)["_made_from"] = instance
    return plain


def before_forgetting(instance: Instance) -> Instance:
    """The instance that `forgetful` made this one from, or else itself."""
    return vars(instance).get("_made_from", instance)


def first_window(item: Item, length: int) -> tuple[float, ...]:
    before = (item.memory and item.memory.before) or ()
    return (*reversed(before), *(max(item.prices),) * length)[:length]


def _factors(item: Item, windows: Floats, prices: Floats, lags: Any = None) -> Floats:
    """The last axis of `windows` goes with the lags, and the others with `prices`."""
    if item.memory is None:
        return np.ones(np.broadcast_shapes(windows.shape[:-1], prices.shape))
    weights = np.array(item.memory.lags if lags is None else lags)[: windows.shape[-1]]
    x = np.log(windows / prices[..., None]) @ weights
    exponents = np.where(x < 0, item.memory.loss_aversion * x, x)
    return np.exp(exponents.clip(-LARGEST_EXPONENT, LARGEST_EXPONENT))


def factors_along(item: Item, prices: Floats, lags: Any = None) -> Floats:
    """The factor on demand in each period, for any path of prices. NaN is off."""
    if item.memory is None or not item.memory.lags:
        return np.ones(len(prices))
    length, posted = len(item.memory.lags), np.nan_to_num(prices, nan=max(item.prices))
    history = np.append(first_window(item, length)[::-1], posted).clip(1e-300)
    windows = np.lib.stride_tricks.sliding_window_view(history[:-1], length)[:, ::-1]
    return _factors(item, windows, history[length:], lags)


@lru_cache(maxsize=256)
def _windows(
    posted: tuple[float, ...], first: tuple[float, ...], lowest: bool
) -> tuple[Floats, Ints]:
    """Every window that can follow `first`, and the number of the one after each posted price."""
    windows, number, following = [first], {first: 0}, []
    for window in windows:  # it grows as windows are found
        row = []
        for price in posted:
            older = [min(price, earlier) for earlier in window] if lowest else window
            later = (price, *older)[: len(first)]
            if later not in number:
                number[later] = len(windows)
                windows.append(later)
            row.append(number[later])
        following.append(row)
    return np.array(windows).reshape(len(windows), len(first)), np.array(following)


class Recall(NamedTuple):
    """Arrays by item and state. State 0 is the first, and choice 0 is off."""

    following: Ints  # by choice too: the next state
    factors: Floats  # by choice too: on the item's demand
    windows: Floats  # by place in the window too; infinite where there is no price
    shown: Any  # `windows` as float32 shares of the top price, with 0 for none
    lengths: Ints  # by item alone: of its window

    def after(self, states: Ints, choices: Ints) -> Ints:
        """Both are by episode and item."""
        return self.following[np.arange(len(self.lengths)), states, choices]

    def observed(self, states: Ints) -> Any:
        """A row for each episode, with every item's window."""
        in_use = np.arange(self.shown.shape[2]) < self.lengths[:, None]
        return self.shown[np.arange(len(self.lengths)), states][:, in_use]


@per_instance
def recall(instance: Instance) -> Recall:
    lengths, lowest, machines = remembered_periods(instance), waits(instance), []
    for item, length in zip(instance.items, lengths, strict=True):
        first = (math.inf,) * length if lowest else first_window(item, length)
        posted = (math.inf if lowest else max(item.prices), *item.prices)
        machines.append((np.array(posted), *_windows(posted, first, lowest)))
    states = max(len(windows) for _, windows, _ in machines)
    shape = instance.n_items, states, max(len(posted) for posted, *_ in machines)
    following, factors = np.zeros(shape, np.int64), np.ones(shape)
    windows = np.full((instance.n_items, states, max(lengths)), np.inf)
    for index, (prices, its_windows, its_following) in enumerate(machines):
        count, length = its_windows.shape
        following[index, :count, : len(prices)] = its_following
        windows[index, :count, :length] = its_windows
        if length and not lowest:
            its_factors = _factors(instance.items[index], its_windows[:, None], prices)
            factors[index, :count, : len(prices)] = its_factors
    tops = np.array([max(item.prices) for item in instance.items])[:, None, None]
    shown = share(np.nan_to_num(windows, posinf=0), tops).clip(max=1).astype(np.float32)
    return Recall(following, factors, windows, shown, np.array(lengths))


@per_instance
def remembered_width(instance: Instance) -> int:
    """How many numbers the remembered prices add to an observation."""
    return sum(remembered_periods(instance))


def choices_in(instance: Instance, offers: Bools) -> Ints:
    """By row of `offers` and item."""
    return np.asarray(by_choice(instance, offers, False, False).argmax(axis=-1))


@per_instance
def ladders(instance: Instance) -> Floats:
    """Prices by item and choice; infinite for off, and where there is no such choice."""
    return np.asarray(by_choice(instance, instance.prices, np.inf, np.inf))


class Cohorts(NamedTuple):
    """A cohort is one segment's arrivals in one period. Arrays are by period and segment."""

    arrival: Floats
    value: Floats
    item: Ints
    patience: Ints
    foresight: Floats


@per_instance
def cohorts(instance: Instance) -> Cohorts:
    by_phase: list[Sequence[Any]] = [vars(phase.demand)["segments"] for phase in instance.phases]
    table = np.zeros((len(Cohorts._fields), len(by_phase), max(1, *map(len, by_phase))))
    for phase, segments in enumerate(by_phase):
        for place, segment in enumerate(segments):
            table[:, phase, place] = [getattr(segment, field) for field in Cohorts._fields]
    arrival, value, item, patience, foresight = np.ascontiguousarray(table[:, instance.phase_of])
    return Cohorts(arrival, value, item.astype(np.int64), patience.astype(np.int64), foresight)


@per_instance
def patient_means(instance: Instance) -> Floats:
    """Mean demand by period, item, state and choice, if customers buy once they can afford to."""
    groups, windows, prices = cohorts(instance), recall(instance).windows, ladders(instance)
    means = np.zeros((instance.periods, *recall(instance).following.shape))
    for came, segment in np.argwhere(groups.arrival > 0).tolist():
        arrival, value, item, patience, _ = (field[came, segment] for field in groups)
        asking, stay = arrival * (prices[item] <= value), min(patience, instance.periods - came - 1)
        means[came, item] += asking
        still_there = value < windows[item, :, :stay].T
        means[came + 1 : came + 1 + stay, item] += still_there[:, :, None] * asking
    return means


def states_along(instance: Instance, choices: Ints) -> Ints:
    """Both are by item and period. A state is that at the period's start."""
    automaton, states = recall(instance), np.zeros(choices.shape, np.int64)
    for period in range(1, choices.shape[1]):
        states[:, period] = automaton.after(states[:, period - 1], choices[:, period - 1])
    return states


def levels_along(instance: Instance, choices: Ints) -> Floats:
    """Memory's factor on each product's demand under a calendar, by period."""
    items = np.arange(instance.n_items)[:, None]
    factors = recall(instance).factors[items, states_along(instance, choices), choices]
    return factors.T[:, instance.item_of]


def unrolled(instance: Instance, choices: Ints) -> Instance:
    """An instance without memory, in which this calendar meets the demand that it does with it."""
    offers = instance.family.masks(as_calendar(instance, choices))
    periods = zip(instance.phase_of, offers, levels_along(instance, choices), strict=True)
    demands: list[Any] = [instance.phases[k].demand.scaled_apart(*rest) for k, *rest in periods]
    return dataclasses.replace(forgetful(instance), phases=tuple(Phase(1, d) for d in demands))
