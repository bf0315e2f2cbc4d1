"""Items that share resources."""

import json

import gymnasium as gym
import numpy as np
import pytest
from brute_force import BruteForce
from everything import with_resources
from gymnasium.utils.env_checker import check_env
from helpers import CASES, each_action_space, exact_revenue, invoke, json_of, random_calendar

import baselines
import calendar_env as ce
import policies
from calendar_env.scenarios import random_instance
from calendar_zoo import benchmark, make_policy
from calendar_zoo.registry import POLICIES

FOLDER = CASES / "format3"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
PORTED = [
    *("optimized", "fixed-price", "lp-sol", "myopic", "random", "resolve", "bid-price"),
    *("decomposition", "inventory-balancing"),
]


@pytest.mark.parametrize("name", EXPECTED)
def test_the_known_values(name):
    instance, known = ce.load_instance(FOLDER / f"{name}.json"), EXPECTED[name]
    found = {"lp_bound": policies.lp_bound(instance), "dp": make_policy("dp", instance).value}
    if "calendar" in known:
        found["revenue"] = ce.expected_revenue(instance, known["calendar"])
    for key in found.keys() & known.keys():
        assert found[key] == pytest.approx(known[key], rel=1e-6), key


def test_three_legs_is_bronts_example():
    assert make_policy("dp", "three_legs").value == pytest.approx(10_843.22, abs=0.01)


def network(seed):
    rng = np.random.default_rng([seed, 23])
    kind = ["requests", "customer", "independent", "table", "scenarios", "shares", "crowd"][
        seed % 7
    ]
    items, prices = (2, 1) if kind == "crowd" else [(3, 1), (2, 2)][rng.integers(2)]
    substitution, one_price = str(rng.choice(["static", "dynamic"])), bool(rng.integers(2))
    plain = random_instance(kind, items, prices, 3, 2, substitution, one_price, seed)
    return ce.load_instance(with_resources(rng, ce.instance_to_dict(plain)))


def check_network(seed):
    instance = network(seed)
    truth, calendar = BruteForce(instance), random_calendar(instance, seed)
    revenue, optimum = truth.revenue(calendar), truth.optimum()
    assert ce.expected_revenue(instance, calendar) == pytest.approx(revenue)
    sampled = ce.evaluate(instance, calendar, 3000)
    assert abs(sampled.mean - revenue) <= 4.5 * sampled.stderr + 1e-9
    assert policies.lp_bound(instance) == pytest.approx(truth.lp())
    program = make_policy("dp", instance)
    assert program.value == pytest.approx(optimum) == exact_revenue(instance, program)
    best = make_policy("optimized", instance)
    assert best.guarantee is None
    assert 0.98 * truth.best_calendar() <= ce.expected_revenue(instance, best) <= optimum + 1e-6
    if seed % 7 == 0:
        bound = make_policy("lagrangian", instance).upper_bound
        assert bound is None or optimum - 1e-9 <= bound <= policies.lp_bound(instance)


@pytest.mark.parametrize("seed", range(21))
def test_against_brute_force(seed):
    check_network(seed)


@pytest.mark.parametrize("source", ["hub_and_spoke:periods=60", "three_legs"])
def test_each_policy_works_or_says_why_not(source):
    results = benchmark(source, [*POLICIES], 100)
    rows = {row.policy: row for row in results.rows}
    assert not [row.failed for row in results.rows if row.failed]
    best = results.instances[0].dp or results.instances[0].network_bound
    assert all(rows[name].revenue <= best + 4 * rows[name].stderr for name in PORTED)
    assert all(
        rows[name].revenue > 0.9 * best for name in ("optimized", "resolve", "decomposition")
    )
    assert all(rows[name].revenue > rows["random"].revenue for name in ("lp-sol", "bid-price"))
    assert all(row.guarantee is None for row in results.rows)
    assert all("network" in rows[name].skipped for name in ("alg2", "rst17", "rollout", "learning"))
    assert rows["optimized"].revenue > rows["lp-sol"].revenue


def test_mean_field_is_near_the_hotels_optimum():
    instance = ce.load_instance(FOLDER / "hotel_four_nights.json")
    best, near = (
        ce.evaluate(instance, make_policy(n, instance), 5000) for n in ("dp", "mean-field")
    )
    assert (best.revenues - near.revenues).mean() < 0.005 * EXPECTED["hotel_four_nights"]["dp"]
    summary = benchmark(instance, "myopic", 10).instances[0]
    assert summary.dp <= summary.network_bound < summary.lp_bound


def test_one_resource_for_each_item_is_the_plain_instance():
    plain = random_instance("customer", 3, 2, 12, 2, "dynamic")
    document = ce.instance_to_dict(plain)
    document["resources"] = [
        {"name": i["name"], "stock": i.pop("stock")} for i in document["items"]
    ]
    for item in document["items"]:
        item["uses"] = {item["name"]: 1}
    same, calendar = ce.load_instance(document), random_calendar(plain, 0)
    np.testing.assert_allclose(
        *(ce.evaluate(each, calendar, 50).revenues for each in (plain, same))
    )
    assert make_policy("dp", same).value == pytest.approx(make_policy("dp", plain).value)


@each_action_space
@pytest.mark.parametrize("observation", ["stock", "history"])
def test_the_envs_go_by_resource(actions, observation):
    instance = ce.load_instance(FOLDER / "small_b.json").with_rules(max_changes=2)
    truth = [instance, ce.misforecast(instance, 0.05, 3)[0]]
    settings = {"instance": instance, "actions": actions, "observation": observation}
    settings |= {"truth": truth, "hold": 2, "enforce_rules": True}
    single = gym.make("CalendarEnv-v0", render_mode="ansi", **settings).unwrapped
    check_env(single, skip_render_check=True)
    vector = gym.make_vec("CalendarEnv-v0", 2, **settings)
    single.reset(seed=3), vector.reset(seed=3)
    for _ in range(3):
        chosen = vector.action_space.sample()
        seen, reward, *_, info = vector.step(chosen)
        alone = single.step(chosen[0])
        assert (alone[0] == seen[0]).all() and alone[1] == pytest.approx(reward[0])
        assert (alone[4]["stock"] == info["stock"][0]).all()
    assert [line.split()[0] for line in single.render().splitlines()[1:5]] == ["a", "b", "c", "own"]


def test_masks_close_an_item_whose_resources_fall_short():
    env = ce.CalendarEnv(FOLDER / "small_b.json", "multi-discrete")
    env.reset(seed=0, options={"stock": [2, 1, 1, 1]})  # a pair takes two of the second
    assert env.action_masks().tolist() == [True] * 8 + [False]


def test_plans_and_agents(tmp_path):
    path = FOLDER / "small_e.json"
    plan = json_of("plan", path, *(f"--out={tmp_path}/plan.{e}" for e in ("xlsx", "png", "json")))
    assert [each["name"] for each in plan["resources"]] == ["a", "b", "c"]
    for saved in ("plan.xlsx", "plan.json"):
        calendar = ce.load_calendar(path, tmp_path / saved)
        assert BruteForce(ce.load_instance(path)).revenue(calendar) == pytest.approx(
            plan["revenue"]
        )
    assert "Resources" in invoke("plan", "hub_and_spoke:periods=40").stdout
    trained = baselines.train("maskable-ppo", path, 3000, observation="history")
    assert 0.5 * EXPECTED["small_e"]["dp"] < trained.revenue < EXPECTED["small_e"]["dp"]


AIRLINE = """# periods
2

# legs
2
1 0 3
0 2 1
# itineraries
3
1 0 0 10.0
1 2 0 25.0
1 2 1 100.0
0\t[ 1 0 0 ]\t0.5\t[ 1 2 0 ]\t0.25\t[ 1 2 1 ]\t0.0\t
1\t[ 1 0 0 ]\t0.1\t[ 1 2 0 ]\t0.2\t[ 1 2 1 ]\t0.3\t
"""


def test_an_airline_text_file_is_read_as_it_is(tmp_path):
    (path := tmp_path / "rm_2_2_1.0_4.0.txt").write_text(AIRLINE)
    instance = ce.load_instance(path)
    assert dict(instance.items[1].uses) == {"1-0": 1, "0-2": 1}
    assert policies.lp_bound(instance) == pytest.approx(0.6 * 10 + 0.45 * 25 + 0.3 * 100)
    for end in range(len("# periods\n2"), len(AIRLINE) - len(".3\t\n")):
        path.write_text(AIRLINE[:end])
        with pytest.raises(ce.InputError, match=r"cut short|needs \d+ numbers"):
            ce.load_instance(path)


@pytest.mark.parametrize(
    ("item", "phase", "message"),
    [
        ({"uses": {"seat": 1}}, {}, r"items\[0\].uses: there is no resource 'seat'; .*seats"),
        ({"stock": 2}, {}, r"resources\[0\]: no item uses 'seats'"),
        ({"uses": {"seats": 1}, "stock": 2}, {}, r"items\[0\]: uses: .* no stock"),
        ({"uses": {"seats": 0}}, {}, r"items\[0\].uses: seats: must be a number above 0"),
        ({"uses": {"seats": 1}}, {"probabilities": [0.6, 0.6]}, "chances sum to 1.2"),
    ],
)
def test_bad_networks_are_named(item, phase, message):
    phases = [{"periods": 2, "demand": "requests", "probabilities": [0.1, 0.2]} | phase]
    resources, items = [{"name": "seats", "stock": 3}], [{"prices": [5, 3]} | item]
    with pytest.raises(ce.InputError, match=message):
        ce.load_instance({"resources": resources, "items": items, "phases": phases})


def test_the_order_of_an_item_s_uses_means_nothing():
    one, other = (
        ce.Item("trip", None, [9], uses=uses) for uses in ({"a": 1, "b": 2}, {"b": 2, "a": 1})
    )
    assert one == other
