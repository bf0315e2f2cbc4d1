"""Each item's program under the rules, with the other items at their usual offers and prices."""

import numpy as np

from baselines.dp.induction import Program
from baselines.dp.ruled_items import (
    Alone,
    Prospect,
    Prospects,
    RuledItemBellman,
    best_within_room,
    choice_scores,
    own_kernel,
    values_per_level,
)
from calendar_env.evaluation.engine.grid import Grid
from calendar_env.evaluation.engine.lattice import any_depletions
from calendar_env.evaluation.sampling import evaluate, standard_error
from calendar_env.market.batch import Market
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.automata import automata
from calendar_env.problem.rules.book import as_choices, choice_numbers
from calendar_env.problem.rules.guard import Guard
from calendar_env.spaces.actions import trimmed_offers
from calendar_env.support.arrays import Bools, Floats, Ints
from calendar_env.support.errors import TooLargeError
from calendar_env.support.streams import episode_keys
from policies.bounds.under_rules import rule_prices
from policies.values.comparing import PLANNING_SEED

MOST_BYTES = 8e8
FEWEST_CELLS, MOST_CELLS, MOST_LEVELS = 16, 256, 20_000
MARGINS, TRIAL_EPISODES = (0, 0.01, 0.04), 200  # margins are shares of an item's period


class _BesideOthers:
    """A choice is tried in the period's usual offer, and pays for the sales that it takes."""

    def __init__(self, instance: Instance, grid: Grid, usual: Bools, margins: Floats) -> None:
        self._instance, self._grid, self._usual, self._margins = instance, grid, usual, margins
        self._known: dict[tuple[int, int, bytes], dict[int, Prospect]] = {}

    def __call__(self, period: int, item: int) -> dict[int, Prospect]:
        phase = self._instance.phase_of[period]
        others = self._usual[period] & (self._instance.item_of != item)
        if (key := (phase, item, others.tobytes())) not in self._known:
            self._known[key] = self._prospects(phase, item, others)
        return self._known[key]

    def _prospects(self, phase: int, item: int, others: Bools) -> dict[int, Prospect]:
        instance, family = self._instance, self._instance.family
        offers, choices = [others], [0]
        for product in np.flatnonzero((instance.item_of == item) & family.covers.any(axis=0)):
            covers = family.covers[family.covers[:, product]]
            offer = others & covers[(covers & others).sum(axis=1).argmax()]
            by_margin = np.flatnonzero(offer)[np.argsort(-self._margins[offer], kind="stable")]
            offer[by_margin[max(family.largest - 1, 0) :]] = False
            offer[product] = family.largest > 0
            offers.append(offer)
            choices.append(int(choice_numbers(instance)[product]))
        means = instance.phases[phase].demand.mean(np.array(offers))
        earned = means @ (self._margins * (instance.item_of != item))
        # Room on the shelf has its own penalty, so an item that was put off it is no loss here.
        effects = (earned - earned[0]) * ((np.array(offers) & others).sum(axis=1) == others.sum())
        return {
            choice: Prospect(own_kernel(instance, self._grid, phase, offer, item), effect)
            for choice, offer, effect in zip(choices, offers, effects.tolist(), strict=True)
        }


def ruled_values(
    instance: Instance, most_bytes: float = MOST_BYTES, base: Calendar | None = None
) -> Program:
    """For independent items these are the DP's values, or those of following `base`."""
    levels = int(most_bytes / 8 / values_per_level(instance).sum())
    if levels < FEWEST_CELLS:
        raise TooLargeError(
            f"enforce_rules: planning with these rules takes more than {most_bytes / 1e9:.2g} GB; "
            "use replan, which keeps them too"
        )
    apart = instance.splits and not automata(instance).ties_items
    whole = min(levels, MOST_LEVELS if apart else MOST_CELLS)
    grid = Grid(any_depletions(instance), min(levels, MOST_CELLS * (8 if apart else 1)), whole)
    choices = None if base is None else as_choices(instance, base)
    if apart:
        return Program(RuledItemBellman(instance, grid, Alone(instance, grid), base=choices))
    prices = rule_prices(instance)
    prospects: Prospects = Alone(instance, grid)
    if not instance.splits:
        likeliest = prices.shares.argmax(axis=2) if choices is None else choices.T
        usual = trimmed_offers(instance, likeliest[:, instance.item_of] == choice_numbers(instance))
        margins = (instance.worths - prices.stock[instance.item_of]).clip(0)
        prospects = _BesideOthers(instance, grid, usual, margins)
    return Program(RuledItemBellman(instance, grid, prospects, prices.penalties, choices))


class NearCalendar:
    """Looks one step ahead of a calendar.

    Where items affect each other its values are only approximate. It then leaves the calendar
    only for gains above a margin, which is chosen by simulation and may be infinite.
    """

    def __init__(self, instance: Instance, calendar: Calendar) -> None:
        self._instance, self._values = instance, ruled_values(instance, base=calendar)
        self._choices, self._margin = as_choices(instance, calendar), 0.0
        if not instance.splits or automata(instance).ties_items:
            held = evaluate(instance, calendar, TRIAL_EPISODES, PLANNING_SEED)
            unit, proved = abs(held.mean) / self._choices.size, {np.inf: 0.0}
            for share in MARGINS:
                self._margin = share * unit
                gains = self._trial() - held.revenues
                proved[self._margin] = gains.mean() - 2 * standard_error(gains)
            self._margin = max(proved, key=proved.__getitem__)

    def _trial(self) -> Floats:
        guard = Guard(self._instance)
        market = Market(self._instance, episode_keys(PLANNING_SEED, 0, TRIAL_EPISODES))
        revenues, rows = np.zeros(TRIAL_EPISODES), np.arange(TRIAL_EPISODES)
        for period in range(self._instance.periods):
            guard.follow(period, TRIAL_EPISODES)
            guard.post(offers := self.offers(market.stock, period, guard.states))
            revenues += market.step(offers, rows, report=False).revenues
        return revenues

    def offers(self, stock: Floats, period: int, states: Ints) -> Bools:
        scores = choice_scores(self._values, stock, period, states)
        scores[:, np.arange(len(self._choices)), self._choices[:, period]] += min(
            self._margin, 1e200
        )
        return best_within_room(self._instance, scores)
