"""The calendar that ignores stock.

Each period offers the S that maximises the sum over its products of price times mean demand.
"""

from calendar_env.files.loading import Source
from calendar_env.policy import StaticPolicy
from calendar_env.problem.features import NETWORKS, PAPERS_SETTING, Supports
from policies.offers.best import best_offer


class Myopic(StaticPolicy):
    """`myopic`: in each period the offer with the highest expected revenue, whatever the stock."""

    supports = Supports("myopic", *PAPERS_SETTING, NETWORKS)

    def __init__(self, instance: Source) -> None:
        instance = self._accept(instance)
        offers = [best_offer(instance, k, instance.worths) for k in range(len(instance.phases))]
        super().__init__(instance, [offers[phase] for phase in instance.phase_of])
