"""What a calendar earns on a network, were its resources to run out independently."""

import numpy as np

from calendar_env.problem.instance import Instance, without_rules
from calendar_env.support.arrays import Bools, Floats, Ints
from calendar_env.support.compiling import inlined, lean, vectorized
from policies.offers.best import best_offers
from policies.values.resources import Ladders, ladders_of


@inlined
def _ends(ladders: Ladders, slot: int, row: Floats) -> tuple[Floats, Floats]:
    """Of the levels that have what the slot takes: their entries, and those of the levels left."""
    resource, down = ladders.slot_resource[slot], ladders.slot_levels[slot]
    first, stop = ladders.first_level[resource], ladders.first_level[resource + 1]
    return row[min(first + down, stop) : stop], row[first : max(stop - down, first)]


@lean
def _fill_flows(
    ladders: Ladders, mass: Floats, rates: Floats, has: Floats, sales: Floats, flows: Floats
) -> None:
    """Each slot's chance of having the stock, each product's sales, and each slot's flow.

    A flow is the rate of requests that the other resources could serve.
    """
    slots, products, first_level = ladders.pair_slot, ladders.pair_product, ladders.first_level
    for slot, resource in enumerate(ladders.slot_resource):
        first, short = first_level[resource], 0.0
        for level in range(
            first, min(first + ladders.slot_levels[slot], first_level[resource + 1])
        ):
            short += mass[level]
        has[slot], flows[slot] = max(1 - short, 1e-12), 0.0
    for product in range(len(rates)):
        sales[product] = rates[product]
    for pair in range(len(slots)):
        sales[np.uint64(products[pair])] *= has[np.uint64(slots[pair])]
    for pair in range(len(slots)):
        flows[np.uint64(slots[pair])] += sales[np.uint64(products[pair])]
    for slot in range(len(has)):
        flows[slot] /= has[slot]


@lean
def _flow_down(ladders: Ladders, flows: Floats, before: Floats, after: Floats) -> None:
    for level in range(len(after)):  # tiny numbers are slow, and never count
        before[level] = after[level] = after[level] if after[level] > 1e-20 else 0.0
    for slot, flow in enumerate(flows):
        old, (here, below) = _ends(ladders, slot, before)[0], _ends(ladders, slot, after)
        for level in range(len(old)):
            below[level] += flow * old[level]
        for level in range(len(old)):
            here[level] -= flow * old[level]


@vectorized
def _stock_forward(ladders: Ladders, rates: Floats, worths: Floats, masses: Floats) -> float:
    """What these rates of demand earn. `masses` gets each level's chance before each period."""
    mass, spare, revenue = np.zeros(masses.shape[1]), np.zeros(masses.shape[1]), 0.0
    mass[ladders.first_level[1:] - 1] = 1
    slots = len(ladders.slot_resource)
    has, flows, sales = np.empty(slots), np.empty(slots), np.empty(len(worths))
    for t in range(len(rates)):
        for step in range(ladders.steps):
            _fill_flows(ladders, mass, rates[t], has, sales, flows)
            for product in range(len(worths)):
                revenue += sales[product] * worths[product]
            _flow_down(ladders, flows, spare if step else masses[t], mass)
    return revenue


@vectorized
def _margins_back(ladders: Ladders, rates: Floats, worths: Floats, masses: Floats) -> Floats:
    """What one more request for each product would add, in each period."""
    slots, products = ladders.pair_slot, ladders.pair_product
    values, later, margins = (
        np.zeros(masses.shape[1]),
        np.zeros(masses.shape[1]),
        np.empty(rates.shape),
    )
    has, flows = np.empty(len(ladders.slot_resource)), np.empty(len(ladders.slot_resource))
    sales = np.empty(len(worths))
    for t in range(len(rates) - 1, -1, -1):
        _fill_flows(ladders, masses[t], rates[t], has, sales, flows)
        net, units = margins[t], np.empty(len(has))
        for _ in range(ladders.steps):
            for level in range(len(values)):
                later[level] = values[level]
            for product, worth in enumerate(worths):
                net[product] = worth
            for slot in range(len(has)):
                (here, below), chances = (
                    _ends(ladders, slot, later),
                    _ends(ladders, slot, masses[t])[0],
                )
                total = 0.0
                for level in range(len(here)):
                    total += chances[level] * (here[level] - below[level])
                units[slot] = total / has[slot]
            gains = flows * units
            for pair in range(len(slots)):
                net[products[pair]] -= units[slots[pair]]
            for pair in range(len(slots)):
                gains[slots[pair]] += sales[products[pair]] * net[products[pair]] / has[slots[pair]]
            for slot, flow in enumerate(flows):
                (here, below), current = (
                    _ends(ladders, slot, later),
                    _ends(ladders, slot, values)[0],
                )
                gain = gains[slot]
                for level in range(len(here)):
                    current[level] += gain - flow * (here[level] - below[level])
        for pair in range(len(slots)):
            net[products[pair]] *= has[slots[pair]]
    return margins


class IndependentResources:
    """Values a calendar in a millisecond or so. It only proposes: the valuer has the last word."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self._ladders = instance, ladders_of(without_rules(instance))
        self._phase_of = np.array(instance.phase_of)
        self._masses = np.empty((instance.periods, self._ladders.first_level[-1]))
        cells = 3 * self._ladders.first_level[-1] + 8 * len(self._ladders.pair_slot) + 400
        self.seconds = 1e-3 + 1.5e-9 * instance.periods * self._ladders.steps * float(cells)

    def rates(self, offers: Bools, periods: Ints) -> Floats:
        """The demand for offers that are made in these periods."""
        rates, phases = np.empty(offers.shape), self._phase_of[periods]
        for phase in np.unique(phases).tolist():
            rates[phases == phase] = self.instance.phases[phase].demand.mean(
                offers[phases == phase]
            )
        return rates

    def revenue(self, rates: Floats) -> float:
        """The stock that they lead to is kept for `margins`."""
        lot, steps = self._ladders.lot, self._ladders.steps
        self._demand = self._ladders, rates / (lot * steps), self.instance.worths * lot
        return _stock_forward(*self._demand, self._masses)

    def margins(self) -> Floats:
        return _margins_back(*self._demand, self._masses)

    def best_offers(self, margins: Floats, periods: Ints) -> Bools:
        offers, phases = np.empty(margins.shape, dtype=bool), self._phase_of[periods]
        for phase in np.unique(phases).tolist():
            offers[phases == phase] = best_offers(self.instance, phase, margins[phases == phase])
        return offers
