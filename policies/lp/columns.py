"""Column generation, for families of offers that are too large to list.

Any bid prices give an upper bound: the stock's worth at those prices, plus the best margin of
every period. So the bound holds however early the search stops, given proved best margins.
"""

import time

import numpy as np

from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import as_offer
from calendar_env.support.arrays import Bools, Floats
from policies.lp.blocks import OfferBlock
from policies.lp.certificate import milp_bound, segment_bound
from policies.lp.highs import WarmLP
from policies.lp.model import Point
from policies.offers.best import best_offers, is_exact

CLOSED = 1e-9  # a relative gap this small is no gap
SMOOTHING = 0.8  # pricing stays near the best bid prices so far, which saves most rounds
MOST_PRICINGS = 8000  # rounds times phases
MOST_PROOFS = 50
# With more products than this a MILP seldom closes the gap, so the last digits are not chased.
PROVABLE_PRODUCTS = 120
STALLED, PATIENCE = 1e-4, 5


class OfferGenerator:
    """Adds the offers that the LP is missing to the blocks of `phases`."""

    def __init__(self, lp: WarmLP, phases: list[int]) -> None:
        self.lp, self.phases = lp, phases
        self.instance: Instance = lp.program.instance
        exact = all(is_exact(self.instance, phase) for phase in phases)
        self._provable = exact or self.instance.n_products <= PROVABLE_PRODUCTS
        self._known = {
            (phase, as_offer(offer)) for phase in phases for offer in self._block(phase).offers
        }

    def _block(self, phase: int) -> OfferBlock:
        block = self.lp.program.blocks[phase]
        assert isinstance(block, OfferBlock)
        return block

    def _margins(self, bid_prices: Floats) -> Floats:
        return self.instance.worths - self.instance.cost_by_product(bid_prices)

    def _earned(self, phase: int, offer: Bools, margins: Floats) -> tuple[float, Floats]:
        means = self.instance.phases[phase].demand.mean(offer[None])[0]
        return self.instance.phases[phase].periods * float(means @ margins), means

    def _add(self, phase: int, offer: Bools, point: Point) -> bool:
        """Add the offer if it would improve on `point`."""
        earned, means = self._earned(phase, offer, self._margins(point.bid_prices))
        gain = earned - point.time_values[phase]
        if (
            gain <= CLOSED * point.value / len(self.phases)
            or (phase, as_offer(offer)) in self._known
        ):
            return False
        self._known.add((phase, as_offer(offer)))
        self.lp.add_offer(phase, offer, means)
        return True

    def _best_known(self, phase: int, margins: Floats, point: Point) -> Bools:
        """The best offer that can be found quickly. A heuristic starts from the LP's own best."""
        start = None
        if not is_exact(self.instance, phase) and phase in self.phases:
            offers, _ = self._block(phase).shares(point.variables[phase])
            if len(offers):
                start = offers[(self.instance.phases[phase].demand.mean(offers) @ margins).argmax()]
        return best_offers(self.instance, phase, margins[None], start=start)[0]

    def price(self, bid_prices: Floats, point: Point) -> tuple[float, bool]:
        """The bound at `bid_prices` if the offers found are the best, and whether any was added."""
        margins, added = self._margins(bid_prices), False
        estimate = float(bid_prices @ self.instance.stock)
        for phase in range(len(self.instance.phases)):
            offer = self._best_known(phase, margins, point)
            estimate += self._earned(phase, offer, margins)[0]
            added |= phase in self.phases and self._add(phase, offer, point)
        return estimate, added

    def extend(self, rounds: int) -> Point:
        """A few plain rounds, for an LP that starts with most of the offers it needs."""
        point = self.lp.solve()
        for _ in range(rounds):
            margins = self._margins(point.bid_prices)[None]
            offers = {k: best_offers(self.instance, k, margins)[0] for k in self.phases}
            if not sum(self._add(phase, offer, point) for phase, offer in offers.items()):
                break
            point = self.lp.solve()
        return point

    def converge(self, rounds: int, deadline: float = np.inf) -> tuple[Point, Floats]:
        """The solution once no better offer turns up, and the bid prices to certify it with."""
        point = self.lp.solve()
        centre, lowest, values = point.bid_prices, np.inf, [point.value]
        for _ in range(rounds):
            if time.monotonic() > deadline:
                break
            for weight in (SMOOTHING, 0):
                trial = weight * centre + (1 - weight) * point.bid_prices
                estimate, added = self.price(trial, point)
                if estimate < lowest or lowest < point.value:
                    centre, lowest = trial, estimate
                if added:
                    break
            else:
                return point, point.bid_prices
            point = self.lp.solve()
            values.append(point.value)
            stalled = len(values) > PATIENCE and values[-1] < values[-1 - PATIENCE] * (1 + STALLED)
            if stalled and not self._provable and lowest < point.value * (1 + STALLED):
                break
        return point, centre

    def _best_margin(
        self, phase: int, margins: Floats, seconds: float
    ) -> tuple[float, Bools | None]:
        """A proved bound on a phase's margin, and the offer that earns it if one is known to."""
        instance, periods = self.instance, self.instance.phases[phase].periods
        offer = best_offers(instance, phase, margins[None], thorough=True)[0]
        earned = self._earned(phase, offer, margins)[0]
        if is_exact(instance, phase):
            return earned, offer
        loose = periods * segment_bound(instance, phase, margins)
        if loose <= earned * (1 + CLOSED):
            return loose, offer
        if seconds <= 0:
            return loose, None
        tight, proved = milp_bound(instance, phase, margins, seconds)
        return max(earned, min(loose, periods * tight)), proved

    def certify(self, bid_prices: Floats, point: Point, deadline: float) -> tuple[float, bool]:
        """A proved bound, and whether proving it added offers that the heuristic had missed."""
        margins, phases = self._margins(bid_prices), len(self.instance.phases)
        bound, proved = float(bid_prices @ self.instance.stock), {}
        for phase in range(phases):
            seconds = (deadline - time.monotonic()) / (phases - phase)
            most, offer = self._best_margin(phase, margins, seconds)
            bound += most
            if offer is not None:
                proved[phase] = offer
        # Offers from a search that the clock cut short would make calendars depend on the clock.
        if len(proved) < phases or not self._provable:
            return bound, False
        added = [self._add(phase, proved[phase], point) for phase in self.phases]
        return bound, any(added)

    def solve(self, time_limit: float) -> tuple[Point, float]:
        """The best solution found, and a proved upper bound on the LP's optimum."""
        started, bound = time.monotonic(), np.inf
        rounds = max(50, MOST_PRICINGS // len(self.instance.phases))
        for _ in range(MOST_PROOFS if self._provable else 1):
            # A third of the time is kept for the proof.
            point, bid_prices = self.converge(rounds, started + time_limit * 2 / 3)
            deadline = min(started + time_limit, time.monotonic() + time_limit / 3)
            proved, added = self.certify(bid_prices, point, deadline)
            bound = min(bound, proved)
            if not added or bound <= point.value * (1 + CLOSED):
                break
        point = self.lp.solve()
        return point, point.value if bound <= point.value * (1 + 10 * CLOSED) else bound
