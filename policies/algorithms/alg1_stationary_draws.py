"""Algorithm 1, and the plain LP solution that it is a case of.

Solve the LP for the share x(S) of periods in which to offer each S, and in every period offer S
with probability x(S). With b units and T periods that earns E[min(Bin(T, b/T), b)] / b of the LP
bound (Ma, Simchi-Levi and Zhao, Theorem 1).
"""

from calendar_env.files.loading import Source
from calendar_env.problem.features import NETWORKS, PAPERS_SETTING, Supports
from policies.guarantees.premises import GuaranteedPolicy, binomial_share, stationary_fault
from policies.lp.layout import lp_schedule


class FollowLP(GuaranteedPolicy):
    """`lp-sol`: offer what the LP solution says, as "runs" of each offer or as a random "mix"."""

    supports = Supports("lp-sol", *PAPERS_SETTING, NETWORKS)

    def __init__(self, instance: Source, layout: str = "runs") -> None:
        instance = self._accept(instance)
        super().__init__(instance, lp_schedule(instance, layout))
        if layout == "mix":
            theorem = "Theorem 1: E[min(Bin(T, b/T), b)] / b"
            self._promise(binomial_share(instance), theorem, stationary_fault(instance))
        else:
            self._promise(None, "following the LP in runs has no theorem")


class StationaryDraws(FollowLP):
    """`alg1`, Algorithm 1: solve CDLP-S, and draw each period's offer from x*, independently.

    With several phases it draws from each phase's part of CDLP-N, and has no guarantee.

    >>> StationaryDraws("high_to_low").guarantee
    0.75
    """

    supports = Supports("alg1", *PAPERS_SETTING, NETWORKS)

    def __init__(self, instance: Source) -> None:
        super().__init__(instance, layout="mix")
