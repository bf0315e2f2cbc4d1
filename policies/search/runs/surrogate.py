"""A surrogate of an instance, on which a calendar is valued in a microsecond or so.

For Poisson demand it is the instance itself: expected sales are read from a table of the closed
form in `calendar_env/problem/poisson.py`. Otherwise an item's demand so far is known by its mean
and variance alone. That is close at volume and rough for a few units, so the valuer has the last
word.
"""

from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from calendar_env.problem.demand.base import Demand
from calendar_env.problem.demand.best_offers.listing import Wanted
from calendar_env.problem.demand.tastes import Tastes
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.memory import has_foresight, patient_means, recall, remembers, waits
from calendar_env.problem.poisson import chance_of_service, has_poisson_demand, poisson_sales
from calendar_env.problem.rules.book import EVERY, Rulebook, by_choice, choice_numbers
from calendar_env.support.arrays import Floats, Ints, share

MEAN, VARIANCE, WEIGHTS = range(3)  # along the last axis of `Surrogate.demand`
ARRIVALS, NO_PURCHASE = range(2)  # of `Surrogate.segments`
LINEAR, SQUARE = range(2)  # of `Surrogate.noise`
ITEM, CHOICE = range(2)  # of `Surrogate.rankings`
SOLD, SLOPE, KNOTS = 1, 2, 128  # of `Surrogate.sales_table`
MOST_TABLED_STOCK = 1e15  # past this, a float cannot tell the table's means apart
EVEN_STRETCHES = 200  # a longer season is first planned in about this many


class Surrogate(NamedTuple):
    """A stretch is some periods of one phase, in which no offer changes."""

    demand: Floats  # by item, stretch and choice: a mean and variance of its own, then weights
    segments: Floats  # by stretch and logit segment
    noise: Floats  # by stretch: a mean r from segments has the variance LINEAR r + SQUARE r^2
    rankers: Floats  # by stretch and ranking: its arrivals
    rankings: Ints  # by stretch, ranking and place; an ITEM of -1 ends it
    worths: Floats  # by item and choice
    stock: Floats
    levels: Floats  # equally likely factors on all demand
    counted: bool  # whether demand is a count of customers
    dynamic: bool
    sales_table: Floats  # by item, KNOTS means and MEAN, SOLD or SLOPE; empty unless Poisson
    following: Ints  # with `factors`, those of `Recall`; empty if earlier prices do not matter
    factors: Floats
    waiting: Floats  # `patient_means`, in place of `demand`; empty if nobody waits


def stretch_starts(instance: Instance, book: Rulebook, choices: Ints, fine: bool = False) -> Ints:
    """The first period of each stretch, and then the end. `choices` always fit the stretches.

    With `fine`, stretches are as short as the rules allow wherever anything changes nearby.
    """
    if remembers(instance):  # demand then differs even between periods at one price
        return np.arange(instance.periods + 1)
    periods, every = instance.periods, int(np.gcd.reduce(book.limits[:, EVERY].astype(np.int64)))
    width = every * -(-periods // (2 * EVEN_STRETCHES * every))
    if width > every:
        width = every * -(-periods // (EVEN_STRETCHES * every))
    edges: list[Any] = [[0, periods]]
    for rows in (choices, np.nan_to_num(book.locks, nan=-3), np.array([instance.phase_of])):
        edges.append(np.flatnonzero(np.diff(rows).any(axis=0)) + 1)
    allowed = np.arange(-book.played % every, periods, every)
    if fine:
        changes = np.unique(np.concatenate(edges))
        after = np.searchsorted(changes, allowed, side="right")
        distance = np.minimum(allowed - changes[after - 1], changes[after] - allowed)
        nearest = np.argsort(distance, kind="stable")[: len(changes) + EVEN_STRETCHES]
        edges.append(allowed[nearest])
    return np.unique(np.concatenate([*edges, allowed[:: width // every]])).astype(np.int64)


def _moments_alone(instance: Instance, demand: Demand) -> Floats:
    """Each product's mean and variance when no rival is offered."""
    family = instance.family
    if demand.separable and demand.is_poisson():
        return demand.mean(np.ones((2, instance.n_products), dtype=bool))
    offers = family.rungs if demand.keeps_items_apart(instance.item_of) else family.singles
    moments_alone, masks = np.zeros((2, instance.n_products)), family.masks(offers)
    if offers:
        rows, products = masks.nonzero()
        moments = np.array(demand.moments(masks, instance.item_of, instance.stock))
        moments_alone[:, products] = moments[:, rows, instance.item_of[products]]
    return moments_alone


def _as_one_logit(instance: Instance, demand: Demand, alone: Floats) -> Tastes | None:
    """The logit that matches each product alone, and the total demand for a full offer.

    None if that total shows no rivalry between the products.
    """
    if demand.keeps_items_apart(instance.item_of) or not alone.any():
        return None
    full = demand.best_offers(instance.family, Wanted(np.ones((1, len(alone)))))
    total = demand.mean(full).sum()
    if total >= 0.999 * alone[full[0]].sum():
        return None
    arrivals = alone.max() * (1 + np.geomspace(1e-3, 1e3, 200))[:, None]
    weights = alone / (arrivals - alone)
    offered = weights @ full[0]
    nearest = np.abs(arrivals[:, 0] * offered / (1 + offered) - total).argmin()
    return Tastes(arrivals[nearest], weights[nearest][None], np.ones(1), np.zeros(1, dtype=bool))


def _noise(demand: Demand, alone: Floats, items: int) -> tuple[float, float]:
    if demand.crowded:
        return 1, fmean(demand.count(1, item).spread ** 2 for item in range(items))
    if demand.single_units:
        return 1, -1
    return 0, float(share(alone[VARIANCE].sum(), (alone[MEAN] ** 2).sum()))


@per_instance
def _by_phase(instance: Instance) -> Surrogate:
    """A surrogate with a stretch of one period for each phase."""
    products, phases = instance.n_products, len(instance.phases)
    moments, noise = np.zeros((phases, WEIGHTS, products)), np.zeros((phases, 2))
    choosers: dict[int, Tastes] = {}
    for number, phase in enumerate(instance.phases):
        demand = phase.demand
        tastes = demand.tastes(products)
        if tastes is not None and tastes.ranked.any() and remembers(instance):
            tastes = None  # the search among rankings knows nothing of memory
        counted = tastes is not None and (demand.crowded or demand.single_units)
        alone = moments[number] if counted else _moments_alone(instance, demand)
        if tastes := tastes or _as_one_logit(instance, demand, alone[MEAN]):
            choosers[number], noise[number] = tastes, _noise(demand, alone, instance.n_items)
        else:
            moments[number] = alone
    logits = max((int((~chooser.ranked).sum()) for chooser in choosers.values()), default=0)
    ranked = max((int(chooser.ranked.sum()) for chooser in choosers.values()), default=0)
    weights, segments = (
        np.zeros((phases, logits, products)),
        np.tile([0.0, 1.0], (phases, logits, 1)),
    )
    rankers, rankings = np.zeros((phases, ranked)), np.full((phases, ranked, products, 2), -1)
    places = np.column_stack([instance.item_of, choice_numbers(instance)])
    for number, tastes in choosers.items():
        for row, segment in enumerate(np.flatnonzero(~tastes.ranked)):
            weights[number, row] = tastes.weights[segment]
            no_purchase = max(
                tastes.no_purchase[segment], 1e-9 * weights[number, row].max(), 1e-300
            )
            segments[number, row] = tastes.arrival[segment], no_purchase
        for row, segment in enumerate(np.flatnonzero(tastes.ranked)):
            liked = np.argsort(-tastes.weights[segment])[
                : np.count_nonzero(tastes.weights[segment])
            ]
            rankers[number, row] = tastes.arrival[segment]
            rankings[number, row, : len(liked)] = places[liked]
    by_item = by_choice(instance, np.concatenate([moments, weights], axis=1), 0, 0)
    return Surrogate(
        demand=np.ascontiguousarray(by_item.transpose(2, 0, 3, 1)),
        segments=segments,
        noise=noise,
        rankers=rankers,
        rankings=rankings,
        worths=by_choice(instance, instance.worths, 0, 0),
        stock=instance.stock,
        levels=np.ones(1),
        counted=all(phase.demand.single_units or phase.demand.crowded for phase in instance.phases),
        dynamic=not instance.separates,
        sales_table=np.zeros((0, KNOTS, 3)),
        following=recall(instance).following if remembers(instance) else np.zeros((0, 0, 0), int),
        factors=recall(instance).factors if remembers(instance) else np.zeros((0, 0, 0)),
        waiting=patient_means(instance) if waits(instance) else np.zeros((0, 0, 0, 0)),
    )


def _sales_table(stock: Floats) -> Floats:
    """Below its first mean all that is demanded sells, and above its last the stock does."""
    reach = 7 * np.sqrt(stock)
    means = np.linspace((stock - reach).clip(0), stock + reach + 15, KNOTS, axis=1)
    sold, slopes = poisson_sales(means, stock[:, None]), chance_of_service(means, stock[:, None])
    return np.stack([means, sold, slopes], axis=2)


@per_instance
def is_exact(instance: Instance) -> bool:
    """Whether the surrogate gives a calendar's true value, but for the rounding of its table."""
    if not has_poisson_demand(instance) or instance.stock.max() > MOST_TABLED_STOCK:
        return False
    if has_foresight(instance):
        return False
    tastes = [phase.demand.tastes(instance.n_products) for phase in instance.phases]
    return all(
        phase.demand.separable or (choosers is not None and not choosers.ranked.any())
        for phase, choosers in zip(instance.phases, tastes, strict=True)
    )


def surrogate_of(
    instance: Instance, starts: Ints, stock: Floats, levels: Sequence[float]
) -> Surrogate:
    unit, lengths = _by_phase(instance), np.diff(starts)
    phases = np.array(instance.phase_of)[starts[:-1]]
    demand, segments, noise = unit.demand.take(phases, 1), unit.segments[phases], unit.noise[phases]
    demand[..., :WEIGHTS] *= lengths[:, None, None]
    segments[..., ARRIVALS] *= lengths[:, None]
    noise[:, SQUARE] /= lengths
    return unit._replace(
        demand=demand,
        segments=segments,
        noise=noise,
        rankers=unit.rankers[phases] * lengths[:, None],
        rankings=unit.rankings[phases],
        stock=stock.copy(),
        levels=np.array(levels, dtype=float),
        sales_table=_sales_table(stock)
        if is_exact(instance) or waits(instance)
        else unit.sales_table,
    )
