"""Algorithm 6: one item, priced for the best margin over half the LP's revenue per unit.

With r the LP's revenue and b the stock, period t takes the price p that maximises
(p - r / (2b)) q_t(p), where q is mean demand. That earns half of r (Ma, Simchi-Levi and Zhao,
Theorem 6).
"""

from calendar_env.files.loading import Source
from calendar_env.problem.features import ANY_DEMAND, SEVERAL_PHASES, Supports
from calendar_env.support.arrays import share
from policies.guarantees.premises import GuaranteedPolicy, common_fault, has_unit_demand
from policies.lp.solution import solve_lp
from policies.offers.best import best_offer, is_exact


class HalfBidPrice(GuaranteedPolicy):
    """`alg6`, Algorithm 6: in each period, the price that maximises (p - r* / (2b)) q.

    It offers nothing where no price has a positive margin.

    >>> HalfBidPrice("reservation").calendar
    ((), (0,))
    """

    supports = Supports("alg6", SEVERAL_PHASES, ANY_DEMAND)

    def __init__(self, instance: Source) -> None:
        instance = self._accept(instance)
        # Step 1: solve DLP-N for r*.
        revenue = solve_lp(instance).value - instance.stock_salvage[0]
        self.bid_price = float(share(revenue, 2 * instance.stock[0]))
        # Step 2: take the best margin over the bid price.
        margins = instance.worths - self.bid_price * (1 + 1e-12)
        phases = range(len(instance.phases))
        offers = [best_offer(instance, phase, margins) for phase in phases]
        super().__init__(instance, [offers[phase] for phase in instance.phase_of])
        fault = common_fault(instance)
        if not all(is_exact(instance, phase) for phase in phases):
            fault = fault or "the best offer was found by a heuristic"
        if any(margins[list(offer)].min(initial=0) < 0 for offer in offers):
            fault = fault or (None if has_unit_demand(instance) else "an offer sells at a loss")
        self._promise(1 / 2, "Theorem 6: half of the LP bound", fault)
