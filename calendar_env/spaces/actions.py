"""The three ways to write an offer as a Gymnasium action."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces

from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.rules.book import choice_numbers
from calendar_env.problem.rules.guard import Guard
from calendar_env.problem.trimming import decode_any, decode_for_shelf
from calendar_env.support.arrays import Bools, Ints
from calendar_env.support.errors import InputError, one_of

_PLAIN = (np.int64, int)  # the usual discrete actions, which take a quicker way


class Decoded(NamedTuple):
    """A batch of actions as `Market.step` takes it."""

    offers: Bools | None
    rows: Ints
    trimmed: Ints  # how many products each action lost


class Actions(ABC):
    """Converts between offers and the actions of one space. Batches have a row per episode."""

    kind: ClassVar[str]
    space: spaces.Space[Any]
    _shape: tuple[int, ...] | None = None

    def __init__(self, instance: Instance, choices: Any) -> None:
        self.instance = instance
        self._choices, family = choices, instance.family
        by_price = np.argsort(-instance.prices, kind="stable").astype(np.uint64)
        self._decode: Any = decode_any
        self._rules: tuple[Any, ...] = (by_price, family.largest)
        rivals = self.kind != "multi-discrete" and family.group_of[-1] + 1 < len(by_price)
        if rivals or not family.covers.all(axis=1).any():
            self._rules += (family.group_of.copy(), family.covers.copy())
        else:
            self._decode = decode_for_shelf
        self._entries = np.zeros((2, 0), dtype=np.int64)  # see `trimming.py`

    @abstractmethod
    def encode(self, offers: Bools) -> Ints:
        """The actions that play these legal offers."""

    @abstractmethod
    def masks(self, in_stock: Bools) -> Bools:
        """Which choices offer nothing that is sold out, laid out as sb3-contrib takes them."""

    @abstractmethod
    def masks_under(self, guard: Guard) -> Bools:
        """Which choices the rules leave open, laid out as `masks`. They may be sold out."""

    def for_sampling(self, mask: Bools) -> Any:
        """One row of `masks`, as `space.sample(mask=...)` takes it."""
        flags = mask.astype(np.int8)
        if isinstance(self.space, spaces.MultiDiscrete):
            return tuple(np.split(flags, self.space.nvec.cumsum()[:-1]))
        if isinstance(self.space, spaces.MultiBinary):  # 0 is never, 1 always and 2 either
            return flags[1::2] * (1 + flags[::2])
        return flags

    def decode(self, actions: Any, batch: int | None = None) -> Decoded:
        """Check one action, or a batch of that many, and trim each to a legal offer."""
        shape = self.space.shape or ()
        usual = type(actions) is np.ndarray and actions.dtype.kind == "i"
        if not (usual and actions.shape == (shape if batch is None else (batch, *shape))):
            actions = self._checked(actions, batch)
        rows = np.ascontiguousarray(actions).reshape(-1, *shape)
        offers = np.zeros((len(rows), self.instance.n_products), bool)
        trimmed = np.empty(len(rows), np.int64)
        if not self._decode(rows, self._entries, offers, trimmed, *self._rules):
            self._checked(rows, len(rows))  # which says what is wrong
        return Decoded(offers, np.arange(len(offers)), trimmed)

    def decode_alone(self, action: Any) -> tuple[Bools, int, int]:
        """One action's offer as a new row, its number if it is one, and the count trimmed."""
        if type(action) is np.ndarray and action.dtype.kind == "i" and action.shape == self._shape:
            offer, trimmed = np.zeros((1, self.instance.n_products), bool), np.empty(1, np.int64)
            if self._decode(action[None], self._entries, offer, trimmed, *self._rules):
                return offer, -1, trimmed.item()
        decoded = self.decode(action)
        return self.offers(decoded).copy(), -1, decoded.trimmed.item()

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
        self._rows = list(masks[:, None])
        self._items_offered = instance.by_item(masks.astype(float)).T
        # Rows of whole machine words are copied several times as fast.
        self._padded = np.pad(masks, [(0, 0), (0, -instance.n_products % 8)])

    def encode(self, offers: Bools) -> Ints:
        return self.instance.family.numbers(offers)

    def decode_alone(self, action: Any) -> tuple[Bools, int, int]:
        if type(action) in _PLAIN and 0 <= (number := int(action)) < self._choices:
            return self._rows[number].copy(), number, 0
        return super().decode_alone(action)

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

    def masks_under(self, guard: Guard) -> Bools:
        return guard.open_offers()


class MultiDiscreteActions(Actions):
    """For each item, 0 for off or k for its k-th price."""

    kind = "multi-discrete"

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance, np.bincount(instance.item_of) + 1)
        self.space = spaces.MultiDiscrete(self._choices)
        self._place = choice_numbers(instance)
        self._shape = (instance.n_items,)
        self._entries = np.array([instance.first_product, self._choices])

    def encode(self, offers: Bools) -> Ints:
        actions = np.maximum.reduceat(offers * self._place, self.instance.first_product, axis=1)
        if np.count_nonzero(actions) < np.count_nonzero(offers):
            raise InputError("actions: 'multi-discrete' cannot offer two prices of one item")
        return actions

    def masks(self, in_stock: Bools) -> Bools:
        return np.insert(self._offerable(in_stock), self.instance.first_product, True, axis=1)

    def masks_under(self, guard: Guard) -> Bools:
        open_ = guard.open_choices()
        return open_[:, np.arange(open_.shape[2]) < self._choices[:, None]]


class MultiBinaryActions(Actions):
    """For each product, 1 to offer it."""

    kind = "multi-binary"

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance, 2)
        self.space = spaces.MultiBinary(instance.n_products)
        self._shape = (instance.n_products,)
        self._entries = np.array([np.arange(instance.n_products), np.full(instance.n_products, 2)])

    def encode(self, offers: Bools) -> Any:
        return offers.astype(np.int8)

    def masks(self, in_stock: Bools) -> Bools:
        masks = np.ones((len(in_stock), 2 * self.instance.n_products), dtype=bool)
        masks[:, 1::2] = self._offerable(in_stock)
        return masks

    def masks_under(self, guard: Guard) -> Bools:
        open_, item_of = guard.open_choices(), self.instance.item_of
        on = open_[:, item_of, choice_numbers(self.instance)]
        off = open_.sum(axis=2)[:, item_of] > on
        return np.stack([off, on], axis=2).reshape(len(on), -1)


def make_actions(instance: Instance, kind: str = "auto") -> Actions:
    """The named action space. "auto" is discrete for a small family of offers."""
    kinds = {
        actions.kind: actions
        for actions in (DiscreteActions, MultiDiscreteActions, MultiBinaryActions)
    }
    one_of("actions", kind, ["auto", *kinds])
    if kind == "auto":
        large = "multi-discrete" if instance.offers.one_price_per_item else "multi-binary"
        kind = "discrete" if instance.family.is_small else large
    return kinds[kind](instance)


@per_instance
def flag_actions(instance: Instance) -> Actions:
    return MultiBinaryActions(instance)


def trimmed_offers(instance: Instance, wanted: Bools) -> Bools:
    """Rows of product flags, each cut down to a legal offer."""
    flags = flag_actions(instance)
    return flags.offers(flags.decode(wanted, len(wanted)))
