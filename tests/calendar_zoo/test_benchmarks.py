import csv
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from helpers import CASES, COMMAND, edited, exact_revenue, invoke, json_of
from scipy import stats

import calendar_env as ce
from calendar_zoo import benchmark, load_results, make_policy
from calendar_zoo.benchmarks import executors
from calendar_zoo.benchmarks.suites import SUITES
from calendar_zoo.registry import check_name

RUN = {
    "instances": ["two_prices", "random_instance:substitution=dynamic", "three_fares"],
    "policies": ["alg1", "alg5", "optimized", "resolve", "bid-price:every=2", "dp"],
    "episodes": 300,
    "seed": 4,
}
MINE = """
import os, pathlib, calendar_env

class Fixed(calendar_env.Policy):
    def __init__(self, instance, product=0):
        super().__init__(instance)
        print("a stray print")
        self.product = product

    def offer(self, stock, period):
        return [self.product]

class Broken(Fixed):
    def offer(self, stock, period):
        return 1 / 0

class Illegal(Fixed):
    def offer(self, stock, period):
        return [0, 1]

def cheap(observation):
    return 2

def kills_the_command(instance):
    mark = pathlib.Path(__file__).with_name("struck")
    if not mark.exists():
        mark.touch()
        os.kill(os.getppid(), 9)
    return Fixed(instance)

def deadly(instance):
    "Kills the first process that plans it."
    mark = pathlib.Path(__file__).with_name("struck")
    if not mark.exists():
        mark.touch()
        os.kill(os.getpid(), 9)
    return Fixed(instance)
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    return tmp_path / "mine.py"


@pytest.fixture
def cells_run(monkeypatch):
    ran, sort = [], executors._sorted_by_process  # noqa: SLF001

    def noting(jobs, workers):
        ran.extend(job.policy for job in jobs.values())
        return sort(jobs, workers)

    monkeypatch.setattr(executors, "_sorted_by_process", noting)
    return ran


def test_the_demo_compares_the_papers_policies():
    rows = json_of("benchmark", "--episodes", 500)["results"]
    assert len(rows) == 24
    assert all(0.2 < row["ratio"] == row["revenue"] / row["lp_bound"] < 1.05 for row in rows)
    assert all(row["static"] and row["dp_ratio"] >= row["ratio"] for row in rows)


def test_a_policy_that_does_not_apply_is_skipped_with_its_reason():
    skipped, ran = json_of("benchmark", "reservation", "--policies", "alg5,dp")["results"]
    assert "one phase" in skipped["skipped"]
    assert ("skipped" in ran, ran["static"]) == (False, False)


@pytest.mark.parametrize("episodes", [500, 20_001])
def test_paired_intervals_are_those_of_a_paired_t_test(episodes):
    names = ["der-lp", "myopic"]
    results = benchmark("stationary-1-5-0.6", names, episodes, seed=2, sampled=True)
    first, second = (
        ce.evaluate("stationary-1-5-0.6", make_policy(name, "stationary-1-5-0.6"), episodes, 2)
        for name in names
    )
    low, high = stats.ttest_rel(first.revenues, second.revenues).confidence_interval()
    (pair,) = results.pairs
    assert pair.difference == pytest.approx(first.mean - second.mean)
    assert pair.high - pair.low == pytest.approx(high - low, rel=1e-6 if episodes == 500 else 0.05)
    assert results.instances[0].winner == "der-lp"


def test_what_can_be_computed_is_not_sampled():
    names = ["optimized", "alg5", "alg1", "dp"]
    results = benchmark("high_to_low", names, 50)
    assert [(row.method, row.stderr) for row in results.rows] == [("exact", 0)] * 4
    assert results.rows[0].revenue == pytest.approx(1.61)
    assert results.instances[0].tied == ("optimized", "alg5", "dp")
    assert (
        "Tied for the lead: optimized, alg5, dp."
        in invoke("benchmark", "high_to_low", "--policies", ",".join(names)).stdout
    )
    rows = json_of("benchmark", "high_to_low", "--policies", "alg1", "--sampled")["results"]
    plain = ce.evaluate("high_to_low", make_policy("alg1", "high_to_low"))
    assert [(row["method"], row["revenue"]) for row in rows] == [("sampled", plain.mean)]


def test_paired_estimates_are_tighter_and_their_intervals_hold():
    instance = ce.load_instance("store:items=2:prices=2:weeks=3:customers=4")
    policy = make_policy("rollout", instance)
    right = exact_revenue(instance, policy)
    entrants = {"rollout": policy, "optimized": "optimized"}
    rows = [benchmark(instance, entrants, 1000, seed).rows[0] for seed in range(40)]
    assert {row.method for row in rows} == {"paired"}
    assert sum(abs(row.revenue - right) < 1.96 * row.stderr for row in rows) >= 35
    paired, plain = (
        benchmark("small-gap-1-5-0.6", "rollout,optimized", 1000, sampled=flag).rows[0].stderr
        for flag in (False, True)
    )
    assert paired < plain / 2.5


def test_a_policy_that_breaks_the_rules_is_marked_and_cannot_win():
    path, names = CASES / "format2" / "small_c.json", "dp,alg1,der-lp,optimized,fixed-price"
    results = benchmark(path, names, 200)
    assert [bool(row.breaks_rules) for row in results.rows] == [True, True, True, False, False]
    assert results.rows[0].difference > 0
    assert results.instances[0].winner == "optimized"
    text = invoke("benchmark", path, "--policies", "dp,der-lp").stdout
    assert all(part in text for part in ["Profit", "breaks rules", "every policy breaks"])


def test_no_winner_is_named_without_a_clear_interval():
    assert benchmark("two_prices", "alg5,optimized,myopic").instances[0].winner is None
    assert benchmark("reservation", "alg2,lp-sol", 1, sampled=True).instances[0].winner is None


def test_a_users_policies_run_and_one_that_raises_stops_nothing(mine):
    names = "mine.py:Broken,mine.py:Illegal,mine:Fixed,mine.py:Fixed:product=1,mine.py:cheap"
    broken, illegal, *rows = json_of(
        "benchmark", "two_prices", "--policies", names, "--episodes", 50
    )["results"]
    assert "ZeroDivisionError" in broken["failed"]
    assert "two prices of one item" in illegal["failed"]
    dear = ce.evaluate("two_prices", [[0]] * 3, 50).mean
    assert [row["revenue"] for row in rows] == [dear, 2, 2]
    assert "did you mean 'Fixed'" in invoke("benchmark", "--policies", "mine.py:Fixd").stderr


@pytest.mark.parametrize("workers", [1, 2])
def test_a_plain_function_is_a_policy(workers):
    results = benchmark("two_prices", {"cheap": lambda seen: 2}, 10, workers=workers)
    assert (results.rows[0].policy, results.rows[0].revenue) == ("cheap", 2)


def test_suites_name_real_things_and_a_file_is_read_from_its_own_folder(mine, monkeypatch):
    for suite in SUITES.values():
        assert all(ce.load_instance(name) for name in suite.instances[:5])
        assert not any(map(check_name, suite.policies))
    ce.save_instance(ce.load_instance("two_prices"), "shop.json")
    suite = mine.with_name("suite.toml")
    suite.write_text('instances = ["shop.json"]\npolicies = ["mine.py:cheap"]\nepisodes = 7\n')
    monkeypatch.chdir(mine.parent.parent)
    results = benchmark(suite=suite)
    assert (results.episodes, [row.revenue for row in results.rows]) == (7, [2])


def test_results_are_saved_in_each_form(tmp_path):
    results = benchmark(edited("two_prices", name="=cmd()"), "alg1,dp,alg3", 100, seed=9)
    results.save(tmp_path / "r.json"), results.save(tmp_path / "r.csv")
    assert load_results(tmp_path / "r.json") == results
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert (rows[0]["instance"], rows[0]["seed"]) == ("'=cmd()", "9")
    assert rows[0]["fingerprint"] == results.instances[0].fingerprint
    assert f"numpy={np.__version__}" in rows[0]["versions"]
    assert float(rows[1]["revenue"]) == results.rows[1].revenue


def test_results_as_a_dataframe():
    pytest.importorskip("pandas")
    frame = benchmark("two_prices", "myopic", 10).to_dataframe()
    assert frame[["policy", "revenue"]].to_numpy().tolist() == [["myopic", 2]]


@pytest.mark.slow
def test_one_worker_two_workers_and_a_dask_cluster_agree(mine):
    distributed = pytest.importorskip("distributed")
    expected = benchmark(**RUN)
    assert benchmark(**RUN, workers=2) == expected
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        assert benchmark(**RUN, scheduler=cluster.scheduler_address) == expected
        deadly = RUN | {"policies": [*RUN["policies"], f"{mine}:deadly"]}
        survived = benchmark(**deadly, scheduler=cluster.scheduler_address)
    assert mine.with_name("struck").exists()
    assert survived == benchmark(**deadly)


@pytest.mark.slow
def test_a_killed_run_resumes_and_equals_an_unbroken_one(mine, cells_run):
    names = ["alg1", "dp", "mine.py:kills_the_command", "myopic"]
    arguments = ["two_prices", "--policies", ",".join(names), "--episodes", "99", "--out", "r.json"]
    assert subprocess.run([*COMMAND, "benchmark", *arguments]).returncode == -9
    assert invoke("benchmark", *arguments).exit_code == 0
    assert cells_run == ["mine.py:kills_the_command", ((1,),) * 3, None]
    assert load_results("r.json") == benchmark("two_prices", names, 99)


@pytest.mark.slow
def test_whatever_changed_is_recomputed(mine, cells_run):
    def rerun(instance="two_prices", option=0.1, seed=0):
        cells_run.clear()
        benchmark(
            instance,
            [f"alg3:delta={option}", "mine.py:cheap"],
            20,
            seed,
            cache="cells",
            sampled=True,
        )
        return [name and name[:4] for name in cells_run if not isinstance(name, tuple)]

    assert (rerun(), rerun()) == (["alg3", "mine", None], [])
    assert rerun(option=0.2) == ["alg3"]
    assert rerun(seed=1) == ["alg3", "mine"]
    assert rerun(ce.load_instance("two_prices").with_stock(1)) == ["alg3", "mine", None]
    mine.write_text(MINE.replace("return 2", "return 1"))
    assert rerun() == ["mine"]
    for cell in mine.with_name("cells").iterdir():
        cell.write_text(cell.read_text()[:30])
    assert rerun() == ["alg3", "mine", None]


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.links, self.text = [], [], []
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text.append(data)


def test_the_report_is_self_contained_and_keeps_names_as_text(tmp_path):
    names = ["<script>", "$5 off $", "[red]"]
    items = [{"name": name, "stock": 2, "prices": [8, 4]} for name in names]
    ce.save_instance(
        edited("stationary-1-5-1.0", name="</h3><script>[red]", items=items), tmp_path / "i.json"
    )
    result = invoke(
        "benchmark", tmp_path / "i.json", "--episodes", 200, "--report", tmp_path / "r.html"
    )
    assert "</h3><script>[red]" in result.stdout
    page = Page((tmp_path / "r.html").read_text())
    assert ("script" in page.tags, page.tags.count("svg")) == (False, 4)
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert {*names, "Leaderboard", "guarantee"} <= set(page.text)


def test_a_dp_value_is_kept_between_runs_and_is_that_of_the_whole_program(tmp_path, monkeypatch):
    from calendar_zoo.benchmarks import store

    monkeypatch.setenv("CALENDAR_ENV_CACHE", str(tmp_path))
    monkeypatch.setattr(store, "WORTH_KEEPING", 0)
    name = "small-gap-1-5-0.6"
    first = benchmark(name, "myopic").instances[0].dp
    assert first == pytest.approx(make_policy("dp", name).value, rel=1e-12)
    monkeypatch.setattr(store, "affordable_optimum", lambda *_: None)
    assert benchmark(name, "myopic").instances[0].dp == first
    assert benchmark("small-gap-1-5-0.8", "myopic").instances[0].dp is None
    next(tmp_path.iterdir()).write_text("{")
    assert benchmark(name, "myopic").instances[0].dp is None
