"""Calendars for a network, on a model in which its resources run out independently."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import as_offer
from calendar_env.problem.rules.automata import automata
from calendar_env.problem.rules.book import by_choice, choice_numbers
from calendar_env.problem.rules.guard import guarded_calendar
from calendar_env.spaces.actions import trimmed_offers
from calendar_env.support import budgets
from calendar_env.support.arrays import Bools, Floats
from policies.algorithms.alg1_stationary_draws import FollowLP
from policies.bounds.paths import soft_paths
from policies.lp.solution import solve_lp
from policies.offers.best import best_offers
from policies.search.annealing import GAIN, anneal
from policies.search.context import SearchContext
from policies.values.independent_resources import IndependentResources

SWEEPS, FEWEST_SWEEPS = 400, 20

PATIENCE = 20  # sweeps without a gain
FIRST_SHARE = 0.05  # of the periods, whose offers a sweep chooses afresh


class _ResourceWalk:
    """A step gives the periods that gain most their best offers at the present margins.

    It needs no heat. Too many periods at once would overshoot, so their count shrinks after a loss
    and grows after a gain.
    """

    def __init__(self, instance: Instance, start: Calendar, rng: np.random.Generator) -> None:
        self._instance, self._rng, self.model = instance, rng, IndependentResources(instance)
        self._periods, self._offers = np.arange(instance.periods), instance.family.masks(start)
        self._rates = self.model.rates(self._offers, self._periods)
        self.revenue, self._margins = self.model.revenue(self._rates), self.model.margins()
        self._count, self._losses = FIRST_SHARE * instance.periods, 0

    def place(self) -> Bools:
        return self._offers

    @cached_property
    def _demand_alone(self) -> Floats:
        """By period and product."""
        instance = self._instance
        singles = instance.family.masks(instance.family.singles)
        by_phase = [phase.demand.mean(singles).sum(axis=0) for phase in instance.phases]
        return np.array(by_phase)[list(instance.phase_of)]

    def _trial(self) -> tuple[Bools, Floats]:
        """Other offers, and their rates of demand."""
        periods, margins = len(self._periods), self._margins
        if self._instance.has_rules:
            payoffs, share = margins * self._demand_alone, self._count / periods
            offers = _some_new_paths(self._instance, self._offers, payoffs, share, self._rng)
            return offers, self.model.rates(offers, self._periods)
        drawn = np.flatnonzero(self._rng.random(periods) < 0.3 + 10 / periods)
        wanted = self.model.best_offers(margins[drawn], drawn)
        asked, offers, rates = (
            self.model.rates(wanted, drawn),
            self._offers.copy(),
            self._rates.copy(),
        )
        gains = ((asked - rates[drawn]) * margins[drawn]).sum(axis=1)
        taken = np.argsort(-gains)[: max(1, round(self._count))]
        offers[drawn[taken]], rates[drawn[taken]] = wanted[taken], asked[taken]
        return offers, rates

    def step(self, heat: float) -> bool:
        offers, rates = self._trial()
        if (revenue := self.model.revenue(rates)) > self.revenue + GAIN * abs(self.revenue):
            self._offers, self._rates, self.revenue = offers, rates, revenue
            self._margins, self._losses = self.model.margins(), 0
            self._count = min(1.2 * self._count, len(self._periods) / 4)
        else:
            self._count, self._losses = max(self._count / 2, 1), self._losses + 1
        return self._losses < PATIENCE


def search_by_resources(context: SearchContext) -> list[Calendar]:
    instance, runs = context.instance, FollowLP(context.valuer.instance).schedule
    start = context.in_hand or tuple(max(lottery, key=lottery.__getitem__) for lottery in runs)
    walk = _ResourceWalk(instance, start, context.rng)
    sweeps = context.effort * min(SWEEPS, budgets.NETWORK_SEARCH / walk.model.seconds)
    sweeps /= 4 if instance.has_rules else 1
    return [tuple(map(as_offer, anneal(walk, [0.0] * max(int(sweeps), FEWEST_SWEEPS))[1]))]


def _some_new_paths(
    instance: Instance, offers: Bools, payoffs: Floats, share: float, rng: np.random.Generator
) -> Bools:
    """Some items take the best path that their own rules allow, and the guard sees to the rest."""
    tables, softness = (
        automata(instance),
        np.full(instance.n_items, 1e-9 * np.abs(payoffs).max() + 1e-300),
    )
    by_item = by_choice(instance, payoffs * rng.lognormal(0, 0.05, payoffs.shape), 0, 0)
    taken = soft_paths(tables.later, tables.reached, tables.kind_of, by_item, softness)[1]
    paths = taken.argmax(axis=2)[:, instance.item_of] == choice_numbers(instance)
    moved = rng.permutation(instance.n_items) < max(1, share * instance.n_items)
    wanted = trimmed_offers(instance, np.where(moved[instance.item_of], paths, offers))
    return instance.family.masks(guarded_calendar(instance, tuple(map(as_offer, wanted))))


def steady_offers(instance: Instance, keeps_rules: Callable[[Bools], bool]) -> Bools:
    """Promising offers to hold all season: by the LP's bid prices, and then switching products."""
    model, family, every = (
        IndependentResources(instance),
        instance.family,
        np.arange(instance.periods),
    )
    scarcity = instance.cost_by_product(solve_lp(instance).bid_prices - instance.salvages)
    margins = instance.worths - np.array([0, 0.7, 0.999, 1.001, 1.3])[:, None] * scarcity
    candidates = [
        offer
        for offer in best_offers(instance, len(instance.phases) // 2, margins)
        if keeps_rules(offer)
    ]
    if instance.has_rules:
        first = automata(instance).some_calendar[instance.item_of, 0] == choice_numbers(instance)
        candidates += [first] if keeps_rules(first) else []
    if not candidates:
        return np.zeros((0, instance.n_products), dtype=bool)
    all_on = (
        model.rates(np.ones((len(every), instance.n_products), bool), every)
        if _is_separable(instance)
        else None
    )

    def revenue(offer: Bools) -> float:
        steady = np.tile(offer, (len(every), 1))
        return model.revenue(model.rates(steady, every) if all_on is None else steady * all_on)

    best = max(candidates, key=revenue)
    most, order = revenue(best), np.argsort(np.abs(margins[2]) / (np.abs(instance.worths) + 1e-300))
    for product in np.tile(order, 2)[: int(budgets.NETWORK_SEARCH / 4 / model.seconds)]:
        trial = best & (family.group_of != family.group_of[product])
        trial[product] = not best[product]
        legal = (trimmed_offers(instance, trial[None])[0] == trial).all() and keeps_rules(trial)
        if legal and (earned := revenue(trial)) > most:
            best, most = trial, earned
    return np.array([best, max(candidates, key=revenue)])


def _is_separable(instance: Instance) -> bool:
    return all(phase.demand.separable for phase in instance.phases)
