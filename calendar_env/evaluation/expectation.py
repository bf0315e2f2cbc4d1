"""A static policy's revenue, without sampling."""

from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np

from calendar_env.evaluation.engine.choosing import kind_for
from calendar_env.evaluation.engine.states import Kind
from calendar_env.evaluation.joint_stock import JOINT_METHODS, Method
from calendar_env.evaluation.per_item import Course, totals_by_item
from calendar_env.evaluation.remembered import totals_with_memory
from calendar_env.evaluation.rollouts import schedule_of
from calendar_env.files.loading import Source, Truth, load_instance, load_truths
from calendar_env.problem.calendars import Schedule
from calendar_env.problem.instance import Instance
from calendar_env.problem.memory import remembers
from calendar_env.support.arrays import Floats, frozen, share
from calendar_env.support.errors import NotApplicableError

METHODS = {Kind.BY_ITEM: Method(totals_by_item, lambda instance, schedule: 0.0), **JOINT_METHODS}


@dataclass(frozen=True, eq=False)
class Expectation:
    """The result of `expected_outcome`. `item_revenues` is by item, and the rest by resource.

    The salvage value of a resource that items share belongs to no item.

    Attributes:
        error: 0 if the result is exact. Otherwise an estimate, on the safe side, of how far off
            `revenue` may be.
        seller_revenues: Where sellers compete, each one's part of `revenue`, by name.
    """

    revenue: float
    item_revenues: Floats
    sell_through: Floats
    sellout_chance: Floats
    error: float = 0.0
    seller_revenues: dict[str, float] = field(default_factory=dict)

    @property
    def exact(self) -> bool:
        return self.error == 0


def expected_outcome(instance: Source, policy: Any, truth: Truth = None) -> Expectation:
    """What a static policy or a plain calendar earns and sells, item by item.

    A randomized policy is averaged over its own draws too, and any policy over the instances in
    `truth`. Under dynamic substitution this raises
    `TooLargeError` when the joint stock has too many states.
    """
    instance = load_instance(instance)
    schedule = schedule_of(instance, policy)
    if schedule is None:
        raise NotApplicableError(
            "policy: only a static policy or a plain calendar can be evaluated without sampling; "
            "use evaluate for one that looks at stock"
        )
    by_truth = [
        expectation(played, schedule) for played in load_truths(instance, truth) or [instance]
    ]
    figures = (astuple(outcome)[:-1] for outcome in by_truth)
    revenue, revenues, sell_through, sellout_chance, error = (
        np.mean(by_figure, axis=0) for by_figure in zip(*figures, strict=True)
    )
    by_seller: dict[str, float] = {}
    for item, earned in zip(instance.items, revenues.tolist(), strict=True):
        if item.seller:
            by_seller[item.seller] = by_seller.get(item.seller, 0) + earned
    by_item = frozen(revenues), frozen(sell_through), frozen(sellout_chance)
    return Expectation(float(revenue), *by_item, float(error), by_seller)


def expectation(
    instance: Instance, schedule: Schedule, course: Course | None = None
) -> Expectation:
    """`expected_outcome`, which can also fill in `course`."""
    totals = totals_with_memory if remembers(instance) else METHODS[kind_for(instance)].totals
    revenues, sales, sold_out, errors = totals(instance, schedule, course)
    shares = np.minimum([share(sales, instance.stock), sold_out], 1)
    return Expectation(
        float(revenues.sum() + instance.stock_salvage.sum()),
        frozen(revenues + instance.item_salvage),
        frozen(shares[0]),
        frozen(shares[1]),
        float(errors.sum()),
    )


def evaluation_seconds(instance: Instance, schedule: Schedule) -> float:
    """About what `expectation` takes over joint stock, by a model of cost and not by the clock."""
    return METHODS[kind_for(instance)].seconds(instance, schedule)


def expected_revenue(instance: Source, policy: Any, truth: Truth = None) -> float:
    """The revenue of `expected_outcome`.

    >>> round(expected_revenue("high_to_low", [[0], [1]]), 9)
    1.61
    """
    return expected_outcome(instance, policy, truth).revenue
