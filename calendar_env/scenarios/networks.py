"""Instances in which items share resources."""

import itertools
from typing import Any

import numpy as np

from calendar_env.problem.instance import Instance
from calendar_env.problem.schema import instance_from_dict
from calendar_env.scenarios.generators import MOST_NUMBERS
from calendar_env.support import limits
from calendar_env.support.arrays import Floats
from calendar_env.support.errors import real_number, whole_number

HUB = 0
PHASES = 20  # over which cheap requests give way to dear ones


def legs_of(origin: float, destination: float) -> dict[str, int]:
    """Every trip between two spokes goes through the hub."""
    stops = [origin, *([HUB] if HUB not in (origin, destination) else []), destination]
    return {f"{start:g}-{end:g}": 1 for start, end in itertools.pairwise(stops)}


def _booking_phases(popularity: Floats, periods: int) -> tuple[list[dict[str, Any]], float]:
    """For items with a high and a low price, the second of which books early."""
    runs = np.array_split(
        np.arange(whole_number("periods", periods, 1, limits.PERIODS)), min(PHASES, periods)
    )
    phases = []
    for run in runs:
        dear = 0.7 * ((run.mean() + 0.5) / periods) ** 1.5
        chances = 0.95 * np.outer(popularity / popularity.sum(), [dear, 1 - dear]).ravel()
        phases.append({"periods": len(run), "demand": "requests", "probabilities": chances})
    return phases, 0.95 * periods


def hub_and_spoke(
    spokes: int = 4, periods: int = 200, load: float = 1.2, fare_ratio: float = 4.0, seed: int = 0
) -> Instance:
    """An airline with one hub and two fares a trip, like those of Topaloglu (2009).

    `load` is the demand for a leg over its seats, and `fare_ratio` the high fare over the low.
    """
    rng = np.random.default_rng(whole_number("seed", seed))
    places = np.vstack([[50, 50], rng.uniform(0, 100, (whole_number("spokes", spokes, 1, 100), 2))])
    trips = list(itertools.permutations(range(spokes + 1), 2))
    popularity, items = rng.uniform(0.2, 1, len(trips)), []
    phases, requests = _booking_phases(popularity, periods)
    asked: dict[str, float] = {}
    for (origin, destination), share in zip(trips, popularity / popularity.sum(), strict=True):
        low = round(10 + float(np.linalg.norm(places[origin] - places[destination])))
        prices, legs = (
            [real_number("fare_ratio", fare_ratio, 1) * low, low],
            legs_of(origin, destination),
        )
        items.append({"name": f"{origin} to {destination}", "uses": legs, "prices": prices})
        asked |= {leg: asked.get(leg, 0) + share * requests for leg in legs}
    load = real_number("load", load, 1e-3)
    resources = [{"name": leg, "stock": max(1, round(asked[leg] / load))} for leg in sorted(asked)]
    return _network("hub_and_spoke", resources, items, phases)


def hotel(
    nights: int = 7, rooms: int = 20, longest_stay: int = 3, load: float = 1.4, seed: int = 0
) -> Instance:
    """A hotel whose guests stay for several nights, at a full rate or a cheaper early one.

    `load` is about the demand for room nights over their supply.
    """
    rng = np.random.default_rng(whole_number("seed", seed))
    longest = min(
        whole_number("longest_stay", longest_stay, 1), whole_number("nights", nights, 1, 1000)
    )
    whole_number("nights times longest_stay", nights * longest, 1, MOST_NUMBERS // 1000)
    weekend = np.arange(nights) % 7 >= 5
    rates = rng.uniform(160, 220, nights) * (1 + 0.25 * weekend)
    items, usual, popularity, lengths = [], [], [], []
    for first, length in itertools.product(range(nights), range(1, longest + 1)):
        if first + length <= nights:
            full = round(float(rates[first : first + length].sum()) * 0.97 ** (length - 1))
            uses = {f"night {night + 1}": 1 for night in range(first, first + length)}
            name = (
                f"nights {first + 1}-{first + length}" if length > 1 else f"night {first + 1} only"
            )
            items.append({"name": name, "uses": uses, "prices": [full, round(0.45 * full)]})
            usual.append(0.7**length * (1 + 0.5 * weekend[first]))
            popularity.append(rng.uniform(0.6, 1.4) * usual[-1])
            lengths.append(length)
    wanted = real_number("load", load, 1e-3) * nights * whole_number("rooms", rooms, 1)
    # The same for every seed, so that hotels of one size make a family.
    periods = max(1, round(wanted / np.average(lengths, weights=usual) / 0.95))
    resources = [{"name": f"night {night + 1}", "stock": rooms} for night in range(nights)]
    return _network("hotel", resources, items, _booking_phases(np.array(popularity), periods)[0])


def _network(name: str, resources: list[Any], items: list[Any], phases: list[Any]) -> Instance:
    parts = {"resources": resources, "items": items, "phases": phases}
    return instance_from_dict({"name": name, "offers": {"one_price_per_item": False}, **parts})


def three_legs() -> Instance:
    """The running example of Bront, Mendez-Diaz and Vulcano (2009): five segments choose a trip."""
    routes = {"A-C": ["A-C"], "A-B-C": ["A-B", "B-C"], "A-B": ["A-B"], "B-C": ["B-C"]}
    fares = {"high": (1200, 800, 500, 500), "low": (800, 500, 300, 300)}
    items = [
        {"name": f"{route} {kind}", "uses": dict.fromkeys(legs, 1), "prices": [fare]}
        for kind, kind_fares in fares.items()
        for (route, legs), fare in zip(routes.items(), kind_fares, strict=True)
    ]
    # Each segment's chance of arriving, its weights by product, and its weight of no purchase.
    tastes = [
        (0.15, {0: 5, 4: 8}, 2),
        (0.15, {0: 10, 1: 6}, 5),
        (0.2, {4: 8, 5: 5}, 2),
        (0.25, {2: 4, 6: 8}, 2),
        (0.25, {3: 6, 7: 8}, 2),
    ]
    segments = [
        {"arrival": arrival, "weights": [liked.get(j, 0) for j in range(8)], "no_purchase": leaving}
        for arrival, liked, leaving in tastes
    ]
    seats = {"A-B": 10, "A-C": 5, "B-C": 5}
    return instance_from_dict(
        {
            "name": "three_legs",
            "substitution": "dynamic",
            "resources": [{"name": leg, "stock": stock} for leg, stock in seats.items()],
            "items": items,
            "phases": [{"periods": 30, "demand": "customer", "segments": segments}],
        }
    )
