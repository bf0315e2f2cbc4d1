"""What one seller can earn against its rivals' calendars."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from baselines.dp.program import DynamicProgram
from calendar_env.evaluation.expectation import evaluation_seconds, expected_outcome
from calendar_env.files.loading import Source, load_instance
from calendar_env.policy import StaticPolicy
from calendar_env.problem.calendars import Calendar, certain, checked_calendar
from calendar_env.problem.instance import Instance, without_rules
from calendar_env.problem.rules.book import as_calendar, as_choices, rulebook
from calendar_env.sellers.seats import (
    Seat,
    beside_rivals,
    reply_problem,
    rivals_stock_matters,
    seat_for,
    seat_of,
    seats,
    with_part,
)
from calendar_env.sellers.strategies import Playing
from calendar_env.support import budgets
from calendar_env.support.arrays import Ints
from calendar_env.support.errors import TooLargeError
from policies.bounds.upper import upper_bound
from policies.search.optimized import best_calendar
from policies.search.runs.cooling import improved_choices
from policies.search.searches import OWN_STOCK
from policies.values.comparing import revenue_measure

METHODS = EXACT, FOUND, ESTIMATED = "exact", "found by search", "found on estimated revenues"
PROVED = "proved"


@dataclass(frozen=True, eq=False)
class BestResponse:
    """The result of `best_response`.

    Attributes:
        revenue: The seller's expected revenue.
        policy: For the seller's own instance, and for `rivals`. Under dynamic substitution a
            dynamic one sees every seller's stock, and so serves only in `rivals`.
        calendar: The market's calendar with the response in it, unless the response is dynamic.
        method: "exact"; "found by search", if a better calendar may exist; "found on estimated
            revenues", if those came from simulation or a grid too; or for a dynamic one "on a
            grid".
    """

    revenue: float
    policy: Any = field(repr=False)
    calendar: Calendar | None = field(repr=False)
    method: str


class Reply:
    """One seller's problem against a calendar. Its own choices are by item and period."""

    def __init__(self, instance: Instance, seat: Seat, calendar: Calendar) -> None:
        self.instance, self.seat, self._calendar = instance, seat, calendar
        self.problem, self._keeps_rivals = (
            reply_problem(instance, seat, calendar),
            rivals_stock_matters(instance),
        )
        self.present = as_choices(instance, calendar)[seat.items]

    def _with_rivals(self, choices: Ints) -> Ints:
        if not self._keeps_rivals:
            return choices
        every = np.minimum(as_choices(self.instance, self._calendar), 1)
        every[self.seat.items] = choices
        return every

    def _own(self, choices: Ints) -> Ints:
        return choices[self.seat.items] if self._keeps_rivals else choices

    def revenue(self, choices: Ints) -> float:
        """Without sampling, or on fixed customers if the joint stock is too large."""
        calendar = as_calendar(self.problem, self._with_rivals(choices))
        return revenue_measure(without_rules(self.problem))(calendar)

    def best(self, effort: float = 1.0) -> tuple[Ints, str]:
        """The choices, and which of the METHODS tells how sure they are."""
        found = best_calendar(self.problem, effort)
        choices = self._own(as_choices(self.problem, found.calendar))
        if not self._is_exact(found.calendar):
            return choices, ESTIMATED
        return choices, EXACT if found.is_best else FOUND

    @property
    def is_exact(self) -> bool:
        """Whether `revenue` is."""
        return self._is_exact(as_calendar(self.problem, self._with_rivals(self.present)))

    def _is_exact(self, calendar: Calendar) -> bool:
        try:
            quick = evaluation_seconds(self.problem, certain(calendar)) <= budgets.SEARCH_EVALUATION
            return quick and expected_outcome(self.problem, calendar).exact
        except TooLargeError:
            return False

    def improved(self, rng: np.random.Generator) -> Ints:
        """Quickly, from the present choices."""
        if OWN_STOCK.lacking(self.problem):
            return self.best(0.1)[0]
        start = self._with_rivals(self.present)
        return self._own(
            improved_choices(without_rules(self.problem), rulebook(self.problem), start, rng)
        )

    def bound(self) -> float:
        """On every policy of this seller's, dynamic ones too."""
        return upper_bound(self.problem if self._keeps_rivals else without_rules(self.problem))

    def in_market(self, choices: Ints) -> Calendar:
        return with_part(self.instance, self._calendar, self.seat, choices)


def _dynamic(reply: Reply) -> BestResponse:
    instance, seat = reply.instance, reply.seat
    policy: Any = DynamicProgram(reply.problem, enforce_rules=True)
    revenue, method = policy.value, EXACT if policy.exact else "on a grid"
    if rivals_stock_matters(instance):
        # Its problem has one product for each rival item, so the market's last offer is not shown.
        products = np.isin(instance.item_of, seat.items)
        products[instance.first_product] = True
        view = seat_for(instance, list(seats(instance)))._replace(products=np.zeros(0, np.int64))
        policy = Playing(
            reply.problem, policy, view, np.isin(np.flatnonzero(products), seat.products)
        )
    return BestResponse(revenue, policy, None, method)


def best_response(
    instance: Source, seller: str, calendar: Any, dynamic: bool = False
) -> BestResponse:
    """The best that a seller can do, within its rules, while its rivals follow a calendar.

    Args:
        calendar: It covers the whole market. The seller's own part is ignored.
        dynamic: Look among policies that see the stock, and not only among calendars.
    """
    instance = load_instance(instance)
    seat, calendar = seat_of(instance, seller), checked_calendar(instance, calendar)
    reply = Reply(instance, seat, calendar)
    if dynamic:
        return _dynamic(reply)
    (choices, method), own = reply.best(), beside_rivals(instance, seat, calendar)
    policy = StaticPolicy(own, as_calendar(own, choices))
    return BestResponse(reply.revenue(choices), policy, reply.in_market(choices), method)
