"""What a recursion over stock can do, whichever way it holds the stock.

With x the stock, S the offer and D its demand in a period, a state space gives the two steps

    back:     V(x)  = E[ revenue(x, D) + V'(x - sales(x, D)) ]
    forward:  P'(y) = sum over x of P(x) Prob(x - sales(x, D) = y)

A calendar's revenue is `back` through the season, read at full stock. The dynamic program takes the
best offer in each step. `choosing.py` says which kind of state an instance gets.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from enum import Enum
from typing import Any, ClassVar, NamedTuple

from calendar_env.problem.calendars import Lottery
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer
from calendar_env.support.arrays import Floats

EVERYWHERE: Any = ...  # as an index of values


class Kind(Enum):
    BY_ITEM = "each item's stock by itself"
    JOINT_GRID = "all items' stock together, on a grid"
    JOINT_COUNTS = "all items' stock together, in whole units, for crowds"
    NETWORK = "every joint stock that a network's resources can reach"


class OfferValues(NamedTuple):
    """What a listed offer earns from now on, at the states in `region`."""

    number: int
    region: Any
    values: Floats


class StockStates(ABC):
    """Values are arrays in a layout of the subclass's own.

    Attributes:
        exact: Whether every stock that can occur is a state, so that nothing is interpolated.
    """

    kind: ClassVar[Kind]
    instance: Instance
    exact: bool

    @abstractmethod
    def start(self) -> Any:
        """The distribution of stock before the first period."""

    @abstractmethod
    def final(self) -> Floats:
        """The values after the last period, which are 0."""

    @abstractmethod
    def forward(self, distribution: Any, phase: int, lottery: Lottery) -> Any:
        """The distribution a period later, if the offer is drawn from `lottery`."""

    @abstractmethod
    def back(self, values: Floats, phase: int, lottery: Lottery) -> Floats:
        """The values one period earlier."""

    @abstractmethod
    def step_seconds(self, offer: Offer) -> float:
        """About what `back` takes for an offer like this, by a model of cost."""

    def at_full_stock(self, values: Floats) -> Floats:
        """The parts of the value at the start of the season: one, or one for each item."""
        return values.ravel()[:1]

    def index_of(self, stock: Floats) -> Any:
        """For joint stock: where each row of `stock` is in the values, or the nearest state."""
        raise NotImplementedError

    def holds(self, stock: Floats, period: int) -> bool:
        """Whether this one stock is a state in this period."""
        raise NotImplementedError

    def offer_values(self, later: Floats, phase: int) -> Iterator[OfferValues]:
        """For each listed offer, from the empty one on, at least where it may be the best."""
        for number, offer in enumerate(self.instance.family.listed):
            yield OfferValues(number, EVERYWHERE, self.back(later, phase, {offer: 1.0}))

    def rounding(self, values: Floats) -> float:
        """An error that a step may leave at any state, however small that state's own value."""
        return 0.0


class ScoringStates(StockStates):
    """States on which all of a period's offers can be scored at once, as a sweep needs."""

    @abstractmethod
    def menu(self, phase: int, offers: Sequence[Offer]) -> Any:
        """Whatever `scores` needs to know of these offers."""

    @abstractmethod
    def scores(self, distribution: Any, values: Floats, menu: Any) -> Floats:
        """What each offer would add to expected revenue, over offering nothing this period."""

    @abstractmethod
    def operations(self, menu: Any) -> float:
        """Roughly what `scores` takes, in nanoseconds."""

    def step_seconds(self, offer: Offer) -> float:
        """Over joint stock, `back` takes about a sixth of what `scores` does."""
        return 12e-6 + self.operations(self.menu(0, [offer])) / 6e9

    def refined(self) -> "ScoringStates | None":
        """The same on a finer grid, or None if that would be too large."""
        return None
