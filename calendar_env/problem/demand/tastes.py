"""Segments that choose by logit or by a ranking, as arrays."""

from typing import NamedTuple

import numpy as np

from calendar_env.support.arrays import Bools, Floats, Ints
from calendar_env.support.compiling import compiled, inlined


class Tastes(NamedTuple):
    """Segments as arrays, a row for each."""

    arrival: Floats
    weights: Floats  # a ranking's are its preferences: higher first, and 0 for never
    no_purchase: Floats
    ranked: Bools


@inlined
def _choose(tastes: Tastes, segment: int, offer: Bools, chances: Floats) -> None:
    weights = tastes.weights[segment]
    total = tastes.no_purchase[segment]
    for product in range(len(offer)):
        chances[product] = weights[product] * offer[product]
        total += chances[product]
    if total == 0:
        return
    if tastes.ranked[segment]:
        favourite = chances.argmax()
        chances[:] = 0
        chances[favourite] = 1
    else:
        for product in range(len(offer)):
            chances[product] /= total


@compiled
def segment_choices(tastes: Tastes, offer: Bools) -> Floats:
    chances = np.empty((len(tastes.arrival), len(offer)))
    for segment in range(len(chances)):
        _choose(tastes, segment, offer, chances[segment])
    return chances


@inlined
def add_choices(
    tastes: Tastes, arrivals: Floats, offer: Bools, room: Floats, total: Floats
) -> None:
    """Add each segment's choice shares to `total`, weighted by its entry of `arrivals`."""
    for segment, weight in enumerate(arrivals):
        if weight > 0:
            _choose(tastes, segment, offer, room)
            for product in range(len(room)):
                total[product] += weight * room[product]


@compiled
def demanded_by(tastes: Tastes, offers: Bools, rows: Ints, arrivals: Floats) -> Floats:
    """Each row's choice shares, weighted by `arrivals`, which has one row or one for each."""
    demanded, room = np.zeros((len(rows), offers.shape[1])), np.empty(offers.shape[1])
    for index, row in enumerate(rows):
        add_choices(tastes, arrivals[index % len(arrivals)], offers[row], room, demanded[index])
    return demanded


@compiled
def purchases(tastes: Tastes, offers: Bools, rows: Ints, uniforms: Floats) -> Ints:
    """The product that each episode's customer asks for, or -1."""
    asked = np.full(len(rows), -1)
    edges = np.empty(offers.shape[1])
    floor = 0.0
    for segment, arrival in enumerate(tastes.arrival):
        ready = -1  # the row that `edges` holds
        for episode, row in enumerate(rows):
            if floor <= uniforms[episode] < floor + arrival:
                if row != ready:
                    _choose(tastes, segment, offers[row], edges)
                    for product in range(1, len(edges)):
                        edges[product] += edges[product - 1]
                    ready = row
                product = np.searchsorted(edges, (uniforms[episode] - floor) / arrival, "right")
                asked[episode] = product if product < len(edges) else -1
        floor += arrival
    return asked
