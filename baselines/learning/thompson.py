"""Thompson sampling with inventory: TS-update of Ferreira, Simchi-Levi and Wang (2018).

Each period it draws every offer's mean demand d from its posterior, and solves

    maximise sum of revenue(S) x(S), with sum of d_i(S) x(S) <= stock_i / periods left, sum x <= 1.
"""

from typing import Any

import numpy as np

from baselines.learning.sparing import sparing, within_reach
from calendar_env.files.loading import Source
from calendar_env.policy import Policy
from calendar_env.policy.period_sales import PeriodSales
from calendar_env.problem.demand.counts import gamma_factor
from calendar_env.problem.features import PAPERS_SETTING, RULES, Supports
from calendar_env.problem.rules.book import choice_numbers
from calendar_env.spaces.actions import trimmed_offers
from calendar_env.support.arrays import Bools, Floats, Ints, Keys, share
from calendar_env.support.compiling import compiled
from calendar_env.support.streams import uniform, uniforms

MOST_ARMS = 128
MOST_SURPRISE = 4.0  # the prior's scale is at most this many times the best rate of sales seen


@compiled
def _best_shares(revenues: Floats, usage: Floats, allowance: Floats) -> Floats:
    """The shares x of a period with most `revenues @ x`, where `usage.T @ x <= allowance`.

    There is one such LP for each episode and period, and calling a solver would cost far more than
    these few steps of the simplex method.
    """
    arms, rows = len(revenues), len(allowance) + 1
    table, basis = np.zeros((rows + 1, arms + rows + 1)), np.arange(arms, arms + rows)
    for row in range(rows):
        table[row, arms + row], table[row, -1] = 1, 1
        for arm in range(arms):
            table[row, arm] = usage[arm, row] / allowance[row] if row < rows - 1 else 1.0
            table[rows, arm] = revenues[arm]
    least = 1e-12 * table[rows].max()
    for _ in range(20 * rows):
        entering, leaving, step = table[rows, :-1].argmax(), -1, np.inf
        if table[rows, entering] <= least:
            break
        for row in range(rows):
            if table[row, entering] > 1e-12 and table[row, -1] / table[row, entering] < step:
                leaving, step = row, table[row, -1] / table[row, entering]
        pivot, basis[leaving] = table[leaving, entering], entering
        for column in range(table.shape[1]):
            table[leaving, column] /= pivot
        for row in range(rows + 1):
            factor = table[row, entering] * (row != leaving)
            for column in range(table.shape[1]):
                table[row, column] -= factor * table[leaving, column]
    shares = np.zeros(arms + rows)
    for row in range(rows):
        shares[basis[row]] = table[row, -1]
    return shares[:arms]


@compiled
def _arm_shares(
    shapes: Floats, means: Floats, worths: Floats, allowances: Floats, keys: Keys, period: int
) -> Floats:
    """For each episode and group of items: sample the demand, and solve the LP for it."""
    episodes, groups, arms, items = shapes.shape
    shares = np.zeros((episodes, groups, arms))
    revenues = np.empty(arms)
    usage = np.empty((arms, items))
    for e in range(episodes):
        for g in range(groups):
            for arm in range(arms):
                revenues[arm] = 0
                for item in range(items):
                    usage[arm, item] = 0
                    if means[e, g, arm, item] > 0:
                        seed = uniform(keys[e], period, groups + (g * arms + arm) * items + item)
                        factor = gamma_factor(shapes[e, g, arm, item] ** -0.5, seed)
                        usage[arm, item] = means[e, g, arm, item] * factor
                        revenues[arm] += usage[arm, item] * worths[g, arm, item]
            shares[e, g] = _best_shares(revenues, usage, allowances[e, g])
    return shares


class Thompson(Policy):
    """`thompson`: sample each offer's demand from a posterior, and follow the LP for that sample.

    It uses no forecast, and takes demand to be the same all season. Each offer is an arm. With
    over 128 offers, each item has arms of its own: its prices.

    With `enforce_rules` the LP has only the arms that can still be reached, and see `sparing`.
    """

    supports = Supports("thompson", *PAPERS_SETTING, RULES)

    def __init__(self, instance: Source, enforce_rules: bool = False) -> None:
        super().__init__(instance)
        instance, family = self.instance, self.instance.family
        self._plans_with_rules = bool(self.keep_rules(enforce_rules).guard)
        at_a_loss = instance.worths < 0
        if family.has_at_most(MOST_ARMS):
            arms = family.listed_masks[~family.listed_masks[:, at_a_loss].any(axis=1)]
            self._items, self._masks = np.arange(instance.n_items)[None], arms[None]
        else:
            self._items = np.arange(instance.n_items)[:, None]
            choice_of = choice_numbers(instance)
            ranks = choice_of == np.arange(choice_of.max() + 1)[:, None]
            self._masks = (
                ranks & (instance.item_of == self._items)[:, None] & family.covers.any(axis=0)
            )
            self._masks &= ~at_a_loss
        places = np.broadcast_to(
            self._items[:, None], (*self._masks.shape[:2], self._items.shape[1])
        )
        counts, worths = (
            np.take_along_axis(instance.by_item(self._masks * per_product), places, 2)
            for per_product in (np.ones(instance.n_products), instance.worths)
        )
        self._offered, self._worths = counts > 0, share(worths, counts)
        self._pace = (instance.stock / instance.periods)[self._items][:, None]
        self.most_at_once = max(1, 2_000_000 // self._worths.size)
        self.begin(np.zeros(0, dtype=np.uint64))

    def begin(self, keys: Keys) -> None:
        self._episode_keys, self._arms = keys, np.zeros((len(keys), len(self._items)), np.int64)
        # By episode, group of items, arm and item. A step may be held for several periods.
        counts = np.zeros((4, len(keys), *self._worths.shape))
        self._steps, self._periods, self._sums, self._squares = counts

    def record_sales(self, seen: PeriodSales) -> None:
        # A sell-out is only a lower bound on demand, and that item has no more to decide.
        shown = (self.instance.by_item(seen.offers.astype(np.float64)) > 0) & ~seen.sold_out
        tried = (*np.indices(self._arms.shape), self._arms_played(seen.offers))
        self._steps[tried] += shown[:, self._items]
        self._periods[tried] += shown[:, self._items] * seen.periods
        self._sums[tried] += (seen.sales * shown)[:, self._items]
        self._squares[tried] += (seen.sales**2 * shown)[:, self._items] / seen.periods

    def _arms_played(self, offers: Bools) -> Ints:
        """Those drawn, unless the offer holds a product that was not asked for."""
        arms, rows = self._arms.copy(), np.flatnonzero((offers & ~self._drawn()).any(axis=1))
        agreement = np.einsum("ep,gap->ega", offers[rows] - 0.5, self._masks * 1.0)
        arms[rows] = agreement.argmax(axis=2)
        return arms

    def _drawn(self) -> Bools:
        return np.asarray(self._masks[np.arange(len(self._items)), self._arms].any(axis=1))

    def _scale(self) -> Floats:
        """Each item's likely sales in a period. Stock that cannot sell says nothing of them."""
        best = share(self._sums, self._periods).max(axis=2, keepdims=True)
        return np.where(best > 0, np.minimum(self._pace, MOST_SURPRISE * best), self._pace)

    def _lots(self, scale: Floats) -> Floats:
        """Each item's variance over its mean: its sales are like a Poisson count of such lots."""
        scatter = share(self._squares * self._periods, self._sums) - self._sums
        freedom = ((self._steps - 1) * (self._sums > 0)).sum(axis=2, keepdims=True)
        periods, sums, squares = (
            tally.sum(axis=2, keepdims=True) for tally in (self._periods, self._sums, self._squares)
        )
        # Two periods' worth of prior, from the scatter over all arms, so that it needs no unit.
        prior = np.maximum(share(squares, sums) - share(sums, periods), scale / 4 + 1e-300)
        return (2 * prior + scatter.sum(axis=2, keepdims=True)) / (2 + freedom)

    def offers(self, stock: Floats, period: int) -> Bools:
        if len(self._episode_keys) != len(stock):
            self.begin(self._keys(len(stock)))
        scale = self._scale()
        lots, left = self._lots(scale), stock[:, self._items]
        # The prior is exponential, with a mean of twice the scale.
        means = (lots + self._sums) / (share(lots, 2 * scale) + self._periods + 1e-300)
        means = np.where(self._offered & (left > 0)[:, :, None], means, 0)
        guard = self.guard if self._plans_with_rules else None
        if guard:
            guard.follow(period, len(stock))
            lost = np.einsum("ep,gap->ega", ~within_reach(guard) * 1.0, self._masks * 1.0)
            means[lost > 0] = 0
        allowances = np.where(left > 0, left / (self.instance.periods - period), 1)
        shapes = 1 + self._sums / lots
        arrays: Any = map(np.ascontiguousarray, (shapes, means, self._worths, allowances))
        shapes, means, worths, allowances = arrays
        shares = _arm_shares(shapes, means, worths, allowances, self._episode_keys, period)
        draws = uniforms(self._episode_keys, period, np.arange(len(self._items)))
        self._arms = (draws[..., None] < shares.cumsum(axis=2)).argmax(axis=2)
        wanted = self._drawn() & (stock > 0)[:, self.instance.item_of]
        if guard:
            wanted = sparing(guard, wanted, np.einsum("ega,gap->ep", shares, self._masks * 1.0))
        return self.posted(trimmed_offers(self.instance, wanted))
