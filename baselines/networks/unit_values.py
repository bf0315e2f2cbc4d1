"""Offer what earns most over the value of the resources that it takes."""

import numpy as np

from calendar_env.policy import Policy
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.uses import Uses
from calendar_env.support.arrays import Bools, Floats, Ints
from calendar_env.support.compiling import compiled
from policies.lp.solution import bid_margins, solve_lp
from policies.offers.best import best_offers
from policies.values.resources import Ladders, ladders_of


@compiled
def _costs(ladders: Ladders, values: Floats, places: Ints, uses: Uses, slots: Ints) -> Floats:
    """By item and episode: the value of what a unit takes; infinite where a resource is short."""
    units = np.empty((len(ladders.slot_resource), len(places)))
    for slot, resource in enumerate(ladders.slot_resource):
        lowest, down = ladders.first_level[resource], ladders.slot_levels[slot]
        for episode, place in enumerate(places[:, resource]):
            if place - down >= lowest:
                units[slot, episode] = (values[place] - values[place - down]) / ladders.lot
            else:
                units[slot, episode] = np.inf if ladders.exact else values[place] / ladders.lot
    found = np.zeros((len(uses.first) - 1, len(places)))
    for item, costs in enumerate(found):
        for slot in slots[uses.first[item] : uses.first[item + 1]]:
            for episode in range(len(places)):
                costs[episode] += units[slot, episode]
    return found


@compiled
def _paying(costs: Floats, worths: Floats, item_of: Ints) -> Bools:
    pays = np.empty((costs.shape[1], len(worths)), np.bool_)
    for product, item in enumerate(item_of):
        for episode in range(len(pays)):
            pays[episode, product] = worths[product] > costs[item, episode]
    return pays


@per_instance
def _slots_by_item(instance: Instance) -> Ints:
    """Laid out as `instance.uses` is."""
    ladders = ladders_of(instance)
    first = np.isin(ladders.pair_product, instance.first_product)
    return ladders.pair_slot[first][np.argsort(ladders.pair_product[first], kind="stable")]


def best_over_values(instance: Instance, later: Floats, stock: Floats, period: int) -> Bools:
    """`later` has each resource's values after the period, laid out as its `Ladders` are."""
    ladders, phase = ladders_of(instance), instance.phase_of[period]
    costs = _costs(ladders, later, ladders.places(stock), instance.uses, _slots_by_item(instance))
    apart = instance.family.allows_anything and instance.phases[phase].demand.separable
    if ladders.exact and apart:
        return _paying(costs, instance.worths, instance.item_of)
    available = instance.can_sell(stock)[:, instance.item_of]
    margins = np.where(available, instance.worths - costs[instance.item_of].T, 0)
    return best_offers(instance, phase, margins, available)


class OverValues(Policy):
    """Given each resource's values by period, offers what earns most over those that it takes."""

    watches_sales = False
    most_at_once = 1000  # so that a batch stays in the processor's cache

    def __init__(self, instance: Instance, values: Floats) -> None:
        super().__init__(instance)
        self._values = values

    def offers(self, stock: Floats, period: int) -> Bools:
        return best_over_values(self.instance, self._values[period + 1], stock, period)


def decomposed_values(instance: Instance) -> Floats:
    """By period: each resource's best values, were the others to charge their bid prices."""
    ladders, free = ladders_of(instance), bid_margins(instance)
    scarcity, sizes = (
        solve_lp(instance).bid_prices - instance.salvages,
        np.diff(ladders.first_level),
    )
    resource = np.repeat(np.arange(len(sizes)), sizes)  # of each level
    level = np.arange(len(resource)) - ladders.first_level[resource]
    down = np.zeros((len(sizes), instance.n_products), np.int64)
    down[ladders.slot_resource[ladders.pair_slot], ladders.pair_product] = ladders.slot_levels[
        ladders.pair_slot
    ]
    available = down[resource] <= level[:, None]
    after = np.arange(len(resource))[:, None] - down[resource] * available
    before_own = (free + instance.cost_by_product(np.diag(scarcity)))[resource]
    values = np.zeros((instance.periods + 1, len(resource)))
    for period in reversed(range(instance.periods)):
        phase, earlier = instance.phase_of[period], values[period + 1].copy()
        for _ in range(ladders.steps):
            margins = before_own - (earlier[:, None] - earlier[after]) / ladders.lot
            means = instance.phases[phase].demand.mean(
                best_offers(instance, phase, margins, available)
            )
            earlier += (means * margins).sum(axis=1) / ladders.steps
        # Only differences count, and what the others earn would swamp them.
        values[period] = earlier - earlier[ladders.first_level[resource]]
    return values
