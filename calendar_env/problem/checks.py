"""What an instance must satisfy if its customers remember or wait, or its sellers compete."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from calendar_env.support import limits
from calendar_env.support.errors import InputError, NotApplicableError, TooLargeError

if TYPE_CHECKING:
    from calendar_env.problem.instance import Instance


def remembered_periods(instance: "Instance") -> list[int]:
    """For each item, how many of its last prices matter to demand."""
    lengths = [
        len(item.memory.lags) if item.memory and any(item.memory.lags) else 0
        for item in instance.items
    ]
    demands: list[Any] = [phase.demand for phase in instance.phases if phase.demand.waits]
    for segment in (segment for demand in demands for segment in demand.segments):
        lengths[segment.item] = max(lengths[segment.item], segment.patience)
    return lengths


def check_memory(instance: "Instance") -> None:
    waits = [phase.demand.waits for phase in instance.phases]
    with_lags = [
        k for k, item in enumerate(instance.items) if item.memory and any(item.memory.lags)
    ]
    if not with_lags and not any(waits):
        return
    field = f"items[{with_lags[0]}].memory" if with_lags else f"phases[{waits.index(True)}].demand"
    if not instance.offers.one_price_per_item:
        raise InputError(f"{field}: needs offers.one_price_per_item = true")
    if any(waits) and not all(waits):
        raise InputError(
            f"phases[{waits.index(False)}].demand: customers wait across phases, so every phase "
            "must be 'waiting' if one is"
        )
    if instance.is_network:
        raise NotApplicableError(
            f"{field}: on a network one item's sales use up another's stock, which the model of "
            "customers who remember or wait does not cover"
        )
    if not instance.separates:
        raise NotApplicableError(
            f"{field}: under dynamic substitution demand would depend on every item's stock and "
            "past at once, which is not modelled; use substitution = 'static'"
        )
    if with_lags:
        _check_lags(instance, field, with_lags)
    _check_size(instance, any(waits))


def _check_lags(instance: "Instance", field: str, with_lags: list[int]) -> None:
    nothing, ones = np.zeros(instance.n_products, dtype=bool), np.ones(instance.n_products)
    for index, phase in enumerate(instance.phases):
        if phase.demand.scaled_apart(nothing, ones) is None:
            raise NotApplicableError(
                f"{field}: needs demand that is 'crowd', 'independent', 'scenarios' or "
                f"'distributions', and that of phases[{index}] is another kind"
            )
    for index in with_lags:
        if min(instance.items[index].prices) <= 0:
            raise InputError(f"items[{index}].prices: with memory, each must be above 0")


def _check_size(instance: "Instance", waits: bool) -> None:
    lengths, most = remembered_periods(instance), 1
    for index, (item, length) in enumerate(zip(instance.items, lengths, strict=True)):
        prices = len(set(item.prices))
        states = math.comb(prices + length, length) if waits else prices**length
        if states > limits.PAST_STATES:
            what = f"a patience of {length}" if waits else f"a memory of {length} periods"
            raise TooLargeError(
                f"items[{index}]: {what} at {prices} prices has {states:.3g} pasts, and the limit "
                f"is {limits.PAST_STATES:,}; use fewer periods or fewer prices"
            )
        most = max(most, states)
    width = 1 + max(len(item.prices) for item in instance.items)
    entries = instance.n_items * most * max(width, *lengths)
    if waits:
        segments = max(len(vars(phase.demand)["segments"]) for phase in instance.phases)
        entries = instance.periods * max(entries, segments * (max(lengths) + 1) * width)
    if entries > limits.PAST_ENTRIES:
        raise TooLargeError(
            f"items: what customers remember or wait for takes {entries:.3g} entries, and the "
            f"limit is {limits.PAST_ENTRIES:,}; use fewer items, prices or periods"
        )


def check_sellers(instance: "Instance") -> None:
    sellers = [item.seller for item in instance.items]
    if not any(seller is not None for seller in sellers):
        return
    if not all(sellers):
        index = next(index for index, seller in enumerate(sellers) if not seller)
        raise InputError(f"items[{index}].seller: needs a name; it goes on every item or on none")
    ties = {
        "offers.max_products": instance.offers.max_products is not None,
        "offers.allowed": instance.offers.allowed is not None,
        "rules.max_on_promotion": instance.rules and instance.rules.max_on_promotion is not None,
    }
    for field, is_set in ties.items():
        if is_set and len(set(sellers)) > 1:
            raise InputError(f"{field}: would tie together sellers who choose their offers apart")
    for index, resource in enumerate(instance.resources):
        users = {item.seller for item in instance.items if resource.name in dict(item.uses or ())}
        if len(users) > 1:
            raise InputError(f"resources[{index}]: {resource.name!r} is shared by several sellers")
