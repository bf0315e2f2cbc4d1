"""The rules, as a user writes them."""

import dataclasses
from typing import Annotated

from pydantic import Field, StrictBool
from pydantic.dataclasses import dataclass

from calendar_env.support.fields import SCHEMA, Amount, Count, Listed, NotEmpty

Positive = Annotated[Count, Field(ge=1)]


@dataclass(frozen=True, config=SCHEMA)
class Lock:
    """An item is at `price` in these `periods`, which count from 1. With no price it is off."""

    periods: Annotated[tuple[Positive, ...], Listed, NotEmpty]
    price: Amount | None = None


@dataclass(frozen=True, config=SCHEMA)
class Rules:
    """What a calendar must keep to. An item's own keys stand over those shared by every item.

    A run is a stretch in which an item stays at one price, or stays off.

    Attributes:
        change_every: Runs begin only in periods 1, k + 1, 2k + 1 and so on.
        max_changes: The item has at most one run more than this.
        min_run: Every run lasts this many periods or more, the first and last too.
        markdown_only: The price is never above the last one that was offered.
        always_offered: The item is never off.
        max_promotion_periods: The most periods in which the item is on promotion.
        promotion_gap: The fewest periods between the end of a promotion and the next.
        max_on_promotion: The most items on promotion in a period. It is a shared rule only.
        regular_price: Below this an item is on promotion. By default its highest price.
    """

    change_every: Positive | None = None
    max_changes: Count | None = None
    min_run: Count | None = None
    markdown_only: StrictBool | None = None
    always_offered: StrictBool | None = None
    max_promotion_periods: Count | None = None
    promotion_gap: Count | None = None
    locked: Annotated[tuple[Lock, ...], Listed] | None = None
    max_on_promotion: Count | None = None
    regular_price: Amount | None = None

    def over(self, shared: "Rules | None") -> "Rules":
        """These keys, and the shared ones where these say nothing."""
        stated = {key: value for key, value in vars(self).items() if value is not None}
        return self if shared is None else dataclasses.replace(shared, **stated)

    @property
    def binding(self) -> list[str]:
        """The rules that forbid something."""
        harmless = {"change_every": 1, "min_run": 1, "promotion_gap": 1}
        return [
            key
            for key, value in vars(self).items()
            if key != "regular_price"
            and value not in (None, ())
            and value is not False
            and not (key in harmless and value <= harmless[key])
        ]


NO_RULES = Rules()
