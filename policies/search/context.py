"""What a search is given."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance
from calendar_env.problem.memory import remembers
from calendar_env.problem.rules.book import Rulebook, as_choices
from calendar_env.problem.rules.feasibility import keeps
from policies.lp.solution import solve_lp
from policies.offers.best import myopic_calendar
from policies.search.valuer import CalendarValuer


@dataclass
class SearchContext:
    """One request for a calendar, and what has been proposed for it so far.

    Attributes:
        instance: With its rules. The valuer has the same one without them.
        in_hand: A calendar that keeps the rules, if one is known.
        hurried: The request is one of many, as a review in each episode is.
        proposals: Each calendar, with the name of the search that first proposed it.
        surrogate_is_poor: The surrogate missed the valuer's values. None until it has been checked.
    """

    instance: Instance
    valuer: CalendarValuer
    book: Rulebook
    effort: float
    seed: int
    in_hand: Calendar | None = None
    hurried: bool = False
    proposals: dict[Calendar, str] = field(default_factory=dict)
    surrogate_is_poor: bool | None = None

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    @property
    def one_price(self) -> bool:
        return self.instance.offers.one_price_per_item

    @property
    def plain(self) -> bool:
        """The paper's problem: no rules, no memory, and a forecast that is taken to be right."""
        return not (self.instance.has_rules or self.valuer.hedges or remembers(self.instance))

    @property
    def start(self) -> Calendar:
        """Where a local search begins."""
        if self.in_hand is not None:
            return self.in_hand
        if remembers(self.instance):  # which the LP knows nothing of
            return myopic_calendar(self.instance)
        lotteries = solve_lp(self.valuer.instance).lotteries
        likeliest = [max(lottery, key=lottery.__getitem__) for lottery in lotteries]
        return tuple(likeliest[phase] for phase in self.instance.phase_of)

    @property
    def leader(self) -> Calendar:
        return self.valuer.best(self.proposals)

    def keeps_rules(self, calendar: Calendar) -> bool:
        return not self.instance.has_rules or keeps(self.book, as_choices(self.instance, calendar))
