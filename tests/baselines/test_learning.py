import itertools

import numpy as np
import pytest
from helpers import CASES, edited, invoke, json_of
from plain_rules import breaks
from scipy import stats
from scipy.optimize import linprog

import calendar_env as ce
from baselines.learning.belief import Belief
from baselines.learning.thompson import _best_shares
from calendar_zoo import benchmark, load_results, make_policy, plan
from policies import lp_bound

WRONG = ce.load_instance(CASES / "wrong_forecast.json")
RULED = WRONG.with_rules(markdown_only=True, max_changes=2, min_run=3)


def test_hedging_and_learning_recover_what_a_wrong_forecast_loses():
    names = ["optimized", "optimized:error=0.4", "replan", "dp", "learning"]
    rows = benchmark(WRONG, names, 3000, forecast_error=0.4).rows
    plain, hedged, reviewed, dp, learning = (row.dp_ratio for row in rows)
    assert (plain, dp) == pytest.approx((0.890, 0.971), abs=0.006)  # from another program
    assert 0.902 <= hedged < reviewed < learning
    assert learning > 0.99
    assert [row.guarantee for row in rows] == [None] * 5
    assert rows[0].lp_bound == pytest.approx(np.mean([*map(lp_bound, ce.misforecast(WRONG, 0.4))]))
    assert benchmark(WRONG, ["optimized", "learning:error=0.4"], 3000).rows[1].dp_ratio > 0.985


def test_the_belief_is_bayes_rule_with_a_sell_out_as_a_lower_bound():
    levels, offer = np.array([0.5, 1, 2]), WRONG.family.masks([(0,)])
    belief = Belief(WRONG, levels, 1)
    belief.update(ce.PeriodSales(0, offer, np.array([[7.0]]), np.array([[False]])))
    belief.update(ce.PeriodSales(1, offer, np.array([[3.0]]), np.array([[True]])))
    right = stats.poisson.pmf(7, 5 * levels) * stats.poisson.sf(2, 5 * levels)
    assert belief.chances[0] == pytest.approx(right / right.sum())


def test_thompson_s_share_of_the_bound_rises_with_the_season():
    shares, phase = [], ce.instance_to_dict(WRONG)["phases"][0]
    for periods in (10, 80, 640):
        longer = edited(WRONG.with_stock(9 * periods), phases=[phase | {"periods": periods}])
        shares.append(
            ce.evaluate(longer, make_policy("thompson", longer), 60).mean / lp_bound(longer)
        )
    assert shares == sorted(shares)
    assert shares[-1] > 0.985


def test_thompson_uses_no_forecast():
    low, high = ce.misforecast(WRONG, 1.0, 2)
    one, other = (ce.evaluate(WRONG, make_policy("thompson", each), 30) for each in (low, high))
    assert np.array_equal(one.revenues, other.revenues)


@pytest.mark.parametrize("seed", range(20))
def test_thompson_s_small_lp_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    usage = rng.integers(4, size=(9, 3)).astype(float)
    revenues, allowance = usage @ rng.uniform(-1, 5, 3), rng.uniform(0.1, 2, 3)
    right = linprog(-revenues, np.vstack([usage.T, np.ones(9)]), [*allowance, 1]).fun
    assert revenues @ _best_shares(revenues, usage, allowance) == pytest.approx(-right)


def test_learning_beats_every_calendar_in_a_store():
    store = "store:items=8:weeks=12:customers=600:demand=crowd"
    results = benchmark(store, ["optimized:error=0.4", "learning"], 200, forecast_error=0.4)
    assert results.instances[0].winner == "learning"


def test_a_hedged_calendar_is_the_best_of_all_on_a_small_instance():
    small = edited(
        WRONG.with_stock(40), phases=[ce.instance_to_dict(WRONG)["phases"][0] | {"periods": 4}]
    )
    small, calendars = (
        small.with_rules(max_changes=1),
        itertools.product(small.family.listed, repeat=4),
    )
    truth, document = ce.misforecast(small, 0.5), ce.instance_to_dict(small)
    best = max(ce.expected_revenue(small, c, truth) for c in calendars if not breaks(document, c))
    hedged = make_policy("optimized", small, error=0.5)
    assert ce.expected_revenue(small, hedged, truth) == pytest.approx(best)


@pytest.mark.parametrize("name", ["optimized:error=0.4", "replan:every=4:error=0.4"])
def test_hedged_and_reviewed_calendars_keep_the_rules(name):
    env, policy = ce.CalendarEnv(RULED, truth=ce.misforecast(RULED, 0.4)), make_policy(name, RULED)
    for seed in range(15):
        (observation, _), played = env.reset(seed=seed), []
        policy.reset(seed)
        for _ in range(RULED.periods):
            observation, *_, info = env.step(policy.act(observation))
            played.append(np.flatnonzero(info["offer"]).tolist())
        assert not breaks(ce.instance_to_dict(RULED), played)


def test_a_user_s_policy_sees_its_own_sales():
    class Counting(ce.Policy):
        def offer(self, stock, period):
            past = self.sales_so_far()
            assert [seen.period for seen in past] == list(range(period))
            assert sum(seen.sales[0] for seen in past) == 180 - stock[0]
            return [4 if past and past[-1].sales[0] < 5 else 1]

    assert ce.evaluate(WRONG, Counting(WRONG), 5).mean > 0


def test_several_errors_give_a_table_a_plot_and_a_report(tmp_path):
    files = [
        "--out",
        tmp_path / "r.json",
        "--out",
        tmp_path / "r.png",
        "--report",
        tmp_path / "r.html",
    ]
    options = ["--policies", "lp-sol,learning", "--episodes", 100, "--forecast-error", "0,0.3"]
    assert "Error 0.3" in invoke("benchmark", "markdown", *options, *files).stdout
    assert "Error 0.3" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
    assert [each.forecast_error for each in load_results(tmp_path / "r.json").instances] == [0, 0.3]


def test_a_changed_truth_is_not_served_from_the_cache(tmp_path):
    for truth in ce.misforecast(WRONG, 0.4, 2):
        ce.save_instance(truth, tmp_path / "truth.json")
        options = ["--truth", tmp_path / "truth.json", "--cache", tmp_path / "cells"]
        row = json_of("benchmark", CASES / "wrong_forecast.json", "--policies", "myopic", *options)[
            "results"
        ][0]
        assert row["revenue"] == pytest.approx(
            ce.expected_revenue(truth, make_policy("myopic", WRONG))
        )
        assert row["lp_bound"] == pytest.approx(lp_bound(truth))


def test_the_second_range_covers_nine_seasons_in_ten():
    made = plan(edited(WRONG, format=2, forecast_error=0.3))
    truth = ce.misforecast(WRONG, 0.3, 200)
    revenues = ce.evaluate(WRONG, made.calendar, 8000, 9, truth).revenues
    low, high = made.forecast_range
    assert ((low <= revenues) & (revenues <= high)).mean() == pytest.approx(0.9, abs=0.02)
    assert plan(WRONG).forecast_range is None


@pytest.mark.parametrize(
    "so_far", [[0] * 16, [0] * 15 + [1], [0] * 5 + [1] * 5 + [2] * 6, [0] * 4 + [3] * 12]
)
def test_the_rest_of_a_season_is_the_best_that_the_rules_still_allow(so_far, tmp_path):
    so_far, document = [(product,) for product in so_far], ce.instance_to_dict(RULED)
    rest = edited(WRONG.with_stock(60), phases=[document["phases"][0] | {"periods": 4}])
    endings = itertools.product(WRONG.family.listed, repeat=4)
    best = max(ce.expected_revenue(rest, e) for e in endings if not breaks(document, [*so_far, *e]))
    ce.save_instance(RULED, tmp_path / "shop.toml")
    ce.save_calendar(RULED, [*so_far, *[()] * 4], tmp_path / "played.csv")
    options = ["--from-period", 17, "--stock", 60, "--so-far", tmp_path / "played.csv"]
    made = json_of("plan", tmp_path / "shop.toml", *options)
    assert made["revenue"] == pytest.approx(best)
    assert not breaks(document, so_far + made["calendar"])


def test_items_in_a_crowd_do_not_all_wait_for_the_end():
    scarce = ce.misforecast(CASES / "format2" / "crowd_free.json", 0.4)[-1]
    assert ce.evaluate(scarce, make_policy("decomposition", scarce), 30).mean > 0.98 * lp_bound(
        scarce
    )
