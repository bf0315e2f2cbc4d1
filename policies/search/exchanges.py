"""The best offer for one period, with the rest of the calendar held fixed."""

from typing import Any

import numpy as np

from calendar_env.evaluation.engine.recursion import ItemRecursion
from calendar_env.evaluation.engine.states import ScoringStates
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.offers import Offer, as_offer
from calendar_env.support.arrays import TIE, Floats
from policies.offers.best import best_offers
from policies.values.margins import ProductMargins, can_list
from policies.values.sweep import Pick

MOST_MENU_ROWS = 30_000  # offers times phases


class ListedExchanges:
    """Scores every legal offer. Heat makes the choice a draw that favours high scores."""

    def __init__(self, recursion: ScoringStates, rng: np.random.Generator) -> None:
        instance = recursion.instance
        self.recursion, self._rng, self._offers = recursion, rng, instance.family.listed
        self._menus: list[Any] = [
            recursion.menu(phase, self._offers) for phase in range(len(instance.phases))
        ]
        self.microseconds = (
            30 + recursion.operations(self._menus[0]) / 1000 + len(self._offers) / 20
        )

    def picker(self, calendar: Calendar, heat: float, revenue: float) -> Pick:
        """`heat` is the size of the noise, as a share of an average period's part of `revenue`."""
        phase_of, typical = self.recursion.instance.phase_of, revenue / len(calendar)
        # Without heat, a slight tilt settles ties for the smallest offer.
        tilt = np.linspace(0, -10 * TIE * typical * len(self._offers), len(self._offers))

        def pick(period: int, state: Any, values: Floats) -> Offer:
            scores = self.recursion.scores(state, values, self._menus[phase_of[period]])
            scores += self._rng.gumbel(0, heat * typical, len(tilt)) if heat else tilt
            return self._offers[scores.argmax()]

        return pick


class MarginExchanges:
    """Asks the demand model for the best offer at the margins that the values imply."""

    def __init__(self, recursion: ItemRecursion, rng: np.random.Generator) -> None:
        instance = recursion.instance
        self.recursion, self._rng = recursion, rng
        self._margins = [ProductMargins(recursion, k) for k in range(len(instance.phases))]
        self.microseconds = 150 + recursion.operations(self._margins[0].menu) / 500

    def picker(self, calendar: Calendar, heat: float, revenue: float) -> Pick:
        recursion, instance = self.recursion, self.recursion.instance

        def pick(period: int, state: Any, values: Floats) -> Offer:
            phase, held = instance.phase_of[period], calendar[period]
            table = self._margins[phase]
            margins = table.from_scores(recursion.scores(state, values, table.menu)[None])
            if heat:
                margins *= self._rng.lognormal(0, heat, margins.shape)
            start = None if table.exact else instance.family.masks([held])
            chosen = as_offer(best_offers(instance, phase, margins, start=start)[0])
            if heat or table.exact or chosen == held:
                return chosen
            new, old = (recursion.score(state, values, phase, offer) for offer in (chosen, held))
            return chosen if new > old + TIE * abs(old) else held

        return pick


Exchanges = ListedExchanges | MarginExchanges


def exchanges_for(recursion: ScoringStates, rng: np.random.Generator) -> Exchanges:
    instance = recursion.instance
    listable = instance.family.is_small and can_list(
        instance, max(64, MOST_MENU_ROWS // len(instance.phases))
    )
    structured = not instance.family.is_small or instance.crowded
    structured |= all(phase.demand.substitutable for phase in instance.phases)
    if isinstance(recursion, ItemRecursion) and structured and not listable:
        return MarginExchanges(recursion, rng)
    return ListedExchanges(recursion, rng)
