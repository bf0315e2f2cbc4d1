"""The paper's guarantees, and the premises that they share.

A "fault" is the reason that a premise fails, or None if it holds.
"""

import math
from collections.abc import Iterable

import numpy as np

from calendar_env.evaluation.engine.lattice import telling_offers
from calendar_env.evaluation.engine.laws import ITEM, QUANTITY, in_single_units, item_laws
from calendar_env.files.loading import Source, load_instance
from calendar_env.policy import StaticPolicy
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.support.arrays import Floats
from calendar_env.support.errors import real_number, whole_number
from policies.guarantees.assumptions import Check, check_substitutability, check_truncated_demand
from policies.lp.solution import solve_lp


class GuaranteedPolicy(StaticPolicy):
    """A static policy that comes with a theorem."""

    def _promise(self, share: float | None, theorem: str, fault: str | None = None) -> None:
        if share is None or fault is not None:
            self._prove(None, fault or theorem)
        else:  # the theorems speak of the LP solution in hand, which may be short of the bound
            self._prove(share * (1 - solve_lp(self.instance).gap), theorem)


def stationary_guarantee(stock: float, periods: int) -> float:
    """E[min(Bin(T, b / T), b)] / b for b units of `stock` and T `periods`. b is capped at T.

    >>> round(stationary_guarantee(1, 2), 9)
    0.75
    """
    from scipy.special import bdtr, bdtrc

    stock = min(real_number("stock", stock, 1), whole_number("periods", periods, 1))
    if stock == periods:
        return 1.0
    whole, chance = math.floor(stock), stock / periods
    # E[N; N <= k] = b P(Bin(T - 1, p) <= k - 1), so the b's cancel.
    return float(bdtr(whole - 1, periods - 1, chance) + bdtrc(whole, periods, chance))


@per_instance
def _peaks(instance: Instance) -> Floats:
    """Each item's largest demand for one product in one period."""
    peaks = np.zeros(instance.n_products)
    for phase, phase_data in enumerate(instance.phases):
        if phase_data.demand.crowded:
            nothing = np.zeros(instance.n_products, dtype=bool)
            peaks[phase_data.demand.beside(nothing, instance.family.group_of) > 0] = np.inf
            continue
        offers = (
            instance.family.rungs
            if phase_data.demand.separable
            else telling_offers(instance, phase)[0]
        )
        if phase_data.demand.single_units:
            offers = tuple(offer for offer in offers if not peaks[list(offer)].all())
        for mask in instance.family.masks(offers):
            peaks = np.maximum(peaks, phase_data.demand.peak(mask))
    return np.maximum.reduceat(peaks, instance.first_product)


def scaled_stock(instance: Source) -> float:
    """The paper's b: the least stock once each item's largest demand is scaled to 1, at most T."""
    instance = load_instance(instance)
    wanted = _peaks(instance) > 0
    least = (instance.most_sales[wanted] / _peaks(instance)[wanted]).min(initial=instance.periods)
    return float(round(least) if abs(least - round(least)) < 1e-9 * least else least)


@per_instance
def has_unit_demand(instance: Instance) -> bool:
    """Whether every item is demanded in one fixed amount, and stocked in whole such amounts."""
    if np.isinf(peaks := _peaks(instance)).any():
        return False
    for phase in range(len(instance.phases)):
        if in_single_units(instance, phase):
            if not np.isin(peaks, (0, 1)).all():
                return False
            continue
        offers, complete = telling_offers(instance, phase)
        for law in (item_laws(instance, phase, offer) for offer in offers):
            amounts = peaks[law.atoms[:, ITEM].astype(int)]
            alike = np.allclose(law.atoms[:, QUANTITY], amounts, rtol=1e-9, atol=0)
            if law.wide or not complete or not alike:
                return False
    units = np.minimum(instance.most_sales[peaks > 0] / peaks[peaks > 0], instance.periods)
    return bool(np.allclose(units, units.round(), rtol=1e-9, atol=0))


@per_instance
def _demands_two_prices(instance: Instance) -> bool:
    """Whether one period's demand may hold two products of an item."""
    family = instance.family
    if instance.offers.one_price_per_item or instance.n_products == instance.n_items:
        return False
    demands = [phase.demand for phase in instance.phases if not phase.demand.one_customer]
    if demands and not family.is_small:
        return True
    for demand in demands:
        for mask in family.listed_masks:
            for item in np.flatnonzero(np.bincount(instance.item_of[mask]) > 1):
                products = np.flatnonzero(mask & (instance.item_of == item))
                chances, quantities = demand.marginal(mask, products)
                if ((quantities[chances > 0] > 0).sum(axis=1) > 1).any():
                    return True
    return False


def _sells_at_a_loss(instance: Instance) -> bool:
    if instance.worths.min() >= 0:
        return False
    for phase, lottery in zip(instance.phases, solve_lp(instance).lotteries, strict=True):
        if phase.demand.mean(instance.family.masks(list(lottery)))[:, instance.worths < 0].any():
            return True
    return False


def substitutes_dynamically(instance: Instance) -> bool:
    """With one item the two models of substitution are the same."""
    return instance.substitution == "dynamic" and instance.n_items > 1


def fault_of(check: Check) -> str | None:
    return None if check else check.reason


def common_fault(instance: Instance) -> str | None:
    """Of the premises that every theorem has."""
    if instance.is_network:
        return "the paper's theorems do not cover networks"
    if np.isinf(_peaks(instance)).any():
        return "the theorems need demand with an upper limit"
    if (stock := scaled_stock(instance)) < 1:
        return (
            f"the theorems need stock for a period's largest demand (b >= 1), and b = {stock:.3g}"
        )
    if _sells_at_a_loss(instance):
        return "the LP sells a product for less than its cost and salvage value"
    if _demands_two_prices(instance):
        return "a period's demand may hold two products of one item"
    if substitutes_dynamically(instance) and not has_unit_demand(instance):
        return "no theorem covers fractional demand or stock under dynamic substitution"
    return None


def stationary_fault(instance: Instance) -> str | None:
    """Of the premises of Theorem 1."""
    if len(instance.phases) > 1:
        return "the stationary guarantee needs one phase of demand"
    if fault := common_fault(instance):
        return fault
    if not substitutes_dynamically(instance):
        return fault_of(check_truncated_demand(instance))
    if instance.n_products > instance.n_items:
        return "under dynamic substitution the stationary guarantee needs one price for each item"
    return fault_of(check_substitutability(instance))


def binomial_share(instance: Instance) -> float:
    """The instance's stationary guarantee, were its premises to hold."""
    return stationary_guarantee(max(1, scaled_stock(instance)), instance.periods)


def best_guarantee(policies: Iterable[StaticPolicy]) -> StaticPolicy:
    """The policy with the highest guarantee, or the first if none has one."""
    return max(policies, key=lambda policy: -1 if policy.guarantee is None else policy.guarantee)


def bound_caveat(instance: Instance) -> str | None:
    """Why a policy might earn more than the paper's LP, or None if none can.

    The LP never lets demand exceed stock. Without substitutability it can pay to do so, by showing
    a short item only because that sells another.
    """
    if check_substitutability(instance):
        return None
    whole_units = has_unit_demand(instance) and not _demands_two_prices(instance)
    hidden = instance.n_items == 1 or instance.substitution == "dynamic"
    if whole_units and hidden and not instance.is_network:
        return None
    verb = "is not" if check_substitutability(instance).holds is False else "may not be"
    return f"demand {verb} substitutable, so a policy may earn more than the LP bound"
