"""Each resource's own dynamic program for single requests: values back, and then stock forward.

In period t, pair k brings a request with `chances[t, k]`. It pays the resource one of the equally
likely `fares[t, k]`. Of the pairs in one group, which are one item's prices, only one is offered.
"""

from typing import NamedTuple

import numpy as np

from calendar_env.problem.features import NETWORKS, SEVERAL_ITEMS, SEVERAL_PHASES, Supports
from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Floats, Ints
from calendar_env.support.compiling import inlined, vectorized
from calendar_env.support.errors import TooLargeError
from policies.values.resources import Ladders, ladders_of

MOST_PAIR_PERIODS = 30_000_000


class Requested(NamedTuple):
    ladders: Ladders
    chances: Floats  # by period and pair
    group_starts: Ints  # of the pairs, and then the end


def requested(instance: Instance, name: str) -> Requested:
    Supports(name, SEVERAL_ITEMS, SEVERAL_PHASES, NETWORKS).checked(instance)
    demands = [phase.demand for phase in instance.phases]
    ladders, offerable = ladders_of(instance), instance.family.covers.any(axis=0)
    if instance.periods * len(ladders.pair_slot) > MOST_PAIR_PERIODS:
        raise TooLargeError(
            f"{name}: periods times products times their resources is past the limit of "
            f"{MOST_PAIR_PERIODS:,}"
        )
    wanted = (offerable & (instance.worths > 0))[None]
    by_phase = np.vstack([demand.mean(wanted) for demand in demands])[:, ladders.pair_product]
    groups = np.array([ladders.pair_slot, instance.family.group_of[ladders.pair_product]])
    starts = np.flatnonzero(np.diff(groups, prepend=-1, append=-1).any(axis=0))
    return Requested(ladders, by_phase[list(instance.phase_of)] / ladders.lot, starts)


@inlined
def _gains(fares: Floats, chance: float, units: Floats, gains: Floats) -> None:
    gains[:] = 0
    for fare in fares:
        for level in range(len(units)):
            gains[level] += max(fare - units[level], 0.0)
    for level in range(len(units)):
        gains[level] *= chance / len(fares)


@inlined
def _unit_values(ladders: Ladders, slot: int, values: Floats, room: Floats) -> Floats:
    """What the slot's levels are worth, at each level that has so many."""
    resource, down = ladders.slot_resource[slot], ladders.slot_levels[slot]
    resource_values = values[ladders.first_level[resource] : ladders.first_level[resource + 1]]
    units = room[: max(len(resource_values) - down, 0)]
    for level in range(len(units)):
        units[level] = resource_values[level + down] - resource_values[level]
    return units


@vectorized
def backward(ladders: Ladders, starts: Ints, chances: Floats, fares: Floats) -> Floats:
    """The values, by period and level."""
    values = np.zeros((len(chances) + 1, ladders.first_level[-1]))
    room, gains, best = np.empty((3, np.diff(ladders.first_level).max()))
    for t in range(len(chances) - 1, -1, -1):
        values[t], slot, units = values[t + 1], -1, room[:0]
        for group in range(len(starts) - 1):
            if ladders.pair_slot[starts[group]] != slot:
                slot = ladders.pair_slot[starts[group]]
                units = _unit_values(ladders, slot, values[t + 1], room)
            size, end = len(units), ladders.first_level[ladders.slot_resource[slot] + 1]
            resource_values, best[:size] = values[t, end - size : end], 0
            for pair in range(starts[group], starts[group + 1]):
                if chances[t, pair] > 0:
                    _gains(fares[t, pair], chances[t, pair], units, gains[:size])
                    for level in range(size):
                        resource_values[level] += max(gains[level] - best[level], 0.0)
                        best[level] = max(gains[level], best[level])
    return values


@inlined
def _summarise(mass: Floats, units: Floats, parts: Floats) -> float:
    """The chance of any of these levels. `parts` gets the mean unit value in equal parts of it."""
    total, parts[:], part, filled = mass.sum(), 0, 0, 0.0
    size = total / len(parts)
    for level in range(len(units) if total > 1e-12 else 0):
        left = mass[level]
        while part < len(parts) - 1 and filled + left > size:
            parts[part] += (size - filled) * units[level] / size
            left, filled, part = left - (size - filled), 0.0, part + 1
        parts[part], filled = parts[part] + left * units[level] / size, filled + left
    return total


@vectorized
def forward(
    ladders: Ladders, starts: Ints, chances: Floats, fares: Floats, values: Floats
) -> tuple[Floats, Floats, Floats]:
    """By period: each pair's chance of a sale; and for each slot, what `_summarise` gives."""
    shape = (len(chances), len(ladders.slot_resource))
    sales, has, parts = np.zeros(chances.shape), np.zeros(shape), np.zeros((*shape, fares.shape[2]))
    longest = np.diff(ladders.first_level).max()
    (room, gains, best, taken), offered = np.empty((4, longest)), np.empty(longest, np.int64)
    mass = np.zeros(ladders.first_level[-1])
    mass[ladders.first_level[1:] - 1] = 1
    for t in range(len(chances)):
        before, slot, units = mass.copy(), -1, room[:0]
        for group in range(len(starts) - 1):
            first, last = starts[group], starts[group + 1]
            fresh, slot = ladders.pair_slot[first] != slot, ladders.pair_slot[first]
            if fresh:
                units = _unit_values(ladders, slot, values[t + 1], room)
            size, resource = len(units), ladders.slot_resource[slot]
            end = ladders.first_level[resource + 1]
            old, here, below = (
                before[end - size : end],
                mass[end - size :],
                mass[ladders.first_level[resource] :],
            )
            if fresh:
                has[t, slot] = _summarise(old, units, parts[t, slot])
            offered[:size], best[:size] = first, 0
            for pair in range(first, last if last > first + 1 else first):
                _gains(fares[t, pair], chances[t, pair], units, gains[:size])
                for level in range(size):
                    if gains[level] > best[level]:
                        offered[level], best[level] = pair, gains[level]
            for pair in range(first, last):
                if chances[t, pair] > 0:
                    taken[:size], part_chance, total = 0, chances[t, pair] / fares.shape[2], 0.0
                    for fare in fares[t, pair]:
                        for level in range(size):
                            taken[level] += fare > units[level]
                    for level in range(size):
                        taken[level] *= part_chance * old[level] * (offered[level] == pair)
                        here[level] -= taken[level]
                        total += taken[level]
                    for level in range(size):
                        below[level] += taken[level]
                    sales[t, pair] = total
    return sales, has, parts
