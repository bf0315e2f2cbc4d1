"""Backward induction, over stock and an automaton of the past.

With x the stock, h the state of the past and S an offer that h leaves open,

    V_t(x, h) = max over S of E[ revenue(x, S) + V_{t+1}(x - sales, next(h, S)) ],    V_T = 0.

Revenue is in worths, so the salvage value of all stock comes on top. Without rules there is just
one h. A `Bellman` is one step of this recursion, and a `Program` runs it through the season.
`ListedBellman` takes the step on any joint states by trying every offer, and the others are quicker
ways for special cases.
"""

from abc import ABC, abstractmethod
from typing import Any, Literal

import numpy as np

from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Bools, Floats, Ints
from calendar_env.support.errors import NotApplicableError
from policies.values.backward import BackwardValues


class Bellman(ABC):
    """Values are in a form of the subclass's own. `later` is always V_{t+1}.

    Attributes:
        error_bound: The most by which the value may be off, even on exact states.
        keep: Which periods' values `offers` needs kept, as in `BackwardValues`.
    """

    instance: Instance
    error_bound = 0.0
    keep: Literal["all", "what fits", "first"] = "all"

    @abstractmethod
    def final(self) -> Any:
        """V_T."""

    @abstractmethod
    def step(self, later: Any, period: int) -> Any:
        """V_t."""

    @abstractmethod
    def offers(self, stock: Floats, period: int, later: Any, pasts: Ints | None = None) -> Bools:
        """The best offer for each row of `stock`, and of `pasts`, which has each item's h."""

    def first_value(self, values: Any) -> float:
        """V_0 at full stock."""
        return float(values.item(0))

    def value_at(self, stock: Floats, period: int, values: BackwardValues) -> float:
        """V_t at one stock, where the past does not matter."""
        raise NotImplementedError

    def offer_values(self, stock: Floats, period: int, later: Any, offers: Bools) -> Floats:
        """Q_t(x, S) for each row of `stock` and of `offers`, where the past does not matter."""
        raise NotImplementedError

    def tabled_levels(self) -> list[Ints]:
        """For each item, which levels of its grid `table` has."""
        raise NotApplicableError(
            f"a table of values needs each item to have a stock of its own, and "
            f"{self.instance.name!r} is a network"
        )

    def table(self, values: BackwardValues) -> Floats:
        """By period, and then by each item's level."""
        shape = [len(levels) for levels in self.tabled_levels()]
        return np.array([values[t].reshape(shape) for t in range(self.instance.periods + 1)])


class Program:
    """A solved dynamic program.

    Attributes:
        value: The best expected revenue, less the salvage value of all stock.
    """

    def __init__(self, bellman: Bellman) -> None:
        self.bellman, periods = bellman, bellman.instance.periods
        self.values = BackwardValues(bellman.final(), bellman.step, periods, bellman.keep)
        self.value = bellman.first_value(self.values[0])

    def offers(self, stock: Floats, period: int, pasts: Ints | None = None) -> Bools:
        later = None if self.bellman.keep == "first" else self.values[period + 1]
        return self.bellman.offers(stock, period, later, pasts)
