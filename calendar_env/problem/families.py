"""A family is several instances of one shape, its members, which one agent can play."""

from collections.abc import Sequence
from typing import Any

from calendar_env.problem.checks import remembered_periods
from calendar_env.problem.instance import Instance
from calendar_env.support.errors import InputError

MOST_MEMBERS = 10_000


def _shape(instance: Instance) -> dict[str, Any]:
    return {
        "the count of items": instance.n_items,
        **{
            f"the count of items[{k}].prices": len(item.prices)
            for k, item in enumerate(instance.items)
        },
        "the count of resources": len(instance.resources),
        **{f"items[{k}].uses": item.uses for k, item in enumerate(instance.items)},
        **{f"offers.{key}": value for key, value in vars(instance.offers).items()},
        "the periods that each item's customers remember or wait": remembered_periods(instance),
        "the count of periods": instance.periods,
    }


def check_members(members: Sequence[Instance]) -> None:
    """Refuse members that differ in more than stock, prices, money, demand and rules."""
    first = _shape(members[0])
    for index, member in enumerate(members[1:], 1):
        for field, value in _shape(member).items():
            if value != first[field]:
                raise InputError(
                    f"instance[{index}] ({member.name}): {field} is {value!r:.60}, and in "
                    f"{members[0].name} it is {first[field]!r:.60}; a family's members have the "
                    "same items, counts of prices, offer rules and periods"
                )
