"""Every search proposes calendars, one valuer values them, and the best wins."""

from collections.abc import Callable
from typing import NamedTuple

from calendar_env.problem.calendars import Calendar
from calendar_env.problem.features import NETWORKS, PAPERS_SETTING, PAST_PRICES, Supports
from calendar_env.problem.memory import remembers
from calendar_env.problem.poisson import has_poisson_demand
from calendar_env.support.stages import stage
from policies.search import markdowns, rivals
from policies.search.by_sweeps import search_by_sweeps, sweeps_are_affordable
from policies.search.context import SearchContext
from policies.search.exhaustive import best_of_all
from policies.search.networks import search_by_resources
from policies.search.runs.on_surrogate import search_on_surrogate
from policies.search.runs.polish import polish
from policies.search.runs.spliced_paths import spliced_paths
from policies.search.runs.surrogate import is_exact


class Search(NamedTuple):
    """One way to propose calendars. `test_searches.py` has an instance that needs it.

    Attributes:
        supports: The features that it can search under.
        conclusive: If it proposes anything, no search that is `optional` could do better.
        quick: It takes milliseconds, and so runs in a hurry too.
    """

    name: str
    propose: Callable[[SearchContext], list[Calendar]]
    applies: Callable[[SearchContext], bool] = lambda context: True
    supports: Supports = Supports("this search", *PAPERS_SETTING, NETWORKS)
    conclusive: bool = False
    optional: bool = True
    quick: bool = False


class Found(NamedTuple):
    calendar: Calendar
    search: str
    is_best: bool = False  # whether no calendar can earn more


OWN_STOCK = Supports("this search", *PAPERS_SETTING, *PAST_PRICES)
ANYTHING = Supports("this search", *PAPERS_SETTING, NETWORKS, *PAST_PRICES)


def _sweeps_apply(context: SearchContext) -> bool:
    return context.plain and sweeps_are_affordable(context.instance)


def _stock_is_endless(context: SearchContext) -> bool:
    instance = context.instance
    endless = context.plain and all(resource.replenished for resource in instance.stocked)
    return endless and all(
        phase.demand.finds_best_offer(instance.family) for phase in instance.phases
    )


def _runs_apply(context: SearchContext) -> bool:
    """Sweeps change one period at a time, and at volume that is too timid."""
    return (not _sweeps_apply(context) or context.instance.crowded) and (
        context.one_price or context.valuer.hedges
    )


def _markdowns_apply(context: SearchContext) -> bool:
    instance = context.instance
    return not instance.has_rules and markdowns.applies(instance) and has_poisson_demand(instance)


def _every_markdown(context: SearchContext) -> list[Calendar]:
    return markdowns.every_markdown(context.instance, context.valuer.levels)


def _paths_apply(context: SearchContext) -> bool:
    instance = context.instance
    return remembers(instance) and instance.splits and not instance.has_rules


def _surrogate_may_mislead(context: SearchContext) -> bool:
    return _runs_apply(context) and not is_exact(context.valuer.instance)


def _runs_fall_short(context: SearchContext) -> bool:
    """Runs hold one price of an item, and in a hurry nothing makes up for a poor surrogate."""
    return context.in_hand is not None and not (context.one_price and not context.surrogate_is_poor)


SEARCHES = (
    Search("in hand", rivals.in_hand, supports=ANYTHING, quick=True),
    Search("myopic", rivals.myopic, _stock_is_endless, conclusive=True),
    Search(
        "every calendar", best_of_all, lambda context: context.one_price, ANYTHING, conclusive=True
    ),
    Search("markdowns", _every_markdown, _markdowns_apply, conclusive=True),
    Search("resources", search_by_resources, lambda context: context.instance.is_network),
    Search("sweeps", search_by_sweeps, _sweeps_apply),
    Search("spliced paths", spliced_paths, _paths_apply, OWN_STOCK),
    Search("runs on a surrogate", search_on_surrogate, _runs_apply, OWN_STOCK, quick=True),
    Search("runs", polish, _surrogate_may_mislead, ANYTHING),
    Search("shifted", rivals.shifted, _runs_fall_short, quick=True),
    Search("lp-sol", rivals.following_the_lp, optional=False),
    Search("fixed-price", rivals.fixed_prices, supports=ANYTHING, optional=False),
)


def run_searches(context: SearchContext) -> Found:
    """Of calendars that earn the same, the first that was proposed wins."""
    settled = False
    for search in SEARCHES:
        skipped = (settled and search.optional) or (context.hurried and not search.quick)
        if skipped or search.supports.lacking(context.instance) or not search.applies(context):
            continue
        if not context.hurried:
            stage(f"Searching for a calendar: {search.name}")
        for calendar in filter(context.keeps_rules, search.propose(context)):
            context.proposals.setdefault(calendar, search.name)
            settled |= search.conclusive
    winner = context.leader
    return Found(winner, context.proposals[winner], settled)
