"""Which resources each item takes, as arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from calendar_env.problem.demand.base import Demand
from calendar_env.problem.items import Item
from calendar_env.problem.offers import OfferFamily
from calendar_env.support.arrays import Bools, Floats, Ints

ROUNDING = 1e-6  # of a unit; a float32 observation of the stock may fall this far short of it


class Uses(NamedTuple):
    """Item i takes `amounts[k]` of `resources[k]`, for k from `first[i]` up to `first[i + 1]`."""

    first: Ints
    resources: Ints
    amounts: Floats
    whole: Bools  # by item: whether it sells in whole units only
    matrix: Floats  # the same by item and resource; for a network only

    def sellable(self, stock: Floats) -> Floats:
        """How much of each item this stock allows, by its scarcest resource."""
        room = np.minimum.reduceat(stock[..., self.resources] / self.amounts, self.first[:-1], -1)
        return np.where(self.whole, np.floor(room + ROUNDING), room)


def is_whole(demand: Demand, family: OfferFamily) -> bool:
    if demand.single_units or demand.whole_unit_peaks(family) is not None:
        return True
    if (rows := demand.scenario_rows()) is not None:
        return not (rows.quantities % 1).any()
    if demand.separable or not family.is_small:
        return False
    return not any((demand.joint(offer).quantities % 1).any() for offer in family.listed_masks)


def uses_of(
    items: Sequence[Item], stocked: Sequence[Any], phases: Sequence[Any], family: OfferFamily
) -> Uses:
    number = {resource.name: place for place, resource in enumerate(stocked)}
    taken = [item.uses or ((item.name, 1.0),) for item in items]
    first = np.cumsum([0, *map(len, taken)])
    resources = np.array([number[name] for item_uses in taken for name, _ in item_uses])
    amounts = np.array([amount for item_uses in taken for _, amount in item_uses])
    shares = np.array([bool(item.uses) for item in items])
    matrix = np.zeros((len(items), len(stocked)) if shares.any() else (0, 0))
    if shares.any():
        matrix[np.repeat(np.arange(len(items)), np.diff(first)), resources] = amounts
    whole = shares.any() and all(is_whole(phase.demand, family) for phase in phases)
    return Uses(first, resources, amounts, shares & whole, matrix)
