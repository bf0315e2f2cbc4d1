"""Customers who are alike in their tastes."""

import copy
import itertools
from typing import Annotated, Any

import numpy as np
from pydantic.dataclasses import dataclass

from calendar_env.problem.demand.nests import Nest
from calendar_env.support.arrays import Bools, Ints
from calendar_env.support.errors import InputError
from calendar_env.support.fields import SCHEMA, Amount, Amounts, Listed, Products


@dataclass(frozen=True, config=SCHEMA)
class Segment:
    """Customers who choose by logit (`weights`, `no_purchase`) or by a `ranking` of products.

    Attributes:
        arrival: The probability that the segment arrives in a period. In a crowd, the mean count
            of its customers.
        no_purchase: The logit weight of buying nothing; 1 if left out.
        nests: Groups of like products, which make the logit a nested one.
    """

    arrival: Amount
    weights: Amounts | None = None
    no_purchase: Amount | None = None
    ranking: Products | None = None
    nests: Annotated[tuple[Nest, ...], Listed] | None = None

    def __post_init__(self) -> None:
        if (self.weights is None) == (self.ranking is None):
            raise InputError("a segment needs either weights or a ranking, and not both")
        if self.ranking is not None and self.no_purchase is not None:
            raise InputError("no_purchase goes with weights, not with a ranking")
        if self.ranking is not None and self.nests is not None:
            raise InputError("nests go with weights, not with a ranking")


def altered(segment: Segment, **fields: Any) -> Segment:
    """`dataclasses.replace` for values known to be good. Checking thousands of weights is slow."""
    twin = copy.copy(segment)
    vars(twin).update(fields)
    return twin


def segment_among(segment: Segment, products: Ints, beside: Bools) -> Segment:
    """To it, these products are renumbered from 0, and one of those `beside` is no purchase."""
    number = {product: place for place, product in enumerate(products.tolist())}
    if segment.ranking is not None:
        ahead = itertools.takewhile(lambda product: not beside[product], segment.ranking)
        return altered(segment, ranking=tuple(number[j] for j in ahead if j in number))
    weights, nests = np.array(segment.weights), []
    outside = weights * beside
    leaving = 1.0 if segment.no_purchase is None else segment.no_purchase
    for nest in segment.nests or ():
        kept = tuple(number[j] for j in nest.products if j in number)
        no_purchase = nest.no_purchase + float(outside[list(nest.products)].sum())
        outside[list(nest.products)] = 0
        if kept:
            nests.append(Nest(kept, nest.dissimilarity, no_purchase))
        else:
            leaving += no_purchase**nest.dissimilarity
    return altered(
        segment,
        weights=tuple(weights[products].tolist()),
        no_purchase=leaving + float(outside.sum()),
        nests=tuple(nests) or None,
    )
