"""A score belongs to the code that was named."""

import pickle
import sys

import pytest
from helpers import run_python

import calendar_env as ce
from calendar_zoo import benchmark, make_policy

ENTRY = """
import calendar_env
import helper

class Mine(calendar_env.Policy):
    def offer(self, stock, period):
        return [helper.PRODUCT]

class Late(calendar_env.Policy):
    def offer(self, stock, period):
        from parts.choice import PRODUCT
        return [PRODUCT]

class Raises(calendar_env.Policy):
    def offer(self, stock, period):
        return helper.broken()

class Exits(calendar_env.Policy):
    def offer(self, stock, period):
        import os
        os._exit(3)

class Illegal(calendar_env.Policy):
    def offer(self, stock, period):
        return [0, 1]

def holding(instance):
    policy = calendar_env.StaticPolicy(instance, [[helper.PRODUCT]] * 3)
    policy.note = helper.Note()
    return policy
"""
HELPER = "PRODUCT = {}\nclass Note: pass\ndef broken():\n    return 1 / 0\n"
OWN_DEMAND = """
import numpy as np, calendar_env as ce
class Own(ce.Demand):
    def outcomes(self, offer):
        return ce.Outcomes(np.array([0.5]), offer[None].astype(float))
shop = ce.Instance([ce.Item("tea", 9, [4])], [ce.Phase(6, Own())])
"""
EARNS = [ce.evaluate("two_prices", [[product]] * 3, 40).mean for product in (0, 1)]


def line_of(text):
    return f"line {ENTRY[: ENTRY.index(text)].count(chr(10)) + 1}"


@pytest.fixture
def entries(tmp_path, monkeypatch):
    monkeypatch.setattr("calendar_zoo.user_code.files._FILES", {})
    monkeypatch.setattr("calendar_zoo.user_code.files._ADDED_FOLDERS", [])
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)
    for product, student in enumerate("ab"):
        (tmp_path / student / "parts").mkdir(parents=True)
        (tmp_path / student / "mine.py").write_text(ENTRY)
        (tmp_path / student / "helper.py").write_text(HELPER.format(product))
        (tmp_path / student / "parts" / "choice.py").write_text(f"PRODUCT = {product}\n")
    yield tmp_path
    for name in ("mine", "helper", "parts", "parts.choice", "entry", "model", "parallel"):
        sys.modules.pop(name, None)


def scores(names, **options):
    rows = benchmark("two_prices", names, 40, sampled=True, **options).rows
    return [row.failed or row.revenue for row in rows]


BOTH = [f"{student}/mine.py:{name}" for name in ("Mine", "Late") for student in "ab"]


@pytest.mark.slow
def test_each_entry_has_its_own_helpers_and_the_cache_sees_them_change(entries):
    assert scores(BOTH, cache="cells") == EARNS * 2
    (entries / "a" / "helper.py").write_text(HELPER.format(1))
    (entries / "b" / "parts" / "choice.py").write_text("PRODUCT = 0\n")
    assert scores(BOTH, cache="cells") == [EARNS[1], EARNS[1], EARNS[0], EARNS[0]]


def test_policies_that_live_side_by_side_import_their_own_or_warn(entries, monkeypatch):
    monkeypatch.setitem(sys.modules, "helper", callers := type(sys)("helper"))
    callers.__file__ = str(entries / "helper.py")
    first = make_policy("a/mine.py:Late", "two_prices")
    assert ce.evaluate("two_prices", first, 40).mean == EARNS[0]
    with pytest.warns(UserWarning, match=r"a.mine.py imports 'parts.choice'.*b.parts"):
        made = [make_policy(name, "two_prices") for name in BOTH]
    assert [ce.evaluate("two_prices", made[k], 40).mean for k in (0, 1, 3)] == [*EARNS, EARNS[1]]
    assert sys.modules["helper"] is callers


OWN_PATH = """
import sys, pathlib
sys.path.insert(0, str(pathlib.Path(__file__).parents[1] / "src"))
{}
def policy(observation):
    return PRODUCT + 1
"""
WAYS_TO_IMPORT = [
    "from model import PRODUCT",
    "import runpy; PRODUCT = runpy.run_path(sys.path[0] + '/model.py')['PRODUCT']",
]


@pytest.mark.parametrize("way", WAYS_TO_IMPORT)
@pytest.mark.slow
def test_entries_that_extend_the_path_get_their_own_model_as_edited(entries, way):
    for product, student in enumerate("ab"):
        for folder, name, text in [
            ("scripts", "entry.py", OWN_PATH.format(way)),
            ("src", "model.py", f"PRODUCT = {product}"),
        ]:
            (entries / student / folder).mkdir()
            (entries / student / folder / name).write_text(text)
    names = [f"{student}/scripts/entry.py:policy" for student in "ab"]
    assert scores(names, cache="cells") == EARNS
    made = [make_policy(name, "two_prices") for name in names]
    assert [ce.evaluate("two_prices", policy, 40).mean for policy in made] == EARNS
    (entries / "a" / "src" / "model.py").write_text("PRODUCT = 1")
    assert scores(names, cache="cells") == [EARNS[1]] * 2


PARALLEL = """
import multiprocessing, threading, joblib

def product(_):
    import helper
    return helper.PRODUCT

def attempt():
    try:
        import no_such_accelerator
    except ImportError:
        pass

def threaded(instance):
    thread = threading.Thread(target=attempt)
    thread.start()
    thread.join()
    return [[product(0)]] * 3

def with_joblib(instance):
    return [[j] for j in joblib.Parallel(2)(joblib.delayed(product)(t) for t in range(3))]

def spawned(instance):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return [[j] for j in pool.map(product, range(3))]
"""


@pytest.mark.slow
def test_threads_and_pools_work_as_in_a_script(entries):
    (entries / "b" / "parallel.py").write_text(PARALLEL)
    names = [f"b/parallel.py:{name}" for name in ("spawned", "threaded", "with_joblib")]
    assert scores(names, cache="cells") == [EARNS[1]] * 3
    (entries / "b" / "helper.py").write_text(HELPER.format(0))  # which only the pool imports
    assert scores(names[:1], cache="cells") == [EARNS[0]]
    assert make_policy(names[0], "two_prices") == [[0]] * 3


@pytest.mark.slow
def test_an_exit_fails_one_cell_with_one_worker_too(entries):
    exits, *rest = scores(["a/mine.py:Exits", "a/mine.py:Mine"])
    assert "exit status 3" in exits and rest == EARNS[:1]


def test_a_policy_with_its_helper_s_objects_can_be_pickled(entries):
    code = "import calendar_zoo, pickle; made = calendar_zoo.make_policy('b/mine.py:holding', "
    code += "'two_prices'); print(pickle.loads(pickle.dumps(made)).calendar)"
    assert run_python(code).strip() == "((1,), (1,), (1,))"


@pytest.mark.slow
def test_a_fault_fails_one_cell_and_names_its_line(entries):
    names = ["a/mine.py:Raises", "a/mine.py:Exits", "a/mine.py:Illegal", *BOTH]
    raises, exits, illegal, *rest = scores(names, workers=2)
    assert rest == EARNS * 2
    assert raises.startswith("ZeroDivisionError") and raises.endswith("helper.py, line 4)")
    assert "exit status 3" in exits and f"mine.py, {line_of('os._exit')})" in exits
    assert "two prices of one item" in illegal and "mine.py, line" in illegal
    (entries / "a" / "helper.py").write_text("\n\nPRODUCT = = 0")
    assert scores(BOTH[:2])[0].endswith("helper.py, line 3)")


@pytest.mark.slow
def test_dask_runs_the_caller_s_code_and_not_a_namesake(entries, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    monkeypatch.chdir(entries / "a")
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        address = cluster.scheduler_address
        monkeypatch.chdir(entries / "b")
        names = ["mine.py:Mine", "../a/mine.py:Mine", "mine:Late"]
        assert scores(names, scheduler=address) == [EARNS[1], EARNS[0], EARNS[1]]
        (entries / "own_demand.py").write_text(OWN_DEMAND)
        monkeypatch.syspath_prepend(entries)
        shop = __import__("own_demand").shop
        assert benchmark(shop, "myopic", scheduler=address).rows[0].revenue == pytest.approx(12)
    del sys.modules["own_demand"]


def test_a_worker_s_other_copy_of_a_file_is_not_scored(entries):
    from calendar_zoo.benchmarks.cells import Cell, vouched_for
    from calendar_zoo.user_code.processes import FreshProcess

    with FreshProcess() as process:
        outcome = process.run(pickle.dumps(Cell(ce.load_instance("two_prices"), BOTH[0], 5)))
    assert vouched_for(outcome) is outcome
    (entries / "a" / "helper.py").write_text(HELPER.format(1))
    assert "helper.py is not the same" in vouched_for(outcome)["failed"]


@pytest.mark.parametrize("answer", [2, (2, None)])
def test_predict_may_take_only_the_observation(answer):
    class Plain:
        def predict(self, observation):
            return answer

    assert ce.evaluate("two_prices", Plain(), 40).mean == EARNS[1]
