"""Which sets of products may be offered together."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from numbers import Integral
from typing import Annotated, Any

import numpy as np
from pydantic import StrictBool
from pydantic.dataclasses import dataclass

from calendar_env.support import limits
from calendar_env.support.arrays import Bools, Floats, Ints, frozen
from calendar_env.support.errors import InputError, TooLargeError
from calendar_env.support.fields import SCHEMA, Count, Listed, Products, check_products

Offer = tuple[int, ...]


@dataclass(frozen=True, config=SCHEMA)
class OfferRules:
    """The limits on an offer. Every subset of a legal offer is legal.

    Attributes:
        one_price_per_item: An offer holds at most one product of each item.
        max_products: The shelf limit.
        allowed: If given, only these offers and their subsets are legal.
    """

    one_price_per_item: StrictBool = True
    max_products: Count | None = None
    allowed: Annotated[tuple[Products, ...], Listed] | None = None


def as_offer(mask: Bools | np.bool_) -> Offer:
    """The product numbers that a mask holds."""
    return tuple(np.ravel(mask).nonzero()[0].tolist())


class OfferFamily:
    """The legal offers of one instance: the paper's downward-closed family.

    Attributes:
        group_of: An offer holds at most one product of each group. Groups are items under
            `one_price_per_item`, and single products otherwise.
        largest: The most products that an offer can hold.
        covers: Masks, one of which contains each legal offer.
    """

    def __init__(self, rules: OfferRules, item_of: Ints) -> None:
        self.rules = rules
        self._means: dict[int, tuple[Any, Floats]] = {}
        self.item_of = item_of
        self.n_products = len(item_of)
        self.group_of = item_of if rules.one_price_per_item else frozen(np.arange(len(item_of)))
        self.n_groups = int(self.group_of[-1]) + 1
        shelf = self.n_groups if rules.max_products is None else rules.max_products
        self.largest = min(self.n_groups, shelf)
        self.covers = np.ones((1, self.n_products), dtype=bool)
        if rules.allowed is not None:
            for index, offer in enumerate(rules.allowed):
                check_products(f"offers.allowed[{index}]", offer, self.n_products)
                if fault := self._broken_limit(offer):
                    raise InputError(f"offers.allowed[{index}]: {fault}")
            self.covers = self.masks(rules.allowed or [()])
            self.largest = int(self.covers.sum(axis=1).max())

    def masks(self, offers: Sequence[Offer]) -> Bools:
        """One row of product flags per offer."""
        masks = np.zeros((len(offers), self.n_products), dtype=bool)
        for mask, offer in zip(masks, offers, strict=True):
            mask[list(offer)] = True
        return masks

    def checked(self, products: Iterable[int], field: str = "offer") -> Offer:
        """`products` as a sorted tuple, if they make a legal offer."""
        numbers = list(products) if np.iterable(products) else None
        kinds = set(map(type, numbers or ()))
        whole = bool not in kinds and all(issubclass(kind, Integral) for kind in kinds)
        if numbers is None or not whole or min(numbers, default=0) < 0:
            raise InputError(f"{field}: must be a list of product numbers, got {products!r:.80}")
        offer = tuple(sorted(map(int, numbers)))
        check_products(field, offer, self.n_products)
        if fault := self._broken_limit(offer):
            raise InputError(f"{field}: {fault}")
        if not self.covers[:, list(offer)].all(axis=1).any():
            raise InputError(f"{field}: {list(offer)} is not within any of offers.allowed")
        return offer

    def _broken_limit(self, offer: Offer) -> str | None:
        if len(set(offer)) < len(offer):
            return f"{list(offer)} lists a product twice"
        if len(set(self.group_of[list(offer)].tolist())) < len(offer):
            return f"{list(offer)} holds two prices of one item, against one_price_per_item"
        if self.rules.max_products is not None and len(offer) > self.rules.max_products:
            return f"{len(offer)} products are more than max_products = {self.rules.max_products}"
        return None

    @cached_property
    def is_free(self) -> bool:
        """Whether what is offered of one item never limits what is offered of another."""
        union = self.covers.any(axis=0)
        groups = len(np.unique(self.group_of[union]))
        return self.largest >= groups and bool((self.covers == union).all(axis=1).any())

    @cached_property
    def allows_anything(self) -> bool:
        """Whether every set of products is a legal offer."""
        return self.largest == self.n_products and bool(self.covers.all(axis=1).any())

    @cached_property
    def is_small(self) -> bool:
        """Whether it is quickest to search the family by listing it."""
        return self.has_at_most(limits.SMALL_FAMILY)

    def has_at_most(self, count: int) -> bool:
        """Whether there are at most `count` legal offers. Never lists more than that."""
        if 2**self.largest > count:
            return False
        if self.rules.allowed is not None:
            return all(seen < count for seen, _ in enumerate(self._by_size()))
        of_size = [1] + [0] * self.largest
        for choices in np.bincount(self.group_of).tolist():
            for size in range(self.largest, 0, -1):
                of_size[size] += choices * of_size[size - 1]
        return sum(of_size) <= count

    def _by_size(self) -> Iterator[Offer]:
        level: list[Offer] = [()]
        yield ()
        for _ in range(self.largest):
            smaller, level = level, []
            for offer in smaller:
                room = self.covers[self.covers[:, list(offer)].all(axis=1)].any(axis=0)
                if offer:
                    room &= self.group_of > self.group_of[offer[-1]]
                for product in as_offer(room):
                    level.append((*offer, product))
                    yield level[-1]

    @cached_property
    def listed(self) -> tuple[Offer, ...]:
        """Every legal offer, by size and then by product number. The empty one is first."""
        if not self.has_at_most(limits.LISTED_OFFERS):
            raise TooLargeError(
                f"this needs every legal offer listed, and there are more than the limit of "
                f"{limits.LISTED_OFFERS:,}"
            )
        return tuple(self._by_size())

    @cached_property
    def listed_masks(self) -> Bools:
        return frozen(self.masks(self.listed))

    def listed_means(self, demand: Any) -> Floats:
        """A demand's mean for each product, under every legal offer."""
        if id(demand) not in self._means:  # the demand is kept too, so that its id stays its own
            self._means[id(demand)] = demand, frozen(demand.mean(self.listed_masks))
        return self._means[id(demand)][1]

    @cached_property
    def number_of(self) -> dict[Offer, int]:
        """Each legal offer's place in `listed`."""
        return {offer: number for number, offer in enumerate(self.listed)}

    @cached_property
    def rungs(self) -> tuple[Offer, ...]:
        """`singles` in few offers, with one product of each item. They need not be legal.

        Where products do not compete for customers, these show all that `singles` do.
        """
        products = np.array(self.singles, dtype=np.int64).ravel()
        items = self.item_of[products]
        ranks = np.arange(len(products)) - np.searchsorted(items, items)
        return tuple(tuple(products[ranks == k].tolist()) for k in np.unique(ranks))

    @cached_property
    def singles(self) -> tuple[Offer, ...]:
        """The legal offers of one product."""
        offerable = as_offer(self.covers.any(axis=0)) if self.largest else ()
        return tuple((product,) for product in offerable)

    @cached_property
    def _number_by_bytes(self) -> dict[bytes, int]:
        return {mask.tobytes(): number for number, mask in enumerate(self.listed_masks)}

    def number(self, mask: Bools) -> int:
        """`numbers`, for one offer."""
        return self._number_by_bytes[mask.tobytes()]

    def numbers(self, masks: Bools) -> Ints:
        """The place in `listed` of each row of `masks`, which must be legal."""
        weights, keys, order = self._hashes
        return order[np.searchsorted(keys, masks @ weights)]

    @cached_property
    def _hashes(self) -> tuple[Ints, Ints, Ints]:
        weights = np.random.default_rng(0).integers(2**63, size=self.n_products)
        keys = self.listed_masks @ weights
        order = np.argsort(keys)
        return weights, keys[order], order

    @cached_property
    def without_item(self) -> Ints:
        """For each listed offer and item, the number of that offer less the item's products."""
        items = range(int(self.item_of[-1]) + 1)
        columns = [self.numbers(self.listed_masks & (self.item_of != item)) for item in items]
        return np.ascontiguousarray(np.transpose(columns))
