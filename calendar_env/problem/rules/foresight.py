"""Whether the items, which share room, can all keep their rules to the end of the season."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from calendar_env.problem.rules.automata import CLOSED, Automata
from calendar_env.problem.rules.feasibility import fits_together, found_choices
from calendar_env.support.arrays import Ints
from calendar_env.support.caching import Memo

FEW_OFFERS = 256  # up to this many, every way to mend an offer is tried


class Foresight:
    """An ending is the choices, by item and period, from some state to the end of the season."""

    def __init__(self, automata: Automata) -> None:
        self._automata, self._items = automata, np.arange(len(automata.kind_of))
        self._endings: Memo[Ints] = Memo()
        self._own: Memo[Ints] = Memo()

    def _alone(self, kind: int, period: int, state: int) -> Ints:
        """For one item: its lightest ending, and then the least room it can take in each period."""
        automata, states, rows = self._automata, np.array([state]), []
        room = automata.room[:, automata.examples[kind]]
        for table, lightest in zip(
            automata.later[kind, period:], automata.lightest[kind, period:], strict=True
        ):
            open_ = table[states] != CLOSED
            rows.append([lightest[state], *room[:, open_.any(axis=0)].min(axis=1)])
            state, states = table[state, lightest[state]], np.unique(table[states][open_])
        return np.array(rows, dtype=np.int64).reshape(-1, 3).T.copy()

    def _each_alone(self, period: int, states: Ints) -> Ints:
        pairs = zip(self._automata.kind_of.tolist(), states.tolist(), strict=True)
        keys = ((kind, period, state) for kind, state in pairs)
        return np.array([self._own.get(key, self._alone, *key) for key in keys])

    def lightest_ending(self, period: int, states: Ints) -> Ints:
        return self._each_alone(period, states)[:, 0]

    def _search(self, period: int, states: Ints) -> Ints:
        automata, book, alone = (
            self._automata,
            self._automata.book,
            self._each_alone(period, states),
        )
        lightest, least_room, none = alone[:, 0], alone[:, 1:], np.zeros(0, np.int64)
        if fits_together(book, self._items, lightest).all():
            return lightest.copy()
        if (least_room.sum(axis=0) > automata.caps[:, None]).any():
            return none
        pairs = zip(automata.kind_of, states, strict=True)
        rest = book._replace(
            pasts=np.array([automata.machines[kind].pasts[state] for kind, state in pairs]),
            locks=book.locks[:, period:].copy(),
            played=book.played + period,
        )
        ending = found_choices(rest, lightest.copy())
        return none if ending is None else ending

    def ending_with(self, period: int, states: Ints, choices: Ints) -> Ints | None:
        """An ending that begins with these choices, or None if none is found."""
        automata = self._automata
        later = automata.later[automata.kind_of, period, states, choices]
        if (later == CLOSED).any() or not fits_together(
            automata.book, self._items, choices[:, None]
        ):
            return None
        rest = self._endings.get((period, later.tobytes()), self._search, period + 1, later)
        return np.column_stack([choices, rest]) if rest.ndim == 2 else None

    def mended(self, period: int, states: Ints, wishes: Ints, safe: Ints) -> Ints:
        """The ending that begins nearest to the `wishes`. `safe` is one that is known."""
        automata = self._automata
        apart = automata.distances[automata.kind_of, wishes]
        apart = apart + 1e7 * (np.arange(apart.shape[1]) != wishes[:, None])  # fewest items first
        open_ = automata.later[automata.kind_of, period, states] != CLOSED
        options = [
            [c for c in np.argsort(row) if is_open[c]]
            for row, is_open in zip(apart, open_, strict=True)
        ]

        def distance(choices: Ints) -> float:
            return float(apart[self._items, choices].sum())

        def tried(choices: Ints) -> Ints | None:
            known = (choices == safe[:, 0]).all()
            return safe if known else self.ending_with(period, states, choices)

        if math.prod(map(len, options)) <= FEW_OFFERS:
            every = sorted(map(np.array, itertools.product(*options)), key=distance)
            return next(ending for ending in map(tried, every) if ending is not None)
        whole = tried(np.array([option[0] for option in options]))
        return _item_by_item(options, safe, tried) if whole is None else whole


def _item_by_item(
    options: list[list[int]], best: Ints, tried: Callable[[Ints], Ints | None]
) -> Ints:
    """Move one item at a time to a choice earlier in its `options`, while any can be."""
    for most in (1, 1, None):  # first wishes first, twice, as one may make room for another
        for item, option in enumerate(options):
            for choice in option[: option.index(best[item, 0])][:most]:
                choices = best[:, 0].copy()
                choices[item] = choice
                if (ending := tried(choices)) is not None:
                    best = ending
                    break
    return best
