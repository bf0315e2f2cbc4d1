"""Scaling studies, maps of policies, and offline data."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import CASES, invoke
from scipy import stats

import calendar_env as ce
import policies
from calendar_zoo import benchmark, collect, load_results, make_policy, policy_maps
from calendar_zoo.benchmarks import scaling, tables


def test_regret_against_scale(tmp_path):
    names = {"a_&%{1}": "alg1", "[dp]": "dp"}
    results = benchmark("two_prices", names, scale=[1, 4, 16, 64])
    calendar, best = results.regrets()["two_prices"].values()
    assert [p.regret for p in calendar] == pytest.approx([0.370, 0.795, 1.619, 3.252], abs=6e-4)
    assert scaling.slope(calendar) == pytest.approx(0.5, abs=0.03)
    assert all(point.regret <= point.guaranteed + 1e-9 for point in calendar)
    assert best[-1].regret < 1e-3 and best[0].regret == pytest.approx(2.5 - 22 / 9)
    for ending in ("tex", "md", "png", "html", "json"):
        results.save(tmp_path / f"study.{ending}")
    latex = (tmp_path / "study.tex").read_text()
    assert r"a\_\&\%\{1\} & 0.370" in latex and "\n{[}dp{]} &" in latex and r"\toprule" in latex
    assert r"| a\_\&%{1} | 0.370" in (tmp_path / "study.md").read_text()
    assert load_results(tmp_path / "study.json") == results


@pytest.mark.parametrize(
    "source", ["three_legs", "promotions:items=2:weeks=6", str(CASES / "format2" / "small_a.json")]
)
def test_any_instance_takes_a_scale(source):
    small, large = ce.load_instance(source), ce.load_instance(f"{source}:scale=3")
    assert (large.periods, *large.stock) == (3 * small.periods, *3 * small.stock)
    assert policies.lp_bound(large) == pytest.approx(3 * policies.lp_bound(small))
    if small.has_rules:
        calendar = make_policy("optimized", small, effort=0).calendar
        assert not ce.check_rules(large, [offer for offer in calendar for _ in range(3)])
    with pytest.raises(ce.InputError, match="scale"):
        ce.load_instance(f"{source}:scale=0.5")


@pytest.mark.parametrize("sources", [["two_prices"], ["two_prices", "high_to_low"]])
def test_every_benchmark_has_a_picture(sources, tmp_path):
    done = invoke("benchmark", *sources, "--policies", "myopic,dp", "--out", tmp_path / "a.svg")
    assert done.exit_code == 0 and "myopic" in (tmp_path / "a.svg").read_text()


def test_an_exact_dp_leads_a_luckier_policy():
    lucky = [benchmark("markdown", "decomposition,dp", 30, seed) for seed in range(4)]
    results = next(r for r in lucky if r.rows[0].revenue > r.rows[1].revenue)
    table = tables.instance_table(results, results.instances[0])
    assert (table.rows[0][0], table.rows[0][6]) == ("dp", "leader")
    assert any("was lucky" in note for note in table.notes)


def test_a_missing_dp_has_its_reason():
    (summary,) = benchmark("store:items=12:weeks=2", "myopic", 10).instances
    assert summary.dp is None and "no share of the DP, as it would take" in summary.notes[0]


def test_a_users_policy_is_in_every_plot_of_its_instance(tmp_path):
    names = ["alg1", "alg2", "myopic", "optimized", "dp", "random", "fixed-price"]
    entries = {name: name for name in names} | {"mine": [[0], [1], [0]]}
    benchmark("two_prices", entries, 50).save(tmp_path / "report.html")
    pictures = (tmp_path / "report.html").read_text().split("<svg")[1:]
    assert "Calendar of mine" in "".join(pictures) and "mine" in pictures[-1].split("</svg>")[0]


def test_an_lp_solution_shows_its_offers_and_duals():
    solution = policies.solve_lp("markdown")
    assert "coats at 100" in str(solution) and "Duals" in str(solution)
    pytest.importorskip("pandas")
    assert solution.to_dataframe()["periods"].sum() == pytest.approx(12)
    assert solution.to_dataframe(duals=True)["bid_price"].tolist() == solution.bid_prices.tolist()


@pytest.mark.parametrize(
    "source",
    [
        "markdown",
        "dynamic_substitution_trap",
        CASES / "format3" / "small_a.json",
        "store:items=2:prices=2:weeks=4:customers=6:demand=crowd",
    ],
)
def test_a_maps_losses_add_up_to_the_gap_to_the_dp(source, tmp_path):
    maps = policy_maps(source, "myopic,dp", episodes=4000)
    gap = make_policy("dp", source).value - ce.expected_revenue(
        source, make_policy("myopic", source)
    )
    assert maps.losses["myopic"].sum() == pytest.approx(gap, rel=0.06, abs=1e-9)
    assert maps.losses["dp"].sum() == pytest.approx(0, abs=1e-9)
    maps.save(tmp_path / "map.png")


def test_a_map_has_the_price_at_each_stock_and_period(tmp_path):
    maps, program = policy_maps("markdown", "dp", episodes=10), make_policy("dp", "markdown")
    for period, stock in [(0, 120), (5, 20), (11, 90)]:
        (product,) = program.offer([stock], period)
        assert maps.prices["dp"][period, stock] == program.instance.prices[product]
    done = invoke(
        "show",
        "store:items=9:weeks=2",
        "--policies",
        "bid-price",
        "--item",
        "item2",
        "--out",
        tmp_path / "m.png",
    )
    assert done.exit_code == 0 and "no losses against the DP" in done.stdout


@pytest.mark.parametrize(
    ("source", "name", "options"),
    [
        ("markdown", "dp", {}),
        ("small-gap-1-5-0.6", "alg1", {"actions": "multi-discrete"}),
        ("markdown_season", "learning", {"enforce_rules": True, "observation": "history"}),
        ("three_legs", "bid-price", {"actions": "multi-binary"}),
    ],
)
def test_collected_steps_are_the_envs(source, name, options):
    ruled = options.get("enforce_rules", False)
    expected = ce.evaluate(
        source, make_policy(name, source, enforce_rules=ruled), 6, 4, None, ruled
    )
    assert collect(source, name, 6, 4, **options).returns == pytest.approx(expected.revenues)
    data, env = (
        collect(source, name, 3, 4, 0.3, **options),
        gym.make("CalendarEnv-v0", instance=source, **options),
    )
    seen = env.reset(seed=4)[0]
    for step, action in enumerate(data.actions):
        assert seen == pytest.approx(data.observations[step])
        seen, reward, done, *_ = env.step(action)
        assert (reward, done) == (pytest.approx(data.rewards[step]), data.terminations[step])
        assert seen == pytest.approx(data.next_observations[step])
        seen = env.reset()[0] if done else seen


def test_recorded_probabilities_are_the_real_ones():
    data = collect("two_prices", "alg1", 6000, epsilon=0.3)
    actions, first = np.unique(data.actions, return_index=True)
    chances = data.action_probabilities[first]
    assert actions.tolist() == [0, 1, 2] and chances.sum() == pytest.approx(1)
    assert stats.chisquare(np.bincount(data.actions), chances * len(data.actions)).pvalue > 0.001


def test_the_command_writes_npz_and_minari(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    arguments = ["collect", "markdown", "--policy", "dp", "--episodes", 20, "--seed", 2]
    arguments += ["--out", tmp_path / "data.npz", "--minari", "markdown/dp-v0"]
    assert invoke(*arguments).exit_code == 0
    mean = ce.evaluate("markdown", make_policy("dp", "markdown"), 20, 2).mean
    assert np.load(tmp_path / "data.npz")["rewards"].sum() / 20 == pytest.approx(mean)
    dataset = minari.load_dataset("markdown/dp-v0")
    assert np.mean([episode.rewards.sum() for episode in dataset]) == pytest.approx(mean)
    assert dataset.recover_environment().reset(seed=0)[0].tolist() == [1, 1]
    assert "exists already" in invoke(*arguments).stderr
