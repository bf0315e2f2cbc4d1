"""The calendar that never changes."""

from calendar_env.files.loading import Source, load_instance
from calendar_env.policy import StaticPolicy
from policies.search.fixed_offer import best_fixed_offer


class FixedPrice(StaticPolicy):
    """`fixed-price`: the one offer that earns most if it is never changed.

    It is the best one if items do not compete for customers, or if the family is small. Otherwise
    items change price one at a time for as long as that raises a normal approximation of revenue.
    """

    def __init__(self, instance: Source) -> None:
        instance = load_instance(instance)
        super().__init__(instance, [best_fixed_offer(instance) or ()] * instance.periods)
