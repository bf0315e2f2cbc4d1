"""The best calendar that a search over all legal offers can find."""

from collections.abc import Callable
from functools import partial

import numpy as np

from calendar_env.errors import real_number, whole_number
from calendar_env.instance import Instance, per_instance
from calendar_env.loading import Source, load_instance
from calendar_env.policy import StaticPolicy
from calendar_env.schedule import Calendar
from policies.comparing import revenue_measure
from policies.derandomize import Derandomized
from policies.guarantees import best_guarantee, scaled_stock
from policies.half_bid_price import HalfBidPrice
from policies.high_to_low import HighToLow
from policies.linear_values import linear_values
from policies.offers import best_offer
from policies.reserve import LEAST_STOCK, STUDY_DELTA
from policies.search import markdowns
from policies.search.annealing import Annealer, ranked
from policies.search.exchanges import exchanges_for
from policies.search.sampled import improve_by_sampling
from policies.values import Recursion, recursion_for
from policies.values.items import ItemRecursion

SECONDS = 0.5  # of sweeps at effort 1, by the cost model
FEWEST_SWEEPS, MOST_SWEEPS = 12, 600
FINALISTS = 3


class Optimized(StaticPolicy):
    """`optimized`: local search from the de-randomized algorithms, `rst17` and `myopic`.

    It ends no lower than any of them, so it keeps the best of their guarantees.

    Args:
        effort: Scales the count of sweeps. At 0 the search stops at the first local optima.
        seed: The same instance, effort and seed always give the same calendar.

    >>> Optimized("two_prices").calendar
    ((0,), (1,), (1,))
    """

    def __init__(self, instance: Source, effort: float = 1.0, seed: int = 0) -> None:
        instance = load_instance(instance)
        effort, seed = real_number("effort", effort, 0, 1e6), whole_number("seed", seed)
        super().__init__(instance, _search(instance, effort, seed))
        kept = best_guarantee(_proved_starts(instance))
        self.guarantee, self.guarantee_reason = kept.guarantee, kept.guarantee_reason


@per_instance
def _proved_starts(instance: Instance) -> list[StaticPolicy]:
    delta = None if scaled_stock(instance) >= LEAST_STOCK else STUDY_DELTA
    starts: list[StaticPolicy] = [
        Derandomized(instance, "alg2"),
        Derandomized(instance, "lp-sol"),
        Derandomized(instance, "alg3", delta=delta),
    ]
    if instance.n_items == 1:
        starts.append(HalfBidPrice(instance))
        if len(instance.phases) == 1:
            starts.append(HighToLow(instance))
    return starts


@per_instance
def _search(instance: Instance, effort: float, seed: int) -> Calendar:
    rng = np.random.default_rng(seed)
    myopic = [best_offer(instance, k, instance.prices) for k in range(len(instance.phases))]
    starts = [policy.calendar for policy in _proved_starts(instance)]
    starts += [linear_values(instance)[0], tuple(myopic[phase] for phase in instance.phase_of)]
    tidy: Callable[[Calendar], Calendar] = tuple
    if markdowns.applies(instance):
        tidy = partial(markdowns.falling, instance)
    starts = list(dict.fromkeys(map(tidy, starts)))

    measure, recursion = revenue_measure(instance), recursion_for(instance)
    if recursion is None:
        # The best calendar under static substitution is a good place to begin.
        starts += _by_sweeps(ItemRecursion(instance), starts, tidy, effort / 2, rng)[:1]
        starts = [start for _, start in ranked((measure(each), each) for each in starts)]
        found, starts = [improve_by_sampling(instance, starts[:3], effort, rng)], starts[:1]
    elif markdowns.applies(instance) and markdowns.can_try_all(instance):
        found = [markdowns.best_markdowns(recursion)]
    else:
        found = _by_sweeps(recursion, starts, tidy, effort, rng)
        if recursion.grid.exact:
            return found[0]
    # The search ran on a grid or on samples, so the last word goes to a finer measure.
    return ranked((measure(each), each) for each in dict.fromkeys(found + starts))[0][1]


def _by_sweeps(
    fine: Recursion,
    starts: list[Calendar],
    tidy: Callable[[Calendar], Calendar],
    effort: float,
    rng: np.random.Generator,
) -> list[Calendar]:
    """Anneal on a coarse grid, then let the best few settle on the fine one."""
    coarse = fine if fine.grid.exact else type(fine)(fine.instance, coarse=True)
    annealer = Annealer(exchanges_for(coarse, rng), tidy)
    sweeps = np.clip(annealer.affordable_sweeps(SECONDS), FEWEST_SWEEPS, MOST_SWEEPS)
    found = [calendar for _, calendar in annealer.search(starts, int(effort * sweeps), rng)]
    if coarse is fine:
        return found
    polisher = Annealer(exchanges_for(fine, rng), tidy)
    finalists = found[: FINALISTS if polisher.affordable_sweeps(SECONDS) >= FEWEST_SWEEPS else 1]
    return [polisher.run(calendar, [], 3)[1] for calendar in finalists]
