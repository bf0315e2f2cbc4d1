"""How a seller decides in a market. Any policy can be made into a `Strategy`."""

import copy
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from calendar_env.evaluation.rollouts import as_player, played_schedule
from calendar_env.evaluation.sampling import policy_for
from calendar_env.market.batch import Market
from calendar_env.policy import Policy
from calendar_env.problem.calendars import Calendar, checked_calendar
from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.guard import Guard
from calendar_env.sellers.seats import (
    Seat,
    at_top_prices,
    beside_rivals,
    load_sellers_calendar,
    seat_for,
    seats,
)
from calendar_env.support.arrays import Bools, Floats, Keys
from calendar_env.support.errors import InputError, suggestion
from calendar_env.support.streams import uniforms

# Given the whole market, whose `posted` is everybody's last offer: flags for the seller's products.
Decide = Callable[[Market], Bools]


class Strategy:
    """A way for one seller to play a batch of episodes.

    Attributes:
        calendar: The market-wide calendar whose part it follows, if it follows one.
    """

    calendar: Calendar | None = None

    def start(self, keys: Keys) -> Decide:
        raise NotImplementedError


class Calendars(Strategy):
    """Draws one of several whole calendars for each episode."""

    def __init__(
        self,
        instance: Instance,
        seat: Seat,
        calendars: Sequence[Calendar],
        chances: Sequence[float],
    ) -> None:
        self.calendars, self.chances = tuple(calendars), tuple(chances)
        self.calendar = calendars[0] if len(calendars) == 1 else None
        self._offers = np.array([instance.family.masks(c)[:, seat.products] for c in calendars])

    def start(self, keys: Keys) -> Decide:
        draws = uniforms(keys, 0, np.zeros(1, np.int64))[:, 0]
        drawn = np.searchsorted(np.cumsum(self.chances)[:-1], draws, side="right")
        return lambda market: self._offers[drawn, market.period]


class _SeenFromSeat:
    """What a seller's policy reads of a market."""

    def __init__(self, market: Market, seat: Seat) -> None:
        self._market, self._seat, self.period = market, seat, market.period
        self.stock, self.sales = market.stock[:, seat.stocks], market.sales[:, seat.items]
        is_shown = market.posted is not None and len(seat.products) > 0
        self.posted = np.asarray(market.posted)[:, seat.products] if is_shown else None

    def observe(self) -> Any:
        return self._market.observe()[:, self._seat.columns]


def _twin(policy: Any) -> Any:
    """A copy that shares its plans but not its episodes, so that it can play many markets."""
    if not isinstance(policy, Policy):
        return policy
    twin = copy.copy(policy)
    guards: dict[int, Guard] = {}
    for name, value in vars(policy).items():
        if isinstance(value, Guard):
            setattr(twin, name, guards.setdefault(id(value), copy.copy(value)))
    return twin


class Playing(Strategy):
    """A policy that was made for the instance `planned`, and sees the market as `view` has it.

    The seller's products are `own` among those of `planned`.
    """

    def __init__(self, planned: Instance, policy: Any, view: Seat, own: Any = slice(None)) -> None:
        self._planned, self.policy, self._view, self._own = planned, policy, view, own
        self._batch = as_player(planned, policy).batch

    def start(self, keys: Keys) -> Decide:
        rows = [slice(first, first + self._batch) for first in range(0, len(keys), self._batch)]
        players = [as_player(self._planned, _twin(self.policy)).start(keys[part]) for part in rows]

        def decide(market: Market) -> Bools:
            seen, offers = _SeenFromSeat(market, self._view), []
            observations = seen.observe() if len(rows) > 1 else None
            for part, player in zip(rows, players, strict=True):
                masks, numbers = player(seen if len(rows) == 1 else _Rows(seen, observations, part))  # type: ignore[arg-type]
                offers.append(
                    (self._planned.family.listed_masks if masks is None else masks)[numbers]
                )
            return np.concatenate(offers)[:, self._own]

        return decide


class _Rows:
    """Some episodes of a `_SeenFromSeat`, for a policy that cannot take them all at once."""

    def __init__(self, seen: _SeenFromSeat, observations: Any, part: slice) -> None:
        self.period, self.stock, self.sales = seen.period, seen.stock[part], seen.sales[part]
        self.posted = None if seen.posted is None else seen.posted[part]
        self._observations = observations[part]

    def observe(self) -> Any:
        return self._observations


class _Following(Strategy):
    """A seller's k-th item answers the lowest last price among its rivals' k-th items.

    With nothing to answer, as in the first period, it takes its top price.
    """

    def __init__(self, instance: Instance, seat: Seat) -> None:
        self._instance, self._seat = instance, seat
        rivals = [other for other in seats(instance).values() if other.name != seat.name]
        self._watched = [
            np.isin(instance.item_of, [rival.items[place % len(rival.items)] for rival in rivals])
            for place in range(len(seat.items))
        ]

    def scores(self, ladder: Floats, theirs: Floats) -> Floats:
        """By episode and price; the highest is taken."""
        raise NotImplementedError

    def start(self, keys: Keys) -> Decide:
        def decide(market: Market) -> Bools:
            instance, offers = self._instance, []
            posted = np.zeros((len(keys), 1), bool) if market.posted is None else market.posted
            for item, watched in zip(self._seat.items, self._watched, strict=True):
                theirs = np.where(posted & watched, instance.prices, np.inf).min(axis=1)
                ladder = np.array(instance.items[item].prices)
                best = self.scores(
                    ladder, np.minimum(theirs, 2 * ladder.max() + 1)[:, None]
                ).argmax(axis=1)
                offers.append(best[:, None] == np.arange(len(ladder)))
            return np.hstack(offers)

        return decide


class Match(_Following):
    """`match`: the price nearest to theirs."""

    def scores(self, ladder: Floats, theirs: Floats) -> Floats:
        return -np.abs(ladder - theirs)


class Undercut(_Following):
    """`undercut`: the highest price below theirs, or else the lowest."""

    def scores(self, ladder: Floats, theirs: Floats) -> Floats:
        return np.where(ladder < theirs, ladder, -ladder - 1)


RIVALS = {"match": Match, "undercut": Undercut}


def _from_calendar(instance: Instance, seat: Seat, calendar: Any) -> Strategy:
    calendar = checked_calendar(instance, calendar)
    offers = instance.family.masks(calendar)
    if offers.any() and not offers[:, seat.products].any():
        raise InputError(
            f"rivals[{seat.name!r}]: a calendar numbers products as the whole market does, and "
            f"this one has none of that seller's, {seat.products.tolist()!s:.60}"
        )
    return Calendars(instance, seat, [calendar], [1.0])


def as_strategy(
    instance: Instance, seat: Seat, policy: Any, forecast: Calendar | None = None
) -> Strategy:
    """A policy may have been made for the seller's own instance, or for the whole market.

    A class, or a function of `instance`, is given the seller's own, with its rivals on `forecast`.
    """
    if isinstance(policy, Strategy):
        return policy
    if isinstance(policy, str | os.PathLike):
        if policy in RIVALS:
            return RIVALS[str(policy)](instance, seat)
        if not os.path.isfile(policy):  # noqa: PTH113
            raise InputError(
                f"rivals[{seat.name!r}]: {policy!r} is no calendar's file; "
                f"{suggestion(str(policy), RIVALS)}; or make a policy for "
                "seller_instance(instance, seller)"
            )
        return Calendars(
            instance, seat, [load_sellers_calendar(instance, [seat.name], policy)], [1.0]
        )
    if isinstance(policy, list | tuple):
        return _from_calendar(instance, seat, policy)
    if isinstance(policy, Policy) and np.array_equal(policy.instance.item_of, instance.item_of):
        planned, view, own = instance, seat_for(instance, list(seats(instance))), seat.products
    else:
        planned, view = beside_rivals(instance, seat, forecast or at_top_prices(instance)), seat
        policy, own = policy_for(planned, policy), np.arange(len(seat.products))
    schedule = played_schedule(planned, policy)
    if schedule is None or any(len(lottery) > 1 for lottery in schedule):
        return Playing(planned, policy, view, own)
    calendar = tuple(
        tuple(view.products[list(next(iter(lottery)))].tolist()) for lottery in schedule
    )
    return Calendars(instance, seat, [calendar], [1.0])
