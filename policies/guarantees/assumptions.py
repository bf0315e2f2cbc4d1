"""Checks of the paper's Assumptions 1 to 3."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calendar_env.files.loading import Source, load_instance
from calendar_env.problem.demand.base import Outcomes
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.offers import Offer
from calendar_env.support import limits
from calendar_env.support.arrays import Floats
from policies.offers.best import listed_means

TOLERANCE = 1e-9
MOST_COMPARISONS = 50_000_000


@dataclass(frozen=True)
class Check:
    """True if an assumption holds. `holds` is None where it could not be checked."""

    holds: bool | None
    reason: str

    def __bool__(self) -> bool:
        return self.holds is True


def check_substitutability(instance: Source) -> Check:
    """Assumption 1: taking a product off an offer never lowers the demand for another.

    >>> check_substitutability("three_fares").holds
    False
    """
    return _substitutability(load_instance(instance))


@per_instance
def _substitutability(instance: Instance) -> Check:
    for phase, phase_data in enumerate(instance.phases):
        if phase_data.demand.substitutable:
            continue
        if not instance.family.has_at_most(limits.LISTED_OFFERS):
            return Check(None, "Assumption 1 (substitutability) cannot be checked: too many offers")
        family, means = instance.family, listed_means(instance, phase)
        for dropped in range(instance.n_products):
            larger = np.flatnonzero(family.listed_masks[:, dropped])
            masks = family.listed_masks[larger] & (np.arange(instance.n_products) != dropped)
            falls = masks & (means[family.numbers(masks)] < means[larger] * (1 - TOLERANCE))
            for row, product in np.argwhere(falls)[:1]:
                return Check(
                    False,
                    f"Assumption 1 (substitutability) fails: in phase {phase}, demand for product "
                    f"{product} falls when {dropped} leaves {list(family.listed[larger[row]])}",
                )
    return Check(True, "Assumption 1 (substitutability) holds")


def _price_pairs(instance: Instance, item: int) -> Iterator[tuple[int, int]]:
    return itertools.permutations(np.flatnonzero(instance.item_of == item).tolist(), 2)


def _marginals(instance: Instance, phase: int, offers: list[Offer], product: int) -> list[Outcomes]:
    """The distinct distributions of demand for `product`, other than none at all."""
    demand, marginals = instance.phases[phase].demand, {}
    for mask in instance.family.masks([offer for offer in offers if product in offer]):
        chances, quantities = demand.marginal(mask, np.array([product]))
        if chances @ quantities > 0:
            marginals[chances.tobytes(), quantities.tobytes()] = Outcomes(
                chances, quantities.ravel()
            )
    return list(marginals.values())


def _points(laws: dict[int, list[Outcomes]]) -> Floats:
    return np.unique(np.concatenate([[0], *(q for law in laws.values() for _, q in law)]))


def _above(law: Outcomes, points: Floats) -> Floats:
    """P(Q > c) at each point c."""
    order = np.argsort(law.quantities)
    tails = np.append(law.probabilities[order][::-1].cumsum()[::-1], 0)
    return tails[np.searchsorted(law.quantities[order], points * (1 + 1e-12), side="right")]


def _served_share(law: Outcomes, points: Floats) -> Floats:
    """E[min(c, Q)] / E[Q] at each point c but the first. It is linear between them."""
    served = np.cumsum(_above(law, points)[:-1] * np.diff(points))
    return served / (law.probabilities @ law.quantities)


def check_truncated_demand(instance: Source) -> Check:
    """Assumption 2: any stock left serves no less a share of demand at a higher price."""
    instance, name = load_instance(instance), "Assumption 2 (truncated demand)"
    family, unknown = instance.family, Check(None, f"{name} cannot be checked: too many offers")
    for phase, item in itertools.product(range(len(instance.phases)), range(instance.n_items)):
        demand = instance.phases[phase].demand
        if demand.single_units or len(set(instance.items[item].prices)) == 1:
            continue
        if not demand.separable and not family.is_small:
            return unknown
        offers = list(family.singles if demand.separable else family.listed)
        products = np.flatnonzero(instance.item_of == item).tolist()
        laws = {product: _marginals(instance, phase, offers, product) for product in products}
        points = _points(laws)
        if len(points) * sum(map(len, laws.values())) > MOST_COMPARISONS:
            return unknown
        served = {j: np.array([_served_share(law, points) for law in laws[j]]) for j in products}
        for high, low in _price_pairs(instance, item):
            comparable = instance.prices[high] > instance.prices[low] and laws[high] and laws[low]
            if comparable and (served[high].min(0) < served[low].max(0) - TOLERANCE).any():
                return Check(
                    False, f"{name} fails: in phase {phase}, for products {high} and {low}"
                )
    return Check(True, f"{name} holds")


def check_ordered_distributions(instance: Source) -> Check:
    """Assumption 3: the distribution functions of demand at an item's prices never cross.

    >>> check_ordered_distributions("crossing_distributions").holds
    False
    """
    instance, name = load_instance(instance), "Assumption 3 (ordered distributions)"
    singles = list(instance.family.singles)
    for phase, item in itertools.product(range(len(instance.phases)), range(instance.n_items)):
        if instance.phases[phase].demand.single_units:
            continue
        products = np.flatnonzero(instance.item_of == item).tolist()
        laws = {product: _marginals(instance, phase, singles, product) for product in products}
        points = _points(laws)
        above = {product: _above(law[0], points) for product, law in laws.items() if law}
        for first, second in itertools.combinations(above, 2):
            gap = above[first] - above[second]
            if gap.min() < -TOLERANCE and gap.max() > TOLERANCE:
                return Check(
                    False, f"{name} fails: in phase {phase}, products {first} and {second} cross"
                )
    return Check(True, f"{name} holds")
