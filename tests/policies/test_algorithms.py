import copy
import math
import pickle

import numpy as np
import pytest
from brute_force import BruteForce
from helpers import (
    DYNAMIC,
    STATIC,
    applicable,
    each_finite_kind,
    each_kind,
    each_substitution,
    edited,
    varied,
)
from scipy import stats

import calendar_env as ce
import policies
from calendar_env.scenarios import random_instance
from calendar_zoo import make_policy


def earned(name, instance, **options):
    return ce.expected_revenue(instance, make_policy(name, instance, **options))


@each_kind
@each_substitution
def test_no_policy_beats_the_lp_and_every_guarantee_holds(kind, substitution):
    promised = 0
    for seed in range(6):
        instance = varied(kind, substitution, seed)
        if kind == "shares" and seed % 4:  # three segments can ask for three units at once
            instance = instance.with_stock(3)
        bound, revenues = policies.lp_bound(instance), {}
        for name, policy in applicable(
            instance, [n.replace("optimized", "optimized:effort=0.1") for n in STATIC]
        ):
            revenues[name] = ce.expected_revenue(instance, policy)
            assert (policy.guarantee or 0) * bound - 1e-9 <= revenues[name] <= bound * (1 + 1e-9), (
                name
            )
            assert policy.guarantee_reason
            promised += policy.guarantee is not None
        slack = 1e-9 if kind in ("independent", "customer", "table") else 1e-3
        assert revenues["der-lp"] >= revenues["alg1"] * (1 - slack)
        starts = [revenues[name] for name in ("der-lp", "der2", "der3", "rst17", "myopic")]
        assert revenues["optimized:effort=0.1"] >= max(starts) * (1 - 1e-9)
    assert bool(promised) == (kind != "crowd")  # a crowd's demand has no upper limit


def rescaled(instance, money, quantity):
    document = ce.instance_to_dict(instance)
    for item in document["items"]:
        item.update(stock=item["stock"] * quantity, prices=[p * money for p in item["prices"]])
    for phase in document["phases"] if quantity != 1 else ():
        for holder in [phase, *(o for row in phase.get("table", []) for o in row["outcomes"])]:
            if "quantities" in holder:
                holder["quantities"] = np.multiply(holder["quantities"], quantity)
        for law in phase.get("distributions", []):
            law["scale"] = quantity
    return ce.load_instance(document)


@each_kind
@each_substitution
@pytest.mark.slow
def test_units_change_no_ratio(kind, substitution):
    def ratios(instance):
        found, bound = {}, policies.lp_bound(instance)
        names = [
            {
                "optimized": "optimized:effort=0.1",
                "rollout": "rollout:base=alg2",
                "dp": "dp:resolution=20",
            }.get(n, n)
            for n in STATIC + DYNAMIC
        ]
        for name, policy in applicable(instance, names):
            found[name] = ce.evaluate(instance, policy, 100).mean / bound
            found[f"{name} guarantee"] = policy.guarantee or 0
        return found

    scales = [(1e6, 1), (1e-6, 1)]
    if kind in ("scenarios", "table", "distributions"):
        scales += [(1, 1e6), (1e6, 1e-6)]
    for seed in (1, 2):
        instance = varied(kind, substitution, seed, periods=4)
        expected = ratios(instance)
        for scale in scales:
            assert ratios(rescaled(instance, *scale)) == pytest.approx(expected, rel=1e-6), scale


def degenerate(case, substitution, items):
    instance = random_instance(
        "customer", items, periods=1 if case == "one period" else 3, substitution=substitution
    )
    if case == "no demand":
        return edited(instance, phases=[{"periods": 3, "demand": "shares", "segments": []}])
    if case == "no shelf":
        return edited(instance, offers={"max_products": 0})
    if case == "free":
        return rescaled(instance, 0, 1)
    stocks = {"no stock": 0, "some stock": [0, 2][:items], "ample": 1e12, "a sliver": 1e-9}
    return instance.with_stock(stocks.get(case, 1))


@each_substitution
@pytest.mark.parametrize("items", [1, 2])
@pytest.mark.parametrize(
    "case",
    ["no stock", "some stock", "no demand", "one period", "ample", "a sliver", "free", "no shelf"],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_degenerate_instances_give_finite_answers(case, items, substitution):
    instance = degenerate(case, substitution, items)
    bound, optimum = policies.lp_bound(instance), make_policy("dp", instance).value
    assert optimum <= bound * (1 + 1e-6) or case == "a sliver"
    assert (bound == 0) == (
        case in ("no stock", "no demand", "free", "no shelf") or not instance.stock.any()
    )
    if case == "ample":
        assert (earned("myopic", instance), optimum) == pytest.approx((bound, bound))
    for name, policy in applicable(instance, STATIC + DYNAMIC):
        result = ce.evaluate(instance, policy, 20)
        assert np.isfinite([result.mean, result.stderr, *result.sell_through]).all(), name
        if policy.static:
            assert 0 <= ce.expected_revenue(instance, policy) <= optimum * (1 + 1e-6), name


def test_the_papers_worked_examples():
    assert make_policy("alg1", "high_to_low").guarantee == pytest.approx(0.75)
    assert make_policy("alg5", "high_to_low").calendar == ((0,), (1,))
    assert [earned(name, "reservation") for name in ("lp-sol", "alg2", "alg6")] == pytest.approx(
        [1.9, 10, 10]
    )
    tight = make_policy("alg1", "binomial_is_tight")
    assert ce.expected_revenue("binomial_is_tight", tight) == pytest.approx(3 * tight.guarantee)
    promise = make_policy("alg5", "one_price_is_not_enough").guarantee * policies.lp_bound(
        "one_price_is_not_enough"
    )
    assert (
        earned("fixed-price", "one_price_is_not_enough")
        < promise
        < earned("alg5", "one_price_is_not_enough")
    )
    assert earned("alg1", "crossing_distributions") == pytest.approx(13 / 16, abs=1e-5)


def two_laws(high, low, stock=3):
    phase = ce.Phase(8, ce.DistributionDemand([high, low]))
    return ce.Instance([ce.Item("tea", stock, [3, 2])], [phase])


@pytest.mark.parametrize(
    ("name", "instance", "reason"),
    [
        ("alg1", "dynamic_substitution_trap", "one price for each item"),
        ("alg5", "crossing_distributions", "Assumption 3"),
        ("alg2", "three_fares", "Assumption 1"),
        ("alg1", "reservation", "one phase"),
        ("alg2", "small-gap-1-5-0.1", "b >= 1"),
        ("alg2", "small-gap-1-5-1.0:substitution=dynamic", "fractional"),
        ("alg2", "random_instance:demand=independent:one_price_per_item=false", "two products"),
        ("alg3:delta=0.05", "store:items=4:weeks=4", "its own delta"),
        ("alg4:samples=10", "high_to_low", "the paper's sample count"),
        ("alg1", two_laws(stats.bernoulli(0.1), stats.uniform(0.4, 0.2)), "Assumption 2"),
        ("alg6", two_laws(stats.expon(), stats.expon()), "upper limit"),
    ],
)
def test_a_guarantee_is_withheld_with_its_reason(name, instance, reason):
    policy = make_policy(name, instance)
    assert policy.guarantee is None
    assert reason in policy.guarantee_reason


@pytest.mark.parametrize("name", ["scaled_binomial", "truncated_exponential"])
def test_the_papers_families_meet_its_assumptions(name):
    assert policies.check_substitutability(name)
    assert policies.check_truncated_demand(name)
    assert policies.check_ordered_distributions(name)
    assert make_policy("alg5", name).guarantee == pytest.approx(
        policies.stationary_guarantee(3, 10)
    )


@pytest.mark.parametrize(("stock", "periods"), [(1, 1), (1, 7), (2.5, 9), (40, 200), (9, 4)])
def test_the_stationary_guarantee_is_its_formula(stock, periods):
    capped, sales = min(stock, periods), np.arange(periods + 1)
    expected = (
        stats.binom(periods, capped / periods).pmf(sales) @ np.minimum(sales, capped) / capped
    )
    assert policies.stationary_guarantee(stock, periods) == pytest.approx(expected)


def test_alg3_uses_the_theorems_delta_or_needs_one():
    instance = ce.load_instance("binomial_is_tight:stock=100:periods=300")
    policy, delta = make_policy("alg3", instance), math.sqrt(3 * math.log(100) / 100)
    assert policy.schedule[0] == pytest.approx({(0,): 1 - delta, (): delta})
    assert policy.guarantee == pytest.approx(0.99 * (1 - delta))
    with pytest.raises(ce.NotApplicableError, match="b >= 6"):
        make_policy("alg3", "high_to_low")


@each_finite_kind
@each_substitution
def test_exact_alg4_is_the_method_of_conditional_expectations(kind, substitution):
    for seed in range(4):
        instance = varied(kind, substitution, seed, periods=4)
        base, brute = make_policy("alg3", instance, delta=0.3, layout="mix"), BruteForce(instance)
        calendar, plan = make_policy("alg4", instance, base=base).calendar, list(base.schedule)
        for period, lottery in enumerate(base.schedule):
            revenues = {o: brute.revenue([*plan[:period], o, *plan[period + 1 :]]) for o in lottery}
            plan[period] = calendar[period]
            assert revenues[plan[period]] == pytest.approx(
                max(revenues.values()), rel=3e-3 if kind == "shares" else 1e-9
            )


def test_alg4_by_simulation():
    count = policies.paper_sample_count("high_to_low", 0.1)
    assert count == math.ceil((2 * 1 * 8 / 1.7 / 0.1) ** 2 * math.log(2))
    policy = make_policy("alg4", "high_to_low", epsilon=0.1)
    assert (policy.mode, policy.samples, policy.calendar) == ("simulation", count, ((0,), (1,)))
    assert policy.guarantee == pytest.approx(0.65)
    assert make_policy("alg4", "high_to_low").mode == "exact"
    count = policies.paper_sample_count("small-gap-1-5-0.6", 0.01)
    with pytest.raises(ce.TooLargeError, match=f"{count:,} samples.*budget of 2,000,000,000"):
        make_policy("alg4", "small-gap-1-5-0.6", epsilon=0.01)


@each_finite_kind
@each_substitution
def test_fixed_price_is_the_best_single_offer(kind, substitution):
    for seed in range(4):
        instance = varied(kind, substitution, seed, periods=4)
        brute = BruteForce(instance)
        best = max(brute.revenue([offer] * 4) for offer in brute.offers)
        assert earned("fixed-price", instance) == pytest.approx(best, rel=1e-6)


def test_a_static_policy_commits_at_reset():
    policy, calendars = make_policy("alg1", "stationary-0-0-1.0"), []
    for seed in (0, 1, None, 0):
        policy.reset(seed=seed)
        calendars.append(policy.calendar)
    assert calendars[0] == calendars[3]
    assert len(set(calendars)) == 3
    observations = np.random.default_rng(0).random((20, 4))
    observations[:, -1] = 1 - np.arange(20) / 20
    assert tuple(policy.instance.family.listed[a] for a in policy.act(observations)) == calendars[0]
    assert policy.predict(observations[3])[0] == policy.act(observations[3])


def test_every_policy_can_be_copied_and_acts_the_same_singly_and_in_batches():
    instance = varied("customer", "static", 4)
    observations = np.array([[1, 1, 1], [0, 1, 0.6], [0.5, 0, 0.6], [1, 0.5, 0.2], [0, 0, 0]])
    for name, policy in applicable(instance, STATIC + DYNAMIC):
        batch = policy.act(observations).tolist()
        for twin in (copy.deepcopy(policy), pickle.loads(pickle.dumps(policy))):
            assert twin.act(observations).tolist() == batch, name
        draws = any(len(lottery) > 1 for lottery in getattr(policy, "schedule", ()))
        # Else each row has draws of its own, or the rows before it are its past.
        if not draws and name not in ("resolve", "thompson", "replan"):
            assert [policy.act(row) for row in observations] == batch, name


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("alg22", "did you mean 'alg2'"),
        ("alg2:layuot=mix", "did you mean 'layout'"),
        ("alg3:delta=2", "delta: must be a finite number from 0 to 1"),
        ("alg5", "needs one item"),
        ("alg6", "needs one item"),
        ("alg4:samples=5:epsilon=0.1", "only one of"),
        ("der2:delta=0.1", "unknown option 'delta'"),
    ],
)
def test_a_policy_that_cannot_be_made_says_why(name, message):
    with pytest.raises(ValueError, match=message):
        make_policy(name, "small-gap-1-5-0.6")
