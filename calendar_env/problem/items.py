"""What is sold, and the stock that it is made from."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, FiniteFloat, StrictBool
from pydantic.dataclasses import dataclass

from calendar_env.problem.rules.keys import NO_RULES, Rules
from calendar_env.support import limits
from calendar_env.support.errors import InputError, suggestion, whole_number
from calendar_env.support.fields import SCHEMA, Amount, Amounts, Listed, NotEmpty, Text


@dataclass(frozen=True, config=SCHEMA)
class Resource:
    """Stock that several items may draw on, such as the seats of a flight."""

    name: Text
    stock: Amount
    salvage: Amount = 0.0

    replenished: ClassVar[bool] = False


@dataclass(frozen=True, config=SCHEMA)
class Refit:
    """How an item's demand differs when the history is resampled and fitted again.

    With x the log of its price, its demand, or among rivals its weight, is multiplied by
    exp(level + slope * x + bend * x^2). The whole `market` is multiplied by exp(market), and `lags`
    are added to those of its `Memory`.
    """

    level: FiniteFloat
    slope: FiniteFloat
    bend: FiniteFloat = 0.0
    market: FiniteFloat = 0.0
    lags: Annotated[tuple[FiniteFloat, ...], Listed] | None = None


@dataclass(frozen=True, config=SCHEMA)
class Memory:
    """How an item's earlier prices move its demand.

    With x the sum over m of lags[m] ln(p[t - m] / p[t]), counting m from 1, demand is scaled by
    exp(x), or by exp(loss_aversion x) if x is negative. A period off counts as the top price.

    Attributes:
        lags: The weight of the last price, then of the one before it, and so on.
        loss_aversion: How much more a rise in price counts than a cut.
        before: The prices before the season, oldest first. By default, the top price.
    """

    lags: Annotated[tuple[Annotated[FiniteFloat, Field(ge=-20, le=20, strict=True)], ...], Listed]
    loss_aversion: Annotated[Amount, Field(le=20)] = 1.0
    before: Annotated[tuple[Annotated[Amount, Field(gt=0)], ...], Listed] | None = None

    def __post_init__(self) -> None:
        whole_number("lags: their count", len(self.lags), 0, limits.REMEMBERED_PERIODS)


def _as_pairs(uses: Any) -> Any:
    if not isinstance(uses, Mapping | tuple) or not uses:
        raise ValueError(f"must give an amount for each resource by name, got {uses!r:.40}")
    for name, amount in dict(uses).items():
        if isinstance(amount, bool) or not isinstance(amount, Real) or not float(amount) > 0:
            raise ValueError(f"{name}: must be a number above 0, got {amount!r:.40}")
    return tuple(sorted(dict(uses).items(), key=str))  # their order means nothing


@dataclass(frozen=True, config=SCHEMA)
class Item:
    """Something to sell, and the prices it may be sold at.

    Attributes:
        stock: Its own, or None if it `uses` resources.
        cost: Paid for each unit sold.
        salvage: Received for each unit left at the end.
        rules: The item's own, which stand over the instance's.
        replenished: It cannot run out, and `stock` is only a ceiling. See `Instance.with_stock`.
        past_prices: Its price in each period a year before, for a plan to be set against.
        uses: How much of each `Resource` a unit takes, by name. A mapping will do.
        past_units: What it really sold at its `past_prices`.
        refits: From which a plan's gain gets its range.
        memory: How its earlier prices move its demand.
        seller: Who sells it, where several sellers compete.
    """

    name: Text
    stock: Amount | None
    prices: Annotated[Amounts, NotEmpty]
    cost: Amount = 0.0
    salvage: Amount = 0.0
    rules: Rules | None = None
    replenished: StrictBool = False
    past_prices: Amounts | None = None
    uses: Annotated[tuple[tuple[Text, Amount], ...], BeforeValidator(_as_pairs)] | None = None
    past_units: Amounts | None = None
    refits: Annotated[tuple[Refit, ...], Listed] | None = None
    memory: Memory | None = None
    seller: Text | None = None

    def __post_init__(self) -> None:
        if self.uses is None and self.stock is None:
            raise InputError("stock: must be a number, unless the item uses resources")
        if self.uses and (self.stock is not None or self.salvage or self.replenished):
            raise InputError(
                "uses: an item that uses resources has no stock or salvage of its own; "
                "give those to the resources"
            )


def check_resources(resources: Sequence[Resource], items: Sequence[Item]) -> None:
    names, used = [resource.name for resource in resources], set()
    known, stocked_items = set(names), {item.name for item in items if not item.uses}
    whole_number(
        "resources: their count times the items'",
        bool(names) * (len(names) + len(stocked_items)) * len(items),
        0,
        limits.USES,
    )
    for index, item in enumerate(items):
        for name, _ in item.uses or ():
            if name not in known:
                hint = suggestion(name, names) if names else "declare it under resources"
                raise InputError(f"items[{index}].uses: there is no resource {name!r}; {hint}")
            used.add(name)
    for index, name in enumerate(names):
        if name in stocked_items or name in names[:index]:
            raise InputError(f"resources[{index}].name: {name!r} is used twice")
        if name not in used:
            raise InputError(f"resources[{index}]: no item uses {name!r}")


def check_item_rules(items: Sequence[Item], in_force: Sequence[Rules], periods: int) -> None:
    for index, (item, rules) in enumerate(zip(items, in_force, strict=True)):
        item_rules = item.rules or NO_RULES
        if item_rules.max_on_promotion is not None:
            raise InputError(f"items[{index}].rules.max_on_promotion: is a shared rule only")
        for number, lock in enumerate(rules.locked or ()):
            place = (
                f"items[{index}]." if item_rules.locked is not None else ""
            ) + f"rules.locked[{number}]"
            if max(lock.periods) > periods:
                raise InputError(
                    f"{place}.periods: there is no period {max(lock.periods)}; "
                    f"they count from 1 to {periods}"
                )
            if lock.price is not None and lock.price not in item.prices:
                raise InputError(
                    f"{place}.price: {lock.price:.10g} is not one of {item.name}'s prices, "
                    + ", ".join(f"{price:.10g}" for price in item.prices)
                )


def restocked(
    items: Sequence[Item],
    resources: Sequence[Resource],
    amounts: list[float],
    ceilings: list[float],
) -> tuple[tuple[Item, ...], tuple[Resource, ...]]:
    """With these amounts of stock. One that is infinite gets its ceiling, and no salvage value."""
    if len(amounts) not in (1, len(ceilings)):
        kind = "resource" if resources else "item"
        raise InputError(
            f"stock: needs one number, or one per {kind} ({len(ceilings)}), got {len(amounts)}"
        )
    pairs = zip(itertools.cycle(amounts), ceilings)

    def next_stock(holder: Any, flagged: bool) -> Any:
        amount, ceiling = next(pairs)
        endless = bool(amount == math.inf)
        changes = {"stock": ceiling, "salvage": 0.0} if endless else {"stock": amount}
        return dataclasses.replace(
            holder, **changes, **({"replenished": endless} if flagged else {})
        )

    shared = tuple(next_stock(resource, False) for resource in resources)
    return tuple(item if item.uses else next_stock(item, True) for item in items), shared
