"""Money, crowds and rules, through evaluation, the LP, the DP and the search."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from brute_force import BruteForce
from helpers import CASES, DYNAMIC, STATIC, applicable, edited, random_calendar, slow
from plain_rules import breaks, ruled
from scipy import stats

import calendar_env as ce
import policies
from baselines import DynamicProgram, FixedPrice
from calendar_env.problem.demand.counts import gamma_factor, poisson_quantile
from calendar_env.problem.instance import without_rules
from calendar_env.problem.rules.book import as_choices
from policies.search import exhaustive

EXPECTED = json.loads((CASES / "format2" / "expected.json").read_text())


def case(name):
    return ce.load_instance(CASES / "format2" / f"{name}.json")


def best_revenue(instance, effort=1.0):
    policy = policies.Optimized(instance, effort)
    assert ce.check_rules(instance, policy) == []
    return ce.expected_revenue(instance, policy)


@pytest.mark.parametrize("name", EXPECTED)
def test_reference_values(name):
    instance = case(name)
    ours = {
        "lp_bound": lambda: policies.lp_bound(instance),
        "dp": lambda: DynamicProgram(instance).value,
        "best_calendar": lambda: best_revenue(instance),
        "every_item_at_its_third_price": lambda: ce.expected_revenue(
            instance, [range(2, 100, 5)] * 52
        ),
    }
    for key, value in EXPECTED[name].items():
        if key == "best_known":
            assert best_revenue(instance, 0.4) > 0.999 * value
        elif key == "trial_rules_bound":  # another's bound is above any calendar too
            assert best_revenue(instance, 0.1) < value
        elif value is not None and key != "dp_under_rules":  # which has a test of its own
            assert ours[key]() == pytest.approx(value, rel=1e-8)


def legal_calendars(instance, brute):
    document = ce.instance_to_dict(instance)
    every = itertools.product(brute.offers, repeat=instance.periods)
    return [calendar for calendar in every if not breaks(document, calendar)]


@pytest.mark.parametrize("first", [0, 40, *slow(80, 120, 160, 200)])
def test_the_best_calendar_within_random_rules(first):
    for seed in range(first, first + 40):
        instance = ruled(seed)
        brute = BruteForce(instance)
        if not (legal := legal_calendars(instance, brute)):
            with pytest.raises(ce.InputError, match="no calendar can keep"):
                policies.Optimized(instance)
            continue
        policy, program = policies.Optimized(instance), DynamicProgram(instance)
        revenue, slack = ce.expected_revenue(instance, policy), program.error + 1e-7
        assert policy.calendar in legal
        assert revenue == pytest.approx(brute.best_calendar(legal), rel=1e-6), seed
        assert abs(program.value - brute.optimum()) <= slack, seed
        assert policies.lp_bound(instance) == pytest.approx(brute.lp()), seed
        assert revenue <= program.value + slack <= policies.lp_bound(instance) + 2 * slack, seed
        assert revenue >= (policy.guarantee or -np.inf) * policies.lp_bound(instance) - 1e-7
        sampled = ce.evaluate(instance, policy, 2000, seed)
        assert abs(sampled.mean - revenue) <= 4.5 * sampled.stderr + 0.002 * abs(revenue), seed
        if steady := [each for each in legal if len(set(each)) == 1]:
            fixed = FixedPrice(instance).calendar
            assert fixed in steady
            assert brute.revenue(fixed) == pytest.approx(brute.best_calendar(steady)), seed
        else:
            with pytest.raises(ce.NotApplicableError, match="never changed"):
                FixedPrice(instance)


def test_annealing_finds_what_trying_every_calendar_does(monkeypatch):
    found = {}
    for most in (exhaustive.MOST_CALENDARS, 0):
        monkeypatch.setattr(exhaustive, "MOST_CALENDARS", most)
        for seed in range(42):
            try:
                found.setdefault(seed, []).append(best_revenue(ruled(seed, (2, 2, 4)), 0.2))
            except ce.InputError as error:
                assert "no calendar can keep" in str(error)
    missed = [seed for seed, pair in found.items() if pair and pair[1] < pair[0] - 1e-6]
    assert len(missed) <= 1


@pytest.mark.parametrize("seed", range(14))
def test_every_policy_takes_money_and_crowds(seed):
    instance = without_rules(ruled(seed))
    program, bound = DynamicProgram(instance), policies.lp_bound(instance)
    best = best_revenue(instance)
    for name, policy in applicable(instance, STATIC):
        revenue = ce.expected_revenue(instance, policy)
        assert (policy.guarantee or -np.inf) * bound - 1e-7 <= revenue <= best + 1e-6, name
    for name, policy in applicable(instance, DYNAMIC):
        sampled = ce.evaluate(instance, policy, 500, seed)
        assert (
            sampled.mean <= program.value + program.error + 4.5 * sampled.stderr + 0.001 * best
        ), name
        if name in ("dp", "rollout"):
            assert sampled.mean >= best - 4.5 * sampled.stderr - 1e-9, name
    assert program.values[0].flat[0] == pytest.approx(program.value)


@pytest.mark.parametrize("seed", range(7))
def test_the_env_pays_profit_and_then_salvage(seed):
    instance = ruled(seed)
    env, calendar = ce.CalendarEnv(instance), random_calendar(instance, seed)
    env.reset(seed=seed)
    for offer in calendar:
        _, reward, done, _, info = env.step(instance.family.number_of[offer])
        items = [instance.items[instance.item_of[j]] for j in offer]
        margins = instance.prices[list(offer)] - [item.cost for item in items]
        leftovers = done * info["stock"] @ [item.salvage for item in instance.items]
        assert reward == pytest.approx(
            margins @ info["sales"][instance.item_of[list(offer)]] + leftovers
        )


def test_a_bid_price_is_what_one_more_unit_adds():
    instance = case("crowd_free")
    more = instance.with_stock(instance.stock + 0.01 * (np.arange(20) == 3))
    added = (policies.lp_bound(more) - policies.lp_bound(instance)) / 0.01
    assert policies.solve_lp(instance).bid_prices[3] == pytest.approx(added, rel=1e-3)


@pytest.mark.parametrize("mean", [0.01, 3, 39.9, 40, 500, 1e6])
def test_crowds_are_drawn_at_poisson_quantiles(mean):
    uniforms = np.append(np.random.default_rng(0).random(5000), [1e-9, 1 - 1e-9])
    assert [poisson_quantile(mean, u) for u in uniforms] == stats.poisson(mean).ppf(
        uniforms
    ).tolist()


@pytest.mark.parametrize("spread", [0.05, 0.5, 2.0])
def test_the_spread_is_a_gamma_factor(spread):
    factors = [gamma_factor(spread, u) for u in np.random.default_rng(0).random(20_000)]
    assert stats.kstest(factors, stats.gamma(spread**-2, scale=spread**2).cdf).pvalue > 0.001


@pytest.mark.parametrize("customers", [3, 4000, 3e6])
@pytest.mark.parametrize("spread", [0, 0.1])
def test_one_week_of_a_crowd_of_any_size(customers, spread):
    crowd = ce.CrowdDemand([ce.Segment(customers, weights=[1, 2])], spread)
    mean, stock = customers * 3 / 4, round(customers * 0.7) + 0.5
    instance = ce.Instance(
        [ce.Item("tea", stock, [9, 3])], [ce.Phase(1, crowd)], ce.OfferRules(False)
    )
    law = stats.nbinom(100, 100 / (100 + mean)) if spread else stats.poisson(mean)
    counts = np.arange(int(stock) + 1)
    right = 5 * (law.pmf(counts) @ counts + stock * law.sf(counts[-1]))
    assert ce.expected_revenue(instance, [[0, 1]]) == pytest.approx(right, rel=1e-6)
    sampled = ce.evaluate(instance, [[0, 1]], 4000)
    assert abs(sampled.mean - right) <= 4 * sampled.stderr + 1e-5 * right


@pytest.mark.parametrize("demand", ["logit", "rankings", "independent", "crowd"])
@pytest.mark.parametrize("substitution", ["static", "dynamic"])
def test_a_store_keeps_its_rules_and_beats_fixed_prices(demand, substitution):
    name = (
        f"store:items=10:prices=3:weeks=12:customers=40:demand={demand}:substitution={substitution}"
    )
    week = 1 if demand == "crowd" else 40
    instance = ce.load_instance(name).with_rules(
        change_every=week, max_changes=3, min_run=2 * week, max_on_promotion=3
    )
    made = [policies.Optimized(instance, 0.1), FixedPrice(instance)]
    assert not any(breaks(ce.instance_to_dict(instance), each.calendar) for each in made)
    searched, fixed = (ce.evaluate(instance, each, 1000).mean for each in made)
    assert searched > 1.01 * fixed


def test_ties_go_to_fewer_changes():
    sold_at_once = {"periods": 9, "demand": "scenarios", "quantities": [[2, 1, 1, 3]]}
    items = [{"stock": 2, "prices": [5, 4]}, {"stock": 99, "prices": [3, 1]}]
    instance = ce.load_instance({"items": items, "phases": [sold_at_once] * 2})
    assert len(set(policies.Optimized(instance).calendar)) == 1
    study = ce.load_instance("small-gap-1-5-0.6")
    best, plain = (policies.Optimized(study, tolerance=each).calendar for each in (1e-9, 0.02))
    changes = [np.count_nonzero(np.diff(as_choices(study, each))) for each in (plain, best)]
    assert changes[0] < changes[1]
    assert ce.expected_revenue(study, plain) >= 0.98 * ce.expected_revenue(study, best)


def test_a_guarantee_is_kept_only_while_it_holds():
    instance = ce.load_instance("reservation")
    assert policies.Optimized(instance.with_rules(max_changes=1)).guarantee == 0.5
    assert policies.Optimized(instance.with_rules(locked=[{"periods": [2]}])).guarantee is None


@pytest.mark.parametrize("demand", ["crowd", "logit", "independent"])
@pytest.mark.parametrize("shelf", [None, 7])
def test_the_smoothed_dual_brackets_the_pyomo_model(demand, shelf):
    store = ce.load_instance(f"store:items=25:weeks=8:customers=200:demand={demand}")
    items = [
        replace(item, cost=k % 9, stock=item.stock * (k > 0)) for k, item in enumerate(store.items)
    ]
    instance = edited(replace(store, items=items), offers={"max_products": shelf})
    smooth, exact = policies.solve_lp(instance, method="smooth"), policies.lp_bound(instance)
    assert smooth.value * (1 - 1e-9) <= exact <= smooth.bound * (1 + 1e-9)
    assert smooth.gap < 1e-3
    asked = np.zeros(instance.n_products)
    for phase, lottery in zip(instance.phases, smooth.lotteries, strict=True):
        masks = instance.family.masks([instance.family.checked(offer) for offer in lottery])
        asked += phase.periods * np.dot(list(lottery.values()), phase.demand.mean(masks))
    assert asked @ instance.worths == pytest.approx(smooth.value)
    assert (instance.by_item(asked) <= instance.stock + 1e-6).all()
