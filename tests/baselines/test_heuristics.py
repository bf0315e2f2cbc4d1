import pytest
from brute_force import BruteForce
from helpers import (
    DYNAMIC,
    FINITE_KINDS,
    applicable,
    each_finite_kind,
    each_substitution,
    exact_revenue,
    random_calendar,
    slow,
    varied,
)

import baselines
import calendar_env as ce
import policies
from calendar_zoo import make_policy


@pytest.mark.parametrize("kind", [*FINITE_KINDS, *slow("distributions"), "crowd"])
@each_substitution
def test_lp_then_dp_then_every_policy(kind, substitution):
    for seed in range(4):
        instance = varied(kind, substitution, seed, periods=4)
        program = baselines.DynamicProgram(instance)
        slack = 1e-9 if program.exact else 5e-3
        assert program.value <= policies.lp_bound(instance) * (1 + slack)
        assert ce.expected_revenue(instance, policies.Optimized(instance, 0.1)) <= program.value * (
            1 + slack
        )
        for name, policy in applicable(
            instance, [n.replace("rollout", "rollout:base=der-lp") for n in DYNAMIC]
        ):
            sampled = ce.evaluate(instance, policy, 400 if name == "resolve" else 3000, seed)
            excess = (sampled.mean - program.value * (1 + slack)) / sampled.stderr
            assert excess < 4, name
            assert name != "dp" or sampled.mean > program.value * (1 - slack) - 4 * sampled.stderr
        bound = baselines.Decomposition(instance).upper_bound
        if bound is not None:
            assert program.value - 1e-9 <= bound <= policies.lp_bound(instance) + 1e-9
        assert bound is not None or kind != "customer"


@each_finite_kind
@each_substitution
def test_rollout_is_no_worse_than_its_calendar(kind, substitution):
    for seed in range(6):
        instance = varied(kind, substitution, seed, periods=4)
        for calendar in (
            random_calendar(instance, seed),
            policies.Optimized(instance, 0.1).calendar,
        ):
            rolled = exact_revenue(instance, baselines.Rollout(instance, calendar))
            slack = 2e-3 if kind == "shares" else 1e-9
            assert rolled >= BruteForce(instance).revenue(calendar) * (1 - slack)


@each_finite_kind
def test_decomposition_of_one_item_is_the_dp(kind):
    instance = varied(kind, "static", 1, periods=4)
    revenue = exact_revenue(instance, baselines.Decomposition(instance))
    assert revenue == pytest.approx(BruteForce(instance).optimum(), rel=1e-4)


def test_rollout_earns_99_percent_of_the_dp_on_parallel_flights():
    instance = ce.load_instance("parallel_flights:load=0.6")
    rolled, best = (
        ce.evaluate(instance, make_policy(name, instance), 1000).mean for name in ("rollout", "dp")
    )
    assert rolled >= 0.99 * best


def test_the_margin_rules_by_hand():
    items = [{"stock": 10, "prices": [10]}, {"stock": 10, "prices": [6]}]
    phase = {"periods": 40, "demand": "independent", "probabilities": [0.5, 0.5]}
    instance = ce.load_instance({"items": items, "offers": {"max_products": 1}, "phases": [phase]})
    # The first item's price counts for 6 when 47.7% of it is left.
    balancing = baselines.InventoryBalancing(instance)
    assert [balancing.act([share, 1, 0.5]) for share in (0.5, 0.4)] == [1, 2]
    # A price that equals its bid price still sells.
    scarce = instance.with_stock(2)
    assert baselines.BidPrices(scarce).bid_prices.tolist() == pytest.approx([10, 6])
    assert baselines.BidPrices(scarce).act([1, 1, 1]) == 1
    # With time running out, refreshed bid prices mark down and the first ones do not.
    markdown = "one_price_is_not_enough"
    assert baselines.BidPrices(markdown, every=1).act([1, 0.02]) == 2
    assert baselines.Resolving(markdown, every=1).act([1, 0.02]) == 2
    assert baselines.GreedyLinearValues(markdown).act([1, 0.02]) == 2
    assert baselines.GreedyLinearValues(markdown).act([1, 1]) == 1


def test_pooling_the_far_future_costs_resolve_little():
    store = ce.load_instance("store:items=12:prices=5:weeks=26:customers=400:demand=crowd")
    whole, pooled = (
        ce.evaluate(store, make_policy("resolve", store, pool=own), 8) for own in (False, True)
    )
    assert whole.mean != pooled.mean == pytest.approx(whole.mean, rel=0.01)
