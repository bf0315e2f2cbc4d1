"""Each item's own demand under an offer, in the form that the engine takes."""

from typing import NamedTuple

import numpy as np

from calendar_env.problem.demand.base import Part
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.offers import Offer
from calendar_env.problem.outcomes import joint_law
from calendar_env.support.arrays import Floats
from calendar_env.support.caching import Memo

# The columns of a table of atoms. An atom is one demand that one item may meet.
ITEM, QUANTITY, PRICE, CHANCE = range(4)
NO_ATOMS = np.zeros((0, 4))

MOST_ATOMS = 24  # of a named distribution; one with more points is kept whole


class Wide(NamedTuple):
    """An item's demand that has too many values to list: the sum of independent `parts`."""

    item: int
    parts: tuple[Part, ...]


class Law(NamedTuple):
    """Each item's own demand under one offer. `atoms` are sorted by item."""

    atoms: Floats
    wide: tuple[Wide, ...] = ()


def in_single_units(instance: Instance, phase: int) -> bool:
    """Whether the kind of demand ensures that an item meets one unit or none."""
    demand = instance.phases[phase].demand
    return demand.single_units and (demand.one_customer or instance.offers.one_price_per_item)


def _item_laws(instance: Instance, phase: int, offer: Offer) -> Law:
    demand, products = instance.phases[phase].demand, np.array(offer, dtype=np.int64)
    mask = instance.family.masks([offer])[0]
    wide = []
    if in_single_units(instance, phase):
        atoms = np.ones((len(offer), 4))
        atoms[:, ITEM], atoms[:, PRICE] = instance.item_of[products], instance.worths[products]
        atoms[:, CHANCE] = demand.mean(mask[None])[0, products]
    elif (parts := demand.parts(mask, instance.item_of, instance.worths)) is None:
        chances, quantities, prices = np.split(
            joint_law(instance, phase, offer), [1, 1 + instance.n_items], axis=1
        )
        item, row = np.nonzero(quantities.T)
        atoms = np.column_stack([item, quantities[row, item], prices[row, item], chances[row, 0]])
    else:
        listed = [NO_ATOMS]
        for owner, owner_parts in sorted(parts.items()):
            if (
                len(owner_parts) == 1
                and (points := owner_parts[0].quantity.points(MOST_ATOMS)) is not None
            ):
                columns = np.broadcast_arrays(owner, points[1], owner_parts[0].price, points[0])
                listed.append(np.column_stack(columns))
            elif owner_parts:
                wide.append(Wide(owner, tuple(owner_parts)))
        atoms = np.concatenate(listed)
    return Law(atoms[(atoms[:, CHANCE] > 0) & (atoms[:, QUANTITY] > 0)], tuple(wide))


@per_instance
def _known_laws(instance: Instance) -> Memo[Law]:
    return Memo(lambda law: 2 * law.atoms.nbytes + 400 * len(law.wide))


def item_laws(instance: Instance, phase: int, offer: Offer) -> Law:
    """Each item's own demand under an offer. Results are remembered."""
    return _known_laws(instance).get((phase, offer), _item_laws, instance, phase, offer)
