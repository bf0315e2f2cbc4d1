import csv
import dataclasses
import json
import os
import subprocess
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, COMMAND, edited, invoke, json_of, random_calendar, run_python
from scipy import stats

import calendar_env as ce
from calendar_env.problem.instance import without_rules
from calendar_zoo import make_policy, plan, stock_sweep

SHOP = {
    "name": "[red]shop",
    "items": [
        {"name": "=1+1", "stock": 3, "prices": [1299.5, 4.25]},
        {"name": "thé; $5 off $", "stock": 2, "prices": [5]},
    ],
    "phases": [{"periods": 4, "demand": "independent", "probabilities": [0.01, 0.9, 0.5]}],
}
CALENDAR = ((0, 2), (1,), (), (1, 2))


@pytest.fixture
def shop(tmp_path):
    ce.save_instance(ce.load_instance(SHOP), tmp_path / "shop.toml")
    return tmp_path / "shop.toml"


def test_a_plan_matches_the_binomial_closed_form():
    made, demand = plan("binomial_is_tight:stock=30:periods=100"), stats.binom(100, 0.3)
    sales = demand.expect(lambda units: np.minimum(units, 30))
    assert (made.revenue, made.lp_bound, made.stderr) == pytest.approx((sales, 30, 0))
    assert made.revenue_range == pytest.approx((demand.ppf(0.05), 30), abs=0.01)
    assert (*made.sell_through, *made.sellout_chance) == pytest.approx((sales / 30, demand.sf(29)))
    assert made.guarantee == pytest.approx(made.ratio)


def test_a_plan_too_large_to_evaluate_exactly_says_that_it_was_simulated():
    made = plan("store:items=12:weeks=4:customers=30:substitution=dynamic", "myopic")
    assert made.stderr > 0
    assert "simulated" in made.notes[0]


def test_plan_prints_what_a_planner_asks(shop):
    text = invoke("plan", shop).stdout
    for part in ["[red]shop", "=1+1", "thé; $5 off $", "1-4: 5", "5th-95th", "Bid price"]:
        assert part in text
    document = json_of("plan", shop, "--policy", "alg2", "--stock", "1,2")
    instance = ce.load_instance(shop).with_stock([1, 2])
    assert document["revenue"] == pytest.approx(ce.expected_revenue(instance, document["calendar"]))
    assert document["ratio"] == pytest.approx(document["revenue"] / document["lp_bound"])


def test_each_items_runs_stand_on_a_line(shop, tmp_path):
    ce.save_calendar(shop, CALENDAR, mine := tmp_path / "mine.csv")
    text = " ".join(invoke("plan", shop, "--policy", mine, "--max-changes", 2).stdout.split())
    assert "=1+1 3 1: 1299.5 | 2: 4.25 | 3: off | 4: 4.25" in text
    assert "Breaks the rules: =1+1 breaks max_changes in period 4" in text
    ce.save_instance(edited(shop, labels=["May", "June", "July", "Aug"], notes=["a guess"]), shop)
    text = " ".join(invoke("plan", shop, "--policy", mine).stdout.split())
    assert "off $ 2 May: 5 | June: off | Aug: 5" in text
    assert "Note: a guess." in text


@pytest.mark.parametrize("name", ["small_a", "small_c", "small_e", "small_f"])
def test_a_plans_figures_add_up(name):
    path = CASES / "format2" / f"{name}.json"
    instance, document = ce.load_instance(path), json_of("plan", path)
    by_period, free = document["by_period"], plan(without_rules(instance))
    assert sum(by_period["profit"]) == pytest.approx(document["revenue"])
    assert instance.stock.sum() - np.cumsum(by_period["units"]) == pytest.approx(by_period["stock"])
    for item in document["items"]:
        assert sum(item["units_by_period"]) == pytest.approx(item["sell_through"] * item["stock"])
    assert document["rules_cost"] == pytest.approx(free.revenue - document["revenue"], abs=1e-9)
    fixed = ce.expected_revenue(instance, make_policy("fixed-price", instance))
    assert document["fixed_price_revenue"] == pytest.approx(fixed)
    assert "Expected profit" in invoke("plan", path).stdout


@pytest.mark.parametrize("command", ["plan", "benchmark", "sweep"])
def test_files_are_saved_when_nobody_reads_the_output(command, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = [command, "two_prices", "--out", tmp_path / "out.csv"]
    done = subprocess.run([*COMMAND, *arguments], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (tmp_path / "out.csv").stat().st_size
    assert b"Traceback" not in done.stderr


def test_a_saved_plan_is_benchmarked_like_its_policy(shop, tmp_path):
    files = [tmp_path / f"plan.{ending}" for ending in ("csv", "json", "svg", "png")]
    assert invoke("plan", shop, *(f"--out={file}" for file in files)).exit_code == 0
    names = f"optimized,{files[0]},{files[1]}"
    assert (
        len({r["revenue"] for r in json_of("benchmark", shop, "--policies", names)["results"]}) == 1
    )
    assert "thé; $5 off $" in files[2].read_text()
    assert files[3].read_bytes().startswith(b"\x89PNG")
    assert "'=1+1" in files[0].read_text()


@pytest.mark.parametrize("ending", ["csv", "json"])
def test_calendars_round_trip_with_awkward_items(tmp_path, ending):
    items = [
        {"name": "period", "stock": 1, "prices": [2, 2, 1 / 3]},
        {"name": 'Period, "new"\nline', "stock": 1, "prices": [1e-7]},
        {"name": "format", "stock": 1, "prices": [1234.567]},
    ]
    phase = {"periods": 30, "demand": "independent", "probabilities": [0.5] * 5}
    instance = edited(SHOP, items=items, phases=[phase], offers={"one_price_per_item": False})
    calendar = random_calendar(instance, 0)
    ce.save_calendar(instance, calendar, tmp_path / f"c.{ending}")
    assert list(ce.load_calendar(instance, tmp_path / f"c.{ending}")) == calendar


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_a_calendar_edited_in_a_spreadsheet_reads_the_same(tmp_path, encoding, delimiter):
    high, low = ("1.299,50 €", "4,25") if delimiter == ";" else ("$1,299.50", "4.25")
    rows = [["My plan"], [], [" THÉ; $5 off $", "Period", "=1+1", ""]]
    rows += [["5", 4, low], ["5.00", 1, high], ["", "", ""], ["off", 2, low], ["", 3, "-"]]
    with (tmp_path / "c.csv").open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)
    assert ce.load_calendar(SHOP, tmp_path / "c.csv") == CALENDAR


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2,4.25", "2,4.5", r"line 3: =1\+1: '4.5' is not one of its prices \(1299.5, 4.25\)"),
        ("2,4.25", "1,4.25", "period: 1 has an earlier row"),
        ("3,,,1\n", "", "3 of 4 has no row"),
        ("thé", "the", "did you mean 'thé"),
        ("2,4.25", "2,4.25|1299.5", "two prices of one item"),
        ("format", "juice", "'juice', is not an item"),
        ("3,,,1", "3,,,3", "format 3 is newer"),
    ],
)
def test_a_slip_in_a_calendar_is_named(tmp_path, old, new, message):
    path = tmp_path / "c.csv"
    ce.save_calendar(SHOP, CALENDAR, path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ce.InputError, match=message):
        ce.load_calendar(SHOP, path)


def test_remarks_and_full_width_digits_in_a_calendar(tmp_path):
    text = "period,item1,Remarks\n1,\uff12,week 1\n\uff12,1,\n3,-,ask the buyer\n"
    (tmp_path / "c.csv").write_text(text, encoding="utf-8")
    assert ce.load_calendar("two_prices", tmp_path / "c.csv") == ((0,), (1,), ())


def test_a_json_calendar_outlives_a_reordering_of_items(tmp_path):
    ce.save_calendar(SHOP, CALENDAR, tmp_path / "c.json")
    swapped = edited(SHOP, items=SHOP["items"][::-1])
    assert make_policy(tmp_path / "c.json", swapped).calendar == ((0, 1), (2,), (), (0, 2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["plan", "missing.toml"], "missing.toml: cannot be read"),
        (["plan", "high_to_lo"], "did you mean 'high_to_low'"),
        (["plan", "high_to_low", "--policy", "dp"], "has no calendar"),
        (["plan", "high_to_low", "--stock", "-1"], "stock: must not be negative"),
        (["plan", "high_to_low", "--stock", "1,2"], "stock: needs one number"),
        (["plan", "high_to_low", "--out", "plan.doc"], "file ending"),
        (["plan", "binomial_is_tight:periods=1000000000000"], "limit of 1,000,000"),
        (["benchmark", "--episodes", "0"], "episodes: must be"),
        (["benchmark", "--episodes", 10**12], "limit of 100,000,000"),
        (["benchmark", "--seed", "-1"], "seed: must be"),
        (["benchmark", "--policies", "alg22"], "did you mean 'alg2'"),
        (["benchmark", "--policies", "alg3:delta=7"], "delta: must be"),
        (["benchmark", "--suite", "papr"], "did you mean 'paper'"),
        (["sweep", "small-gap-1-5-0.6"], "needs one item"),
    ],
)
def test_bad_input_exits_with_status_2_and_one_line(arguments, message):
    result = invoke(*arguments, "--json")
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr


def test_list_names_only_what_can_be_loaded():
    listed = json_of("list")
    assert {"alg1", "optimized", "dp"} <= {policy["name"] for policy in listed["policies"]}
    assert all(ce.load_instance(scenario["name"]).periods for scenario in listed["scenarios"])
    assert "inventory-balancing" in invoke("list").stdout


def test_start_up_imports_nothing_heavy():
    code = "import sys, {}; print(*(name for name in {} if name in sys.modules))"
    assert not run_python(code.format("calendar_zoo.cli", ["numpy", "numba"])).strip()
    modules = "baselines, policies, calendar_env, calendar_zoo.benchmarks.running"
    assert not run_python(code.format(modules, ["torch", "pandas", "pyomo", "matplotlib"])).strip()


def test_version_and_a_suite_as_a_source():
    assert invoke("--version").stdout.split() == ["calendar-env", version("calendar-env")]
    found = json_of("benchmark", "examples", "--policies", "myopic")
    assert found == json_of("benchmark", "--suite", "examples", "--policies", "myopic")


def test_play_survives_wrong_keys_and_meets_the_same_customers():
    result = invoke("play", "two_prices", "--seed", 3, input="\n7\nx y\nnan\n2\n1\n\n")
    assert result.stdout.count("Try again") == 3
    table = {
        line[:17].strip(): line[17:].split()
        for line in result.stdout.splitlines()
        if line[17:19] == "  "
    }
    revenue = ce.evaluate("two_prices", [[0], [1], [1]], 1, seed=3).mean
    assert table["You"][0] == table["The best calendar"][0] == f"{revenue:.2f}"
    assert table["The best policy"][1] == "2.44"


@pytest.mark.parametrize("typed", ["", "2\n", "q\n"])
def test_play_ends_cleanly_when_the_player_leaves(typed):
    result = invoke("play", "two_prices", input=typed)
    assert result.exit_code == 0
    assert f"Stopped after {typed.count('2')} of 3 weeks" in result.stdout


def test_the_stock_sweep(tmp_path):
    instance = ce.scenarios.random_instance("scenarios", 1, 3, periods=8, phases=2)
    sweep = stock_sweep(instance)
    assert sweep.stocks.tolist() == list(range(1, 9))
    for curves in sweep.ratios.values():
        assert all((curve <= curves["dp"] + 1e-9).all() for curve in curves.values())
        assert curves["myopic"][-1] == pytest.approx(1)  # stock that cannot run out
    assert (sweep.ratios["stationary"].keys() - sweep.ratios["seasonal"].keys()) == {"alg1", "alg5"}
    files = [tmp_path / "s.csv", tmp_path / "s.svg"]
    result = invoke("sweep", "two_prices", "--json", *(f"--out={file}" for file in files))
    assert json.loads(result.stdout)["ratios"]["stationary"]["dp"][1] == pytest.approx(22 / 22.5)
    assert "stationary,dp,2.0,0.97777" in files[0].read_text()
    assert "Share of the LP bound" in files[1].read_text()


def test_a_locked_file_costs_no_other(tmp_path, monkeypatch):
    pytest.importorskip("openpyxl")
    locked, rename = tmp_path / "plan.xlsx", Path.replace
    locked.write_text("open in a spreadsheet")

    def refuse(draft, target):
        if target == locked:
            raise PermissionError(13, "Permission denied")
        return rename(draft, target)

    monkeypatch.setattr(Path, "replace", refuse)
    result = invoke("plan", "two_prices", "--out", locked, "--out", tmp_path / "plan.csv")
    assert result.exit_code == 2 and "close it" in result.stderr
    assert len(ce.load_calendar("two_prices", tmp_path / "plan.csv")) == 3


@pytest.mark.parametrize("ending", ["csv", "json"])
def test_a_whole_seasons_calendar_fits_the_rest(tmp_path, ending):
    whole = [(period // 3,) for period in range(12)]
    ce.save_calendar("markdown", whole, path := tmp_path / f"whole.{ending}")
    assert plan("markdown", path, from_period=5).calendar == tuple(whole[4:])


def test_a_workbook_with_odd_names_is_read_back(tmp_path):
    pytest.importorskip("openpyxl")
    made = plan(CASES / "numbers" / "odd_names.toml")
    made.save(tmp_path / "plan.xlsx")
    assert ce.load_calendar(made.instance, tmp_path / "plan.xlsx") == made.calendar


def test_the_starter_policy_goes_by_item_on_a_network():
    from calendar_zoo.starters.mine import Mine

    nights = ce.load_instance(CASES / "numbers" / "two_nights.toml")
    swapped = dataclasses.replace(nights, resources=nights.resources[::-1])
    earned = [ce.evaluate(each, Mine(each), 5).mean for each in (nights, swapped)]
    assert earned[0] == earned[1]
    assert Mine(nights).sellable_stock(nights.stock).tolist() == [10, 400]
    assert ce.evaluate("hotel", Mine("hotel"), 1).mean > 0
