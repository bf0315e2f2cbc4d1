import numpy as np
import pytest
from brute_force import BruteForce
from helpers import (
    CASES,
    DYNAMIC,
    EXPECTED,
    applicable,
    each_finite_kind,
    each_kind,
    each_substitution,
    exact_revenue,
    random_calendar,
    table,
    varied,
)
from scipy import stats

import baselines
import calendar_env as ce
import policies
from calendar_env.scenarios import paper_names
from calendar_zoo import make_policy


@pytest.mark.parametrize("name", [name for name in EXPECTED if "dp" in EXPECTED[name]])
def test_reference_optima(name):
    program = baselines.DynamicProgram(CASES / f"{name}.json")
    assert program.exact
    assert program.value == pytest.approx(EXPECTED[name]["dp"], rel=1e-7)


@each_finite_kind
@each_substitution
def test_the_dp_matches_brute_force(kind, substitution):
    for seed in range(12):
        instance = varied(kind, substitution, seed, periods=3 if kind == "shares" else 5)
        instance = instance.with_stock(instance.stock + 0.3 * (seed % 5 == 4))
        program, brute = baselines.DynamicProgram(instance), BruteForce(instance)
        assert program.exact or kind == "shares"
        tolerance = 1e-9 if program.exact else 5e-3
        assert program.value == pytest.approx(brute.optimum(), rel=tolerance)
        assert brute.policy_revenue(program.offer) == pytest.approx(brute.optimum(), rel=tolerance)


@each_kind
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


@pytest.mark.parametrize("index", [0, 25, 42])
def test_the_grid_dp_matches_the_reference_and_its_rollouts(index):
    instance = ce.load_instance(paper_names()[index])
    program = baselines.DynamicProgram(instance)
    assert not program.exact
    percent = 100 * program.value / policies.lp_bound(instance)
    assert percent == pytest.approx(float(table("recomputed")[index]["dp_grid60"]), abs=0.02)
    assert baselines.DynamicProgram(instance, resolution=16).value < program.value
    sampled = ce.evaluate(instance, program, 5000)
    assert abs(sampled.mean - program.value) < 4 * sampled.stderr


def test_continuous_demand_in_one_period_has_a_closed_form():
    phase = ce.Phase(1, ce.DistributionDemand([stats.expon(scale=1), stats.expon(scale=3)]))
    program = baselines.DynamicProgram(ce.Instance([ce.Item("tea", 2, [3, 2])], [phase]))
    assert not program.exact
    assert program.value == pytest.approx(2 * 3 * (1 - np.exp(-2 / 3)), rel=1e-4)


def test_the_value_function_and_decisions_are_exposed():
    program = baselines.DynamicProgram("high_to_low")
    assert program.values == pytest.approx(np.array([[1.61, 0], [0.9, 0], [0, 0]]))
    assert program.value_at([1], 1) == pytest.approx(0.9)
    assert [program.offer([1], 0), program.offer([1], 1), program.offer([0], 1)] == [(0,), (1,), ()]


@pytest.mark.parametrize("name", ["store:items=100:prices=5:weeks=2", "parallel_flights:load=9"])
def test_a_dp_that_is_too_large_names_the_limit_and_the_alternatives(name):
    with pytest.raises(ce.TooLargeError, match=r"limit of 1.5 GiB.*rollout, decomposition"):
        baselines.DynamicProgram(name)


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
