"""The three ways to write an offer as a Gymnasium action."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces

from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Bools, Ints, compiled
from calendar_env.support.errors import InputError, one_of


class Decoded(NamedTuple):
    """A batch of actions as `Market.step` takes it."""

    offers: Bools | None
    rows: Ints
    trimmed: Ints  # how many products each action lost


class Actions(ABC):
    """Converts between offers and the actions of one space. Batches have a row per episode."""

    kind: ClassVar[str]
    space: spaces.Space[Any]

    def __init__(self, instance: Instance, choices: Any) -> None:
        self.instance = instance
        self._choices = choices

    @abstractmethod
    def encode(self, offers: Bools) -> Ints:
        """The actions that play these legal offers."""

    @abstractmethod
    def _requested(self, actions: Ints) -> Bools: ...

    @abstractmethod
    def masks(self, in_stock: Bools) -> Bools:
        """Which choices offer nothing that is sold out, laid out as sb3-contrib takes them."""

    def for_sampling(self, mask: Bools) -> Any:
        """One row of `masks`, as `space.sample(mask=...)` takes it."""
        flags = mask.astype(np.int8)
        if isinstance(self.space, spaces.MultiDiscrete):
            return tuple(np.split(flags, self.space.nvec.cumsum()[:-1]))
        return 2 * flags[1::2] if isinstance(self.space, spaces.MultiBinary) else flags

    def decode(self, actions: Any, batch: int | None = None) -> Decoded:
        """Check one action, or a batch of that many, and trim each to a legal offer."""
        offers = self._requested(self._checked(actions, batch))
        family = self.instance.family
        by_price = np.argsort(-self.instance.prices, kind="stable")
        trimmed = _trim(offers, by_price, family.group_of, family.largest, family.covers)
        return Decoded(offers, np.arange(len(offers)), trimmed)

    def offers(self, decoded: Decoded) -> Bools:
        """The offer that each action plays, as new product flags."""
        assert decoded.offers is not None
        return decoded.offers

    def _checked(self, actions: Any, batch: int | None) -> Ints:
        shape = self.space.shape or ()
        wanted = shape if batch is None else (batch, *shape)
        try:
            given = np.asarray(actions)
        except ValueError:
            given = np.array(None)
        flags = given.dtype.kind == "b" and self.kind == "multi-binary"
        # SB3 hands over MultiBinary actions as floats.
        whole = given.dtype.kind == "f" and bool(shape) and bool((given == given.round()).all())
        if not (given.dtype.kind in "iu" or flags or whole):
            raise InputError(f"action: {actions!r:.80} is outside {self.space}: needs integers")
        if given.shape != wanted:
            raise InputError(
                f"action: {actions!r:.80} is outside {self.space}: "
                f"needs shape {wanted}, got {given.shape}"
            )
        outside = (given < 0) | (given >= self._choices)
        if outside.any():
            raise InputError(f"action: {given[outside].flat[0]} is outside {self.space}")
        return np.array(given, dtype=np.int64, order="C").reshape(-1, *shape)

    def _offerable(self, in_stock: Bools) -> Bools:
        family = self.instance.family
        return in_stock[:, family.item_of] & family.covers.any(axis=0) & (family.largest > 0)


class DiscreteActions(Actions):
    """The number of an offer in `instance.family.listed`. 0 offers nothing."""

    kind = "discrete"

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance, len(instance.family.listed))
        self.space = spaces.Discrete(self._choices)
        masks = instance.family.listed_masks
        self._items_offered = instance.by_item(masks.astype(float)).T
        # Rows of whole machine words are copied several times as fast.
        self._padded = np.pad(masks, [(0, 0), (0, -instance.n_products % 8)])

    def encode(self, offers: Bools) -> Ints:
        return self.instance.family.numbers(offers)

    def _requested(self, actions: Ints) -> Bools:
        return self.instance.family.listed_masks[actions]

    def decode(self, actions: Any, batch: int | None = None) -> Decoded:
        usual = type(actions) is np.ndarray and (actions.dtype, actions.shape) == (int, (batch,))
        # Seen as unsigned, a negative number is too high, so one pass checks both ends.
        if not (usual and actions.view(np.uint64).max() < self._choices):
            actions = self._checked(actions, batch)
        return Decoded(None, np.ascontiguousarray(actions), np.zeros(len(actions), dtype=np.int64))

    def offers(self, decoded: Decoded) -> Bools:
        return self._padded.take(decoded.rows, axis=0)[:, : self.instance.n_products]

    def masks(self, in_stock: Bools) -> Bools:
        return ~in_stock @ self._items_offered == 0


class MultiDiscreteActions(Actions):
    """For each item, 0 for off or k for its k-th price."""

    kind = "multi-discrete"

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance, np.bincount(instance.item_of) + 1)
        self.space = spaces.MultiDiscrete(self._choices)
        self._place = np.arange(instance.n_products) - instance.first_product[instance.item_of] + 1

    def encode(self, offers: Bools) -> Ints:
        actions = np.maximum.reduceat(offers * self._place, self.instance.first_product, axis=1)
        if np.count_nonzero(actions) < np.count_nonzero(offers):
            raise InputError("actions: 'multi-discrete' cannot offer two prices of one item")
        return actions

    def _requested(self, actions: Ints) -> Bools:
        return np.ascontiguousarray(actions[:, self.instance.item_of] == self._place)

    def masks(self, in_stock: Bools) -> Bools:
        return np.insert(self._offerable(in_stock), self.instance.first_product, True, axis=1)


class MultiBinaryActions(Actions):
    """For each product, 1 to offer it."""

    kind = "multi-binary"

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance, 2)
        self.space = spaces.MultiBinary(instance.n_products)

    def encode(self, offers: Bools) -> Any:
        return offers.astype(np.int8)

    def _requested(self, actions: Ints) -> Bools:
        return actions.astype(bool)

    def masks(self, in_stock: Bools) -> Bools:
        masks = np.ones((len(in_stock), 2 * self.instance.n_products), dtype=bool)
        masks[:, 1::2] = self._offerable(in_stock)
        return masks


@compiled
def _trim(offers: Bools, by_price: Ints, group_of: Ints, largest: int, covers: Bools) -> Ints:
    """From the highest price down, keep each product that leaves the offer legal."""
    trimmed = np.zeros(len(offers), dtype=np.int64)
    taken = np.empty(group_of[-1] + 1, dtype=np.bool_)
    open_covers = np.empty(len(covers), dtype=np.bool_)
    for row in range(len(offers)):
        taken[:], open_covers[:], size = False, True, 0
        for product in by_price:
            if not offers[row, product]:
                continue
            covered = False
            for cover in range(len(covers)):
                covered |= open_covers[cover] & covers[cover, product]
            if covered and size < largest and not taken[group_of[product]]:
                taken[group_of[product]] = True
                size += 1
                for cover in range(len(covers)):
                    open_covers[cover] &= covers[cover, product]
            else:
                offers[row, product] = False
                trimmed[row] += 1
    return trimmed


def make_actions(instance: Instance, kind: str = "auto") -> Actions:
    """The named action space. "auto" is discrete for a small family of offers."""
    kinds = {
        each.kind: each for each in (DiscreteActions, MultiDiscreteActions, MultiBinaryActions)
    }
    one_of("actions", kind, ["auto", *kinds])
    if kind == "auto":
        large = "multi-discrete" if instance.offers.one_price_per_item else "multi-binary"
        kind = "discrete" if instance.family.is_small else large
    return kinds[kind](instance)
