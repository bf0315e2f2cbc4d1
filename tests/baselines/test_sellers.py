"""Competing sellers."""

import itertools
import json
import math
import subprocess
import sys
from dataclasses import replace
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import CASES, ROOT, invoke, json_of

import baselines
import calendar_env as ce
import calendar_zoo
from calendar_env.sellers.contest import Contest
from calendar_env.sellers.seats import seats
from calendar_env.sellers.strategies import as_strategy
from calendar_env.support.streams import episode_keys
from policies import Optimized

FOLDER = CASES / "format4" / "sellers"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def case(name):
    return ce.load_instance(FOLDER / f"{name}.json")


def near(value):
    return pytest.approx(value, abs=1e-8)


def plays_out(instance, found):
    """Whether an equilibrium's policies earn what it says."""
    contest = Contest(instance, episode_keys(0, 0, 20_000), found.policies, False)
    revenues = sum(contest.step(contest.offers()).revenues for _ in range(instance.periods))
    errors = np.abs(revenues.mean(axis=0) - list(found.revenues.values()))
    return (errors <= 4 * revenues.std(axis=0) / 20_000**0.5 + 1e-9).all()


@pytest.mark.parametrize("name", EXPECTED)
def test_the_cases(name):
    instance, expected = case(name), EXPECTED[name]
    for profile in expected.get("profiles", []):
        calendar = profile["calendar"]
        assert list(ce.expected_outcome(instance, calendar).seller_revenues.values()) == near(
            profile["revenues"]
        )
        for key, dynamic in [("best_calendar", False), ("best_dynamic", True)]:
            replies = [
                baselines.best_response(instance, s, calendar, dynamic) for s in expected["sellers"]
            ]
            assert [reply.revenue for reply in replies] == near(profile[key])
            assert {reply.method for reply in replies} == {"exact"}
    assert baselines.DynamicProgram(instance).value == near(expected["cartel"])
    assert ce.expected_revenue(instance, Optimized(instance)) == near(expected["cartel_calendar"])
    found, markov = baselines.equilibrium(instance), baselines.equilibrium(instance, dynamic=True)
    known = expected["calendar_equilibria"] or expected["mixed_calendar_equilibria"]
    assert any(list(found.revenues.values()) == near(entry["revenues"]) for entry in known)
    assert found.exploitability < 1e-6 and found.method == "exact" and markov.exploitability < 1e-6
    assert (found.calendar is None) == (not expected["calendar_equilibria"])
    assert ("several" in " ".join(found.notes)) == (len(known) > 1)
    if expected["markov_perfect"]:
        assert list(markov.revenues.values()) == near(expected["markov_perfect"]["values"])
    assert plays_out(instance, found) and plays_out(instance, markov)


@pytest.mark.parametrize("substitution", ["static", "dynamic"])
@pytest.mark.parametrize("seed", range(3))
def test_against_brute_force(seed, substitution):
    """One nested-logit customer a period. Seller A has products 0 and 1, and may change once."""
    rng = np.random.default_rng(seed)
    weights, prices, nest = rng.uniform(0.3, 3, 4).tolist(), (9, 6, 8, 5), (1, 3)
    first = ce.Item("a", 2, prices[:2], 1, 0.5, ce.Rules(max_changes=1), seller="A")
    demand = ce.CustomerDemand([ce.Segment(0.9, weights, nests=[ce.Nest(nest, 0.5)])])
    instance = ce.Instance(
        [first, ce.Item("b", 1, prices[2:], seller="B")],
        [ce.Phase(3, demand)],
        substitution=substitution,
    )
    theirs = [[(), (2,), (3,)][k] for k in rng.integers(3, size=3)]

    def chance(product, shown):
        nested = sum(weights[j] for j in shown if j in nest)
        total = 1 + math.sqrt(nested) + sum(weights[j] for j in shown if j not in nest)
        return 0.9 * weights[product] / total / (math.sqrt(nested) if product in nest else 1)

    def best(paths):
        @cache
        def value(past, stock):
            if len(past) == 3:
                return 0.5 * stock[0]
            return max(
                after(path[: len(past) + 1], stock) for path in paths if path[: len(past)] == past
            )

        def after(past, stock):
            offer = past[-1] + theirs[len(past) - 1]
            shown = [j for j in offer if stock[j // 2] or substitution == "static"]
            total = unsold = value(past, stock)
            for j in (j for j in shown if stock[j // 2]):
                left = (stock[0] - (j < 2), stock[1] - (j >= 2))
                total += chance(j, shown) * ((prices[j] - 1) * (j < 2) + value(past, left) - unsold)
            return total

        return value((), (2, 1))

    paths = [
        p
        for p in itertools.product([(), (0,), (1,)], repeat=3)
        if (p[0] != p[1]) + (p[1] != p[2]) < 2
    ]
    reply = baselines.best_response(instance, "A", theirs)
    assert reply.revenue == near(max(best([path]) for path in paths))
    assert ce.expected_outcome(instance, reply.calendar).seller_revenues["A"] == near(reply.revenue)
    dynamic = baselines.best_response(instance, "A", theirs, dynamic=True)
    assert dynamic.revenue == near(best(paths))
    pairs = zip(seats(instance).values(), (dynamic.policy, theirs), strict=True)
    strategies = {seat.name: as_strategy(instance, seat, policy) for seat, policy in pairs}
    contest = Contest(instance, episode_keys(0, 0, 20_000), strategies, enforce_rules=True)
    earned = sum(contest.step(contest.offers()).revenues[:, 0] for _ in range(3))
    assert abs(earned.mean() - dynamic.revenue) < 4 * earned.std() / 20_000**0.5


def busy_street(substitution):
    shop = ce.load_instance(
        f"high_street:sellers=2:items=4:weeks=6:customers=40:substitution={substitution}"
    )
    memory = ce.Memory([0.7, 0.2]) if substitution == "static" else None
    items = [replace(item, cost=1, salvage=0.5, memory=memory) for item in shop.items]
    return replace(shop, items=items).with_rules(max_changes=2)


@pytest.mark.parametrize("substitution", ["static", "dynamic"])
def test_sellers_revenues_add_up_episode_by_episode(substitution):
    pytest.importorskip("pettingzoo")
    instance, rng = busy_street(substitution), np.random.default_rng(0)
    options = {
        "actions": "multi-discrete",
        "enforce_rules": True,
        "truth": ce.misforecast(instance, 0.3, 3),
    }
    both, cartel = ce.parallel_env(instance, **options), ce.CalendarEnv(instance, **options)
    for seed in range(4):
        choices = rng.integers(0, 6, (6, 4))
        calendar = [[5 * k + c - 1 for k, c in enumerate(row) if c] for row in choices.tolist()]
        view = ce.CalendarEnv(instance, seller="B", rivals={"A": calendar}, **options)
        views = gym.make_vec(
            "CalendarEnv-v0", 5, instance=instance, seller="B", rivals={"A": calendar}, **options
        )
        for env in (both, cartel, view, views):
            env.reset(seed=seed)
        for row in choices:
            seen, rewards, *_ = both.step({"A": row[::2], "B": row[1::2]})
            assert sum(rewards.values()) == pytest.approx(cartel.step(row)[1])
            alone, batch = view.step(row[1::2]), views.step(np.tile(row[1::2], (5, 1)))
            assert [alone[1], batch[1][0]] == pytest.approx([rewards["B"]] * 2)
            assert (alone[0] == batch[0][0]).all() and seen["B"] in both.observation_space("B")


@pytest.mark.parametrize("rival_stock", [False, True])
def test_pettingzoo_s_own_tests(rival_stock):
    tests = pytest.importorskip("pettingzoo.test")
    tests.parallel_api_test(ce.parallel_env(case("two_items_static"), rival_stock))
    tests.parallel_seed_test(lambda: ce.parallel_env(case("three_sellers"), rival_stock))
    assert ce.parallel_env("duopoly", rival_stock).observation_space("A").shape == (
        12 + rival_stock,
    )


def test_the_view_passes_the_checkers_with_any_rival():
    own = ce.seller_instance("duopoly", "B")
    for rival in (
        "match",
        calendar_zoo.make_policy("dp", own),
        calendar_zoo.make_policy("random", own),
        lambda seen: 2,
    ):
        check_env(
            ce.CalendarEnv("duopoly", seller="A", rivals={"B": rival}), skip_render_check=True
        )
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    checker.check_env(ce.CalendarEnv("duopoly", seller="A", rivals="undercut"))


def test_match_and_undercut():
    (war,) = calendar_zoo.compete("duopoly:stock=10:weeks=6", "undercut", 2).matches
    assert war.prices[:, 0].tolist() == [120, 100, 85, 70, 55, 55]
    leader = [[2], [4], [], [0], [1], [1]]
    matches = calendar_zoo.compete(
        "duopoly:stock=10:weeks=6", {"lead": leader, "match": "match"}, 2
    ).matches
    assert matches[0].prices[:, 1].tolist() == [120, 85, 55, 120, 120, 100]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d["items"][0].pop("seller"), "every item or on none"),
        (lambda d: d.update(offers={"max_products": 1}), "offers.max_products"),
        (lambda d: d.update(rules={"max_on_promotion": 1}), "max_on_promotion"),
    ],
)
def test_what_ties_sellers_together_is_refused(change, words):
    document = ce.instance_to_dict(ce.load_instance("duopoly"))
    change(document)
    with pytest.raises(ValueError, match=words):
        ce.load_instance(document)


def test_other_refusals():
    for options, words in [
        ({"seller": "C"}, "seller"),
        ({"seller": "A"}, "for the seller 'B'"),
        ({"seller": "A", "rivals": {"B": [[0]] * 12}}, "whole market"),
    ]:
        with pytest.raises(ce.InputError, match=words):
            ce.CalendarEnv("duopoly", **options)
    for large in ("duopoly:stock=2000", "high_street"):
        with pytest.raises(ce.TooLargeError, match="limit"):
            baselines.equilibrium(large, dynamic=True)


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, expected = FOLDER / "calendars_win.json", EXPECTED["calendars_win"]
    (tmp_path / "mine.py").write_text(
        "def bad(observation):\n    print('hello')\n    raise KeyError\n"
    )
    options = [
        "--policies",
        "equilibrium,markov,dp,mine.py:bad",
        "--episodes",
        4000,
        "--report",
        "r.html",
        "--out",
        "r.csv",
    ]
    document = json_of("compete", path, *options)
    assert len(document["results"]) == 18 and "KeyError" in " ".join(document["notes"])
    first = document["results"][0]
    assert (
        first["low"] - 0.1 < expected["calendar_equilibria"][0]["revenues"][0] < first["high"] + 0.1
    )
    assert "<svg" in (tmp_path / "r.html").read_text(encoding="utf-8")
    for name in ("calendars_win", "two_items_static"):
        profile = EXPECTED[name]["profiles"][1]
        ce.save_calendar(case(name), profile["calendar"], "their.csv")
        made = json_of("plan", FOLDER / f"{name}.json", "--seller", "A", "--rivals", "their.csv")
        assert made["revenue"] == near(profile["best_calendar"][0])
    assert (
        "cartel" in invoke("plan", path).stdout
        and "cartel" in invoke("benchmark", path, "--policies", "dp").stdout
    )


@pytest.mark.slow
def test_sellers_whose_customers_remember_settle_within_their_rules():
    street = busy_street("static")
    found = baselines.equilibrium(street)
    assert found.is_equilibrium and not ce.check_rules(street, found.calendar)
    assert ce.expected_outcome(street, found.calendar).seller_revenues == pytest.approx(
        found.revenues
    )


@pytest.mark.slow
def test_a_high_street_settles():
    found = baselines.equilibrium("high_street:sellers=5")
    assert found.exploitability < 5e-4 and found.proved_exploitability < 0.015


@pytest.mark.slow
@pytest.mark.parametrize("rival", ["equilibrium", "B=undercut"])
def test_an_agent_trains_against_rivals_and_competes(rival, tmp_path, monkeypatch):
    pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    shop = "duopoly:stock=20:weeks=4"
    trained = json_of("train", "ppo", shop, "--seller", "A", "--rivals", rival, "--steps", 3000)
    rows = json_of("compete", shop, "--policies", f"agent.zip,{rival.removeprefix('B=')}")[
        "results"
    ]
    assert abs(rows[2]["revenue"] - trained["revenue"]) < 2 * (rows[2]["high"] - rows[2]["low"])


@pytest.mark.slow
def test_the_q_learners_collude():
    command = [sys.executable, ROOT / "examples" / "collusion.py", "30"]
    printed = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    assert "1.4729" in printed and 0.75 < float(printed.split("index ")[1].split()[0]) < 0.95
