"""Algorithm 2: follow the LP, but never sell an item for too little.

With r_i the LP's revenue from item i and b_i its stock, draw each period's offer from the LP and
drop every product whose price is at most r_i / (2 b_i). That earns half of the LP bound
(Ma, Simchi-Levi and Zhao, Theorem 2).
"""

from calendar_env.files.loading import Source
from calendar_env.problem.calendars import Lottery
from calendar_env.problem.features import PAPERS_SETTING, Supports
from calendar_env.problem.offers import Offer
from calendar_env.support.arrays import share
from policies.guarantees.assumptions import check_substitutability
from policies.guarantees.premises import GuaranteedPolicy, common_fault, fault_of
from policies.lp.layout import lp_schedule
from policies.lp.solution import solve_lp


class PriceThresholds(GuaranteedPolicy):
    """`alg2`, Algorithm 2: draw from CDLP-N, and drop products priced at or below a threshold.

    >>> PriceThresholds("reservation").calendar
    ((), (0,))

    Attributes:
        thresholds: For each item, half its LP revenue per unit of stock: r*_i / (2 b_i).
            With costs or salvage, both it and the prices are in worths.
    """

    supports = Supports("alg2", *PAPERS_SETTING)

    def __init__(self, instance: Source, layout: str = "runs") -> None:
        instance = self._accept(instance)
        # Steps 1 and 2: solve CDLP-N, and take each item's contribution r*_i.
        contributions = solve_lp(instance).item_revenues - instance.stock_salvage
        self.thresholds = share(contributions, 2 * instance.stock).clip(0)
        # A price on the threshold goes, whichever way the solver rounded.
        keep = instance.worths > self.thresholds[instance.item_of] * (1 + 1e-9)

        def discard(lottery: Lottery) -> Lottery:
            kept: dict[Offer, float] = {}
            for drawn, chance in lottery.items():
                offer = tuple(product for product in drawn if keep[product])
                kept[offer] = kept.get(offer, 0) + chance
            return kept

        # Steps 3 and 4: draw each period from x*_t, and apply the discarding rule D.
        super().__init__(instance, lp_schedule(instance, layout, discard))
        fault = common_fault(instance) or fault_of(check_substitutability(instance))
        self._promise(1 / 2, "Theorem 2: half of the LP bound", fault)
