"""The dynamic program over joint stock and the states of all items' rules."""

from typing import Any

import numpy as np

from baselines.dp.counts import place_of
from baselines.dp.network import state_numbers
from baselines.dp.sizing import MOST_BYTES, MOST_WORK, Sizing, refusal
from calendar_env.evaluation.engine.joint_grid import JointRecursion
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.automata import CLOSED, automata
from calendar_env.problem.rules.book import as_choices
from calendar_env.problem.rules.feasibility import fits_together
from calendar_env.problem.rules.guard import listed_choices
from calendar_env.support.arrays import TIE, Bools, Floats, Ints, distinct_rows

State = tuple[int, ...]  # of each item's rules
WORK_PER_CALL = 2e5  # what Python spends on a step, in arithmetic operations


def _branches(
    instance: Instance, sizing: Sizing, most_work: float
) -> list[dict[State, dict[int, State]]]:
    """By period and state that can occur: each open offer's number, and the state that follows."""
    tables, choices = automata(instance), listed_choices(instance)
    fitting = np.flatnonzero(fits_together(tables.book, range(instance.n_items), choices))
    per_step = 4 * sizing.work / instance.periods / len(instance.family.listed) + WORK_PER_CALL
    per_step += 5 * sizing.network.operations() if sizing.network else 0
    states, found, steps, kept = {(0,) * instance.n_items}, [], 0, 0
    for period in range(instance.periods):
        branches = {}
        for state in sorted(states):
            later = tables.later[tables.kind_of, period, state, choices.T[fitting]]
            open_ = (later != CLOSED).all(axis=1)
            branches[state] = dict(
                zip(fitting[open_].tolist(), map(tuple, later[open_].tolist()), strict=True)
            )
            steps += len(branches[state])
            if steps * per_step > most_work:
                raise refusal(
                    f"more operations under these rules than the limit of {most_work:.0g}"
                )
        found.append(branches)
        states, kept = (
            {after for own in branches.values() for after in own.values()},
            kept + len(states),
        )
        if sizing.states * (2 * kept + 24 * len(states)) > MOST_BYTES:
            raise refusal(
                f"more memory under these rules than the limit of {MOST_BYTES / 2**30:g} GiB"
            )
    return found


class RuledJointProgram:
    """The best policy or, given a `base`, the best step before keeping near to that."""

    doubt = 0.0

    def __init__(
        self,
        instance: Instance,
        sizing: Sizing,
        most_work: float = MOST_WORK / 2,
        base: Calendar | None = None,
    ) -> None:
        self._instance, self._sizing, listed = instance, sizing, instance.family.listed
        branches = _branches(instance, sizing, most_work)
        steps: Any = (
            sizing.network
            or sizing.counts
            or JointRecursion(instance, chosen=(sizing.grid, sizing.moves or []))
        )
        final = steps.final()
        later = {after: final for own in branches[-1].values() for after in own.values()}
        self._numbers: list[dict[State, Ints]] = [{} for _ in branches]
        for period in reversed(range(instance.periods)):
            phase, values, ahead = instance.phase_of[period], {}, {}
            order = None if base is None else self._by_nearness(base[period])
            for state, own in branches[period].items():
                # A state that is missing from `later` is a dead end.
                options = {number: after for number, after in own.items() if after in later}
                best, numbers = np.full(final.shape, -np.inf), np.zeros(final.shape, np.int32)
                for number, after in options.items():
                    if (number, after) not in ahead:
                        ahead[number, after] = steps.back(
                            later[after], phase, {listed[number]: 1.0}
                        )
                    earned = ahead[number, after]
                    better = earned - TIE * np.abs(earned) > best
                    best[better], numbers[better] = earned[better], number
                if options:
                    if order is not None:
                        nearest = min(options, key=order.__getitem__)
                        best = ahead[nearest, options[nearest]]
                    values[state] = best
                    small = numbers.astype(np.min_scalar_type(len(listed)))
                    self._numbers[period][state] = (
                        small if sizing.network else small.reshape(sizing.grid.sizes)
                    )
            later = values
        self.value: float = later[(0,) * instance.n_items].item(0)

    def _by_nearness(self, offer: tuple[int, ...]) -> Floats:
        tables, items = automata(self._instance), np.arange(self._instance.n_items)[:, None]
        apart = tables.distances[tables.kind_of, as_choices(self._instance, [offer])[:, 0]]
        return np.asarray(apart[items, listed_choices(self._instance)].sum(axis=0))

    def _places(self, stock: Floats) -> Any:
        network = self._sizing.network
        return state_numbers(network, stock) if network else place_of(self._sizing.grid, stock)

    def offers(self, stock: Floats, period: int, states: Ints) -> Bools:
        distinct, group = distinct_rows(states)
        numbers = np.zeros(len(stock), np.int64)
        for index, state in enumerate(distinct.tolist()):
            rows = group == index
            numbers[rows] = self._numbers[period][tuple(state)][self._places(stock[rows])]
        return self._instance.family.listed_masks[numbers]
