"""Algorithm 4: turn a randomized calendar into a fixed one that earns no less.

This is the method of conditional expectations (Ma, Simchi-Levi and Zhao). For t = 1 to T, set

    S_t = argmax over the options S of E[ revenue | S_1, ..., S_(t-1), S, and random draws after ].

The best option earns at least their average, so no step loses.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from calendar_env.evaluation.engine.choosing import item_recursion, recursion_for
from calendar_env.evaluation.engine.states import ScoringStates
from calendar_env.evaluation.sampling import evaluate
from calendar_env.files.loading import Source, load_instance
from calendar_env.policy import StaticPolicy
from calendar_env.problem.calendars import Calendar, Schedule, checked_calendar, checked_schedule
from calendar_env.problem.features import NETWORKS, PAPERS_SETTING, Supports
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.offers import Offer
from calendar_env.support import budgets
from calendar_env.support.arrays import Floats, first_best
from calendar_env.support.errors import InputError, TooLargeError, one_of, real_number, whole_number
from calendar_env.support.options import check_options
from policies.algorithms.alg1_stationary_draws import FollowLP, StationaryDraws
from policies.algorithms.alg2_price_thresholds import PriceThresholds
from policies.algorithms.alg3_random_reserve import RandomReserve
from policies.guarantees.premises import best_guarantee
from policies.lp.solution import lp_bound
from policies.values.comparing import revenue_measure
from policies.values.sweep import sweep, values_of

BASES: dict[str, Any] = {
    "alg1": FollowLP,
    "lp-sol": FollowLP,
    "alg2": PriceThresholds,
    "alg3": RandomReserve,
}
PERIODS_PER_SECOND = 1e8 / 3  # simulated, on the paper's instances
BUDGET = round(budgets.ALGORITHM_4_ASKED * PERIODS_PER_SECOND)
DEFAULT_SAMPLES = 1000
DEFAULT_BUDGET = round(budgets.ALGORITHM_4_UNASKED * PERIODS_PER_SECOND)


def paper_sample_count(instance: Source, epsilon: float) -> int:
    """The K of Algorithm 4: how many simulations per option lose at most `epsilon` of the LP."""
    instance, epsilon = load_instance(instance), real_number("epsilon", epsilon, 1e-12, 1)
    if lp_bound(instance) == 0:
        return 1
    spread = (
        instance.periods * instance.stock.sum() * np.abs(instance.worths).max() / lp_bound(instance)
    )
    # The formula gives no samples at all for one item and one period.
    logarithm = math.log(max(2, instance.n_items * instance.periods))
    return math.ceil((spread / epsilon) ** 2 * logarithm)


def by_simulation(instance: Instance, schedule: Schedule, samples: int, seed: int) -> Calendar:
    """The paper's steps 3 to 7. A period's options are compared on the same random numbers."""
    plan = list(schedule)
    seeds = np.random.default_rng(seed).integers(2**63, size=len(plan)).tolist()
    for period, lottery in enumerate(schedule):
        if len(lottery) > 1:
            options = [[*plan[:period], {offer: 1.0}, *plan[period + 1 :]] for offer in lottery]
            means = [evaluate(instance, option, samples, seeds[period]).mean for option in options]
            plan = options[first_best(np.array(means))]
    return tuple(next(iter(lottery)) for lottery in plan)


def by_recursion(recursion: ScoringStates, schedule: Schedule) -> Calendar:
    """The same steps, with each option's expected revenue in place of its estimate."""
    menu_of = lru_cache(maxsize=1)(recursion.menu)

    def best_option(period: int, state: Any, values: Floats) -> Offer:
        options = tuple(schedule[period])
        if len(options) == 1:
            return options[0]
        menu: Any = menu_of(recursion.instance.phase_of[period], options)
        return options[first_best(recursion.scores(state, values, menu))]

    return sweep(recursion, values_of(recursion, schedule), best_option)


@per_instance
def _no_worse(
    instance: Instance, lotteries: tuple[tuple[tuple[Offer, float], ...], ...]
) -> Calendar:
    """`by_recursion`. A grid may mislead it, so the grid is refined while the base earns more."""
    schedule, recursion = [dict(lottery) for lottery in lotteries], recursion_for(instance)
    if all(len(lottery) == 1 for lottery in schedule):
        return checked_calendar(instance, schedule)
    assert recursion is not None
    best = by_recursion(recursion, schedule)
    if not recursion.exact:
        measure = revenue_measure(instance)
        wanted, earned = measure(schedule), measure(best)
        while (
            earned < wanted - 1e-9 * abs(wanted)
            and not recursion.exact
            and (recursion := recursion.refined())
        ):
            calendar = by_recursion(recursion, schedule)
            earned, best = max((earned, best), (measure(calendar), calendar))
    return best


class Derandomized(StaticPolicy):
    """`alg4`, Algorithm 4: fix one period at a time to the best of its base policy's options.

    Args:
        base: "alg1", "lp-sol", "alg2", "alg3" or any `StaticPolicy`. By default, whichever of
            alg1 and alg2 has the better guarantee.
        mode: "exact", "simulation", or "auto": exact unless `samples` or `epsilon` is given or
            the joint stock is too large. The attribute `mode` reads "approximate" if options were
            scored on a grid of stock, or, as simulating was too slow too, as if substitution were
            static.
        samples: Simulations per option. A count of your own carries no guarantee.
        epsilon: Use the paper's count, which loses at most this share of the LP bound.
        budget: The most periods to simulate.
        layout: For a named base.
        delta: For the base "alg3".
    """

    supports = Supports("alg4", *PAPERS_SETTING, NETWORKS)

    def __init__(
        self,
        instance: Source,
        base: str | StaticPolicy | None = None,
        mode: str = "auto",
        samples: int | None = None,
        epsilon: float | None = None,
        seed: int = 0,
        budget: float = BUDGET,
        layout: str = "mix",
        delta: float | None = None,
    ) -> None:
        instance, seed = self._accept(instance), whole_number("seed", seed)
        one_of("mode", mode, ["auto", "exact", "simulation"])
        if (samples is not None) + (epsilon is not None) + (mode == "exact") > 1:
            raise InputError("give only one of samples, epsilon and mode='exact'")
        base = _base_policy(instance, base, layout, delta)
        schedule = checked_schedule(instance, base.schedule)
        self._prove(base.guarantee, base.guarantee_reason)
        periods = instance.periods * sum(len(lottery) for lottery in schedule if len(lottery) > 1)
        simulate = mode == "simulation" or samples is not None or epsilon is not None
        recursion = None if simulate else recursion_for(instance)
        if recursion is None and mode == "exact":
            raise TooLargeError("mode: the joint stock is too large for 'exact'; use 'simulation'")

        self.samples: int | None = None
        if recursion is not None:
            self.mode = "exact" if recursion.exact else "approximate"
            calendar = _no_worse(instance, tuple(tuple(lottery.items()) for lottery in schedule))
            if self.guarantee and not recursion.exact and lp_bound(instance):
                earned = revenue_measure(instance)(calendar) / lp_bound(instance)
                self.guarantee = min(self.guarantee, earned * (1 + 1e-12))
        elif not simulate and periods * DEFAULT_SAMPLES > DEFAULT_BUDGET:
            instance.refuse_network("at this size, alg4")
            self.mode, calendar = "approximate", by_recursion(item_recursion(instance), schedule)
            self._withhold("options were scored as if substitution were static")
        else:
            self.mode, self.samples = "simulation", _sample_count(instance, samples, epsilon)
            if self.samples * periods > real_number("budget", budget):
                raise TooLargeError(
                    f"alg4 would take {self.samples:,} samples for each option, "
                    f"{self.samples * periods:,} simulated periods in all, past the budget of "
                    f"{budget:,.0f}; raise epsilon, give fewer samples, or use mode='exact'"
                )
            calendar = by_simulation(instance, schedule, self.samples, seed)
            if epsilon is None:
                self._withhold("Theorem 4 needs the paper's sample count; give epsilon")
            elif self.guarantee is not None:
                self.guarantee = max(0.0, self.guarantee - epsilon)
                self.guarantee_reason += f", less {epsilon:g} by Theorem 4"
        super().__init__(instance, calendar)

    def _withhold(self, reason: str) -> None:
        if self.guarantee is not None:
            self.guarantee, self.guarantee_reason = None, reason


def _sample_count(instance: Instance, samples: int | None, epsilon: float | None) -> int:
    if epsilon is not None:
        return paper_sample_count(instance, epsilon)
    return DEFAULT_SAMPLES if samples is None else whole_number("samples", samples, 1)


def _base_policy(
    instance: Instance, base: str | StaticPolicy | None, layout: str, delta: float | None
) -> StaticPolicy:
    if isinstance(base, StaticPolicy):
        return base
    options = {} if delta is None else {"delta": delta}
    if base is None:
        check_options("alg4 without base='alg3'", StationaryDraws, options)
        kinds = (
            kind for kind in (FollowLP, PriceThresholds) if not kind.supports.lacking(instance)
        )
        return best_guarantee([kind(instance, layout) for kind in kinds])
    one_of("base", base, BASES)
    check_options(base, BASES[base], options)
    return BASES[base](instance, layout=layout, **options)
