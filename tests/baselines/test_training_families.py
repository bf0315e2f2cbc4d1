"""Training on families, on several seeds and with continuous prices."""

import dataclasses
import json

import gymnasium as gym
import pytest
from helpers import invoke, json_of
from scipy import stats

import baselines
import calendar_env as ce
from calendar_zoo import Seeds, benchmark, load_results, train_seeds

pytestmark = pytest.mark.slow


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


@pytest.fixture
def rl():
    pytest.importorskip("stable_baselines3")


def test_seeds_of_a_family_are_one_row(rl, tmp_path):
    out, options = tmp_path / "agent.zip", ["--steps", 1000, "--seeds"]
    first = json_of("train", "a2c", STOCKS, "--out", out, *options, 2)
    assert len(first["seeds"][0]["seen"]) == 4 and len(first["seeds"][0]["unseen"]) == 10
    files = [tmp_path / "agent" / f"seed-{k}.zip" for k in range(3)]
    drawn = files[0].with_suffix(".curve.png").stat().st_mtime_ns
    more = train_seeds("a2c", STOCKS, 3, out, steps=1000)
    assert list(more.scores[:2]) == first["seeds"]
    assert files[0].with_suffix(".curve.png").stat().st_mtime_ns == drawn
    assert "another steps" in invoke("train", "a2c", STOCKS, "--out", out, "--seeds", 2).stderr

    results = benchmark([STOCKS, "markdown:stock=111"], {"a2c": out, "same": more}, 300)
    apart = benchmark("markdown:stock=111", files, 300)
    row = results.rows[-2]
    assert row.seed_revenues == pytest.approx([each.revenue for each in apart.rows])
    assert row.stderr >= stats.sem(row.seed_revenues) and row.margin > 2 * row.stderr
    assert [each.seen for each in results.rows] == [True] * 8 + [False] * 2
    assert apart.instances[0].winner is None and results.instances[0].winner is None
    results.save(tmp_path / "results.json"), results.save(tmp_path / "report.html")
    assert load_results(tmp_path / "results.json") == dataclasses.replace(results)
    page = (tmp_path / "report.html").read_text()
    assert all(words in page for words in ("never saw", "Interquartile", "Performance profile"))
    assert benchmark("markdown", [Seeds([files[0], "dp"])], 10).rows[0].failed


@pytest.mark.parametrize(
    ("algorithm", "family", "options"),
    [
        ("sac", RULED, {"enforce_rules": True, "hold": 2, "forecast_error": 0.2}),
        (
            "a2c",
            FAMILIES["network"][0],
            {"start_from": baselines.Myopic, "actions": "multi-binary"},
        ),
    ],
)
def test_families_meet_the_other_features(rl, tmp_path, algorithm, family, options):
    out = tmp_path / "agent.zip"
    run = baselines.train(algorithm, family[:2], 2500, out=out, unseen=family[2:], **options)
    error = options.get("forecast_error")
    row = benchmark(family[2], [out], 2000, forecast_error=error, sampled=True).rows[0]
    assert abs(row.revenue - run.unseen[0].revenue) <= 4 * (row.stderr + run.unseen[0].stderr)
    assert not row.breaks_rules and json.dumps(run.policy.record)


def test_sac_is_played_as_stable_baselines_plays_it(rl, tmp_path):
    from stable_baselines3 import SAC

    from baselines.rl.agent import as_policy
    from baselines.rl.learner import Learner
    from baselines.rl.settings import make_record

    instance = ce.load_instance("markdown")
    record = make_record("sac", instance, 2200, 0, "stock", "auto", {}) | {"planner_help": None}
    learner = Learner([instance], record)
    learner.learn(lambda: None)
    ours = ce.evaluate(instance, as_policy(instance, learner.networks()[0]), 200)
    assert (ours.revenues == ce.evaluate(instance, learner.model, 200).revenues).mean() > 0.98
    env = ce.ContinuousPrices(gym.make("CalendarEnv-v0", instance=instance))
    model = SAC("MlpPolicy", env, buffer_size=100, seed=0).learn(20)
    seen, total = env.reset(seed=4)[0], 0
    for _ in range(12):
        seen, revenue, *_ = env.step(model.predict(seen, deterministic=True)[0])
        total += revenue
    model.save(tmp_path / "sac.zip")
    rows = benchmark(instance, [model, f"sb3:{tmp_path / 'sac.zip'}"], 1, 4).rows
    assert [row.revenue for row in rows] == pytest.approx([total] * 2)


def test_seeds_train_the_same_on_a_cluster(rl, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    here = train_seeds("a2c", "two_prices", 2, tmp_path / "here", steps=500)
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        there = train_seeds(
            "a2c",
            "two_prices",
            2,
            tmp_path / "there",
            scheduler=cluster.scheduler_address,
            steps=500,
        )
    assert there.scores == here.scores
    for name in ("seed-0.zip", "seed-1.zip"):
        assert (tmp_path / "there" / name).read_bytes() == (tmp_path / "here" / name).read_bytes()
