"""Each seed is trained by itself, counts once, and belongs to one method."""

import shutil

import pytest
from helpers import ROOT

import baselines
import calendar_env as ce
from calendar_zoo import benchmark, load_results, train_seeds

pytestmark = pytest.mark.slow

pytest.importorskip("stable_baselines3")
RELEASED = ROOT / "tests" / "formats" / "0.3.0"
CLONE = {"start_from": [[1], [1], [0]], "hyperparameters": {"hidden": [4]}}


def test_a_dask_worker_with_two_threads_trains_the_local_agents(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        train_seeds("ppo", "markdown", 2, tmp_path, steps=1500, scheduler=cluster.scheduler_address)
    for seed in (0, 1):
        baselines.train("ppo", "markdown", 1500, seed, tmp_path / "local.zip")
        assert (tmp_path / f"seed-{seed}.zip").read_bytes() == (tmp_path / "local.zip").read_bytes()


def test_another_calendar_to_start_from_is_another_run(tmp_path):
    baselines.train("ppo", "two_prices", 300, out=tmp_path / "seed-0.zip", **CLONE)
    with pytest.raises(ce.InputError, match="another start_from"):
        train_seeds(
            "ppo", "two_prices", 2, tmp_path, steps=300, **CLONE | {"start_from": [[0]] * 3}
        )


def test_a_copy_of_an_agent_is_not_another_seed(tmp_path):
    for name in ("seed-0.zip", "seed-0 (copy).zip"):
        shutil.copy(RELEASED / "seeds" / "seed-0.zip", tmp_path / name)
    (row,) = benchmark("two_prices", [tmp_path], 50).rows
    assert row.revenue and row.seed_revenues == ()


def test_released_seeds_and_checkpoints_go_on(tmp_path):
    stored = load_results(RELEASED / "results.json").rows[0]
    again = benchmark("two_prices", [RELEASED / "seeds", "optimized"], 50).rows[0]
    assert again.seed_revenues == pytest.approx(stored.seed_revenues)
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    baselines.train(
        "ppo", "two_prices", 300, out=tmp_path / "seeds/seed-0.zip", reuse=True, **CLONE
    )
    steps = []
    options = CLONE | {"progress": lambda done, _: steps.append(done)}
    baselines.train("ppo", "two_prices", 900, out=tmp_path / "cloned.zip", **options)
    assert steps[0] >= 300


def test_an_agent_saw_its_instance_under_a_forecast_error(tmp_path):
    agent = baselines.train("ppo", "markdown", 300, forecast_error=0.3).policy
    assert benchmark("markdown", [agent], 20, forecast_error=0.3).rows[0].seen
    assert not benchmark("markdown:stock=90", [agent], 20, forecast_error=0.3).rows[0].seen


def test_training_goes_on_after_a_refused_checkpoint(tmp_path, monkeypatch):
    def refuse(path, state):
        raise PermissionError(13, "Permission denied", str(path))

    monkeypatch.setattr("baselines.rl.checkpoints.save_checkpoint", refuse)
    with pytest.warns(UserWarning, match="going on without this checkpoint"):
        baselines.train("ppo", "two_prices", 600, out=tmp_path / "agent.zip")
    assert baselines.load_agent("two_prices", tmp_path / "agent.zip").record["steps"] == 600


def test_a_misnamed_option_is_matched_to_ours():
    with pytest.raises(ce.InputError, match="did you mean 'envs'"):
        baselines.train("ppo", "two_prices", 10, hyperparameters={"n_envs": 4})
