"""An offer's demand as items see it: quantities and prices, with their probabilities.

When two products of an item are demanded together they share its stock pro rata, which is the
same as one demand for their total at their quantity-weighted price.
"""

from collections.abc import Mapping

import numpy as np

from calendar_env.arrays import Floats, distinct_rows, share, sums_by
from calendar_env.instance import Instance, per_instance
from calendar_env.offers import Offer

# The columns of an item law. Each row is an "atom": one demand that one item may meet.
ITEM, QUANTITY, PRICE, CHANCE = range(4)

MOST_ATOMS = 512  # for several prices of an item at once
CACHE_BYTES = 128 * 2**20


def joint_law(instance: Instance, phase: int, offer: Offer, budget: int = 4096) -> Floats:
    """A row per outcome: its probability, each item's quantity, then each item's price."""
    mask = instance.family.masks([offer])[0]
    probabilities, demanded = instance.phases[phase].demand.joint(mask, budget)
    quantities = instance.by_item(demanded)
    prices = share(instance.by_item(demanded * instance.prices), quantities)
    return np.column_stack([probabilities, quantities, prices])


def in_single_units(instance: Instance, phase: int) -> bool:
    """Whether the kind of demand ensures that an item meets one unit or none."""
    demand = instance.phases[phase].demand
    return demand.single_units and (demand.one_customer or instance.offers.one_price_per_item)


def _thinned(chances: Floats, total: Floats, worth: Floats) -> tuple[Floats, Floats, Floats]:
    """Merge outcomes of equal total and, if many are left, of near total. Means are kept."""
    totals, group = np.unique(total, return_inverse=True)
    if len(totals) > MOST_ATOMS:
        group = group * MOST_ATOMS // len(totals)
    mass = sums_by(group, chances)
    total, worth = (share(sums_by(group, chances * part), mass) for part in (total, worth))
    return mass, total, worth


def _item_law(instance: Instance, phase: int, offer: Offer) -> Floats:
    demand = instance.phases[phase].demand
    products = np.array(offer, dtype=np.int64)
    items = instance.item_of[products]
    mask = np.zeros(instance.n_products, dtype=bool)
    mask[products] = True
    if in_single_units(instance, phase):
        law = np.ones((len(offer), 4))
        law[:, ITEM], law[:, PRICE] = items, instance.prices[products]
        law[:, CHANCE] = demand.mean(mask[None])[0, products]
    elif demand.has_few_outcomes(len(offer)):
        chances, quantities, prices = np.split(
            joint_law(instance, phase, offer), [1, 1 + instance.n_items], axis=1
        )
        item, row = np.nonzero(quantities.T)
        law = np.column_stack([item, quantities[row, item], prices[row, item], chances[row, 0]])
    else:
        parts = [np.zeros((0, 4))]
        for owner in np.unique(items):
            chances, demanded = demand.marginal(mask, products[items == owner])
            total = demanded.sum(axis=1)
            worth = demanded @ instance.prices[products[items == owner]]
            if demanded.shape[1] > 1:
                chances, total, worth = _thinned(chances, total, worth)
            price = share(worth, total)
            parts.append(np.column_stack([np.full(len(total), owner), total, price, chances]))
        law = np.concatenate(parts)
    return law[(law[:, CHANCE] > 0) & (law[:, QUANTITY] > 0)]


class ItemLaws:
    """Each item's own demand under an offer, as atoms sorted by item. Results are remembered."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._known: dict[object, Floats] = {}
        self._bytes = 0

    def of(self, phase: int, offer: Offer) -> Floats:
        law = self._known.get((phase, offer))
        if law is None:
            law = self._keep((phase, offer), _item_law(self._instance, phase, offer))
        return law

    def of_lottery(self, phase: int, lottery: Mapping[Offer, float]) -> Floats:
        """The law when the offer is itself drawn at random."""
        if len(lottery) == 1:
            return self.of(phase, next(iter(lottery)))
        key = (phase, *lottery.items())
        if key in self._known:
            return self._known[key]
        parts = [self.of(phase, offer) * [1, 1, 1, chance] for offer, chance in lottery.items()]
        law = np.concatenate(parts)
        atoms, place = distinct_rows(law[:, :CHANCE])
        law = np.column_stack([atoms, sums_by(place, law[:, CHANCE])])
        return self._keep(key, law[np.argsort(law[:, ITEM], kind="stable")])

    def _keep(self, key: object, law: Floats) -> Floats:
        if self._bytes > CACHE_BYTES:
            self._known, self._bytes = {}, 0
        self._known[key] = law
        self._bytes += 2 * law.nbytes + 300
        return law


@per_instance
def item_laws(instance: Instance) -> ItemLaws:
    return ItemLaws(instance)
