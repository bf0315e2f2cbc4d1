"""One seller's part of a market, and the ordinary instance that it faces given its rivals."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from calendar_env.files.calendars import load_calendar
from calendar_env.files.loading import Source, load_instance
from calendar_env.problem.calendars import Calendar, checked_calendar
from calendar_env.problem.checks import remembered_periods
from calendar_env.problem.instance import Instance, Item, Phase, per_instance
from calendar_env.problem.memory import has_foresight
from calendar_env.problem.notes import Note
from calendar_env.problem.offers import as_offer
from calendar_env.problem.rules.book import as_calendar, as_choices
from calendar_env.problem.rules.guard import guarded_calendar
from calendar_env.problem.rules.keys import Lock, Rules
from calendar_env.support.arrays import Bools, Ints
from calendar_env.support.errors import InputError, NotApplicableError, one_of
from calendar_env.support.saving import PathLike

CARTEL = "the sellers are taken to act as one, so this solves for the cartel; see compete"


class Seat(NamedTuple):
    """A seller's places in the market's arrays."""

    name: str
    items: Ints
    products: Ints
    stocks: Ints
    columns: Ints  # of an observation: its stock, the prices remembered of it, and the time


def has_rivals(instance: Instance) -> bool:
    return len({item.seller for item in instance.items}) > 1


def seat_for(instance: Instance, sellers: Sequence[str]) -> Seat:
    """Of one seller, or of several as if they were one."""
    owned = np.array([item.seller in sellers for item in instance.items])
    held = {
        name
        for item in instance.items
        if item.seller in sellers
        for name, _ in item.uses or ((item.name, 1),)
    }
    stocks = np.array([holder.name in held for holder in instance.stocked])
    columns = np.concatenate([stocks, owned.repeat(remembered_periods(instance)), [True]])
    flags = owned, owned[instance.item_of], stocks, columns
    return Seat(" and ".join(sellers), *map(np.flatnonzero, flags))


@per_instance
def seats(instance: Instance) -> dict[str, Seat]:
    """By name, in the order in which their items first come."""
    names = list(dict.fromkeys(item.seller for item in instance.items if item.seller))
    if not names:
        raise NotApplicableError(f"seller: the items of {instance.name!r} have no `seller` key")
    if not instance.offers.one_price_per_item:
        raise NotApplicableError("seller: competing sellers need offers.one_price_per_item = true")
    if has_foresight(instance):
        raise NotApplicableError(
            "seller: strategic customers each want one item, so no seller affects another; "
            "give each seller an instance of its own"
        )
    return {name: seat_for(instance, [name]) for name in names}


def seat_of(instance: Instance, seller: str) -> Seat:
    one_of("seller", seller, seats(instance))
    return seats(instance)[seller]


def at_top_prices(instance: Instance) -> Calendar:
    """Or as near to them as the rules allow."""
    tops = instance.first_product + [np.argmax(item.prices) for item in instance.items]
    calendar = (tuple(tops.tolist()),) * instance.periods
    return guarded_calendar(instance, calendar) if instance.has_rules else calendar


def with_part(instance: Instance, calendar: Calendar, seat: Seat, its_choices: Ints) -> Calendar:
    """The market's calendar, with this seller's choices by item and period in place of its own."""
    choices = as_choices(instance, calendar)
    choices[seat.items] = its_choices
    return as_calendar(instance, choices)


def _stretches(instance: Instance, offers: Bools) -> list[tuple[int, Any, Bools]]:
    """The length, demand and offer of each run of periods in which neither changes."""
    changes = np.diff(instance.phase_of).astype(bool) | np.diff(offers, axis=0).any(axis=1)
    starts = [0, *(np.flatnonzero(changes) + 1).tolist()]
    spans = zip(starts, [*starts[1:], instance.periods], strict=True)
    return [
        (stop - t, instance.phases[instance.phase_of[t]].demand, offers[t]) for t, stop in spans
    ]


def _sole_trader(instance: Instance, index: int) -> Item:
    rules = instance.item_rules[index]
    kept = rules if rules.binding or rules.regular_price else None
    return dataclasses.replace(instance.items[index], seller=None, rules=kept)


def beside_rivals(instance: Instance, seat: Seat, calendar: Calendar) -> Instance:
    """The seller's items alone, with whoever picks a rival's product counted as buying nothing."""
    theirs = instance.family.masks(calendar)
    theirs[:, seat.products] = False
    phases = (
        Phase(length, demand.among(seat.products, offer))
        for length, demand, offer in _stretches(instance, theirs)
    )
    return dataclasses.replace(
        instance,
        items=tuple(dataclasses.replace(instance.items[k], seller=None) for k in seat.items),
        phases=tuple(phases),
        resources=tuple(r for k, r in enumerate(instance.resources) if k in seat.stocks),
        name=f"{instance.name}, seller {seat.name}",
    )


def _rival_item(item: Item, on_sale: Bools) -> Item:
    """It earns nothing, and is locked on or off."""
    periods = np.arange(1, len(on_sale) + 1)
    locks = [(periods[on_sale], 0.0), (periods[~on_sale], None)]
    rules = Rules(
        locked=tuple(Lock(tuple(when.tolist()), price) for when, price in locks if len(when))
    )
    return Item(
        item.name, item.stock, (0.0,), rules=rules, replenished=item.replenished, uses=item.uses
    )


def with_rivals_stock(instance: Instance, seat: Seat, calendar: Calendar) -> Instance:
    """Rivals' items stay, so that they can sell out. Each has one product: its calendar's."""
    choices, theirs = as_choices(instance, calendar), instance.family.masks(calendar)
    theirs[:, seat.products] = False
    items = [
        _sole_trader(instance, k) if k in seat.items else _rival_item(item, choices[k] > 0)
        for k, item in enumerate(instance.items)
    ]
    phases = []
    for length, demand, offer in _stretches(instance, theirs):
        off = np.setdiff1d(np.arange(instance.n_items), [*seat.items, *instance.item_of[offer]])
        products = np.sort([*seat.products, *as_offer(offer), *instance.first_product[off]])
        phases.append(Phase(length, demand.among(products, np.zeros_like(offer))))
    resources = (
        resource if k in seat.stocks else dataclasses.replace(resource, salvage=0.0)
        for k, resource in enumerate(instance.resources)
    )
    note = Note(
        "rivals' items are listed at a price of 0, since their sales earn this seller nothing"
    )
    return dataclasses.replace(
        instance,
        items=tuple(items),
        phases=tuple(phases),
        resources=tuple(resources),
        rules=None,
        notes=(*instance.notes, note),
        name=f"{instance.name}, seller {seat.name}",
    )


def rivals_stock_matters(instance: Instance) -> bool:
    return instance.substitution == "dynamic" and not instance.separates


def reply_problem(instance: Instance, seat: Seat, calendar: Calendar) -> Instance:
    """The single seller's instance whose best policy, within its rules, is the best response."""
    build = with_rivals_stock if rivals_stock_matters(instance) else beside_rivals
    return build(instance, seat, calendar)


def seller_instance(instance: Source, seller: str, calendar: Any = None) -> Instance:
    """One seller's items as an ordinary instance, on which any policy can plan.

    Rivals are taken to follow `calendar`, which covers the whole market, or else to stay at their
    top prices. They are taken never to sell out, which matters only under dynamic substitution.
    """
    instance = load_instance(instance)
    seat = seat_of(instance, seller)
    calendar = at_top_prices(instance) if calendar is None else checked_calendar(instance, calendar)
    return beside_rivals(instance, seat, calendar)


def load_sellers_calendar(instance: Instance, sellers: Sequence[str], path: PathLike) -> Calendar:
    """From a file of the whole market's items, or of these sellers' alone."""
    try:
        return load_calendar(instance, path)
    except InputError:
        seat, nothing = seat_for(instance, sellers), ((),) * instance.periods
        theirs = beside_rivals(instance, seat, nothing)
        return with_part(instance, nothing, seat, as_choices(theirs, load_calendar(theirs, path)))
