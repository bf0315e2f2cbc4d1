"""The problem: items with stock and prices, rules on offers, and phases of demand."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Annotated, Any, Concatenate, Literal, ParamSpec, TypeVar

import numpy as np
from pydantic import Field, InstanceOf, WrapValidator
from pydantic.dataclasses import dataclass

from calendar_env.problem.checks import check_memory, check_sellers
from calendar_env.problem.demand.base import Demand
from calendar_env.problem.items import Item as Item
from calendar_env.problem.items import Resource, check_item_rules, check_resources, restocked
from calendar_env.problem.notes import Note, NoteKind, read_note, without_notes
from calendar_env.problem.offers import Offer, OfferFamily, OfferRules
from calendar_env.problem.rules.keys import NO_RULES, Rules
from calendar_env.problem.uses import Uses, uses_of
from calendar_env.support import limits
from calendar_env.support.arrays import Bools, Floats, Ints, floats, frozen
from calendar_env.support.errors import InputError, NotApplicableError, whole_number
from calendar_env.support.fields import (
    SCHEMA,
    Amount,
    Count,
    Listed,
    NotEmpty,
    Record,
    Text,
)
from calendar_env.support.validation import build


def _checked_note(note: Any, as_text: Callable[[Any], str]) -> Any:
    """Validation as text would lose a note's kind."""
    if isinstance(note, Mapping) and note.keys() == {"text", "kind"}:
        return Note(as_text(note["text"]), note["kind"])
    return note if isinstance(note, Note) else as_text(note)


if TYPE_CHECKING:
    _StoredNote = Any
else:
    _StoredNote = Annotated[Text, WrapValidator(_checked_note)]


@dataclass(frozen=True, config=SCHEMA)
class Phase:
    """A run of periods with the same demand."""

    periods: Annotated[Count, Field(ge=1)]
    demand: InstanceOf[Demand]


@dataclass(frozen=True, config=SCHEMA, repr=False)
class Instance(Record):
    """One selling season. It is immutable; `dataclasses.replace` makes a checked variant.

    A product is an item at one price. Products are numbered from 0, item by item.

    Attributes:
        items: What is sold, each with its stock and prices.
        phases: The season, as runs of periods with the same demand.
        offers: Which offers are legal.
        name: Shown in tables and plots.
        substitution: "static" if customers see the whole offer, "dynamic" if they see only the
            products in stock.
        labels: If given, a name for each period, such as its date.
        rules: What every item's calendar must keep to.
        forecast_error: How far off the level of demand may be: the deviation of its logarithm.
        notes: Shown with every plan.
        resources: Stock that items share, which makes the instance a network. An item with a stock
            of its own is a resource too, numbered after these. Arrays of stock go by resource.
    """

    items: Annotated[tuple[Item, ...], Listed, NotEmpty]
    phases: Annotated[tuple[Phase, ...], Listed, NotEmpty]
    offers: OfferRules = dataclasses.field(default_factory=OfferRules)
    substitution: Literal["static", "dynamic"] = "static"
    name: Text = "instance"
    labels: Annotated[tuple[Text, ...], Listed] | None = None
    rules: Rules | None = None
    forecast_error: Annotated[Amount, Field(le=limits.FORECAST_ERROR)] = 0.0
    notes: Annotated[tuple[_StoredNote, ...], Listed] = ()
    resources: Annotated[tuple[Resource, ...], Listed] = ()

    # What came before the first period. Only a `SeasonUnderWay` has a past.
    if TYPE_CHECKING:
        played: int = 0
        so_far: tuple[Offer, ...] = ()
        labels_so_far: tuple[str, ...] = ()
    else:
        played, so_far, labels_so_far = 0, (), ()

    def __post_init__(self) -> None:
        whole_number("phases: the total of periods", self.periods, 1, limits.PERIODS)
        whole_number("items: the total of prices", self.n_products, 1, limits.PRODUCTS)
        names: set[str] = set()
        for index, item in enumerate(self.items):
            if item.name in names:
                raise InputError(f"items[{index}].name: {item.name!r} is used twice")
            names.add(item.name)
        object.__setattr__(self, "notes", tuple(read_note(note, names) for note in self.notes))
        if self.labels is not None and len(self.labels) != self.periods:
            raise InputError(
                f"labels: wrong length; needs one per period ({self.periods}), "
                f"got {len(self.labels)}"
            )
        check_resources(self.resources, self.items)
        self._check_rules()
        family = self.family
        for index, phase in enumerate(self.phases):
            try:
                phase.demand.check(family)
            except InputError as error:
                raise InputError(f"phases[{index}].{error}") from None
        if any(phase.demand.waits for phase in self.phases):
            demands = (phase.demand.at_prices(self.prices, self.item_of) for phase in self.phases)
            lengths = (phase.periods for phase in self.phases)
            object.__setattr__(self, "phases", tuple(map(Phase, lengths, demands)))
        check_memory(self)
        check_sellers(self)

    def _check_rules(self) -> None:
        if self.has_rules and not self.offers.one_price_per_item:
            raise InputError("rules: they need offers.one_price_per_item = true")
        check_item_rules(self.items, self.item_rules, self.periods)

    def __repr__(self) -> str:
        return (
            f"<Instance {self.name!r}: items={self.n_items}, products={self.n_products}, "
            f"periods={self.periods}, {self.substitution} substitution>"
        )

    @cached_property
    def n_items(self) -> int:
        return len(self.items)

    @cached_property
    def n_products(self) -> int:
        return sum(len(item.prices) for item in self.items)

    @cached_property
    def periods(self) -> int:
        """The length of the season, the paper's T."""
        return sum(phase.periods for phase in self.phases)

    @property
    def is_network(self) -> bool:
        return bool(self.resources)

    @cached_property
    def stocked(self) -> tuple[Any, ...]:
        """Every resource: those declared, and then the items that have a stock of their own."""
        return (*self.resources, *(item for item in self.items if not item.uses))

    @cached_property
    def stock(self) -> Floats:
        """Each resource's starting stock."""
        return floats([resource.stock for resource in self.stocked])

    @cached_property
    def uses(self) -> Uses:
        return uses_of(self.items, self.stocked, self.phases, self.family)

    @cached_property
    def most_sales(self) -> Floats:
        """How much of each item could be sold, were nothing else."""
        return self.sellable_stock(self.stock)

    def sellable_stock(self, stock: Floats) -> Floats:
        """From the stock of each resource, along the last axis, to the units of each item."""
        stock = np.asarray(stock, dtype=float)
        return self.uses.sellable(stock) if self.is_network else stock

    def can_sell(self, stock: Floats) -> Bools:
        """From the stock of each resource, along the last axis, to a flag for each item."""
        return self.sellable_stock(stock) > 0

    def by_resource(self, per_product: Floats) -> Floats:
        """What these units of each product take of each resource, along the last axis."""
        return resources_taken(self, self.by_item(per_product))

    def cost_by_product(self, per_resource: Floats) -> Floats:
        """What a unit of each product takes, at these values of the resources."""
        by_item = per_resource @ self.uses.matrix.T if self.is_network else per_resource
        return by_item[..., self.item_of]

    def refuse_network(self, what: str) -> None:
        if self.is_network:
            raise NotApplicableError(
                f"{what} needs each item to have a stock of its own, and {self.name!r} is a network"
            )

    @cached_property
    def prices(self) -> Floats:
        """Each product's price."""
        return floats([price for item in self.items for price in item.prices])

    @cached_property
    def salvages(self) -> Floats:
        """What each resource's leftover units fetch."""
        return floats([resource.salvage for resource in self.stocked])

    @cached_property
    def unit_profits(self) -> Floats:
        """Each product's price less its cost."""
        return frozen(self.prices - np.array([item.cost for item in self.items])[self.item_of])

    @cached_property
    def worths(self) -> Floats:
        """What a sale of each product adds to the season: its price less cost and salvage."""
        return frozen(self.unit_profits - self.cost_by_product(self.salvages))

    @cached_property
    def stock_salvage(self) -> Floats:
        """What each resource earns if none of it sells. The worths of its sales come on top."""
        return frozen(self.salvages * self.stock)

    @property
    def item_salvage(self) -> Floats:
        """`stock_salvage` by item. A shared resource's belongs to none."""
        of_items = self.stock_salvage[len(self.resources) :]
        by_item = np.zeros(self.n_items)
        by_item[[not item.uses for item in self.items]] = of_items
        return by_item

    @cached_property
    def has_money(self) -> bool:
        """Whether there are costs or salvage values, so that what is called revenue is profit."""
        return any(item.cost for item in self.items) or bool(self.salvages.any())

    @property
    def earnings(self) -> str:
        """The word for what a season earns."""
        return "profit" if self.has_money else "revenue"

    @cached_property
    def item_rules(self) -> tuple[Rules, ...]:
        """Each item's own rules over the shared ones."""
        shared = self.rules or NO_RULES
        return tuple(item.rules.over(shared) if item.rules else shared for item in self.items)

    @cached_property
    def has_rules(self) -> bool:
        return any(rules.binding for rules in set(self.item_rules))

    @cached_property
    def item_of(self) -> Ints:
        """Each product's item."""
        return frozen(np.repeat(np.arange(self.n_items), [len(i.prices) for i in self.items]))

    @cached_property
    def first_product(self) -> Ints:
        """Each item's lowest product number."""
        return frozen(np.searchsorted(self.item_of, np.arange(self.n_items)))

    @cached_property
    def phase_of(self) -> tuple[int, ...]:
        """Each period's phase. Periods count from 0."""
        return tuple(k for k, phase in enumerate(self.phases) for _ in range(phase.periods))

    @cached_property
    def family(self) -> OfferFamily:
        """The legal offers."""
        return OfferFamily(self.offers, self.item_of)

    @cached_property
    def separates(self) -> bool:
        """Whether each item's sales are unaffected by the others' stock."""
        return not self.is_network and (self.substitution == "static" or self._keeps_items_apart)

    @cached_property
    def _keeps_items_apart(self) -> bool:
        demands = (phase.demand for phase in self.phases)
        return self.n_items == 1 or all(
            demand.keeps_items_apart(self.item_of) for demand in demands
        )

    @cached_property
    def splits(self) -> bool:
        """Whether each item is a problem of its own: no customer and no offer rule ties it."""
        alone = self.n_items == 1 or (self.family.is_free and self._keeps_items_apart)
        return alone and self.separates

    @cached_property
    def crowded(self) -> bool:
        """Whether in some phase many customers come in a period."""
        return any(phase.demand.crowded for phase in self.phases)

    def by_item(self, per_product: Floats) -> Floats:
        """Sum the last axis over each item's products."""
        return np.add.reduceat(per_product, self.first_product, axis=-1)

    def describe(self, offer: Offer) -> str:
        """An offer in words, such as "cola at 8, tonic at 5"."""
        named = (f"{self.items[self.item_of[j]].name} at {self.prices[j]:.10g}" for j in offer)
        return ", ".join(named) or "nothing"

    def with_rules(self, **rules: Any) -> "Instance":
        """The same instance with these shared rules added, by the keys of `Rules`."""
        return dataclasses.replace(self, rules=build(Rules, rules, "rules").over(self.rules))

    def with_stock(self, stock: float | Sequence[float]) -> "Instance":
        """The same instance with other stock: one number for every resource, or one for each.

        `math.inf` is for goods that are replenished. They get a stock far above any demand, and no
        salvage value.
        """
        amounts = np.atleast_1d(np.array(stock, dtype=object)).tolist()
        ceilings = self._ceilings() if math.inf in amounts else 0 * self.stock
        items, resources = restocked(self.items, self.resources, amounts, ceilings.tolist())
        notes = without_notes(self.notes, NoteKind.ASSUMED_STOCK)
        return dataclasses.replace(self, items=items, resources=resources, notes=notes)

    def _ceilings(self) -> Floats:
        return np.asarray(10 ** np.ceil(np.log10(30 * most_demanded(self) + 1000)))


def resources_taken(instance: Instance, by_item: Floats) -> Floats:
    """What these units of each item take of each resource, along the last axis."""
    return by_item @ instance.uses.matrix if instance.is_network else by_item


def stock_holder(instance: Instance) -> str:
    """The word for what stock is counted by."""
    return "resource" if instance.is_network else "item"


def most_demanded(instance: Instance) -> Floats:
    """What the products would take of each resource in a season, each at its best, on average."""
    family = instance.family
    offers = family.masks(family.rungs if instance.splits else family.singles)
    most = sum(
        phase.periods * phase.demand.mean(offers).max(axis=0, initial=0)
        for phase in instance.phases
    )
    return instance.by_resource(np.asarray(most))


Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def per_instance(
    function: Callable[Concatenate[Instance, Arguments], Result],
) -> Callable[Concatenate[Instance, Arguments], Result]:
    """Remember a function's results for as long as the instance, its first argument, lives."""

    @wraps(function)
    def remembered(
        instance: Instance, /, *arguments: Arguments.args, **options: Arguments.kwargs
    ) -> Result:
        results: dict[Any, Any] = instance.__dict__.setdefault("_derived", {})
        key = (function, arguments, *options.items())
        if key not in results:  # if two threads race, both go on with the first result
            results.setdefault(key, function(instance, *arguments, **options))
        return results[key]

    return remembered


@per_instance
def without_rules(instance: Instance) -> Instance:
    if instance.rules is None and not any(item.rules for item in instance.items):
        return instance
    items = tuple(dataclasses.replace(item, rules=None) for item in instance.items)
    return dataclasses.replace(instance, items=items, rules=None)
