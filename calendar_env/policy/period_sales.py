"""What a policy is told of a period's sales, and what it can infer from the stock alone."""

from typing import NamedTuple, Self

import numpy as np

from calendar_env.problem.instance import Instance, per_instance
from calendar_env.support.arrays import Bools, Floats

FLOAT32_ERROR = 2.0**-23  # of a difference between two shares
TOLERATED_BLUR = 0.01  # of a period's usual demand


class _Sales(NamedTuple):
    period: int
    offers: Bools  # by product
    sales: Floats  # by item
    sold_out: Bools  # by item: none was left afterwards, so demand was at least `sales`


class PeriodSales(_Sales):
    """What came of one decision. Each array has a row for each episode.

    Attributes:
        periods: How long the offer was held, from `period` on. `sales` are of them all.
    """

    periods = 1  # not a field, so that the four can still be unpacked

    def __new__(
        cls, period: int, offers: Bools, sales: Floats, sold_out: Bools, periods: int = 1
    ) -> Self:
        seen = super().__new__(cls, period, offers, sales, sold_out)
        seen.periods = periods
        return seen


def _stock_shows_sales(instance: Instance) -> bool:
    """Where items share stock, a fall in it does not say which of them took it."""
    return not instance.is_network


@per_instance
def observations_blur_sales(instance: Instance) -> bool:
    """Whether a float32 share of the stock is too coarse to tell what was sold."""
    if not _stock_shows_sales(instance):
        return True
    family, demand = instance.family, instance.phases[0].demand
    blur = instance.stock * FLOAT32_ERROR
    if demand.whole_unit_peaks(family) is not None and blur.max() < 0.5:
        return False  # `Policy.read` rounds to whole units
    offers = family.masks([(), *(family.rungs if instance.splits else family.singles)])
    means = instance.by_item(demand.mean(offers)).max(axis=0)
    return bool((blur > TOLERATED_BLUR * means)[means > 0].any())


def sales_from(instance: Instance, before: Floats, after: Floats) -> Floats:
    """The fall in each item's stock. In a network that is not known, and is given as 0."""
    if not _stock_shows_sales(instance):
        return np.zeros((len(after), instance.n_items))
    return (before - after).clip(0)
