"""Smaller LPs, in which many phases are pooled into a few."""

import dataclasses

import numpy as np

from calendar_env.problem.demand.scenarios import ScenarioDemand
from calendar_env.problem.instance import Instance, Phase, per_instance, without_rules
from calendar_env.problem.under_way import rest_of_season
from calendar_env.support.arrays import share
from policies.offers.best import best_offers

POOLS = 3
MOST_COLUMNS = 1500  # products times phases, past which a whole re-solve is slow


def is_worth_pooling(instance: Instance) -> bool:
    phases = len(instance.phases)
    return phases > 4 * POOLS and phases * instance.n_products > MOST_COLUMNS


@per_instance
def pooled(instance: Instance, first: int, last: int) -> Instance:
    """The phases `first` to `last` as they are, and then each pool of later ones as its likest."""
    start = instance.phase_of.index(first)
    rest = rest_of_season(
        instance, (instance.stock * (1 - start / instance.periods)).tolist(), start
    )
    phases = list(instance.phases[first : last + 1])
    later = np.arange(last + 1, len(instance.phases))
    for pool in np.array_split(later, min(POOLS, len(later))) if len(later) else ():
        members = [instance.phases[k] for k in pool]
        offers = np.vstack([best_offers(instance, k, instance.worths[None]) for k in pool[[0, -1]]])
        means = np.array([p.demand.mean(offers).ravel() for p in members])
        lengths = [p.periods for p in members]
        usual = np.average(means, axis=0, weights=lengths)
        likest = int(np.abs(means - usual).sum(axis=1).argmin())
        stretch = float(share(usual.sum(), means[likest].sum())) or 1.0
        phases.append(Phase(max(1, round(sum(lengths) * min(stretch, 2))), members[likest].demand))
    return dataclasses.replace(rest, phases=tuple(phases), labels=None)


@per_instance
def can_average(instance: Instance) -> bool:
    """Whether a network's LP needs only each product's total demand, as none is tied to another."""
    free = instance.family.allows_anything
    apart = all(phase.demand.separable for phase in instance.phases)
    return instance.is_network and free and apart and len(instance.phases) > 1


@per_instance
def averaged(instance: Instance, period: int) -> Instance:
    """The season from `period` on, as one phase with its mean demand."""
    everything = np.ones((1, instance.n_products), dtype=bool)
    lengths = np.bincount(instance.phase_of[period:], minlength=len(instance.phases))
    means = lengths @ np.vstack([phase.demand.mean(everything) for phase in instance.phases])
    phase = Phase(int(lengths.sum()), ScenarioDemand.of(means[None] / lengths.sum(), None))
    return dataclasses.replace(without_rules(instance), phases=(phase,), labels=None)
