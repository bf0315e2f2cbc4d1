"""The exact Bayesian dynamic program of one item with Poisson demand at an unknown level.

Demand is Poisson(L mu), where mu is the forecast and L is one of a few equally likely levels. After
n units are sold against a total forecast m, the chance of L is proportional to L^n exp(-L m). So
the period, the stock, m and the state of any rules are all that a seller knows, and

    Q_t(x, m, S) = sum over L of P(L | n, m) E[ worth x sales + V_(t+1)(x - sales, m + mu(S)) ].

With one level, this is the ordinary dynamic program.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax
from scipy.stats import poisson

from calendar_env.evaluation.engine.lattice import any_depletions
from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.automata import CLOSED, automata
from calendar_env.problem.truths import at_levels, levels_for
from calendar_env.support.arrays import Floats
from policies.offers.best import listed_means

MOST_STOCK, MOST_VALUES = 500, 20_000_000
MOST_TOTALS, FEWEST_TOTALS = 400, 40  # values of m that are kept in a period


class ChoiceValues(NamedTuple):
    """Q by period, past, stock, total forecast and listed offer. It is NaN where rules forbid.

    The totals of period t are evenly spaced from 0 to `highest[t]`.
    """

    table: Floats
    highest: Floats

    def at(self, period: int, past: int, stock: float, total: float) -> Floats:
        """By listed offer."""
        rows = self.table[period, past, round(stock)]
        return _between(rows[None], total / (self.highest[period] or 1))[0]

    def thinned(self, totals: int) -> "ChoiceValues":
        places = np.linspace(0, 1, totals)
        return self._replace(table=np.stack([_between(self.table, p) for p in places], axis=3))


def _between(values: Floats, share: float) -> Floats:
    """Along the last axis but one, at this share of its length."""
    place = min(share, 1) * (values.shape[-2] - 1)
    low, high = math.floor(place + 1e-9), math.ceil(place - 1e-9)
    return values[..., low, :] + (place - low) * (values[..., high, :] - values[..., low, :])


def _is_poisson(truth: Instance) -> bool:
    offers, no_cap = truth.family.listed_masks, np.full(1, 1e12)
    return any_depletions(truth)[0].counted and all(
        np.allclose(*phase.demand.moments(offers, truth.item_of, no_cap), rtol=1e-6)
        for phase in truth.phases
    )


def choice_values(instance: Instance, error: float) -> ChoiceValues | None:
    """None unless there is one item, at one price at a time, with Poisson demand and few units."""
    stock, family = instance.stock[0], instance.family
    simple = instance.n_items == 1 and instance.separates and family.largest == 1
    if not simple or stock % 1 or stock > MOST_STOCK or not _is_poisson(instance):
        return None
    truths = at_levels(instance, error) if error else (instance,)
    levels, units = levels_for(error, len(truths)), np.arange(int(stock) + 1)
    means = np.array([listed_means(instance, k).sum(axis=1) for k in instance.phase_of])
    choices = [offer[0] + 1 if offer else 0 for offer in family.listed]
    next_past = np.zeros((instance.periods, 1, len(choices)), int)
    if instance.has_rules:
        next_past = automata(instance).later[0][..., choices]
    room = MOST_VALUES // (next_past.size * len(units))
    totals = min(MOST_TOTALS, room) if error else min(room, 1)
    if totals < (FEWEST_TOTALS if error else 1) or not _is_poisson(truths[-1]):
        return None
    highest = np.append(0, means.max(axis=1).cumsum())
    table = np.full((*next_past.shape[:2], len(units), totals, len(choices)), np.nan)
    later = np.zeros((next_past.shape[1], len(units), totals))
    sold = units[:, None] - units  # from each stock to each other
    for period in reversed(range(instance.periods)):
        so_far = np.linspace(0, highest[period], totals)
        logs = (stock - units)[:, None, None] * np.log(levels) - np.outer(so_far, levels)
        belief = softmax(logs, axis=2)
        for number, (offer, mean) in enumerate(zip(family.listed, means[period], strict=True)):
            shares = (so_far + mean) / (highest[period + 1] or 1)
            ahead = np.stack([_between(later[..., None], s)[..., 0] for s in shares], axis=-1)
            values = np.zeros_like(later)
            for level, chance in zip(levels, np.moveaxis(belief, 2, 0), strict=True):
                moves = np.tril(poisson.pmf(units, level * mean)[sold])
                moves[:, 0] = poisson.sf(units - 1, level * mean)  # it sells out
                earned = instance.worths[list(offer)].sum() * (moves * sold).sum(axis=1)
                values += chance * (earned[:, None] + moves @ ahead)
            is_open = next_past[period, :, number] != CLOSED
            table[period, is_open, ..., number] = values[next_past[period, is_open, number]]
        later = np.nan_to_num(np.fmax.reduce(table[period], axis=-1))
    return ChoiceValues(table + (instance.salvages[0] * units)[:, None, None], highest)
