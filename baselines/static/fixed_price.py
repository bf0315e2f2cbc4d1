"""The calendar that never changes."""

from calendar_env.files.loading import Source
from calendar_env.policy import StaticPolicy
from calendar_env.problem.features import NETWORKS, PAPERS_SETTING, PAST_PRICES, RULES, Supports
from policies.search.fixed_offer import best_fixed_offer


class FixedPrice(StaticPolicy):
    """`fixed-price`: the one offer that earns most if it is never changed.

    It is the best one if items do not compete for customers, or if the family is small. Otherwise
    items change price one at a time for as long as that raises a normal approximation of revenue.
    """

    supports = Supports("fixed-price", *PAPERS_SETTING, NETWORKS, RULES, *PAST_PRICES)

    def __init__(self, instance: Source) -> None:
        instance = self._accept(instance)
        super().__init__(instance, [best_fixed_offer(instance) or ()] * instance.periods)
