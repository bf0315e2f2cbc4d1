"""A calendar's expectations under dynamic substitution: a recursion over joint stock.

Every joint stock that can occur is carried forward with its probability. When fractional demand
makes too many, near ones merge at their mean. A sold-out item never merges with one in stock.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from calendar_env.evaluation.engine.joint_counts import joint_counts
from calendar_env.evaluation.engine.lattice import any_depletions
from calendar_env.evaluation.engine.network import network_states
from calendar_env.evaluation.engine.states import Kind
from calendar_env.evaluation.per_item import ROUNDING, Course, Totals
from calendar_env.market.dynamics import sell
from calendar_env.problem.calendars import Lottery, Schedule, runs
from calendar_env.problem.instance import Instance
from calendar_env.problem.outcomes import capped_law
from calendar_env.support import budgets, limits
from calendar_env.support.arrays import Bools, Floats, Ints, distinct_rows, share, sums_by
from calendar_env.support.compiling import compiled
from calendar_env.support.errors import TooLargeError

MERGED_STATES = 200_000
OUTCOMES = 4096  # of one offer
SECONDS_PER_OUTCOME = 1e-8  # of one state
FEW_OUTCOMES = 256
NEGLIGIBLE = 1e-18
FULL_RESOLUTION = 2.0**30


@compiled
def _advance(
    states: Floats,
    pattern: Ints,
    first_outcome: Ints,
    outcomes: Floats,
    stock: Floats,
    cells_per_unit: Floats,
    room: int,
) -> tuple[Floats, Floats, bool]:
    """The next states, each item's revenue, and whether the states fit in `room` rows.

    A state is a row: its probability, then each item's units sold, or infinity once sold out.
    """
    items = len(stock)
    slots = np.full(1 << int(math.log2(room) + 2), -1, dtype=np.int32)
    keys = np.empty(room, dtype=np.uint64)
    after = np.empty((room, 1 + items))
    revenue, gone, count = np.zeros(items), np.empty(items), 0
    for state in range(len(states)):
        for outcome in range(first_outcome[pattern[state]], first_outcome[pattern[state] + 1]):
            chance = states[state, 0] * outcomes[outcome, 0]
            if chance < NEGLIGIBLE:
                continue
            key = np.uint64(0)
            for item in range(items):
                had = max(stock[item] - states[state, 1 + item], 0.0)
                sold, left = sell(outcomes[outcome, 1 + item], had, stock[item])
                revenue[item] += chance * sold * outcomes[outcome, 1 + items + item]
                gone[item] = states[state, 1 + item] + sold if left > 0 else np.inf
                cell = int(gone[item] * cells_per_unit[item] + 2.5) if left > 0 else 1
                key = (key + np.uint64(cell)) * np.uint64(0x9E3779B97F4A7C15)
                key ^= key >> np.uint64(32)
            slot = np.int64(key >> np.uint64(1)) & (len(slots) - 1)
            while slots[slot] >= 0 and keys[slots[slot]] != key:
                slot = (slot + 1) & (len(slots) - 1)
            if slots[slot] < 0:
                if count == room:
                    return after, revenue, False
                slots[slot], keys[count] = count, key
                after[count] = 0
                count += 1
            after[slots[slot], 0] += chance
            for item in range(items):
                after[slots[slot], 1 + item] += chance * gone[item]
    for state in range(count):
        for item in range(items):
            after[state, 1 + item] /= after[state, 0]
    return after[:count], revenue, True


def _outcomes(
    instance: Instance, phase: int, lottery: Lottery, in_stock: Bools, budget: int = OUTCOMES
) -> tuple[Floats, bool]:
    """The joint law of a lottery when customers see only what is in stock, and if it is exact."""
    parts, exact = [], True
    for offer, chance in lottery.items():
        shown = tuple(product for product in offer if in_stock[instance.item_of[product]])
        law, whole = capped_law(instance, phase, shown, budget)
        law[:, 0] *= chance
        parts.append(law)
        exact &= whole
    law = np.concatenate([*parts, np.zeros((1, 1 + 2 * instance.n_items))])
    law[-1, 0] = max(1 - law[:, 0].sum(), 0)
    demands, place = distinct_rows(law[:, 1:])
    return np.column_stack([sums_by(place, law[:, 0]), demands]), exact


def _refusal(limit: str) -> TooLargeError:
    return TooLargeError(
        f"exact evaluation tracks joint stock in a network or under dynamic substitution, "
        f"and this instance is "
        f"too large: past the limit of {limit}. Use evaluate, which simulates"
    )


def _network_seconds(instance: Instance, schedule: Schedule) -> float:
    network = network_states(instance)
    return math.inf if network is None else instance.periods * network.operations() / 1e9


def _counts_seconds(instance: Instance, schedule: Schedule) -> float:
    counts: Any = joint_counts(instance)
    stretches = runs(instance, schedule)
    return sum(n * counts.step_seconds(offer) for _, lottery, n in stretches for offer in lottery)


def _hashed_seconds(instance: Instance, schedule: Schedule) -> float:
    states = math.prod(float(fall.lattice_size) for fall in any_depletions(instance))
    outcomes = min(states, OUTCOMES) if instance.crowded else 10
    kept = states if states <= limits.JOINT_STATES else MERGED_STATES
    return kept * outcomes * instance.periods * SECONDS_PER_OUTCOME


def _room(instance: Instance, schedule: Schedule) -> int:
    """How many states to keep before merging. Refuses if no affordable count is accurate."""
    falls = any_depletions(instance)
    if math.prod(float(fall.lattice_size) for fall in falls) <= limits.JOINT_STATES:
        return limits.JOINT_STATES
    # Cells must be small beside the stock, and beside one period's demand.
    cells = [min(f.lattice_size, max(20, 4 * f.reach / f.peak)) for f in falls if f.reach]
    if math.prod(map(float, cells)) <= MERGED_STATES:
        return MERGED_STATES
    paths, everything = 0.0, np.ones(instance.n_items, dtype=bool)
    for phase, lottery, periods in runs(instance, schedule):
        paths += periods * math.log(len(_outcomes(instance, phase, lottery, everything)[0]))
        if paths > math.log(limits.JOINT_STATES):
            raise _refusal(f"{limits.JOINT_STATES:,} states")
    return limits.JOINT_STATES


def _hashed_totals(instance: Instance, schedule: Schedule, course: Course | None) -> Totals:
    """If states or outcomes were merged, the error comes from a run with far fewer of them."""
    # Off a lattice, hashing each state's outcomes takes far longer than the model says.
    if instance.crowded and _hashed_seconds(instance, schedule) > budgets.JOINT_EVALUATION / 5:
        raise _refusal("some seconds' work for a crowd")
    room = _room(instance, schedule)
    totals, exact = _carry(instance, schedule, room, OUTCOMES, course)
    if exact:
        return totals
    fewer = 3 ** min(instance.n_items, 4)
    rough, _ = _carry(
        instance, schedule, max(room // fewer, 4 << instance.n_items), OUTCOMES // fewer
    )
    errors = np.abs(totals.revenues - rough.revenues) + ROUNDING * np.abs(totals.revenues)
    return totals._replace(errors=errors)


def _network_totals(instance: Instance, schedule: Schedule, course: Course | None) -> Totals:
    if (states := network_states(instance)) is None:
        raise _refusal("a million states of a network, or finite demand")
    mass = states.start()
    sales, revenues = np.zeros((2, instance.n_items))
    for period, lottery in enumerate(schedule):
        mass = states.forward(mass, instance.phase_of[period], lottery, sales, revenues)
        if course is not None:
            course.revenues[period + 1], course.sales[period + 1] = revenues, sales
    used, sold_out = mass @ (instance.stock - states.stock), mass @ (states.stock == 0)
    return Totals(revenues, used, sold_out, np.zeros(1))


def _counts_totals(instance: Instance, schedule: Schedule, course: Course | None) -> Totals:
    if _counts_seconds(instance, schedule) > budgets.JOINT_EVALUATION:
        raise _refusal("some seconds' work for a crowd")
    counts: Any = joint_counts(instance)
    mass = counts.start()
    revenues = np.zeros(instance.n_items)
    for period, lottery in enumerate(schedule):
        mass = counts.forward(mass, instance.phase_of[period], lottery, revenues)
        if course is not None:
            course.revenues[period + 1], course.sales[period + 1] = revenues, counts.sold(mass)[0]
    sales, sold_out = counts.sold(mass)
    return Totals(revenues, sales, sold_out, np.zeros(instance.n_items))


def _carry(
    instance: Instance, schedule: Schedule, room: int, budget: int, course: Course | None = None
) -> tuple[Totals, bool]:
    stock, exact = instance.stock, True
    density = share(1, [fall.reach for fall in any_depletions(instance)])
    resolution = FULL_RESOLUTION
    states = np.array([[1.0, *np.where(stock > 0, 0, np.inf)]])
    revenues, played, work = np.zeros(instance.n_items), 0, 0
    for phase, lottery, periods in runs(instance, schedule):
        known: dict[bytes, Floats] = {}
        for _ in range(periods):
            patterns, pattern = distinct_rows(states[:, 1:] < np.inf)
            for in_stock in patterns:
                if in_stock.tobytes() not in known:
                    law, whole = _outcomes(instance, phase, lottery, in_stock, budget)
                    known[in_stock.tobytes()], exact = law, exact and whole
            laws = [known[in_stock.tobytes()] for in_stock in patterns]
            sizes = np.array([len(law) for law in laws])
            period = (states, pattern, np.append(0, sizes.cumsum()), np.concatenate(laws), stock)
            work += int(sizes[pattern].sum())
            if work * SECONDS_PER_OUTCOME > budgets.JOINT_EVALUATION and sizes.max() > FEW_OUTCOMES:
                raise _refusal("some seconds' work")
            needed = min(room, int(sizes[pattern].sum()))
            while not (step := _advance(*period, density * resolution, needed))[2]:
                resolution = min(0.85 * resolution, 4 * room ** (1 / np.count_nonzero(density)))
            states = step[0]
            revenues += step[1]
            if course is not None:
                course.revenues[played := played + 1] = revenues
                course.sales[played] = states[:, 0] @ np.minimum(states[:, 1:], stock)
    mass, gone = states[:, 0], states[:, 1:]
    totals = Totals(revenues, mass @ np.minimum(gone, stock), mass @ (gone == np.inf), 0 * stock)
    return totals, exact and resolution == FULL_RESOLUTION


class Method(NamedTuple):
    """How a calendar's expectations are worked out on one kind of state, and about how long."""

    totals: Callable[[Instance, Schedule, Course | None], Totals]
    seconds: Callable[[Instance, Schedule], float]


JOINT_METHODS = {
    Kind.JOINT_GRID: Method(_hashed_totals, _hashed_seconds),
    Kind.JOINT_COUNTS: Method(_counts_totals, _counts_seconds),
    Kind.NETWORK: Method(_network_totals, _network_seconds),
}
