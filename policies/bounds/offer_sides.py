"""The side of the bound that picks each period's offer, as if it had no past.

Each item is paid a fee for its choice, which the offer pays back. Fees are the demand's
linearisation, `slopes * margins + offsets`, plus a correction that the search finds. Arrays are by
row, item and choice, where a row is a period, or one segment in a period.
"""

from typing import Any

import numpy as np

from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.book import by_choice, rulebook
from calendar_env.problem.rules.feasibility import fits_together
from calendar_env.problem.rules.guard import listed_choices
from calendar_env.support.arrays import Floats, Ints
from policies.bounds.logit_periods import soft_logit_periods
from policies.lp.solution import bid_margins, solve_lp
from policies.offers.best import listed_means

MOST_SEGMENTS, MOST_LISTED_CELLS = 6, 500_000
RANGES = 20


def _periods_of(instance: Instance, phase: int) -> Ints:
    return np.flatnonzero(np.equal(instance.phase_of, phase))


def _likeliest(instance: Instance, phase: int) -> Any:
    lottery = solve_lp(instance).lotteries[phase]
    return instance.family.masks([max(lottery, key=lottery.__getitem__)])[0]


class LinearSide:
    """Items earn their linearisation. That is `proved` where they do not affect each other."""

    corrected = False

    def __init__(self, instance: Instance, phases: list[int]) -> None:
        family, demands = instance.family, [instance.phases[k].demand for k in phases]
        self.proved = all(demand.keeps_items_apart(instance.item_of) for demand in demands)
        if self.proved or family.is_small:
            alone = family.masks(family.rungs if instance.splits else family.singles)
            rates = [demand.mean(alone).sum(axis=0) for demand in demands]
        else:
            pairs = zip(phases, demands, strict=True)
            rates = [demand.beside(_likeliest(instance, k), family.group_of) for k, demand in pairs]
        self._set(instance, phases, np.array(rates))

    def _set(self, instance: Instance, phases: list[int], rates: Floats) -> None:
        """From each product's rate of demand, a row for each of `phases`."""
        periods = [_periods_of(instance, phase) for phase in phases]
        self.periods, self._counts = np.concatenate(periods), list(map(len, periods))
        self.slopes = self._by_row(instance, rates)
        self.offsets = np.zeros(self.slopes.shape)

    def _by_row(self, instance: Instance, by_product: Floats) -> Floats:
        return by_choice(instance, by_product, 0, 0).repeat(self._counts, axis=0)

    def focus(self, fineness: int) -> None:
        """Spend more care where the best offers have been found to lie."""

    def best(self, margins: Floats, fees: Floats, softness: Floats) -> tuple[float, Floats, Floats]:
        """No less than the best offers earn after fees; its slope in `margins`; their choices."""
        raise NotImplementedError


class ListedSide(LinearSide):
    """Every offer is tried."""

    corrected = proved = True

    def __init__(self, instance: Instance, phases: list[int]) -> None:
        family, choices = instance.family, listed_choices(instance)
        alone = [family.number_of[single] for single in family.singles]
        means = np.array([listed_means(instance, phase) for phase in phases])
        self._set(instance, phases, means[:, alone].sum(axis=1))
        self._means = by_choice(instance, means, 0, 0).reshape(*means.shape[:2], -1)
        self._takes = np.eye(self.slopes.shape[2])[choices.T].reshape(len(choices.T), -1)
        self._fits = fits_together(rulebook(instance), range(instance.n_items), choices)
        self._hidden = family.without_item.T if instance.substitution == "dynamic" else ()

    def best(self, margins: Floats, fees: Floats, softness: Floats) -> tuple[float, Floats, Floats]:
        earned, soft = self._means @ margins.ravel(), softness.mean()
        shown = np.broadcast_to(np.arange(earned.shape[1]), earned.shape)
        for smaller in self._hidden:  # customers may see any part of the offer
            better = earned[:, smaller] > earned
            earned = np.where(better, earned[:, smaller], earned)
            shown = np.where(better, shown[:, smaller], shown)
        scores = earned.repeat(self._counts, axis=0) - fees.reshape(len(fees), -1) @ self._takes.T
        scores = np.where(self._fits, scores, -np.inf)
        top = scores.max(axis=1, keepdims=True)
        weights = np.exp((scores - top) / soft)
        chances = weights / weights.sum(axis=1, keepdims=True)
        by_phase = np.add.reduceat(chances, np.cumsum([0, *self._counts[:-1]]))
        sales = np.einsum(
            "ko,koj->j", by_phase, np.take_along_axis(self._means, shown[..., None], 1)
        )
        value = top.sum() + soft * np.log(weights.sum(axis=1)).sum()
        return value, sales.reshape(margins.shape), (chances @ self._takes).reshape(fees.shape)


class LogitSide(LinearSide):
    """Each logit segment has an offer of its own, which the fees bring into line."""

    corrected = proved = True

    def __init__(self, instance: Instance, phases: list[int]) -> None:
        margins = bid_margins(instance).clip(0)
        owners: list[int] = []
        segments: list[Any] = []
        for phase in phases:
            tastes: Any = instance.phases[phase].demand.tastes(instance.n_products)
            usual = _likeliest(instance, phase)
            owners += [phase] * len(tastes.arrival)
            usuals = tastes.weights @ usual, tastes.weights @ (usual * margins)
            segments += zip(
                tastes.arrival, tastes.no_purchase, *usuals, tastes.weights, strict=True
            )
        arrival, no_purchase, offered, earned, weights = map(np.array, zip(*segments, strict=True))
        total = no_purchase + np.maximum(offered, weights.max(axis=1)) + 1e-300
        rates, centres = weights * (arrival / total)[:, None], earned / total
        self._set(instance, owners, rates)
        self.offsets = -self._by_row(instance, rates * centres[:, None])
        self._arrivals, self._no_purchases, self._centres, self._usual = (
            by_phase.repeat(self._counts)
            for by_phase in (arrival, no_purchase, centres, arrival / total)
        )
        self._weights = self._by_row(instance, weights)
        self._missing = np.where(np.isnan(rulebook(instance).prices), np.inf, 0)
        self._highest = 1.02 * np.abs(instance.worths).max() + 1e-300
        self._dynamic = instance.substitution == "dynamic"
        self._edges = np.tile(np.linspace(0, self._highest, RANGES + 1), (len(self.periods), 1))
        self._multipliers = self._usual[:, None].repeat(RANGES, axis=1)

    def focus(self, fineness: int) -> None:
        centres = self._centres[:, None]
        near = 0.05 * centres + 1e-3 * self._highest
        low, high = np.arcsinh(-centres / near), np.arcsinh((self._highest - centres) / near)
        edges = centres + near * np.sinh(
            low + (high - low) * np.linspace(0, 1, fineness * RANGES + 1)
        )
        edges[:, 0], edges[:, -1] = 0, self._highest
        rows = zip(edges, self._edges, self._multipliers, strict=True)
        known = np.array([np.interp(new[1:], old[1:], heights) for new, old, heights in rows])
        usual = self._usual[:, None]
        self._edges, self._multipliers = edges, known.clip(usual / 100, usual * 100)

    def best(self, margins: Floats, fees: Floats, softness: Floats) -> tuple[float, Floats, Floats]:
        weights, fees, width = self._weights, fees + self._missing, margins.shape[1]
        if self._dynamic:  # each choice is a second option too, in which customers do not see it
            weights, fees = np.dstack([weights, 0 * weights]), np.dstack([fees, fees])
            margins = np.hstack([margins, margins])
        value, sales, taken = soft_logit_periods(
            self._arrivals,
            self._no_purchases,
            weights,
            margins,
            fees,
            self._edges,
            self._multipliers,
            self._centres,
            softness,
        )
        return value, sales[:, :width], taken.reshape(*taken.shape[:2], -1, width).sum(axis=2)


def _side_for(instance: Instance, phase: int) -> tuple[type[LinearSide], bool]:
    demand = instance.phases[phase].demand
    if demand.keeps_items_apart(instance.item_of):
        return LinearSide, True
    if instance.family.has_at_most(min(4096, MOST_LISTED_CELLS // instance.periods)):
        return ListedSide, False
    tastes = demand.tastes(instance.n_products)
    logit = tastes is not None and not tastes.ranked.any() and len(tastes.ranked) <= MOST_SEGMENTS
    return LogitSide if logit else LinearSide, False


def offer_sides(instance: Instance) -> list[LinearSide]:
    """Between them they have every period."""
    groups: dict[tuple[type[LinearSide], bool], list[int]] = {}
    for phase in range(len(instance.phases)):
        groups.setdefault(_side_for(instance, phase), []).append(phase)
    return [kind(instance, phases) for (kind, _), phases in groups.items()]
