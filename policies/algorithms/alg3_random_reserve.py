"""Algorithm 3: follow the LP, but now and then offer nothing.

With b the smallest stock, each period is left empty with probability delta = sqrt(3 ln(b) / b), so
that stock seldom runs out. That earns (1 - 1/b)(1 - delta) of the LP bound (Ma, Simchi-Levi and
Zhao, Theorem 3).
"""

import math

from calendar_env.files.loading import Source
from calendar_env.problem.calendars import Lottery
from calendar_env.problem.features import PAPERS_SETTING, Supports
from calendar_env.support.errors import NotApplicableError, real_number
from policies.guarantees.assumptions import check_substitutability
from policies.guarantees.premises import (
    GuaranteedPolicy,
    common_fault,
    fault_of,
    scaled_stock,
    substitutes_dynamically,
)
from policies.lp.layout import lp_schedule

LEAST_STOCK = 6
STUDY_DELTA = 0.05  # what the paper's tables behave as


class RandomReserve(GuaranteedPolicy):
    """`alg3`, Algorithm 3: draw from CDLP-N, and offer nothing with probability `delta`.

    `delta` defaults to the theorem's sqrt(3 log(b) / b), which needs b >= 6.
    """

    supports = Supports("alg3", *PAPERS_SETTING)

    def __init__(self, instance: Source, delta: float | None = None, layout: str = "runs") -> None:
        instance = self._accept(instance)
        stock = scaled_stock(instance)
        formula = math.sqrt(3 * math.log(stock) / stock) if stock >= LEAST_STOCK else None
        if delta is None and formula is None:
            raise NotApplicableError(
                f"delta: the theorem's value needs b >= {LEAST_STOCK}, and b = {stock:.3g}; "
                f"give one, such as the study's delta={STUDY_DELTA}"
            )
        self.delta = real_number("delta", formula if delta is None else delta, 0, 1)

        def hold_back(lottery: Lottery) -> Lottery:
            scaled = {offer: chance * (1 - self.delta) for offer, chance in lottery.items()}
            return scaled | {(): scaled.get((), 0) + self.delta}

        super().__init__(instance, lp_schedule(instance, layout, hold_back))
        if formula is None or not math.isclose(self.delta, formula):
            self._promise(None, "Theorem 3 needs b >= 6 and its own delta, sqrt(3 log(b) / b)")
            return
        fault = common_fault(instance)
        if substitutes_dynamically(instance):
            fault = fault or fault_of(check_substitutability(instance))
        # The theorem states 1 - delta, but this is what its proof gives.
        self._promise((1 - 1 / stock) * (1 - formula), "Theorem 3: (1 - 1/b)(1 - delta)", fault)
