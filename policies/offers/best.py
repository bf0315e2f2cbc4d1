"""The question that most policies put to a demand: given margins, which legal offer earns most?"""

import numpy as np

from calendar_env.problem.demand.base import RatioForm
from calendar_env.problem.demand.best_offers.listing import Wanted
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.offers import Offer, as_offer
from calendar_env.support.arrays import Bools, Floats


def listed_means(instance: Instance, phase: int) -> Floats:
    """Expected demand for each product under every legal offer."""
    return instance.family.listed_means(instance.phases[phase].demand)


@per_instance
def ratio_form(instance: Instance, phase: int) -> RatioForm | None:
    return instance.phases[phase].demand.ratio_form()


def is_exact(instance: Instance, phase: int) -> bool:
    """Whether `best_offers` is sure to find the best. It is not for large mixtures."""
    return instance.phases[phase].demand.finds_best_offer(instance.family)


def best_offers(
    instance: Instance,
    phase: int,
    margins: Floats,
    available: Bools | None = None,
    start: Bools | None = None,
    thorough: bool = False,
) -> Bools:
    """For each row of `margins`, the legal offer with the highest expected margin.

    The other arguments are those of `Wanted`.
    """
    wanted = Wanted(margins, available, start, thorough)
    return instance.phases[phase].demand.best_offers(instance.family, wanted)


def best_offer(instance: Instance, phase: int, margins: Floats) -> Offer:
    """The legal offer that earns most in a period of `phase`, given each product's margin."""
    rows = np.asarray(margins, dtype=float)[None]
    return as_offer(best_offers(instance, phase, rows, thorough=True)[0])


def myopic_calendar(instance: Instance) -> tuple[Offer, ...]:
    """Each period's most profitable offer, were stock endless and earlier prices forgotten."""
    offers = [best_offer(instance, k, instance.worths) for k in range(len(instance.phases))]
    return tuple(offers[phase] for phase in instance.phase_of)
