"""Nested logit: a customer picks a nest of like products, and then a product within it."""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field
from pydantic.dataclasses import dataclass

from calendar_env.problem.demand.tastes import Tastes
from calendar_env.support.arrays import Bools, Floats, Ints
from calendar_env.support.compiling import compiled
from calendar_env.support.errors import InputError
from calendar_env.support.fields import SCHEMA, Amount, Products, check_products

MOST_DISSIMILARITY = 10


@dataclass(frozen=True, config=SCHEMA)
class Nest:
    """Products that take more customers from each other than from the rest.

    With V the nest's `no_purchase` plus its weights on offer, it is chosen in proportion to
    V ** `dissimilarity`, and a product within it with the chance weight / V.
    """

    products: Products
    dissimilarity: Annotated[Amount, Field(gt=0, le=MOST_DISSIMILARITY)]
    no_purchase: Amount = 0.0


def check_nests(field: str, nests: Sequence[Nest], products: int) -> None:
    home: dict[int, int] = {}
    for index, nest in enumerate(nests):
        check_products(f"{field}[{index}].products", nest.products, products)
        for product in nest.products:
            if home.setdefault(product, index) != index:
                raise InputError(
                    f"{field}[{index}].products: product {product} is already in "
                    f"nests[{home[product]}]"
                )


class Nesting(NamedTuple):
    """Nests as arrays, a row for each segment. Nest 0 holds the products that are in no other."""

    nest_of: Ints  # by product
    dissimilarity: Floats  # by nest
    no_purchase: Floats

    @classmethod
    def of(cls, by_segment: Sequence[Sequence[Nest]], products: int) -> "Nesting":
        shape = len(by_segment), 1 + max(map(len, by_segment))
        nesting = cls(np.zeros((shape[0], products), np.int64), np.ones(shape), np.zeros(shape))
        for segment, nests in enumerate(by_segment):
            for number, nest in enumerate(nests, start=1):
                nesting.nest_of[segment, list(nest.products)] = number
                nesting.dissimilarity[segment, number] = nest.dissimilarity
                nesting.no_purchase[segment, number] = nest.no_purchase
        return nesting


@compiled
def nested_choices(tastes: Tastes, nesting: Nesting, offers: Bools) -> Floats:
    """By offer, segment and product: the chance that it is picked."""
    chances = np.zeros((len(offers), len(tastes.arrival), offers.shape[1]))
    for row, offer in enumerate(offers):
        for segment in range(len(tastes.arrival)):
            weights, nest_of = tastes.weights[segment] * offer, nesting.nest_of[segment]
            if weights.max() == 0:
                continue
            if tastes.ranked[segment]:
                chances[row, segment, weights.argmax()] = 1
                continue
            totals = nesting.no_purchase[segment].copy()
            for product, weight in enumerate(weights):
                totals[nest_of[product]] += weight
            # In logarithms, as a power of a large total would overflow.
            logs = nesting.dissimilarity[segment] * np.log(totals)
            leaving = np.log(tastes.no_purchase[segment])
            top = max(logs.max(), leaving)
            pulls = np.exp(logs - top)
            pulls /= pulls.sum() + math.exp(leaving - top)
            for product, weight in enumerate(weights):
                if weight > 0:
                    nest = nest_of[product]
                    chances[row, segment, product] = pulls[nest] * weight / totals[nest]
    return chances


def picks(arrival: Floats, chances: Floats, rows: Ints, uniforms: Floats) -> Ints:
    """The product that each episode's one customer asks for, or -1, given `nested_choices`."""
    ends = arrival.cumsum()
    segment = np.searchsorted(ends, uniforms, side="right").clip(max=len(ends) - 1)
    within = (uniforms - (ends - arrival)[segment]) / arrival[segment]
    passed = (chances.cumsum(axis=2)[rows, segment] <= within[:, None]).sum(axis=1)
    return np.where((passed < chances.shape[2]) & (uniforms < ends[-1]), passed, -1)
