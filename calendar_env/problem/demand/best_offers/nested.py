"""Under nested logit: a good offer by local search, and a bound on the best."""

import itertools
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from calendar_env.problem.demand.best_offers.listing import Wanted
from calendar_env.problem.demand.nests import Nesting, nested_choices
from calendar_env.problem.demand.tastes import Tastes
from calendar_env.problem.offers import OfferFamily
from calendar_env.support.arrays import Bools, Floats, Ints, first_best
from calendar_env.support.compiling import compiled, lean

GAIN = 1e-11  # relative
RANK_RATIO, RANKS = 30.0, 8  # for the search alone, a ranking is a logit with such weights
SIZE, WEIGHT, EARNED, PULL, PAID = range(5)  # the pages of `_Shelf.sums`


class _Shelf(NamedTuple):
    """An offer that is being changed, with what it takes to value it at once."""

    offer: Bools
    margins: Floats
    holder: Ints  # by group: its product on offer, or -1
    sums: Floats  # by page, segment and nest


@lean
def _switch(tastes: Tastes, nesting: Nesting, group_of: Ints, shelf: _Shelf, product: int) -> None:
    """Put a product on offer, or take it off. -1 is no product."""
    if product < 0:
        return
    sign, sums = -1 if shelf.offer[product] else 1, shelf.sums
    shelf.offer[product], shelf.holder[group_of[product]] = sign > 0, product if sign > 0 else -1
    for s in range(len(tastes.arrival)):
        weight, nest = tastes.weights[s, product], nesting.nest_of[s, product]
        if weight > 0:
            sums[SIZE, s, nest] += sign
            sums[WEIGHT, s, nest] += sign * weight
            sums[EARNED, s, nest] += sign * weight * shelf.margins[product]
            if sums[SIZE, s, nest] == 0:  # no rounding is left behind
                sums[WEIGHT, s, nest] = sums[EARNED, s, nest] = 0.0
            total = max(sums[WEIGHT, s, nest] + nesting.no_purchase[s, nest], 0.0)
            pull = sums[PULL, s, nest] = math.pow(total, nesting.dissimilarity[s, nest])
            sums[PAID, s, nest] = pull * sums[EARNED, s, nest] / total if total else 0.0


@lean
def _value(tastes: Tastes, shelf: _Shelf) -> float:
    value = 0.0
    for s in range(len(tastes.arrival)):
        paid, pull = 0.0, tastes.no_purchase[s]
        for nest in range(shelf.sums.shape[2]):
            paid, pull = paid + shelf.sums[PAID, s, nest], pull + shelf.sums[PULL, s, nest]
        value += tastes.arrival[s] * paid / pull if pull > 0 else 0.0
    return value


@compiled
def _dearest_few(
    tastes: Tastes, nesting: Nesting, group_of: Ints, largest: int, shelf: _Shelf, members: Ints
) -> None:
    """Offer the best count of a nest's `members`, which are in order of margin."""
    for product in members:
        if shelf.offer[product]:
            _switch(tastes, nesting, group_of, shelf, product)
    room, most = largest - np.count_nonzero(shelf.offer), _value(tastes, shelf)
    added = kept = 0
    order = np.empty(len(members), np.int64)
    for product in members:
        if added < room and shelf.holder[group_of[product]] < 0:
            _switch(tastes, nesting, group_of, shelf, product)
            order[added], added = product, added + 1
            value = _value(tastes, shelf)
            if value > most + GAIN * abs(most):
                most, kept = value, added
    for product in order[kept:added]:
        _switch(tastes, nesting, group_of, shelf, product)


@compiled
def _climb(
    tastes: Tastes, nesting: Nesting, group_of: Ints, largest: int, shelf: _Shelf, usable: Ints
) -> None:
    """Add, drop or swap a product for as long as that gains."""
    most, improved = _value(tastes, shelf), True
    while improved:
        improved = False
        for leaving in np.append(-1, np.flatnonzero(shelf.offer)):
            if leaving >= 0 and not shelf.offer[leaving]:
                continue
            _switch(tastes, nesting, group_of, shelf, leaving)
            best, value, full = leaving, _value(tastes, shelf), shelf.offer.sum() >= largest
            if value > most + GAIN * abs(most):
                best, most = -1, value
            for coming in usable:
                if not full and shelf.holder[group_of[coming]] < 0:
                    _switch(tastes, nesting, group_of, shelf, coming)
                    value = _value(tastes, shelf)
                    if value > most + GAIN * abs(most):
                        best, most = coming, value
                    _switch(tastes, nesting, group_of, shelf, coming)
            _switch(tastes, nesting, group_of, shelf, best)
            improved |= best != leaving


@compiled
def _search(
    tastes: Tastes,
    nesting: Nesting,
    group_of: Ints,
    largest: int,
    margins: Floats,
    usable: Bools,
    starts: Bools,
    by_nest: bool,
) -> Bools:
    offers = np.zeros(margins.shape, np.bool_)
    nest_of = nesting.nest_of[tastes.arrival.argmax()]
    for row in range(len(margins)):
        sums = np.zeros((5, *nesting.no_purchase.shape))
        sums[PULL] = nesting.no_purchase**nesting.dissimilarity
        shelf = _Shelf(offers[row], margins[row], np.full(group_of[-1] + 1, -1), sums)
        order = np.argsort(-margins[row], kind="mergesort")
        order = order[usable[row][order]]
        for product in np.flatnonzero(starts[row] & usable[row]):
            _switch(tastes, nesting, group_of, shelf, int(product))
        for _ in range(4 * by_nest):
            for nest in range(sums.shape[2]):
                members = order[nest_of[order] == nest]
                _dearest_few(tastes, nesting, group_of, largest, shelf, members)
        _climb(tastes, nesting, group_of, largest, shelf, order)
    return offers


def good_nested_offers(
    tastes: Tastes, nesting: Nesting, family: OfferFamily, wanted: Wanted
) -> Bools:
    places = tastes.weights.max(axis=1, keepdims=True) - tastes.weights
    as_logit = (tastes.weights > 0) * RANK_RATIO ** np.maximum(RANKS - places, 1)
    logits = tastes._replace(
        weights=np.where(tastes.ranked[:, None], as_logit, tastes.weights),
        no_purchase=tastes.no_purchase + tastes.ranked,
    )
    margins, candidates = np.array(wanted.margins, float, order="C"), []
    nothing = np.zeros(margins.shape, dtype=bool)
    starts = [] if wanted.start is None else [(nothing | wanted.start, False)]
    if wanted.thorough or not starts:
        starts += [(nothing, True), (nothing, False)][: 1 + wanted.thorough]
    for cover, (start, by_nest) in itertools.product(family.covers, starts):
        usable = nothing | cover & (True if wanted.available is None else wanted.available)
        shape = family.group_of.copy(), family.largest
        candidates.append(_search(logits, nesting, *shape, margins, usable, start, by_nest))
    means = np.array(
        [tastes.arrival @ nested_choices(tastes, nesting, offers) for offers in candidates]
    )
    return np.array(candidates)[
        first_best((means * margins).sum(axis=2).T), np.arange(len(margins))
    ]


def _steps(weights: Floats, margins: Floats, group_of: Ints) -> tuple[Floats, Floats]:
    """The most that a nest can earn for its weight, were products divisible: widths and slopes."""
    steps = []
    for group in np.unique(group_of):
        group_weights = weights[group_of == group]
        earned, weight, value = group_weights * margins[group_of == group], 0.0, 0.0
        while (heavier := np.flatnonzero(group_weights > weight)).size:
            slopes = (earned[heavier] - value) / (group_weights[heavier] - weight)
            corner = heavier[slopes.argmax()]
            steps.append((group_weights[corner] - weight, slopes.max()))
            weight, value = group_weights[corner], earned[corner]
    widths, slopes = np.array(sorted(steps, key=lambda step: -step[1])).reshape(-1, 2).T
    return widths, slopes


def _surplus(widths: Floats, slopes: Floats, power: float, base: float, target: float) -> float:
    """The highest V ** (power - 1) * (earned - target * V), where V is `base` plus the weight."""
    lows = base + widths.cumsum() - widths
    # On a step, earned - target * V is offsets + rises * V.
    offsets, rises = (widths * slopes).cumsum() - slopes * (lows + widths), slopes - target
    turning = -offsets * (power - 1) / np.where(rises == 0, np.inf, rises * power)
    totals = np.array([lows + widths, turning.clip(lows, lows + widths)]).clip(1e-300)
    values = totals**power * (offsets / totals * (lows > 0) + rises)
    return float(values.max(initial=-target * base**power))


def nested_bound(tastes: Tastes, nesting: Nesting, family: OfferFamily, margins: Floats) -> float:
    """What a period would earn if each segment had its own offer, of divisible products."""
    total = 0.0
    for s, weights in enumerate(tastes.weights):
        low, high = 0.0, margins[weights > 0].max(initial=0)
        nests = []
        for nest, power in enumerate(nesting.dissimilarity[s]):
            in_nest = (nesting.nest_of[s] == nest) & (weights > 0)
            widths, slopes = _steps(weights[in_nest], margins[in_nest], family.group_of[in_nest])
            nests.append(partial(_surplus, widths, slopes, power, nesting.no_purchase[s, nest]))
        for _ in range(0 if tastes.ranked[s] else 45):
            target = (low + high) / 2
            surplus = sum(surplus_at(target) for surplus_at in nests)
            reached = not surplus <= target * tastes.no_purchase[s]
            low, high = (target, high) if reached else (low, target)
        total += tastes.arrival[s] * high
    return float(total)
