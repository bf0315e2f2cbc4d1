"""The best calendar that can be found."""

from calendar_env.files.loading import Source
from calendar_env.policy import StaticPolicy
from calendar_env.problem.features import NETWORKS, PAPERS_SETTING, PAST_PRICES, RULES, Supports
from calendar_env.problem.instance import Instance, per_instance, without_rules
from calendar_env.problem.memory import remembers
from calendar_env.problem.rules.book import as_calendar, rulebook
from calendar_env.problem.rules.feasibility import some_choices
from calendar_env.problem.truths import checked_error
from calendar_env.support.errors import real_number, whole_number
from policies.guarantees.premises import best_guarantee, common_fault
from policies.lp.solution import lp_bound
from policies.search.by_sweeps import proved_starts, sweeps_are_affordable
from policies.search.context import SearchContext
from policies.search.fewer_changes import with_fewer_changes
from policies.search.runs.surrogate import is_exact
from policies.search.searches import Found, run_searches
from policies.search.valuer import CalendarValuer, MemoryValuer
from policies.values.comparing import revenue_measure


class Optimized(StaticPolicy):
    """`optimized`: the best calendar that the search finds, among those that keep the rules.

    It ends no lower than `lp-sol` or `fixed-price`, where they keep the rules. Without rules it is
    also no lower than the paper's algorithms, and so keeps the best of their guarantees.

    Attributes:
        search: The name of the search whose calendar won.

    Args:
        effort: Scales the length of the search. At 0 it stops at the first local optima.
        seed: The same instance, effort and seed always give the same calendar.
        tolerance: The share of revenue that may be given up for fewer changes of price.
        error: Hedge: earn most on average over `misforecast(instance, error)`.

    >>> Optimized("two_prices").calendar
    ((0,), (1,), (1,))
    """

    supports = Supports("optimized", *PAPERS_SETTING, NETWORKS, RULES, *PAST_PRICES)

    def __init__(
        self,
        instance: Source,
        effort: float = 1.0,
        seed: int = 0,
        tolerance: float = 1e-9,
        error: float = 0.0,
    ) -> None:
        instance = self._accept(instance)
        effort, seed = real_number("effort", effort, 0, 1e6), whole_number("seed", seed)
        tolerance = real_number("tolerance", tolerance, 0, 1)
        error = checked_error(instance, error)
        calendar, self.search, _ = best_calendar(instance, effort, seed, tolerance, error)
        super().__init__(instance, calendar)
        free = without_rules(instance)
        fault = "the theorems take the forecast to be right" if error else None
        if remembers(instance):
            fault = "the theorems need demand that does not depend on earlier prices"
        fault = fault or common_fault(free)
        if not fault and not (free.crowded or sweeps_are_affordable(free)):
            fault = "the shop is too large to be compared with the paper's algorithms"
        if fault:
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
def best_calendar(
    instance: Instance,
    effort: float = 1.0,
    seed: int = 0,
    tolerance: float = 1e-9,
    error: float = 0.0,
) -> Found:
    free, book = without_rules(instance), rulebook(instance)
    valuer = (MemoryValuer if remembers(free) else CalendarValuer)(free, error)
    context = SearchContext(instance, valuer, book, effort, seed)
    if error:
        context.in_hand = best_calendar(instance, effort, seed, tolerance, 0.0).calendar
    elif instance.has_rules:
        context.in_hand = as_calendar(instance, some_choices(instance, book))
    winner = run_searches(context)
    # On exact values, the annealing has itself settled ties for fewer changes.
    settled = winner.search == "runs on a surrogate" and is_exact(free) and tolerance <= 1e-9
    if settled or not context.one_price:
        return winner
    return winner._replace(
        calendar=with_fewer_changes(context.valuer, book, winner.calendar, tolerance)
    )
