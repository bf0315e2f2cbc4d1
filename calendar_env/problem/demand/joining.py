"""The demands of separate items, as one."""

import math
from dataclasses import replace

import numpy as np

from calendar_env.problem.demand.base import Demand
from calendar_env.problem.demand.crowd import CrowdDemand
from calendar_env.problem.demand.distributions import DistributionDemand
from calendar_env.problem.demand.independent import IndependentDemand
from calendar_env.problem.demand.scenarios import ScenarioDemand
from calendar_env.problem.demand.segments import altered
from calendar_env.support.arrays import Ints
from calendar_env.support.errors import InputError, whole_number

MOST_QUANTITIES = 50_000_000


def _shelves(crowds: list[CrowdDemand], ladders: list[Ints]) -> CrowdDemand:
    total, first, segments = sum(map(len, ladders)), 0, []
    spreads: list[float] = []
    for crowd, item_of in zip(crowds, ladders, strict=True):
        for segment in crowd.segments:
            after = total - first - len(item_of)
            moved = {
                "weights": segment.weights and (0.0,) * first + segment.weights + (0.0,) * after,
                "ranking": segment.ranking and tuple(first + j for j in segment.ranking),
                "nests": segment.nests
                and tuple(
                    replace(n, products=tuple(first + j for j in n.products)) for n in segment.nests
                ),
            }
            segments.append(altered(segment, **moved))
        spreads += np.broadcast_to(crowd.own_spread or 0.0, item_of[-1] + 1).tolist()
        first += len(item_of)
    return CrowdDemand(tuple(segments), own_spread=spreads if any(spreads) else None)


def side_by_side(
    demands: list[Demand], ladders: list[Ints], phases: int, rng: np.random.Generator
) -> Demand:
    """`ladders` has, for each demand, the item of each of its products."""
    crowds = [demand for demand in demands if isinstance(demand, CrowdDemand) and not demand.spread]
    if len(crowds) == len(demands):
        return _shelves(crowds, ladders)
    scenarios = [
        demand
        for demand in demands
        if isinstance(demand, ScenarioDemand) and not demand.probabilities
    ]
    chances = [demand.probabilities for demand in demands if isinstance(demand, IndependentDemand)]
    laws = [demand.distributions for demand in demands if isinstance(demand, DistributionDemand)]
    if len(chances) == len(demands):
        return IndependentDemand(sum(chances, ()))
    if len(laws) == len(demands):
        return DistributionDemand(sum(laws, ()))
    if len(scenarios) < len(demands):
        raise InputError(
            "only instances with one kind of demand can be joined: equally likely "
            "scenarios, crowds "
            "with no shared spread, independent, or distributions"
        )
    rows = math.lcm(*(len(scenario.quantities) for scenario in scenarios))
    cells = rows * phases * sum(len(scenario.quantities[0]) for scenario in scenarios)
    whole_number("the count of quantities in all scenarios", cells, 1, MOST_QUANTITIES)
    # Each series' rows are shuffled, so that a busy week for one is not a busy week for all.
    parts = [
        np.array(scenario.quantities)[rng.permutation(rows) % len(scenario.quantities)]
        for scenario in scenarios
    ]
    return ScenarioDemand.of(np.hstack(parts))
