"""Simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983), which every local search here uses.

A `Walk` moves among calendars at random. At heat h it takes a move that loses d with a chance of
about exp(-d / h), so that it can leave a local optimum. The heat falls geometrically to 0, where
only gains are taken, and the best calendar that was met is kept.
"""

from collections.abc import Iterable
from typing import Protocol, TypeVar

from calendar_env.problem.calendars import Calendar

Place = TypeVar("Place", covariant=True)
Scored = tuple[float, Calendar]

GAIN = 1e-9  # relative; less than this is no improvement


class Walk(Protocol[Place]):
    revenue: float  # of where it is now

    def place(self) -> Place:
        """Where it is now, in a form that later steps leave alone."""

    def step(self, heat: float) -> bool:
        """Make some moves at this heat. Returns whether more steps could gain anything."""


def anneal(walk: Walk[Place], heats: Iterable[float], margin: float = 0.0) -> tuple[float, Place]:
    """The best revenue and place that are met at the start or after a step.

    A place must beat the best so far by this relative `margin`. Below 0, ties go to the later.
    """
    most, best = walk.revenue, walk.place()
    for heat in heats:
        goes_on = walk.step(heat)
        if walk.revenue >= most + margin * abs(most):
            most, best = walk.revenue, walk.place()
        if not goes_on:
            break
    return most, best


def ranked(scored: Iterable[Scored]) -> list[Scored]:
    """Best first. Rounding errors do not decide the order."""
    entries = list(scored)
    most = max(abs(revenue) for revenue, _ in entries) or 1.0
    return sorted(entries, key=lambda entry: -round(entry[0] / most, 10))
