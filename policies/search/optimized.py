"""The best calendar that can be found. The search is chosen to suit the instance."""

import contextlib

import numpy as np

from calendar_env.files.loading import Source, load_instance
from calendar_env.policy import StaticPolicy
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.demand.crowd import CrowdDemand
from calendar_env.problem.instance import Instance, per_instance, without_rules
from calendar_env.problem.rules.book import Rulebook, as_calendar, as_choices, rulebook
from calendar_env.problem.rules.feasibility import keeps, some_choices
from calendar_env.problem.shops import scenario_demands
from calendar_env.problem.truths import checked_error
from calendar_env.support.arrays import Ints
from calendar_env.support.errors import NotApplicableError, real_number, whole_number
from policies.guarantees.premises import best_guarantee, common_fault
from policies.lp.solution import lp_bound, solve_lp
from policies.search.by_sweeps import best_by_item, proved_starts, rivals, search_by_sweeps
from policies.search.exhaustive import MOST_CALENDARS, best_of_all
from policies.search.fewer_changes import with_fewer_changes
from policies.search.fixed_offer import best_fixed_offer
from policies.search.judge import Judge
from policies.search.runs.cooling import anneal
from policies.search.runs.polish import polish
from policies.values.comparing import revenue_measure

# With this much of a typical item, or this many items and periods, crowds are planned on a sketch.
SKETCHED_STOCK, SKETCHED_CELLS = 100, 3000
SHOP_CELLS = 1000  # items times phases


class Optimized(StaticPolicy):
    """`optimized`: the best calendar that the search finds, among those that keep the rules.

    Without rules it ends no lower than `lp-sol`, `fixed-price` or the paper's algorithms, and so
    keeps the best of their guarantees.

    Args:
        effort: Scales the length of the search. At 0 it stops at the first local optima.
        seed: The same instance, effort and seed always give the same calendar.
        tolerance: The share of revenue that may be given up for fewer changes of price.
        error: Hedge: earn most on average over `misforecast(instance, error)`.

    >>> Optimized("two_prices").calendar
    ((0,), (1,), (1,))
    """

    def __init__(
        self,
        instance: Source,
        effort: float = 1.0,
        seed: int = 0,
        tolerance: float = 1e-9,
        error: float = 0.0,
    ) -> None:
        instance = load_instance(instance)
        effort, seed = real_number("effort", effort, 0, 1e6), whole_number("seed", seed)
        tolerance = real_number("tolerance", tolerance, 0, 1)
        if error := checked_error(instance, error):
            super().__init__(instance, _hedge(instance, effort, seed, tolerance, error))
            self.guarantee_reason = "the theorems take the forecast to be right"
            return
        super().__init__(instance, _search(instance, effort, seed, tolerance))
        free = without_rules(instance)
        too_large = "the shop is too large to be compared with the paper's algorithms"
        if fault := too_large if _is_large_shop(free) else common_fault(free):
            self.guarantee_reason = fault
            return
        kept = best_guarantee(proved_starts(free))
        self.guarantee, self.guarantee_reason = kept.guarantee, kept.guarantee_reason
        if self.guarantee and (instance.has_rules or tolerance > 1e-9):
            promised = self.guarantee * lp_bound(free) * (1 - 1e-9)
            if revenue_measure(free)(self.calendar) < promised:
                self.guarantee = None
                self.guarantee_reason = "the theorems allow for no rules, and for no tolerance"


@per_instance
def _search(instance: Instance, effort: float, seed: int, tolerance: float) -> Calendar:
    free, rng = without_rules(instance), np.random.default_rng(seed)
    judge = Judge(free)
    if not instance.offers.one_price_per_item:
        return _past_rivals(judge, [search_by_sweeps(instance, effort, rng)])
    book = rulebook(instance)
    if instance.has_rules:
        start = some_choices(instance, book)
        found = best_of_all(judge, book)
        if not found:
            unruled = _search(free, effort, seed, tolerance)
            if keeps(book, as_choices(instance, unruled)):
                return unruled
            found = search_by_runs(judge, book, start, effort, rng)
            with contextlib.suppress(NotApplicableError):
                found.append(((best_fixed_offer(instance) or ()),) * instance.periods)
        best = judge.best(found)
    else:
        best = _without_rules(judge, book, effort, rng)
    return with_fewer_changes(judge, book, best, tolerance)


@per_instance
def _hedge(
    instance: Instance, effort: float, seed: int, tolerance: float, error: float
) -> Calendar:
    judge, rng = Judge(instance, error), np.random.default_rng(seed)
    book, unhedged = rulebook(instance), _search(instance, effort, seed, tolerance)
    start = as_choices(instance, unhedged)  # with at most one price for each item
    found = best_of_all(judge, book) or search_by_runs(judge, book, start, effort, rng)
    best = judge.best([unhedged, *found])
    return (
        with_fewer_changes(judge, book, best, tolerance)
        if instance.offers.one_price_per_item
        else best
    )


def _is_large_shop(instance: Instance) -> bool:
    """Many fitted series. Algorithm 4 would take many minutes on them, and gain nothing."""
    return (
        instance.n_items * len(instance.phases) > SHOP_CELLS
        and instance.splits
        and bool(scenario_demands(instance))
    )


def _without_rules(
    judge: Judge, book: Rulebook, effort: float, rng: np.random.Generator
) -> Calendar:
    instance = judge.instance
    few = instance.family.has_at_most(int(MOST_CALENDARS ** (1 / instance.periods)))
    if few and (found := best_of_all(judge, book)):
        return _past_rivals(judge, found)
    crowded = any(isinstance(phase.demand, CrowdDemand) for phase in instance.phases)
    if not crowded and not _is_large_shop(instance):
        return _past_rivals(judge, [search_by_sweeps(instance, effort, rng)])
    lotteries = solve_lp(instance).lotteries
    likeliest = [max(lotteries[k], key=lotteries[k].__getitem__) for k in instance.phase_of]
    found = search_by_runs(judge, book, as_choices(instance, likeliest), effort, rng)
    large = instance.n_items * instance.periods > SKETCHED_CELLS
    if not crowded:
        steady = (best_fixed_offer(instance) or (),) * instance.periods
        return best_by_item(instance, list(dict.fromkeys([*found, steady])))
    if large or (np.median(instance.stock) >= SKETCHED_STOCK and instance.n_items > 3):
        return judge.best(found)
    return _past_rivals(judge, [*found, search_by_sweeps(instance, effort, rng)])


def _past_rivals(judge: Judge, found: list[Calendar]) -> Calendar:
    best = judge.best(found)
    return judge.best([best, *rivals(judge.instance, judge.revenue(best))])


def search_by_runs(
    judge: Judge,
    book: Rulebook,
    start: Ints,
    effort: float,
    rng: np.random.Generator,
) -> list[Calendar]:
    """Anneal on a sketch, and then under exact evaluation."""
    instance = judge.instance
    sketched = anneal(instance, book, start, effort, rng, judge.levels)
    polished = polish(judge, book, sketched, effort, rng)
    return [as_calendar(instance, choices) for choices in (polished, sketched)]
