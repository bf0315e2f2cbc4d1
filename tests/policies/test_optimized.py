import itertools

import numpy as np
import pytest
from brute_force import BruteForce
from helpers import (
    DYNAMIC,
    FINITE_KINDS,
    STATIC,
    applicable,
    each_substitution,
    edited,
    table,
    varied,
)

import calendar_env as ce
import policies
from calendar_env.scenarios import paper_names, random_instance, store
from calendar_zoo import make_policy
from policies.values import backward


def test_it_finds_the_best_calendar_where_all_can_be_tried():
    found = []
    for kind, substitution, seed in itertools.product(
        FINITE_KINDS, ["static", "dynamic"], range(6)
    ):
        instance = varied(kind, substitution, seed, periods=3)
        brute = BruteForce(instance)
        revenue = brute.revenue(make_policy("optimized", instance).calendar)
        for _, start in applicable(instance, ["der-lp", "der2", "der3", "rst17"]):
            assert revenue >= brute.revenue(start.calendar) * (1 - 1e-9)
        found.append(revenue >= brute.best_calendar() * (1 - 1e-7))
    assert np.mean(found) >= 0.98


@pytest.mark.parametrize("index", [2, 23, 25, 42, 46])
def test_it_reaches_the_best_known_calendars(index):
    instance = ce.load_instance(paper_names()[index])
    percent = (
        100
        * ce.expected_revenue(instance, policies.Optimized(instance))
        / policies.lp_bound(instance)
    )
    assert percent >= float(table("recomputed")[index]["best_known_calendar"]) - 0.05


def test_one_item_in_one_phase_gets_the_best_markdowns():
    instance = random_instance("scenarios", items=1, prices=4, periods=16, seed=3).with_stock(7)
    calendar = policies.Optimized(instance).calendar
    prices = [instance.prices[product] for (product,) in calendar]
    assert prices == sorted(prices, reverse=True)
    falling = [(int(product),) for product in np.argsort(-instance.prices)]
    markdowns = itertools.combinations_with_replacement(falling, 16)
    best = max(ce.expected_revenue(instance, markdown) for markdown in markdowns)
    assert ce.expected_revenue(instance, calendar) == pytest.approx(best)


def test_a_seed_fixes_the_calendar_and_the_best_guarantee_is_kept():
    first, second = (policies.Optimized("small-gap-0-0-1.0", 0.2, seed=3) for _ in range(2))
    assert first.calendar == second.calendar
    assert first.guarantee == 0.5
    assert policies.Optimized("high_to_low").guarantee == pytest.approx(0.75)


def test_values_kept_at_checkpoints_give_the_same_calendar(monkeypatch):
    whole = policies.Optimized("store:items=8:weeks=5:customers=10", effort=0.2).calendar
    monkeypatch.setattr(backward, "KEEP_ALL_BYTES", 0)
    assert policies.Optimized("store:items=8:weeks=5:customers=10", effort=0.2).calendar == whole


@pytest.mark.parametrize("demand", ["logit", "independent", "mixture", "rankings", "shares"])
def test_every_policy_runs_on_a_family_too_large_to_list(demand, monkeypatch):
    monkeypatch.setattr(policies.lp.columns, "PROVABLE_PRODUCTS", 0)
    monkeypatch.setattr(policies.lp.columns, "milp_bound", lambda *_: (np.inf, None))
    instance = store(14, 3, 2, 20, "logit" if demand == "shares" else demand)
    if demand == "shares":
        phases = ce.instance_to_dict(instance)["phases"]
        instance = edited(instance, phases=[phase | {"demand": "shares"} for phase in phases])
    assert not instance.family.has_at_most(100_000)
    revenues = {}
    for name, policy in applicable(instance, STATIC + DYNAMIC):
        sampled = ce.evaluate(instance, policy, 2000 if policy.static else 20)
        revenues[name] = ce.expected_revenue(instance, policy) if policy.static else sampled.mean
        assert abs(sampled.mean - revenues[name]) <= 4 * sampled.stderr, name
    assert set(STATIC + DYNAMIC) - set(revenues) == {
        "alg5",
        "alg6",
        "dp",
        "lagrangian",
        "mean-field",
    }
    assert (
        policies.lp_bound(instance)
        > revenues["optimized"]
        >= max(revenues.get(n, 0) for n in STATIC)
    )
    assert revenues["fixed-price"] > revenues["random"]


@each_substitution
@pytest.mark.slow
def test_it_beats_its_starts_in_a_store(substitution):
    instance = store(12, 3, 3, 25, substitution=substitution)
    names = ["optimized", "der-lp", "lp-sol", "rst17", "myopic"]
    best, *others = (
        ce.evaluate(instance, make_policy(name, instance), 4000).mean for name in names
    )
    assert best > max(others)
