"""A batch of episodes in which every seller decides for itself, and one seller's view of it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calendar_env.market.batch import Market, Period
from calendar_env.market.dynamics import SALES, Observations
from calendar_env.market.mixed import open_market
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.offers import as_offer
from calendar_env.problem.played import played_in
from calendar_env.problem.rules.guard import guard_for, guarded_calendar
from calendar_env.problem.truths import Truths, with_rules_of
from calendar_env.sellers.seats import (
    at_top_prices,
    beside_rivals,
    load_sellers_calendar,
    reply_problem,
    rivals_stock_matters,
    seat_of,
    seats,
)
from calendar_env.sellers.strategies import Strategy, as_strategy
from calendar_env.support.arrays import Bools, Floats, Ints, Keys
from calendar_env.support.errors import InputError, suggestion
from calendar_env.support.streams import derive, policy_keys


@per_instance
def takings(instance: Instance) -> tuple[Floats, Floats]:
    """What each seller gets: by product, for a sale; and by stock, for a unit left at the end."""
    profits = np.zeros((instance.n_products, len(seats(instance))))
    salvages = np.zeros((len(instance.stock), len(seats(instance))))
    for column, seat in enumerate(seats(instance).values()):
        profits[seat.products, column] = instance.unit_profits[seat.products]
        salvages[seat.stocks, column] = instance.salvages[seat.stocks]
    return profits, salvages


class Contest:
    """The whole `market`, with the sellers that have a strategy."""

    def __init__(
        self,
        instance: Instance,
        keys: Keys,
        strategies: Mapping[str, Strategy],
        enforce_rules: bool,
    ) -> None:
        self.market, self._guard = open_market(instance, keys), guard_for(instance, enforce_rules)
        self._deciders = [
            (seat.products, strategies[name].start(derive(policy_keys(keys), np.uint64(place))))
            for place, (name, seat) in enumerate(seats(instance).items())
            if name in strategies
        ]
        if self._guard:
            self._guard.begin(len(keys))

    def offers(self) -> Bools:
        """What those sellers wish to post now, by episode. Any other offers nothing."""
        offers = np.zeros((len(self.market.keys), self.market.instance.n_products), dtype=bool)
        for products, decide in self._deciders:
            offers[:, products] = decide(self.market)
        return offers

    def step(self, offers: Bools) -> Period:
        """Its revenues are by episode and seller."""
        market, instance = self.market, self.market.instance
        if self._guard:
            self._guard.move_to(market.period)
            self._guard.post(offers)
        period, (profits, salvages) = market.step(offers, np.arange(len(offers))), takings(instance)
        market.posted, revenues = (
            offers,
            (period.ledger[SALES][:, instance.item_of] * offers) @ profits,
        )
        if market.period == instance.periods:
            revenues += market.stock @ salvages
        return period._replace(revenues=revenues)


@dataclass(frozen=True, eq=False)
class AmongRivals:
    """The setting of a `PlayedInstance` that is one seller's part of `whole`.

    Attributes:
        is_stated: Whether that instance's own demand is what the seller really meets. If not, it is
            the demand with no rival on offer.
    """

    whole: Instance
    seller: str
    rivals: Mapping[str, Strategy]
    enforce_rules: bool
    is_stated: bool

    def open(self, instance: Instance, keys: Keys) -> "SellersMarket":
        return SellersMarket(instance, keys, self)


class SellersMarket(Market):
    """To its user it is the market of one seller's items. The rivals decide inside it."""

    def __init__(self, instance: Instance, keys: Keys, setting: AmongRivals) -> None:
        super().__init__(instance, keys)
        self._contest = Contest(setting.whole, keys, setting.rivals, setting.enforce_rules)
        self._seat = seats(setting.whole)[setting.seller]
        self._column = list(seats(setting.whole)).index(setting.seller)

    def observe(self) -> Observations:
        self._contest.market.stock[:, self._seat.stocks] = self.stock
        return self._contest.market.observe()[:, self._seat.columns]

    def step(self, offers: Bools | None, rows: Ints, report: bool = True) -> Period:
        seat, whole = self._seat, self._contest.market
        whole.stock[:, seat.stocks] = self.stock
        posted = self._contest.offers()
        posted[:, seat.products] = (
            self.instance.family.listed_masks if offers is None else offers
        )[rows]
        revenues, ledger, observations = self._contest.step(posted)
        self.stock[:], self.period = whole.stock[:, seat.stocks], whole.period
        self._ledger = ledger.take(seat.items, axis=2)
        return Period(
            revenues[:, self._column].copy(), self._ledger, observations.take(seat.columns, axis=1)
        )

    def step_alone(self, offer: Bools, number: int) -> tuple[float, Floats, Observations]:
        revenues, ledger, observations = self.step(offer, np.zeros(1, np.int64))
        return revenues.item(), ledger, observations


def _strategies(instance: Instance, seller: str, rivals: Any) -> dict[str, Strategy]:
    others = [name for name in seats(instance) if name != seller]
    if isinstance(rivals, str | os.PathLike) and Path(rivals).is_file():
        rivals = load_sellers_calendar(instance, others, rivals)
    if not isinstance(rivals, Mapping):
        rivals = {} if rivals is None else dict.fromkeys(others, rivals)
    for name in rivals:
        if name not in seats(instance):  # the seller's own, as in an equilibrium's, is passed over
            raise InputError(f"rivals: there is no seller {name!r}; {suggestion(name, others)}")
    for name in others:
        if name not in rivals:
            raise InputError(f"rivals: needs a policy or a calendar for the seller {name!r}")
    return {name: as_strategy(instance, seats(instance)[name], rivals[name]) for name in others}


def _forecast(instance: Instance, strategies: Mapping[str, Strategy]) -> Calendar:
    """Those that follow no calendar are at their top prices."""
    offers = instance.family.masks(at_top_prices(instance))
    for name, strategy in strategies.items():
        if strategy.calendar is not None:
            products = seats(instance)[name].products
            offers[:, products] = instance.family.masks(strategy.calendar)[:, products]
    return tuple(map(as_offer, offers))


def against_calendars(instance: Instance, seller: str, rivals: Any) -> Instance:
    """The `reply_problem` of a seller who knows its rivals' calendars."""
    seat, strategies = seat_of(instance, seller), _strategies(instance, seller, rivals)
    for name, strategy in strategies.items():
        if strategy.calendar is None:
            raise InputError(
                f"rivals[{name!r}]: a plan needs its calendar, and this policy has none"
            )
    return reply_problem(instance, seat, _forecast(instance, strategies))


def sellers_view(
    instance: Instance, truths: Truths, seller: str, rivals: Any, enforce_rules: bool
) -> tuple[Instance, Truths]:
    """The seller's own instance, as a forecast, and the truths in which its rivals play."""
    seat, strategies = seat_of(instance, seller), _strategies(instance, seller, rivals)
    forecast = _forecast(instance, strategies)
    if enforce_rules and instance.has_rules:
        forecast = guarded_calendar(instance, forecast)
    on_calendars = all(strategy.calendar is not None for strategy in strategies.values())
    played = []
    for truth in truths or [instance]:
        whole = with_rules_of(instance, truth)
        is_stated = on_calendars and not rivals_stock_matters(whole)
        own = beside_rivals(whole, seat, forecast if is_stated else ((),) * instance.periods)
        played.append(
            played_in(own, AmongRivals(whole, seller, strategies, enforce_rules, is_stated))
        )
    return beside_rivals(instance, seat, forecast), tuple(played)
