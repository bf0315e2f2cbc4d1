"""A network's resources, each on a ladder of levels, with demand as single requests.

That is exact for one customer a period and whole uses. Other demand is cut into lots, and a period
into `steps`, so that a step brings at most about one request.
"""

import math
from typing import NamedTuple

import numpy as np

from calendar_env.evaluation.engine.network import sells_one_unit
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.support.arrays import Floats, Ints
from calendar_env.support.errors import TooLargeError
from policies.offers.best import best_offers

MOST_LEVELS, MOST_STEPS = 600, 24  # of a resource; and of a period
MOST_VALUES = 1e8  # periods times levels


class Ladders(NamedTuple):
    """Levels count up from nothing, and all resources' are laid end to end.

    A pair is a product and a resource that it takes. A slot is a resource and a count of levels,
    and pairs that take just that share it. Pairs are in order of slot, and then of product.
    """

    first_level: Ints  # by resource, and then the end
    unit: Floats  # by resource: the stock in one level
    slot_resource: Ints
    slot_levels: Ints
    pair_slot: Ints
    pair_product: Ints
    lot: float  # how much of a product one request is for
    steps: int
    exact: bool

    @property
    def full(self) -> Ints:
        """Where each resource's starting stock is."""
        return self.first_level[1:] - 1

    def places(self, stock: Floats) -> Ints:
        """Where each row's stock of each resource is. What could never be sold does not count."""
        levels = np.floor(stock / self.unit + 1e-6).clip(max=np.diff(self.first_level) - 1)
        return self.first_level[:-1] + levels.astype(np.int64)


def _busiest(instance: Instance) -> Floats:
    """For each phase, about the most that is asked of each resource in a period."""
    family, busiest = instance.family, []
    offers = family.masks([(), *family.singles])
    for phase in instance.phases:
        if phase.demand.separable:
            busiest.append(
                instance.by_resource(phase.demand.mean(family.masks([sum(family.singles, ())])))[0]
            )
        else:
            full = best_offers(instance, len(busiest), np.ones((1, instance.n_products)))
            busiest.append(
                instance.by_resource(phase.demand.mean(np.vstack([offers, full]))).max(axis=0)
            )
    return np.array(busiest)


@per_instance
def ladders_of(instance: Instance) -> Ladders:
    taken, single = instance.uses.matrix, sells_one_unit(instance)
    if not instance.is_network:
        taken = np.eye(instance.n_items)
    integral = not (taken % 1).any() and taken.max() < 1e9
    least = np.where(taken > 0, taken, np.inf).min(axis=0)
    unit = np.gcd.reduce(taken.astype(np.int64)).astype(float) if integral else least / 4
    lot, steps, reach = 1.0, 1, instance.periods * taken.max(axis=0)
    if not single:
        busiest = _busiest(instance).max(axis=0)
        reach = np.maximum(reach, 3 * instance.periods * busiest)
        lot = max(1.0, float((busiest / least).max()) * 2 / MOST_STEPS)
    top = np.minimum(instance.stock, reach)
    lot = max(lot, float((top / unit).max()) / (MOST_LEVELS * (20 if single else 1)))
    if not single:
        steps = max(1, math.ceil(2 * (busiest / least).max() / lot))
    unit = unit * lot
    sizes = np.floor(top / unit + 1e-6).astype(np.int64) + 1
    if sizes.sum() * (instance.periods + 1) > MOST_VALUES:
        raise TooLargeError(
            f"this needs a value for each level of each resource in each period, and there are "
            f"more than the limit of {MOST_VALUES:,.0f}; use bid-price or resolve"
        )
    product, resource = taken[instance.item_of].nonzero()
    levels = np.ceil(taken[instance.item_of[product], resource] * lot / unit[resource] - 1e-6)
    slots, slot = np.unique([resource, levels.astype(np.int64)], axis=1, return_inverse=True)
    order = np.argsort(slot.ravel(), kind="stable")
    return Ladders(
        first_level=np.append(0, sizes.cumsum()),
        unit=unit,
        slot_resource=slots[0].copy(),
        slot_levels=slots[1].copy(),
        pair_slot=slot.ravel()[order],
        pair_product=product[order],
        lot=lot,
        steps=steps,
        exact=single and integral and lot == 1 and not (instance.most_sales % 1).any(),
    )
