"""Lay each phase's LP solution over its periods. Either layout is optimal for CDLP-N."""

from collections.abc import Callable

import numpy as np

from calendar_env.problem.calendars import Lottery
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer
from calendar_env.support.arrays import share
from calendar_env.support.errors import one_of
from policies.lp.model import rounded
from policies.lp.solution import solve_lp


def dearest_first(instance: Instance, phase: int, offers: list[Offer]) -> list[Offer]:
    """The offers by falling revenue per unit demanded."""
    means = instance.phases[phase].demand.mean(instance.family.masks(offers))
    price = share(means @ instance.worths, means.sum(axis=1))
    order = np.argsort(-rounded(share(price, price.max(initial=0))), kind="stable")
    return [offers[index] for index in order]


def _runs(instance: Instance, phase: int, lottery: Lottery) -> list[Lottery]:
    periods = instance.phases[phase].periods
    offers = dearest_first(instance, phase, list(lottery))
    ends = np.round(np.cumsum([lottery[offer] for offer in offers]) * periods, 8)
    ends[-1] = periods
    laid: list[Lottery] = []
    shared: dict[Offer, float] = {}  # the period in which one run hands over to the next
    position = 0.0
    for offer, end in zip(offers, ends.tolist(), strict=True):
        while position < end:
            if not shared and end - position >= 1:
                laid += [{offer: 1.0}] * int(end - position)
                position = float(len(laid))
                continue
            shared[offer] = min(end, len(laid) + 1) - position
            position = min(end, len(laid) + 1)
            if position == len(laid) + 1:
                laid.append(shared)
                shared = {}
    return laid


def lp_schedule(
    instance: Instance, layout: str, change: Callable[[Lottery], Lottery] = lambda lottery: lottery
) -> list[Lottery]:
    """The LP's lottery x*_t for each period, after `change`.

    Under "mix" every period of a phase draws from the same lottery. Under "runs" each offer gets
    consecutive periods, best price per unit first, and only a period that two share is random.
    """
    one_of("layout", layout, ["runs", "mix"])
    schedule: list[Lottery] = []
    for phase, lottery in enumerate(solve_lp(instance).lotteries):
        periods = instance.phases[phase].periods
        schedule += _runs(instance, phase, lottery) if layout == "runs" else [lottery] * periods
    distinct = {id(lottery): lottery for lottery in schedule}
    changed = {key: change(lottery) for key, lottery in distinct.items()}
    return [changed[id(lottery)] for lottery in schedule]
