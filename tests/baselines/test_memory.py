"""Customers who remember prices, and customers who wait."""

import copy
import json
import pickle
import shutil
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import CASES, invoke, json_of, slow
from scipy import stats
from waiting_by_hand import best_value, every_path

import baselines
import calendar_env as ce
import calendar_zoo
import policies
from calendar_env.market.remembering import PriceMemoryMarket
from calendar_env.spaces.actions import trimmed_offers
from calendar_env.support.streams import episode_keys
from calendar_zoo import make_policy

FOLDER = CASES / "format4" / "memory"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
TINY = [name for name, values in EXPECTED.items() if "calendars" in values]
MEMORY = ce.Memory([0.9, 0.4], loss_aversion=1.5, before=[7.5])


def case(name):
    return ce.load_instance(FOLDER / f"{name}.json")


def near(value):
    return pytest.approx(value, abs=1e-6)


def simulation_agrees(instance, policy, value, **options):
    result = ce.evaluate(instance, policy, 20_000, seed=3, **options)
    return abs(result.mean - value) <= 4 * result.stderr + 1e-9


@pytest.mark.parametrize("name", TINY)
def test_the_tiny_cases(name):
    instance, expected = case(name), EXPECTED[name]
    for entry in expected["calendars"]:
        assert ce.expected_revenue(instance, entry["calendar"]) == near(entry["value"])
        assert simulation_agrees(instance, entry["calendar"], entry["value"])
    best = ce.expected_revenue(instance, policies.Optimized(instance))
    assert (
        best == near(expected["best_calendar_value"])
        and best <= policies.upper_bound(instance) + 1e-9
    )
    if "dynamic_value" in expected:
        program = baselines.DynamicProgram(instance)
        assert program.value == near(expected["dynamic_value"]) and program.exact
        assert simulation_agrees(instance, program, program.value)
    if "lagrangian_bound" in expected:
        assert policies.upper_bound(instance) == near(expected["lagrangian_bound"])
    if "no_commitment_value" in expected:
        assert baselines.no_commitment_value(instance) == near(expected["no_commitment_value"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["year_memory", "year_patient"])
def test_a_year(name):
    instance, expected = case(name), EXPECTED[name]
    assert (
        ce.expected_revenue(instance, policies.Optimized(instance)) > 0.999 * expected["best_known"]
    )
    assert baselines.DynamicProgram(instance).value == pytest.approx(expected["dynamic_value"])
    assert policies.upper_bound(instance) == pytest.approx(expected["lagrangian_bound"], abs=0.01)


@pytest.mark.slow
def test_the_coats_once_customers_have_adapted():
    results = calendar_zoo.benchmark(case("coats_waiting"), "optimized,dp", 20_000)
    calendar, program = results.rows
    assert calendar.revenue >= 10_626 and program.revenue == pytest.approx(10_417, rel=0.005)
    assert program.blind and program.customer_regret < 0.01 and results.instances[0].dp is None


def drawn(seed):
    rng = np.random.default_rng(seed)
    rules = [{"max_changes": 1}, {"markdown_only": True}, {"min_run": 2}][seed % 3]
    item = ce.Item(
        "a", int(rng.integers(1, 6)), [9, 6], cost=rng.uniform(0, 2), salvage=rng.random()
    )
    if seed % 2:
        item = replace(item, memory=ce.Memory(rng.uniform(-0.5, 1.5, 2).tolist(), 1.7, [7]))
        demands = [
            ce.DistributionDemand([*map(stats.poisson, rng.uniform(0.3, 2, 2))]) for _ in "ab"
        ]
    else:
        demands = [
            ce.WaitingDemand(
                [ce.WaitingSegment(rng.random(), v, 0, int(rng.integers(3))) for v in (10, 7, 6)]
            )
            for _ in "ab"
        ]
    return ce.Instance([item], [ce.Phase(2, demand) for demand in demands]).with_rules(**rules)


@pytest.mark.parametrize("seed", range(6))
def test_against_brute_force_with_rules_and_money(seed):
    instance = drawn(seed)
    calendars = {
        path: [[] if price is None else [(9, 6).index(price)] for price in path]
        for path in every_path(instance, 0)
    }
    lawful = [path for path in calendars if not ce.check_rules(instance, calendars[path])]
    values = [best_value(instance, 0, [path]) for path in lawful]
    assert [ce.expected_revenue(instance, calendars[path]) for path in lawful] == near(values)
    assert ce.expected_revenue(instance, policies.Optimized(instance)) == near(max(values))
    steady = max(v for v, path in zip(values, lawful, strict=True) if len(set(path)) == 1)
    assert ce.expected_revenue(instance, baselines.FixedPrice(instance)) == near(steady)
    ruled = make_policy("dp", instance, enforce_rules=True)
    assert ruled.value == near(best_value(instance, 0, lawful))
    assert simulation_agrees(instance, ruled, ruled.value, enforce_rules=True)
    assert (
        ruled.value
        <= make_policy("dp", instance).value + 1e-9
        <= policies.upper_bound(instance) + 2e-9
    )


DEMANDS = {
    "crowd": lambda: ce.CrowdDemand(
        [ce.Segment(6, [0.5, 1, 0.3, 0.8], nests=[ce.Nest([0, 1], 0.6)])], own_spread=0.3
    ),
    "independent": lambda: ce.IndependentDemand([0.4, 0.9, 0.3, 0.7]),
    "scenarios": lambda: ce.ScenarioDemand([[0.5, 1, 1, 2], [1, 2.5, 0, 1.5]]),
    "distributions": lambda: ce.DistributionDemand(
        [stats.nbinom(2, 0.6), stats.gamma(2), stats.binom(3, 0.3), stats.poisson(2)]
    ),
}


def shop(kind, memory=MEMORY):
    items = [ce.Item("a", 4, [9, 6], cost=1, memory=memory), ce.Item("b", 3, [8, 5], memory=memory)]
    return ce.Instance(items, [ce.Phase(4, DEMANDS[kind]())])


@pytest.mark.parametrize("kind", DEMANDS)
def test_each_kind_of_demand(kind):
    instance, calendar = shop(kind), [[1, 2], [0, 3], [3], [1, 3]]
    assert simulation_agrees(instance, calendar, ce.expected_revenue(instance, calendar))
    program = baselines.DynamicProgram(instance)
    result = ce.evaluate(instance, program, 20_000)
    assert abs(result.mean - program.value) < 4 * result.stderr + program.error
    assert program.value <= policies.upper_bound(instance)
    quick, by_rule = (PriceMemoryMarket(instance, episode_keys(0, 0, 30)) for _ in range(2))
    by_rule._forms = [None]  # noqa: SLF001
    for wanted in np.random.default_rng(0).random((4, 30, 4)) < 0.6:
        step = trimmed_offers(instance, wanted), np.arange(30)
        assert quick.step(*step).ledger == pytest.approx(by_rule.step(*step).ledger)


def test_no_lags_and_no_patience_give_the_plain_values():
    calendar = [[0]] * 5 + [[2]] * 7
    plain, impatient = ce.load_instance("markdown"), ce.load_instance("strategic_coats:patience=0")
    no_lags = replace(plain, items=[replace(plain.items[0], memory=ce.Memory([0, 0]))])
    for instance in (impatient, no_lags, ce.without_memory("strategic_coats")):
        assert ce.expected_revenue(instance, calendar) == near(ce.expected_revenue(plain, calendar))
        assert make_policy("dp", instance).value == near(make_policy("dp", plain).value)
    assert policies.upper_bound(impatient) == pytest.approx(policies.lp_bound(plain))


@pytest.mark.parametrize("name", ["memory_loss_averse", "patient_scarce"])
def test_every_other_policy_is_blind_and_has_no_guarantee(name):
    instance = case(name)
    names = [name for name in calendar_zoo.policy_names() if name not in ("alg3", "der3", "replan")]
    results = calendar_zoo.benchmark(instance, names, 100)
    scored = [row for row in results.rows if not row.skipped]
    assert len(scored) > 18 and not any(row.failed or row.guarantee for row in scored)
    assert {row.policy for row in scored if not row.blind} == {"optimized", "fixed-price", "dp"}
    assert results.instances[0].lp_bound == near(EXPECTED[name]["lagrangian_bound"])
    with pytest.raises(ce.NotApplicableError, match="upper_bound"):
        policies.lp_bound(instance)
    assert make_policy("alg2", shop("independent")).guarantee is None
    assert make_policy("alg2", shop("independent", None)).guarantee == 0.5


@pytest.mark.parametrize("observation", ["stock", *slow("history", "forecast")])
@pytest.mark.parametrize(
    "name", ["pantry:weeks=8:stock=100", "patient_coats", "strategic_coats:weeks=4:stock=40"]
)
def test_the_envs_play_what_evaluate_does(name, observation):
    instance = ce.load_instance(name).with_rules(max_changes=2)
    policy, truth = (
        make_policy("dp", instance, enforce_rules=True),
        ce.misforecast(instance, 0.3, 2),
    )
    options = {
        "instance": instance,
        "truth": truth,
        "expected": policy,
        "enforce_rules": True,
        "observation": observation,
    }
    env, envs = (
        gym.make("CalendarEnv-v0", **options).unwrapped,
        gym.make_vec("CalendarEnv-v0", 3, **options),
    )
    seen, all_seen, total = env.reset(seed=5)[0], envs.reset(seed=5)[0], 0
    for _ in range(instance.periods):
        assert (seen == all_seen[0]).all() and seen in env.observation_space
        env = pickle.loads(pickle.dumps(env))
        seen, reward, *_ = env.step(action := policy.act(seen))
        all_seen, total = envs.step(np.full(3, action))[0], total + reward
    assert total == near(ce.evaluate(instance, policy, 1, 5, truth, True).mean)


def test_observations_show_the_remembered_prices():
    env = gym.make("CalendarEnv-v0", instance="pantry:stock=100..300", hold=2).unwrapped
    check_env(env, skip_render_check=True)
    assert env.reset(seed=0)[0][1:3].tolist() == [1, 1]
    assert env.step(3)[0][1:3] == pytest.approx([0.8, 0.8])
    env = gym.make("CalendarEnv-v0", instance="patient_coats").unwrapped
    env.reset(seed=0)
    assert [env.step(action)[0] for action in (5, 1)][-1][1:4] == pytest.approx(
        [1, 55 / 120, 55 / 120]
    )


def test_a_policy_made_without_memory_reads_the_real_observations():
    instance = case("memory_dip")
    seen = gym.make("CalendarEnv-v0", instance=instance).reset(seed=0)[0]
    policy = baselines.DynamicProgram(ce.without_memory(instance))
    assert policy.act(seen) == policy.act([1, 1]) and len(seen) == 4


def test_a_broken_promise_earns_nothing():
    instance = case("strategic_commitment_wins")
    with pytest.raises(ce.InputError, match="expected"):
        gym.make("CalendarEnv-v0", instance=instance)

    def marks_down(observation):
        return 1 if observation[-1] == 1 else 3

    result = ce.evaluate(instance, marks_down, 3000)
    assert abs(result.mean - 29.07940738) < 4 * result.stderr and result.customer_regret < 0.01


def test_a_second_equilibrium_is_reported():
    instance = case("strategic_three_equilibria")
    (row,) = calendar_zoo.benchmark(instance, {"skim": [[0], [1]]}, 100).rows
    assert (row.revenue, row.other_equilibrium) == (near(15.962695), near(35.27389144))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d["items"][0]["memory"].update(lags=[0.1] * 20), "limit is 20,000"),
        (lambda d: d["items"][0].update(prices=[6, 0]), "above 0"),
        (lambda d: d.update(substitution="dynamic"), "dynamic substitution"),
        (lambda d: d.update(offers={"one_price_per_item": False}), "one_price_per_item"),
        (
            lambda d: d.update(phases=[{"periods": 3, "demand": "shares", "segments": []}]),
            "another kind",
        ),
        (lambda d: d["items"][0]["memory"].update(lag=[1]), "did you mean 'lags'"),
    ],
)
def test_what_cannot_be_right_is_refused(change, words):
    document = copy.deepcopy(ce.instance_to_dict(case("memory_rivals")))
    change(document)
    with pytest.raises(ValueError, match=words):
        ce.load_instance(document)
    with pytest.raises(ValueError, match="limit is 20,000"):
        ce.load_instance("patient_coats:patience=40")


@pytest.mark.parametrize("name", ["memory_loss_averse", "strategic_four_periods"])
def test_commands_and_files(name, tmp_path):
    path = shutil.copy(FOLDER / f"{name}.json", tmp_path)
    ce.save_instance(case(name), tmp_path / "copy.toml")
    assert ce.load_instance(tmp_path / "copy.toml") == case(name)
    assert json_of("plan", path)["revenue"] == near(EXPECTED[name]["best_calendar_value"])
    for command in (["plan"], ["benchmark", "--report", tmp_path / "report.html"]):
        printed = invoke(command[0], path, *command[1:]).stdout
        assert "upper bound" in printed and "LP bound" not in printed
    assert invoke("collect", path, "--episodes", 5, "--out", tmp_path / "data.npz").exit_code == 0
    for command in (
        ["play", "--html", tmp_path / "game.html"],
        ["show", "--out", tmp_path / "map.png"],
        ["play"],
    ):
        assert "earlier prices" in invoke(command[0], path, *command[1:]).stderr


def test_a_review_remembers_what_was_played():
    instance, calendar = case("memory_dip").with_stock(1000), [[1], [0], [1], [0]]
    rest = calendar_zoo.plan(instance, from_period=3, so_far=calendar[:2]).instance
    means = EXPECTED["memory_dip"]["calendars"][0]["mean_demand"][0]
    assert ce.expected_revenue(rest, calendar[2:]) == near(7 * means[2] + 10 * means[3])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["memory_dip", "strategic_four_periods"])
def test_training(name, tmp_path):
    pytest.importorskip("stable_baselines3")
    training = baselines.train("ppo", case(name), 3000, out=tmp_path / "agent.zip")
    again = ce.evaluate(
        case(name), baselines.load_agent(case(name), tmp_path / "agent.zip"), 20_000
    )
    assert abs(again.mean - training.revenue) < 4 * (again.stderr + training.stderr)


@pytest.mark.parametrize("rivals", [False, True])
def test_lags_are_fitted(rivals):
    pandas, fit = pytest.importorskip("pandas"), pytest.importorskip("calendar_env.fit")
    rng, tables = np.random.default_rng(0), []
    for name in "ab":
        logs = np.log(rng.choice([10, 10, 10, 8, 7], 130))
        x = 0.8 * (np.roll(logs, 1) - logs) + 0.4 * (np.roll(logs, 2) - logs)
        units = rng.poisson(400 * np.exp(x - 2.5 * (logs - np.log(10))))
        dates = pandas.date_range("2022-01-02", periods=130, freq="7D")
        tables.append(
            pandas.DataFrame(
                {
                    "date": dates,
                    "item": name,
                    "price": np.exp(logs).round(),
                    "units": units,
                    "cost": 4,
                }
            )
        )
    sales = fit.read_sales(pandas.concat(tables), by=["item"], cost="cost")
    options = {"model": "elasticity", "rivals": rivals, "weeks": 12}
    first = fit.fit_sales(sales, memory=2, **options).series[0]
    assert first.item.memory.lags == pytest.approx([0.8, 0.4], abs=0.08)
    assert first.elasticity == pytest.approx(-2.5, abs=0.3) and first.holdout_mdape < 10
    assert first.item.past_units == tuple(tables[0]["units"][-52:-40])
    made = calendar_zoo.plan(first.instance, effort=0.1)
    assert made.gain_range[0] < made.gain < made.gain_range[1]
    warned = " ".join(fit.fit_sales(sales, **options).series[0].warnings)
    assert "--memory 3" in warned and "next period's sales by -1" in warned
