"""Each compiled way to play a period, against the rule in `dynamics.py`."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import slow
from scipy import stats

import calendar_env as ce
from calendar_env.market.batch import Market
from calendar_env.market.direct import pack
from calendar_env.market.dynamics import play_period
from calendar_env.problem.rules.book import as_calendar, as_choices, rulebook
from calendar_env.spaces.actions import trimmed_offers
from calendar_env.support.streams import episode_keys
from policies import Optimized
from policies.search.runs.cooling import improved_choices, surrogate_worth
from policies.search.runs.surrogate import surrogate_of

NESTS = [ce.Nest([0, 1, 4], 0.4, 0.2), ce.Nest([2, 5], 1.3)]
WEIGHTS = [0.5, 1.5, 0.2, 0.9, 0, 2]


def segments(scale):
    return [
        ce.Segment(0.4 * scale, WEIGHTS, 1.5, nests=NESTS),
        ce.Segment(0.3 * scale, WEIGHTS[::-1], 0),
        ce.Segment(0.2 * scale, ranking=[3, 0, 5]),
    ]


DEMANDS = {
    "customer": lambda: ce.CustomerDemand(segments(1)),
    "crowd": lambda: ce.CrowdDemand(segments(9), spread=0.4),
    "own_spread": lambda: ce.CrowdDemand(segments(9)[1:], own_spread=[0.3, 0, 1.4]),
    "requests": lambda: ce.RequestDemand([0.1, 0.2, 0, 0.3, 0.1, 0.2]),
    "shares": lambda: ce.ShareDemand(segments(2) * 3),
}


@pytest.mark.parametrize("substitution", ["static", "dynamic"])
@pytest.mark.parametrize("network", [False, *slow(True)])
@pytest.mark.parametrize("kind", [*list(DEMANDS)[:-1], *slow("shares")])
def test_a_kernel_plays_the_rule(kind, network, substitution):
    items, resources = [ce.Item(name, 3, [9, 5], cost=1) for name in "abc"], []
    if network:
        resources = [ce.Resource("x", 9), ce.Resource("y", 8)]
        items[0] = replace(items[0], stock=None, uses={"x": 1, "y": 2})
        items[1] = replace(items[1], stock=None, uses={"x": 1.5})
    phases = [ce.Phase(12, DEMANDS[kind]())]
    instance = ce.Instance(items, phases, substitution=substitution, resources=resources)
    keys, rows, rng = episode_keys(1, 0, 200), np.arange(200), np.random.default_rng(0)
    market, packed = Market(instance, keys), pack(instance, 0)
    stock, initial = market.stock.copy(), instance.stock.copy()
    for period in range(12):
        offers = trimmed_offers(instance, rng.random((200, 6)) < 0.5)
        ledger, wanted, revenues = np.empty((3, 200, 3)), np.zeros((3, 200, 3)), np.empty(200)
        earned = play_period(instance, period, offers, rows, keys, stock, wanted)
        seen = np.empty((200, len(initial) + 1), np.float32)
        state = (keys, period, 0.5, initial, market.stock, revenues, ledger, seen)
        assert packed.play(*packed[1:-1], offers, rows, *state)
        assert revenues == pytest.approx(earned) and ledger[:2] == pytest.approx(wanted[:2])
        assert market.stock == pytest.approx(stock) and seen[:, :-1] == pytest.approx(
            stock / initial
        )
    assert (instance.sellable_stock(stock) == 0).any()


@pytest.mark.parametrize("stock", [0, 0.5, 3, 40.25, 2000])
def test_the_search_values_poisson_demand_exactly(stock):
    means = np.array([0.05, 0.2]) * (stock + 1)
    demand = ce.DistributionDemand([stats.poisson(mean) for mean in means])
    instance = ce.Instance([ce.Item("a", stock, [9, 5])], [ce.Phase(10, demand)])
    choices = np.random.default_rng(1).integers(0, 3, (1, 10))
    counts, so_far = np.arange(9000), np.append(0, means)[choices[0]].cumsum()
    sold = [stats.poisson.pmf(counts, mean) @ np.minimum(counts, stock) for mean in so_far]
    by_hand = np.diff(sold, prepend=0) @ np.array([0, 9, 5])[choices[0]]
    surrogate = surrogate_of(instance, np.arange(11), instance.stock, (1.0,))
    assert surrogate_worth(surrogate, choices) == pytest.approx(by_hand, rel=1e-5)
    assert ce.expected_revenue(instance, as_calendar(instance, choices)) == pytest.approx(by_hand)


def test_the_search_goes_on_from_a_calendar():
    instance = ce.load_instance("store:items=4:weeks=12:customers=200:demand=crowd")
    best = ce.expected_revenue(instance, Optimized(instance))
    start = as_choices(instance, [()] * 12)
    choices = improved_choices(instance, rulebook(instance), start, np.random.default_rng(0))
    assert ce.expected_revenue(instance, as_calendar(instance, choices)) > 0.9995 * best
