"""Every joint stock that a network can reach, and where each demand takes it.

Values and probabilities are arrays with an entry for each state. State 0 is the full stock.
"""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from calendar_env.evaluation.engine.states import Kind, ScoringStates
from calendar_env.market.dynamics import SALES, serve
from calendar_env.problem.calendars import Lottery
from calendar_env.problem.demand.base import Requests
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.offers import Offer
from calendar_env.problem.outcomes import capped_law
from calendar_env.support.arrays import Floats, Ints, distinct_rows
from calendar_env.support.caching import Memo
from calendar_env.support.errors import TooLargeError

MOST_STATES, MOST_STEPS = 1_000_000, 20_000_000  # the second is of states times moves
OUTCOMES, MOST_LAWS = 4096, 5000  # of one offer; and offers times phases


class Move(NamedTuple):
    """One joint demand, by item, as it is served in each state."""

    items: Ints  # those that are asked for
    sold: Floats  # by state and each of those
    after: Ints  # the state that is left


class Outcome(NamedTuple):
    """One joint demand that an offer may meet."""

    move: bytes  # its key in `NetworkStates.moves`
    chances: Floats  # by pattern of the items that are in stock
    worths: Floats  # of the move's items


class NetworkMenu(NamedTuple):
    """The outcomes of several offers, gathered by move."""

    offers: Sequence[Offer]
    phase: int
    by_move: dict[bytes, tuple[Ints, Floats, Floats]]  # the offers' numbers, chances and worths


def sells_one_unit(instance: Instance) -> bool:
    """Whether a period's demand is never more than one unit of one product."""
    return all(phase.demand.one_customer and phase.demand.single_units for phase in instance.phases)


def _every_demand(instance: Instance) -> Floats:
    if sells_one_unit(instance):
        return np.eye(instance.n_items)
    if not instance.family.has_at_most(MOST_LAWS // len(instance.phases)):
        raise TooLargeError
    laws = [np.zeros((1, instance.n_items))]
    for phase in range(len(instance.phases)):
        for offer in instance.family.listed[::-1]:
            law, exact = capped_law(instance, phase, offer, OUTCOMES)
            if not exact:
                raise TooLargeError
            laws.append(law[law[:, 0] > 0, 1 : 1 + instance.n_items])
    demands = distinct_rows(np.concatenate(laws))[0]
    return demands[demands.any(axis=1)]


def _most_states(instance: Instance, demands: Floats) -> float:
    """A quick guess from above, for refusing at once what is far too large."""
    taken = demands @ instance.uses.matrix
    least = np.where(taken > 0, taken, np.inf).min(axis=0, initial=np.inf)
    levels = np.minimum(instance.stock, instance.periods * taken.max(axis=0, initial=0)) / least + 1
    sequences = math.comb(instance.periods + len(demands), min(len(demands), instance.periods))
    return min(math.prod(levels.tolist()), min(sequences, 10**30))


class NetworkStates(ScoringStates):
    """Raises `TooLargeError` if the states are too many.

    Attributes:
        stock: By state and resource.
        moves: By the bytes of a demand for each item.
    """

    kind, exact = Kind.NETWORK, True

    def __init__(self, instance: Instance) -> None:
        self.instance, demands = instance, _every_demand(instance)
        most = min(MOST_STATES, MOST_STEPS / max(int(np.count_nonzero(demands)), 1))
        if _most_states(instance, demands) > 2 * most:
            raise TooLargeError
        self._numbers: dict[bytes, int] = {}
        layers, steps = [instance.stock[None].copy()], []
        self.number_of(layers[0], add=True)
        for depth in range(instance.periods + 1):
            known, served = (
                len(self._numbers),
                [self._served(layers[-1], demand) for demand in demands],
            )
            left = np.concatenate([layers[-1][:0], *(stock for _, stock in served)])
            # What only the last period reaches is never left, so it needs no way on.
            after = self.number_of(left, add=depth < instance.periods)
            steps.append(
                ([sold for sold, _ in served], after.reshape(len(demands), len(layers[-1])))
            )
            if len(self._numbers) > most:
                raise TooLargeError
            if len(self._numbers) == known:
                break
            numbers, first = np.unique(after, return_index=True)
            layers.append(left[first[numbers >= known]])
        self.stock, self._ends = np.concatenate(layers), np.cumsum([*map(len, layers)])
        self.moves = {
            demand.tobytes(): Move(
                np.flatnonzero(demand),
                np.concatenate([sold[k] for sold, _ in steps]),
                np.concatenate([after[k] for _, after in steps]).clip(0),
            )
            for k, demand in enumerate(demands)
        }
        seen = instance.can_sell(self.stock) | (instance.substitution == "static")
        self._patterns, self._pattern_of = distinct_rows(seen)
        self._laws: Memo[Floats] = Memo()
        self._by_offer: Memo[list[Outcome]] = Memo()

    def _served(self, stock: Floats, demand: Floats) -> tuple[Floats, Floats]:
        items, left = np.flatnonzero(demand), stock.copy()
        asked = Requests(
            np.arange(len(stock)).repeat(len(items)),
            np.tile(self.instance.first_product[items], len(stock)),
            np.tile(demand[items], len(stock)),
        )
        serve(self.instance, asked, left, ledger := np.zeros((3, len(stock), len(demand))))
        return ledger[SALES][:, items], left

    def number_of(self, stock: Floats, add: bool = False) -> Ints:
        """Each row's state, or -1 if it is none."""
        used = self.instance.stock - stock
        rows, place = distinct_rows((used / self.instance.uses.amounts.min()).round(6) + 0.0)
        keys, numbers = (row.tobytes() for row in rows), self._numbers
        state_numbers = [
            numbers.setdefault(key, len(numbers)) if add else numbers.get(key, -1) for key in keys
        ]
        return np.array(state_numbers, dtype=np.int64)[place]

    def holds(self, stock: Floats, period: int) -> bool:
        """Whether the season can have come to this stock by this period."""
        return bool(
            0 <= self.number_of(stock[None])[0] < self._ends[min(period, len(self._ends) - 1)]
        )

    def _outcomes(self, phase: int, lottery: Lottery) -> Iterator[tuple[Floats, Move, Floats]]:
        """Each joint demand's chance in each state, its move, and the worths of its items."""
        for offer, drawn in lottery.items():
            for move, chances, worths in self._by_offer.get(
                (phase, offer), self._meets, phase, offer
            ):
                by_state = chances[self._pattern_of] if len(chances) > 1 else chances
                yield drawn * by_state, self.moves[move], worths

    def _meets(self, phase: int, offer: Offer) -> list[Outcome]:
        outcomes: dict[bytes, Outcome] = {}
        for number, pattern in enumerate(self._patterns):
            shown = tuple(product for product in offer if pattern[self.instance.item_of[product]])
            for row in self._laws.get((phase, shown), self._law, phase, shown):
                if (key := row[1:].tobytes()) not in outcomes:
                    demand, worths = row[1:].reshape(2, -1)
                    chances = np.zeros(len(self._patterns))
                    outcomes[key] = Outcome(demand.tobytes(), chances, worths[demand > 0])
                outcomes[key].chances[number] += row[0]
        return list(outcomes.values())

    def _law(self, phase: int, shown: Offer) -> Floats:
        law = capped_law(self.instance, phase, shown, OUTCOMES)[0]
        return law[(law[:, 0] > 0) & law[:, 1 : 1 + self.instance.n_items].any(axis=1)]

    def start(self) -> Floats:
        return np.append(1.0, np.zeros(len(self.stock) - 1))

    def final(self) -> Floats:
        return np.zeros(len(self.stock))

    def index_of(self, stock: Floats) -> Ints:
        numbers = self.number_of(stock)
        # An observation is rounded, and an episode may have been started with less.
        for row in np.flatnonzero(numbers < 0).tolist():
            numbers[row] = np.abs(self.stock - stock[row]).sum(axis=1).argmin()
        return numbers

    def back(self, values: Floats, phase: int, lottery: Lottery) -> Floats:
        earlier = values.copy()
        for chances, move, worths in self._outcomes(phase, lottery):
            earlier += chances * (move.sold @ worths + values[move.after] - values)
        return earlier

    def forward(
        self,
        mass: Floats,
        phase: int,
        lottery: Lottery,
        sales: Floats | None = None,
        revenues: Floats | None = None,
    ) -> Floats:
        """The probabilities a period later. Each item's `sales` and `revenues` are added to."""
        later = mass.copy()
        for chances, move, worths in self._outcomes(phase, lottery):
            moving = mass * chances
            later += np.bincount(move.after, moving, len(mass)) - moving
            if sales is not None and revenues is not None:
                sales[move.items] += moving @ move.sold
                revenues[move.items] += moving @ move.sold * worths
        return later

    def menu(self, phase: int, offers: Sequence[Offer]) -> NetworkMenu:
        rows = defaultdict(list)
        for number, offer in enumerate(offers):
            for move, chances, worths in self._by_offer.get(
                (phase, offer), self._meets, phase, offer
            ):
                rows[move].append((number, chances, worths))
        columns: Any = {
            move: tuple(map(np.array, zip(*met, strict=True))) for move, met in rows.items()
        }
        return NetworkMenu(offers, phase, columns)

    def scores(self, mass: Floats, values: Floats, menu: NetworkMenu) -> Floats:
        def by_pattern(by_state: Floats) -> Any:
            return np.bincount(self._pattern_of, mass * by_state, len(self._patterns))

        scores = np.zeros(len(menu.offers))
        for key, (numbers, chances, worths) in menu.by_move.items():
            move = self.moves[key]
            sold = np.array([by_pattern(units) for units in move.sold.T])
            gains = worths @ sold + by_pattern(values[move.after] - values)
            np.add.at(scores, numbers, (chances * gains).sum(axis=1))
        return scores

    def operations(self, menu: NetworkMenu | None = None) -> float:
        """Roughly, in nanoseconds: of `scores`, or without a menu of one step."""
        per_move = 8 * len(self.stock) + 4000 * (len(self._patterns) + 2)
        return float(len(self.moves) * per_move * (len(menu.offers) if menu else 1))


@per_instance
def network_states(instance: Instance) -> NetworkStates | None:
    """None if they are too many."""
    with contextlib.suppress(TooLargeError):
        return NetworkStates(instance)
    return None
