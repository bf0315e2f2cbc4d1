"""The bound that holds for an instance, whatever its features."""

from calendar_env.files.loading import Source, load_instance
from calendar_env.problem.instance import Instance
from calendar_env.problem.memory import remembers
from policies.bounds.under_rules import rules_bound
from policies.bounds.with_memory import priced_stock
from policies.guarantees.premises import bound_caveat
from policies.lp.solution import lp_bound, solve_lp


def _with_complements(instance: Instance) -> float:
    """The LP's dual with no margin below 0, so that a short item may be shown and not sold."""
    bid_prices, bounds = (solve_lp(instance).bid_prices - instance.salvages).clip(0), []
    for prices in (0 * bid_prices, bid_prices / 2, bid_prices):
        margins = (instance.worths - instance.cost_by_product(prices)).clip(0)
        earned = sum(
            p.periods * p.demand.margin_bound(instance.family, margins) for p in instance.phases
        )
        bounds.append(float(earned + (prices + instance.salvages) @ instance.stock))
    return min(bounds)


def upper_bound(instance: Source) -> float:
    """A proved limit on the expected revenue of every policy that keeps the instance's rules.

    It is the LP bound, or `rules_bound` under rules. Where the LP is no bound, because earlier
    prices move demand or products are complements, it is a Lagrangian bound instead.

    >>> round(upper_bound("high_to_low"), 9)
    1.7
    """
    instance = load_instance(instance)
    if remembers(instance):
        return priced_stock(instance).bound
    return _with_complements(instance) if bound_caveat(instance) else rules_bound(instance)


def yardstick(instance: Instance) -> float:
    """What tables give shares of: the LP bound, wherever the LP has a meaning."""
    return priced_stock(instance).bound if remembers(instance) else lp_bound(instance)


def yardstick_name(instance: Instance) -> str:
    return "upper bound" if remembers(instance) else "LP bound"
