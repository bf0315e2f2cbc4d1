"""For a mixture of logit and ranking segments: a good offer, and a bound on the best."""

import numpy as np

from calendar_env.problem.demand.base import by_item
from calendar_env.problem.demand.best_offers.listing import Wanted
from calendar_env.problem.demand.best_offers.local_search import improve_offers
from calendar_env.problem.demand.best_offers.ratio import best_by_ratio
from calendar_env.problem.demand.best_offers.starts import for_average_segment, other_starts
from calendar_env.problem.demand.tastes import Tastes, demanded_by
from calendar_env.problem.offers import OfferFamily
from calendar_env.support.arrays import Bools, Floats, first_best


def good_offers(tastes: Tastes, family: OfferFamily, wanted: Wanted) -> Bools:
    margins, shape = wanted.usable_margins(), (family.group_of, family.largest, family.covers)
    starts = [] if wanted.start is None else [np.broadcast_to(wanted.start, margins.shape).copy()]
    if wanted.thorough or not starts:
        starts.append(for_average_segment(margins, tastes, *shape))
    if wanted.thorough:
        starts += other_starts(margins, tastes, *shape)
    candidates = np.array([improve_offers(start, margins, tastes, *shape) for start in starts])
    if len(candidates) == 1:
        return candidates[0]
    rows = np.arange(len(margins))
    means = np.array(
        [demanded_by(tastes, offers, rows, tastes.arrival[None]) for offers in candidates]
    )
    return candidates[first_best((means * margins).sum(axis=2).T), rows]


def segment_bound(tastes: Tastes, family: OfferFamily, margins: Floats) -> float:
    """What a period would earn if each segment could be shown its own best offer."""
    shape, total = (family.group_of, family.largest, family.covers), 0.0
    for arrival, weights, no_purchase, ranked in zip(*tastes, strict=True):
        if ranked:
            total += arrival * margins[weights > 0].max(initial=0)
            continue
        offer = best_by_ratio(margins[None], weights, weights, no_purchase, *shape)[0]
        if offer.any():
            total += arrival * (weights @ (offer * margins)) / (no_purchase + weights @ offer)
    return total


def have_own_items(tastes: Tastes, family: OfferFamily) -> bool:
    """Whether logit segments share no item and no shelf, as the shelves of a store may not."""
    if tastes.ranked.any() or not family.is_free:
        return False
    return bool((by_item(tastes.weights, family.item_of) > 0).sum(axis=0).max(initial=0) <= 1)


def best_for_each(tastes: Tastes, family: OfferFamily, wanted: Wanted) -> Bools:
    """For segments that `have_own_items`."""
    margins, union = wanted.usable_margins(), family.covers.any(axis=0)
    offers = np.zeros(margins.shape, dtype=bool)
    for weights, no_purchase in zip(tastes.weights, tastes.no_purchase, strict=True):
        if (products := np.flatnonzero((weights > 0) & union)).size:
            groups = np.unique(family.group_of[products], return_inverse=True)[1]
            form, anything = (
                (weights[products], weights[products], no_purchase),
                np.ones((1, len(products)), bool),
            )
            offers[:, products] = best_by_ratio(
                margins[:, products].copy(), *form, groups, len(products), anything
            )
    return offers
