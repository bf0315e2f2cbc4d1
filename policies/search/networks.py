"""Calendars for a network, on a model in which its resources run out independently."""

from collections.abc import Callable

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
from policies.bounds.paths import soft_paths
from policies.lp.solution import solve_lp
from policies.offers.best import best_offers
from policies.values.independent_resources import IndependentResources

SWEEPS, FEWEST_SWEEPS = 400, 20

PATIENCE = 20  # sweeps without a gain
FIRST_SHARE = 0.05  # of the periods, whose offers a sweep chooses afresh


def best_by_resources(
    instance: Instance, start: Calendar, effort: float, rng: np.random.Generator
) -> Calendar:
    """Again and again, give the periods that gain most their best offers at the present margins.

    Too many at once would overshoot, so their count shrinks after a loss and grows after a gain.
    """
    model, every = IndependentResources(instance), np.arange(instance.periods)
    offers, count = instance.family.masks(start), FIRST_SHARE * instance.periods
    rates, singles = model.rates(offers, every), instance.family.masks(instance.family.singles)
    most, margins, losses = model.revenue(rates), model.margins(), 0
    sweeps = (
        effort
        * min(SWEEPS, budgets.NETWORK_SEARCH / model.seconds)
        / (4 if instance.has_rules else 1)
    )
    if instance.has_rules:
        by_phase = [phase.demand.mean(singles).sum(axis=0) for phase in instance.phases]
        alone = np.array(by_phase)[list(instance.phase_of)]
    for _ in range(max(int(sweeps), FEWEST_SWEEPS)):
        if instance.has_rules:
            trial = _some_new_paths(instance, offers, margins * alone, count / len(every), rng)
            new_rates = model.rates(trial, every)
        else:
            drawn = np.flatnonzero(rng.random(len(every)) < 0.3 + 10 / len(every))
            wanted = model.best_offers(margins[drawn], drawn)
            asked, trial, new_rates = model.rates(wanted, drawn), offers.copy(), rates.copy()
            gains = ((asked - rates[drawn]) * margins[drawn]).sum(axis=1)
            taken = np.argsort(-gains)[: max(1, round(count))]
            trial[drawn[taken]], new_rates[drawn[taken]] = wanted[taken], asked[taken]
        if (revenue := model.revenue(new_rates)) > most + 1e-9 * abs(most):
            offers, rates, most, margins = trial, new_rates, revenue, model.margins()
            count, losses = min(1.2 * count, len(every) / 4), 0
        elif (losses := losses + 1) == PATIENCE:
            break
        else:
            count = max(count / 2, 1)
    return tuple(map(as_offer, offers))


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
