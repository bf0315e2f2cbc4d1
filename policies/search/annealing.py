"""Repeated sweeps: plain ones never lose revenue, and heated ones leave local optima."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from calendar_env.problem.calendars import Calendar, certain
from policies.search.exchanges import Exchanges
from policies.values.sweep import revenue_of, sweep, values_of

Scored = tuple[float, Calendar]

GAIN = 1e-9  # relative; less than this is no improvement
HOT, COLD = 0.1, 0.005
COOLING_CHANCE = 0.25
SWEEPS_PER_COOLING = 15
KEPT = 8


def ranked(scored: Iterable[Scored]) -> list[Scored]:
    """Best first. Rounding errors do not decide the order."""
    entries = list(scored)
    most = max(abs(revenue) for revenue, _ in entries) or 1.0
    return sorted(entries, key=lambda entry: -round(entry[0] / most, 10))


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


class Annealer:
    """Runs sweeps, and counts them.

    `tidy` may rearrange each calendar found, in a way that cannot lose revenue.
    """

    def __init__(self, exchanges: Exchanges, tidy: Callable[[Calendar], Calendar] = tuple) -> None:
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
        best: Scored | None = None
        scale, previous = 0.0, -np.inf
        for step, heat in enumerate([*heats, *[0.0] * (plain + 1)]):
            values = values_of(self._recursion, certain(calendar))
            revenue = revenue_of(self._recursion, values)
            best = ranked([best or (revenue, calendar), (revenue, calendar)])[0]
            scale = max(scale, revenue - self._recursion.instance.stock_salvage.sum())
            settled = step > len(heats) and revenue - GAIN * abs(revenue) <= previous
            if settled or step == len(heats) + plain:
                # A settled sweep has also dropped products that add nothing.
                return ranked([(revenue, calendar), best])[0]
            pick = self._exchanges.picker(calendar, heat, scale)
            calendar, previous = self._tidy(sweep(self._recursion, values, pick)), revenue
            self.sweeps += 1
        raise AssertionError("the last step returns")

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
