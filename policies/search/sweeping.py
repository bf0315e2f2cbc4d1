"""Repeated sweeps: plain ones never lose revenue, and heated ones leave local optima."""

from collections.abc import Callable, Sequence

import numpy as np

from calendar_env.problem.calendars import Calendar, certain
from policies.search.annealing import GAIN, Scored, anneal, ranked
from policies.search.exchanges import Exchanges
from policies.values.sweep import revenue_of, sweep, values_of

Tidy = Callable[[Calendar], Calendar]

HOT, COLD = 0.1, 0.005
COOLING_CHANCE = 0.25
SWEEPS_PER_COOLING = 15
KEPT = 8


def _kicked(calendar: Calendar, rng: np.random.Generator) -> Calendar:
    """Changes to several periods at once, which no sweep would try: moves and copies of offers."""
    offers = list(calendar)
    for _ in range(rng.integers(1, 4)):
        source, target = rng.integers(len(offers), size=2)
        if rng.random() < 0.5:
            offers.insert(target, offers.pop(source))
        else:
            offers[target : target + 2] = [offers[source]] * len(offers[target : target + 2])
    return tuple(offers)


class _SweepWalk:
    """A step is one sweep. It has settled once a sweep without heat gains nothing."""

    def __init__(self, exchanges: Exchanges, tidy: Tidy, calendar: Calendar) -> None:
        self._exchanges, self._tidy, self._scale = exchanges, tidy, 0.0
        self.sweeps = 0
        self._move_to(calendar)

    def _move_to(self, calendar: Calendar) -> None:
        recursion = self._exchanges.recursion
        self._calendar, self._values = calendar, values_of(recursion, certain(calendar))
        self.revenue = revenue_of(recursion, self._values)
        self._scale = max(self._scale, self.revenue - recursion.instance.stock_salvage.sum())

    def place(self) -> Calendar:
        return self._calendar

    def step(self, heat: float) -> bool:
        before, pick = self.revenue, self._exchanges.picker(self._calendar, heat, self._scale)
        self._move_to(self._tidy(sweep(self._exchanges.recursion, self._values, pick)))
        self.sweeps += 1
        return heat > 0 or self.revenue - GAIN * abs(self.revenue) > before


class Sweeper:
    """Runs sweeps, and counts them.

    `tidy` may rearrange each calendar found, in a way that cannot lose revenue.
    """

    def __init__(self, exchanges: Exchanges, tidy: Tidy = tuple) -> None:
        self._exchanges, self._recursion, self._tidy = exchanges, exchanges.recursion, tidy
        self.sweeps = 0

    def affordable_sweeps(self, seconds: float) -> int:
        """From a model of cost and not from the clock, so that results never depend on speed."""
        periods = self._recursion.instance.periods
        return int(seconds * 1e6 / (periods * self._exchanges.microseconds))

    def score(self, calendar: Calendar) -> Scored:
        return revenue_of(self._recursion, values_of(self._recursion, certain(calendar))), calendar

    def run(self, calendar: Calendar, heats: Sequence[float], plain: int) -> Scored:
        """The best calendar met in a sweep at each of `heats`, then in up to `plain` without."""
        walk = _SweepWalk(self._exchanges, self._tidy, calendar)
        best = anneal(walk, [*heats, *[0.0] * plain], margin=5e-11)
        self.sweeps += walk.sweeps
        # The last sweep wins a tie, as it has also dropped products that add nothing.
        return ranked([(walk.revenue, walk.place()), best])[0]

    def search(self, starts: list[Calendar], sweeps: int, rng: np.random.Generator) -> list[Scored]:
        """Local optima, best first, from about `sweeps` sweeps."""
        best, *others = (start for _, start in ranked(map(self.score, starts)))
        optima = [self.run(best, [], max(sweeps, 20))]
        for start in others:
            if self.sweeps < sweeps / 3 or not sweeps:
                optima.append(self.run(start, [], 20))
        while sweeps - self.sweeps >= 8:
            optima = ranked(dict.fromkeys(optima))[:KEPT]
            start, heats = optima[0][1], []
            if rng.random() < COOLING_CHANCE:
                # Mild heat refines the best so far, and strong heat starts afresh.
                length = min(SWEEPS_PER_COOLING, (sweeps - self.sweeps) // 2)
                heats = np.geomspace(HOT * 10 ** rng.uniform(-1, 1), COLD, length).tolist()
            else:
                start = _kicked(start, rng)
            optima.append(self.run(start, heats, min(20, sweeps - self.sweeps - len(heats))))
        return ranked(dict.fromkeys(optima))
