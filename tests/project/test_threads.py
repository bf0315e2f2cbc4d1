"""Threads, processes and other users of HiGHS and Numba."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import run_python

import calendar_env as ce
from calendar_zoo import benchmark, make_policy

NAMES = ["resolve", "bid-price:every=3", "rollout", "decomposition", "dp", "optimized:effort=0.1"]
SHOP = "store:items=3:prices=2:weeks=3:customers=6:demand=mixture"

OWN_MODEL = """
import highspy, multiprocessing, policies

def own_model(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    x = highs.addIntegral(0, 3)
    highs.maximize(x)
    assert highs.getObjectiveValue() == 3

def in_a_fork(name):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(policies.lp_bound, [name]).get(120)

mixture = "store:items=7:weeks=1:demand=mixture"
bound = policies.lp_bound(mixture)
policies.lp_bound("high_to_low", solver="appsi_highs")
assert in_a_fork(mixture) == bound
own_model(2)
assert policies.lp_bound(mixture) == bound
own_model(2)
assert in_a_fork(mixture) == bound
"""


def test_threads_on_one_instance_give_the_serial_numbers():
    def run(instance, name):
        return ce.evaluate(instance, make_policy(name, instance), 60).revenues.tolist()

    serial, shared = [run(ce.load_instance(SHOP), name) for name in NAMES], ce.load_instance(SHOP)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(
                pool.map(lambda name: run(shared, name), sorted(NAMES * 3, key=NAMES.index))
            )
    finally:
        sys.setswitchinterval(interval)
    assert found == [revenues for revenues in serial for _ in range(3)]


@pytest.mark.slow
def test_processes_and_a_dask_worker_with_two_threads_give_the_serial_numbers():
    distributed = pytest.importorskip("distributed")
    run = {"instances": SHOP, "policies": ["resolve:every=1", *NAMES], "episodes": 100}
    expected = benchmark(**run)
    assert benchmark(**run, workers=2) == expected
    options = {"threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        assert benchmark(**run, scheduler=cluster.scheduler_address) == expected


@pytest.mark.slow
def test_a_users_own_highs_model_and_forks_still_work():
    run_python(OWN_MODEL)


@pytest.mark.slow
def test_editing_a_compiled_function_recompiles_its_callers(tmp_path):
    header = "from calendar_env.support.compiling import compiled\n"
    for name, below in [("middle", "inner"), ("outer", "middle")]:
        body = f"from {below} import {below}\n@compiled\ndef {name}(): return {below}()\n"
        (tmp_path / f"{name}.py").write_text(header + body)
    for number in (1, 22):
        (tmp_path / "inner.py").write_text(f"{header}@compiled\ndef inner(): return {number}\n")
        assert run_python("import outer; print(outer.outer())", cwd=tmp_path) == f"{number}\n"
