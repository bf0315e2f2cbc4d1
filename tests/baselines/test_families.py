"""Families, several seeds, stated expectations and continuous prices."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import invoke, json_of
from scipy import stats

import baselines
import calendar_env as ce
from calendar_zoo import benchmark, make_policy
from calendar_zoo.benchmarks.aggregates import bootstrap_margin, interquartile_mean, profile
from calendar_zoo.benchmarks.pairing import estimate, interval, margin_of
from calendar_zoo.benchmarks.seeds import as_one

STOCKS = "markdown:stock=40..300:members=4"
RULED = [
    ce.scenarios.store(3, 3, 6, 30, "crowd", seed=seed).with_rules(markdown_only=True)
    for seed in range(3)
]
FAMILIES = {
    "stocks": (STOCKS, {"truth": lambda member: ce.misforecast(member, 0.3, 3)}),
    "rules": (RULED, {"enforce_rules": True, "hold": 2, "actions": "multi-discrete"}),
    "network": ([f"hotel:nights=2:rooms=3:longest_stay=2:seed={k}" for k in range(3)], {}),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_each_copy_plays_the_member_that_a_single_env_would(name):
    family, options = FAMILIES[name]
    options = options | {"observation": "forecast", "masks": True}
    envs, members = ce.CalendarVectorEnv(6, family, **options), ce.load_members(family)
    seen, info = envs.reset(seed=3)
    assert len(set(info["member"])) > 1
    assert envs.get_attr("instance") == tuple(members[k] for k in info["member"])
    singles = [ce.CalendarEnv(family, **options) for _ in range(6)]
    alone = [ce.CalendarEnv(members[k], **options) for k in info["member"]]
    for group in (singles, alone):
        assert np.array_equal([env.reset(seed=3 + k)[0] for k, env in enumerate(group)], seen)
    envs.action_space.seed(0)
    for _ in range(0, members[0].periods, envs.hold):
        actions = envs.action_space.sample()
        seen, rewards, *_, info = envs.step(actions)
        assert seen in envs.observation_space
        assert np.array_equal(info["action_mask"], envs.call("action_masks"))
        for group in (singles, alone):
            for k, env in enumerate(group):
                own, reward, *_, told = env.step(actions[k])
                assert np.array_equal(own, seen[k]) and reward == pytest.approx(rewards[k])
                assert np.array_equal(told["action_mask"], info["action_mask"][k])


def test_the_forecast_is_demand_against_stock():
    phases = [
        ce.Phase(2, ce.IndependentDemand([0.1, 0.4])),
        ce.Phase(3, ce.IndependentDemand([0.2, 0.9])),
    ]
    shop = ce.Instance([ce.Item("tea", 2, [10, 6], cost=2)], phases)
    env = ce.CalendarEnv(shop, observation="forecast")
    expected = [1, 1, 0.5, 0.8 / 2.8, 3.5 / 5.5, 0.5 / 2.5, 2 / 4, 1]
    assert env.reset(seed=0)[0] == pytest.approx(expected)
    assert env.step(0)[0][3:] == pytest.approx([0.7 / 2.7, 3.1 / 5.1, 0.4 / 2.4, 1.6 / 3.6, 0.8])
    assert make_policy("dp", shop).act(np.array(expected)) == make_policy("dp", shop).act([1, 1])


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (["markdown", "markdown:weeks=9"], "the count of periods is 9, and in markdown it is 12"),
        (["markdown", "two_prices"], r"items\[0\].prices is 2"),
        (["markdown", "store"], "the count of items is 20"),
        (["markdown", "markdown_season"], "its rules add"),
        ("markdown:stock=9..3", "from low to high"),
        ([], "the count of members"),
    ],
)
def test_members_that_do_not_match_are_named(family, message):
    with pytest.raises(ce.InputError, match=message):
        gym.make("CalendarEnv-v0", instance=family, enforce_rules=True)


def test_ranges_and_folders(tmp_path):
    members = ce.load_members("markdown:stock=40..300")
    stocks = np.array([each.stock[0] for each in members])
    assert len(members) == 48 and stocks.min() < 46 and stocks.max() > 294
    assert members == ce.load_members("markdown:stock=40..300")
    assert members != ce.load_members("markdown:stock=40..300:draw=1")
    assert len(ce.load_members("parallel_flights:load=1..2:members=5")) == 5
    with pytest.raises(ce.InputError, match="gives a family"):
        ce.load_instance(STOCKS)
    for number, member in enumerate(members[:3]):
        ce.save_instance(member, tmp_path / f"{number}.toml")
    assert ce.load_members(tmp_path) == members[:3]
    assert len(benchmark(tmp_path, "alg5").instances) == 3


def test_a_stated_env_is_the_one_that_is_scored():
    def reacts(observation, action_masks):
        return [2 if observation[1] > 0.45 else 4]

    options = {"observation": "history", "actions": "multi-discrete", "hold": 3}
    env, totals = ce.CalendarEnv("markdown", **options), np.zeros(20)
    for episode in range(20):
        seen = env.reset(seed=None if episode else 5)[0]
        for _ in range(4):
            seen, revenue, *_ = env.step(reacts(seen, None))
            totals[episode] += revenue

    @ce.expects(**options)
    class Reacts:
        def act(self, observation):
            return reacts(observation, None)

    @ce.expects(**options, batched=True)
    def together(observations):
        return np.where(observations[:, 1:2] > 0.45, 2, 4)

    assert ce.evaluate("markdown", together, 20, 5).revenues == pytest.approx(totals)
    entries = [ce.expects(**options)(reacts), Reacts, ce.expects(**options)(Reacts().act), together]
    rows = benchmark("markdown", entries, 20, 5).rows
    assert [row.revenue for row in rows] == pytest.approx([totals.mean()] * 4)


def test_a_price_is_a_draw_between_the_nearest_rungs():
    envs = ce.VectorContinuousPrices(gym.make_vec("CalendarEnv-v0", 4000, instance="markdown"))
    envs.reset(seed=0)
    offers = envs.step(np.full((4000, 1), 94.0))[4]["offer"].mean(axis=0)
    assert offers == pytest.approx([0, 0.6, 0.4, 0, 0], abs=0.03) and not offers[[0, 3, 4]].any()
    assert envs.step(np.full((4000, 1), 1e9))[4]["offer"][:, 0].all()
    env = ce.ContinuousPrices(gym.make("CalendarEnv-v0", instance="markdown"))
    env.reset(seed=2)
    earned = sum(env.step([94])[1] for _ in range(12))
    steady = ce.expects(actions="continuous")(lambda observation: [94])
    assert ce.evaluate("markdown", steady, 1, 2).mean == pytest.approx(earned)
    env.reset()
    with pytest.raises(ce.InputError, match="needs a price for each"):
        env.step([np.nan])


@pytest.mark.slow
def test_a_python_file_names_an_instance(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "shop.py").write_text(
        "import calendar_env as ce\n"
        "class Pairs(ce.Demand):\n"
        "    def outcomes(self, offer): return ce.Outcomes([1.0], [2.0 * offer])\n"
        "def make(stock=5): return ce.Instance([ce.Item('a', stock, [3])], [ce.Phase(4, "
        "Pairs())])\n"
        "def broken(): return 1 / 0\n"
        "instance = make()\n"
    )
    assert json_of("plan", "shop.py")["revenue"] == pytest.approx(15)
    found = json_of("benchmark", "shop.py:make:stock=99", "--policies", "dp", "--workers", 2)
    assert found["results"][0]["revenue"] == pytest.approx(24)
    assert "shop.py, line 5" in invoke("plan", "shop.py:broken").stderr
    assert "did you mean 'make'" in invoke("plan", "shop.py:mak").stderr


def simulated_method(rng, seeds, common):
    """Agents whose true mean is 100, scored on the same 200 customers."""
    outcomes = []
    for skill in rng.normal(100, 2, seeds):
        revenues = skill + common + rng.normal(0, 3, 200)
        outcomes.append({"revenue": revenues.mean(), "group_sums": revenues, "breaks": None})
    return estimate(as_one(outcomes, 200), 200)


@pytest.mark.parametrize("seeds", [3, 5])
def test_the_interval_over_seeds_covers_and_equal_methods_rarely_win(seeds):
    rng, covered, won = np.random.default_rng(0), [], []
    for _ in range(1500):
        common = rng.normal(0, 5, 200)
        first, second = (simulated_method(rng, seeds, common) for _ in range(2))
        covered.append(abs(first.revenue - 100) <= margin_of(first.error_parts))
        found = interval(first, second, 0)
        won.append(found["low"] > 0 or found["high"] < 0)
    assert 0.925 < np.mean(covered) < 0.975 and np.mean(won) < 0.065


@pytest.mark.parametrize("shared", [0, 1])
def test_the_interquartile_mean_and_its_interval(shared):
    rng, levels = np.random.default_rng(1), np.linspace(0.9, 1, 8)

    def table(seeds):
        return levels + rng.normal(0, 0.02, (seeds, 8)) + shared * rng.normal(0, 0.02, (seeds, 1))

    truth, tables = interquartile_mean(table(100_000)), [table(5) for _ in range(200)]
    assert interquartile_mean(tables[0]) == pytest.approx(stats.trim_mean(tables[0], 0.25, None))
    assert (
        np.mean([abs(interquartile_mean(t) - truth) <= bootstrap_margin(t) for t in tables]) > 0.91
    )
    assert profile(np.array([[1, 2], [3, 4]]), np.array([0, 2, 4.5])).tolist() == [1, 0.75, 0]


def test_runs_share_no_customers():
    def keys(seed):
        envs = ce.CalendarVectorEnv(64, "markdown")
        envs.reset(seed=seed)
        return set(envs.keys.tolist())

    assert len(keys(0) & keys(1)) == 63
    first, second = (keys(baselines.training_seed(seed)) for seed in (0, 1))
    assert not first & second and not (first | second) & keys(0)


@pytest.fixture
def rl():
    pytest.importorskip("stable_baselines3")
