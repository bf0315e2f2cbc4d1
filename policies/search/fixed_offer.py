"""The best offer to keep all season."""

import contextlib
import itertools
import math

import numpy as np

from calendar_env.evaluation.per_item import totals_by_item
from calendar_env.problem.calendars import certain
from calendar_env.problem.instance import Instance, per_instance, without_rules
from calendar_env.problem.memory import remembers
from calendar_env.problem.offers import Offer, as_offer
from calendar_env.problem.rules.book import (
    CHANGES,
    NO_PAST,
    REGULAR,
    UNLIMITED,
    all_breaks,
    as_calendar,
    as_choices,
    rulebook,
)
from calendar_env.problem.rules.feasibility import fits_together, keeps, some_choices
from calendar_env.support.arrays import TIE, Bools, Floats, first_best, share
from calendar_env.support.errors import InputError, NotApplicableError, TooLargeError
from policies.offers.best import best_offers
from policies.offers.by_item import joined, own_offers, rungs
from policies.search.networks import steady_offers
from policies.search.runs.cooling import annealed_choices
from policies.values.comparing import revenue_measure

MOST_PHASES_SAMPLED = 8
FEW_OFFERS = 32
MOST_ROUNDS = 30


@per_instance
def best_fixed_offer(instance: Instance, to_beat: float = -np.inf) -> Offer | None:
    """The offer that earns most if it is never changed, or None if none earns over `to_beat`.

    It keeps the rules, and raises `NotApplicableError` if no such offer can.
    """
    candidates = _candidates(instance)
    ceilings = _ceilings(instance, candidates) + instance.stock_salvage.sum()
    measure, best, most = revenue_measure(without_rules(instance)), None, to_beat
    for index in np.argsort(-share(ceilings, ceilings.max()).round(10), kind="stable"):
        if ceilings[index] - TIE * abs(ceilings[index]) <= most:
            break
        offer = as_offer(candidates[index])
        revenue = measure((offer,) * instance.periods)
        if revenue - 100 * TIE * abs(revenue) > most:
            best, most = offer, revenue
    return best


@per_instance
def _candidates(instance: Instance) -> Bools:
    family, demands = instance.family, [phase.demand for phase in instance.phases]
    if instance.is_network and not family.has_at_most(8 * FEW_OFFERS):
        return _for_network(instance)
    if instance.has_rules or remembers(instance):
        return _within_rules(instance)
    separable = all(demand.separable for demand in demands) and instance.offers.one_price_per_item
    if (instance.splits or separable) and instance.separates and not family.has_at_most(FEW_OFFERS):
        with contextlib.suppress(TooLargeError):
            return _by_item(instance)
    many = instance.crowded and not family.has_at_most(8 * FEW_OFFERS)
    if many and instance.offers.one_price_per_item:
        return _within_rules(instance)
    return family.listed_masks if family.is_small else _promising(instance)


def _for_network(instance: Instance) -> Bools:
    def keeps_rules(offer: Bools) -> bool:
        steady = (as_offer(offer),) * instance.periods
        return not instance.has_rules or keeps(rulebook(instance), as_choices(instance, steady))

    if not len(offers := steady_offers(instance, keeps_rules)):
        raise NotApplicableError("no offer was found that keeps the rules if it is never changed")
    return offers


def _within_rules(instance: Instance) -> Bools:
    """Every steady offer that keeps the rules, if they are few, or else one from annealing."""
    book = rulebook(instance)
    none = NotApplicableError("no offer keeps the rules if it is never changed")
    allowed, shape = ~np.isnan(book.prices), some_choices(instance, book).shape
    for choice in range(allowed.shape[1]):
        allowed[:, choice] &= all_breaks(book, np.full(shape, choice)).max(axis=1) < 0
    if math.prod(allowed.sum(axis=1).tolist()) <= (4 if remembers(instance) else 32) * FEW_OFFERS:
        every = np.array([*itertools.product(*map(np.flatnonzero, allowed))], np.int64)
        every = every.reshape(-1, instance.n_items).T
        every = every[:, fits_together(book, range(instance.n_items), every)]
        if not every.size:
            raise none
        return instance.family.masks(as_calendar(instance, every))
    limits = book.limits.copy()
    limits[:, :REGULAR], limits[:, CHANGES] = UNLIMITED, 0
    prices, pasts = np.where(allowed, book.prices, np.nan), np.tile(NO_PAST, (instance.n_items, 1))
    steady = book._replace(
        limits=limits, prices=prices, locks=book.locks[:, :0].copy(), pasts=pasts
    )
    try:
        start = some_choices(instance, steady)
    except InputError:
        raise none from None
    annealed = annealed_choices(instance, steady, start, 1, np.random.default_rng(0))
    return instance.family.masks(as_calendar(instance, annealed[:, :1]))


def _by_item(instance: Instance) -> Bools:
    """The best offer within each cover, where an item earns the same whatever the others do."""
    family, ladders = instance.family, own_offers(instance)
    earned = [
        totals_by_item(instance, certain([offer] * instance.periods)).revenues
        for offer in rungs(ladders)
    ]
    best = []
    for cover in family.covers:
        picks = []
        for ladder, revenues in zip(ladders, np.transpose(earned), strict=True):
            within = revenues[: len(ladder)] * [cover[list(offer)].all() for offer in ladder]
            picks.append((within.max(), ladder[first_best(within)]))
        kept = sorted(picks, key=lambda pick: -pick[0])[: family.largest]
        best.append(joined([offer for _, offer in kept]))
    return family.masks(best)


def _season_demand(instance: Instance, offers: Bools, stride: int = 1) -> Floats:
    phases = instance.phases[stride // 2 :: stride]
    total = np.sum([phase.periods * phase.demand.mean(offers) for phase in phases], axis=0)
    return total * instance.periods / sum(phase.periods for phase in phases)


def _ceilings(instance: Instance, offers: Bools) -> Floats:
    """No less than each offer earns, so that most offers need no evaluation."""
    worths = instance.worths.clip(0)
    dearest = np.maximum.reduceat(offers * worths, instance.first_product, axis=1)
    if remembers(instance):
        uncapped = np.full(dearest.shape, np.inf)
    elif instance.separates or instance.substitution == "static":
        uncapped = instance.by_item(_season_demand(instance, offers) * worths)
    elif all(phase.demand.substitutable for phase in instance.phases):
        alone = _season_demand(instance, np.eye(instance.n_products, dtype=bool)).sum(axis=1)
        uncapped = instance.by_item(offers * alone * worths)
    else:
        uncapped = np.full(dearest.shape, np.inf)
    return np.minimum(uncapped, dearest * instance.most_sales).sum(axis=1)


def _approximate_revenues(instance: Instance, offers: Bools) -> Floats:
    from scipy.special import ndtr

    stride = max(1, len(instance.phases) // MOST_PHASES_SAMPLED)
    by_product = _season_demand(instance, offers, stride)
    mean, price = instance.by_item(by_product), instance.by_item(by_product * instance.worths)
    # A Poisson-like spread, in lots of the stock's own scale where units are not single.
    single = all(phase.demand.single_units for phase in instance.phases)
    spread = np.sqrt(mean * (1 if single else mean / instance.periods))
    z = share(mean - instance.stock, spread).clip(-1e9, 1e9)
    lost = spread * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) + z * ndtr(z))
    return (share(price, mean) * np.maximum(mean - lost, 0)).sum(axis=1)


def _promising(instance: Instance) -> Bools:
    """The myopic offer, and the local optima reached from it and from nothing."""
    family = instance.family
    myopic = best_offers(instance, len(instance.phases) // 2, instance.worths[None])[0]
    cover = family.covers[family.covers[:, myopic].all(axis=1).argmax()]
    return np.array(
        [myopic, *(_climb(instance, start, cover) for start in (myopic, ~cover & cover))]
    )


def _climb(instance: Instance, offer: Bools, cover: Bools) -> Bools:
    family = instance.family
    for _ in range(MOST_ROUNDS):
        before = offer
        weakest = _weakest(instance, offer)
        for group in range(family.n_groups):
            members = np.flatnonzero((family.group_of == group) & cover)
            trials = np.tile(offer, (len(members) + 2, 1))
            trials[1:, members] = False
            swap = trials[1].sum() >= family.largest
            if swap and not (weakest and offer[weakest[-1]]):
                weakest = _weakest(instance, offer)
            if swap:
                trials[2:, weakest[-1]] = False
            trials[np.arange(2, len(trials)), members] = True
            revenues = _approximate_revenues(instance, trials)
            if revenues.max() > revenues[0] * (1 + 1e-9):
                offer = trials[revenues.argmax()]
        if offer is before:
            break
    return offer


def _weakest(instance: Instance, offer: Bools) -> list[int]:
    """The offer's products, ending with the one that would be missed least."""
    products = np.flatnonzero(offer)
    trials = np.tile(offer, (len(products), 1))
    trials[np.arange(len(products)), products] = False
    return products[np.argsort(_approximate_revenues(instance, trials), kind="stable")].tolist()
