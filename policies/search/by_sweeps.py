"""The search without rules: sweeps that give each period its best offer, from good starts."""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from calendar_env.evaluation.engine.choosing import item_recursion, recursion_for
from calendar_env.evaluation.engine.network import network_states
from calendar_env.evaluation.engine.states import ScoringStates
from calendar_env.evaluation.expectation import expected_outcome
from calendar_env.policy import StaticPolicy
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.support import budgets
from calendar_env.support.arrays import first_best
from policies.algorithms.alg1_stationary_draws import FollowLP
from policies.algorithms.alg2_price_thresholds import PriceThresholds
from policies.algorithms.alg3_random_reserve import LEAST_STOCK, STUDY_DELTA
from policies.algorithms.alg4_derandomize import Derandomized
from policies.algorithms.alg5_high_to_low import HighToLow
from policies.algorithms.alg6_half_bid_price import HalfBidPrice
from policies.guarantees.premises import scaled_stock
from policies.offers.best import myopic_calendar
from policies.search import markdowns
from policies.search.annealing import ranked
from policies.search.context import SearchContext
from policies.search.exchanges import ListedExchanges, exchanges_for
from policies.search.linear_values import linear_values
from policies.search.sampled import improve_by_sampling
from policies.search.sweeping import Sweeper
from policies.values.comparing import revenue_measure

FEWEST_SWEEPS, MOST_SWEEPS = 12, 600
FINALISTS = 3
MOST_CELLS = 5000  # products times phases


def sweeps_are_affordable(instance: Instance) -> bool:
    """Sweeps, and Algorithm 4 before them, score every product in each period at every stock."""
    if instance.is_network:
        states = network_states(instance) if instance.family.is_small else None
        steps = instance.periods * len(instance.family.listed) if states else 0
        return states is not None and steps * states.operations() <= budgets.FEWEST_SWEEPS * 1e9
    cells = instance.n_products * len(instance.phases)
    several_prices = not instance.offers.one_price_per_item  # which no other search can offer
    if several_prices or all(phase.demand.single_units for phase in instance.phases):
        return True
    if instance.splits:
        return cells <= MOST_CELLS
    # A crowd's law changes with every offer, so nothing is shared between periods.
    return not instance.crowded or cells * instance.periods <= MOST_CELLS / 10


def reserve_sizes(instance: Instance) -> list[float | None]:
    return [None, STUDY_DELTA] if scaled_stock(instance) >= LEAST_STOCK else [STUDY_DELTA]


@per_instance
def proved_starts(instance: Instance) -> list[StaticPolicy]:
    starts: list[StaticPolicy] = [
        Derandomized(instance, "alg2"),
        Derandomized(instance, "lp-sol"),
        *(Derandomized(instance, "alg3", delta=delta) for delta in reserve_sizes(instance)),
    ]
    if instance.n_items == 1:
        starts.append(HalfBidPrice(instance))
        if len(instance.phases) == 1:
            starts.append(HighToLow(instance))
    return starts


def search_by_sweeps(context: SearchContext) -> list[Calendar]:
    instance, effort, rng = context.valuer.instance, context.effort, context.rng
    if PriceThresholds.supports.lacking(instance):  # the paper's algorithms give no starts
        sweeper = Sweeper(ListedExchanges(recursion_for(instance), rng))  # type: ignore[arg-type]
        sweeps = int(effort * min(sweeper.affordable_sweeps(budgets.SWEEP_SEARCH), MOST_SWEEPS))
        return [sweeper.search([context.leader], sweeps, rng)[0][1]]
    starts = [policy.calendar for policy in proved_starts(instance)]
    starts += [linear_values(instance)[0], myopic_calendar(instance)]
    starts.append(
        tuple(max(lottery, key=lottery.__getitem__) for lottery in FollowLP(instance).schedule)
    )
    tidy: Callable[[Calendar], Calendar] = tuple
    if markdowns.applies(instance):
        tidy = partial(markdowns.falling, instance)
    starts = list(dict.fromkeys(map(tidy, starts)))

    measure, recursion = revenue_measure(instance), recursion_for(instance)
    if recursion is None:
        # The best calendar under static substitution is a good place to begin.
        static = dataclasses.replace(instance, substitution="static")
        starts += _by_sweeps(item_recursion(static), starts, tidy, effort / 2, rng)[:1]
        starts = [start for _, start in ranked((measure(start), start) for start in starts)]
        return [improve_by_sampling(instance, starts[:3], effort, rng), starts[0]]
    calendars = _by_sweeps(recursion, starts, tidy, effort, rng)
    # On a grid the order may be wrong, so the valuer sees more of them.
    return calendars[:1] if recursion.exact else calendars + starts


def _by_sweeps(
    fine: ScoringStates,
    starts: list[Calendar],
    tidy: Callable[[Calendar], Calendar],
    effort: float,
    rng: np.random.Generator,
) -> list[Calendar]:
    """Anneal on a coarse grid, then let the best few settle on the fine one."""
    instance = fine.instance
    coarse = recursion_for(instance, True) or fine
    sweeper = Sweeper(exchanges_for(fine if coarse.exact else coarse, rng), tidy)
    sweeps = np.clip(sweeper.affordable_sweeps(budgets.SWEEP_SEARCH), FEWEST_SWEEPS, MOST_SWEEPS)
    if coarse.exact:
        return [calendar for _, calendar in sweeper.search(starts, int(effort * sweeps), rng)]
    calendars = []
    if sweeper.affordable_sweeps(budgets.FEWEST_SWEEPS) >= FEWEST_SWEEPS:
        calendars = [calendar for _, calendar in sweeper.search(starts, int(effort * sweeps), rng)]
    polisher = Sweeper(exchanges_for(fine, rng), tidy)
    finalists = calendars[
        : FINALISTS if polisher.affordable_sweeps(budgets.SWEEP_SEARCH) >= FEWEST_SWEEPS else 1
    ]
    if fine.exact or not calendars:  # at volume a coarse grid blurs more than it shows
        finalists = [best_by_item(instance, [*finalists, *starts])]
    plain = int(np.clip(polisher.affordable_sweeps(budgets.FEWEST_SWEEPS / 3), 1, 3))
    return [polisher.run(calendar, [], plain)[1] for calendar in finalists]


def best_by_item(instance: Instance, calendars: list[Calendar]) -> Calendar:
    """The one that earns most or, if the instance splits, each item's best among them."""
    if not instance.splits:
        measure = revenue_measure(instance)
        return ranked((measure(calendar), calendar) for calendar in calendars)[0][1]
    earned = [expected_outcome(instance, calendar).item_revenues for calendar in calendars]
    source = first_best(np.transpose(earned))[instance.item_of]
    return tuple(
        tuple(sorted(j for k, offer in enumerate(offers) for j in offer if source[j] == k))
        for offers in zip(*calendars, strict=True)
    )
