import copy
import multiprocessing
import os
import pickle
import shutil
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from helpers import ROOT, each_kind, each_substitution, edited, run_python, varied

import calendar_env as ce

ACTIONS = ["discrete", "multi-discrete", "multi-binary"]
each_action_space = pytest.mark.parametrize("actions", ACTIONS)


def certain(stock, quantities, prices=(10, 4), **changes):
    phase = {"periods": 3, "demand": "scenarios", "quantities": [quantities]}
    return {"items": [{"stock": stock, "prices": prices}], "phases": [phase], **changes}


def test_gymnasiums_checker_passes_every_scenario_without_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for name in ce.scenarios.scenario_names():
            expected = [[1]] * 12 if name == "strategic_coats" else None
            env = gym.make("CalendarEnv-v0", instance=name, expected=expected).unwrapped
            check_env(env, skip_render_check=name not in ("store", "three_fares"))
        for actions in ACTIONS:
            env = gym.make("CalendarEnv-v0", actions=actions, observation="time").unwrapped
            check_env(env, skip_render_check=True)


def test_a_period_worked_by_hand():
    env = ce.CalendarEnv(certain(2.5, [1, 3], offers={"one_price_per_item": False}))
    assert env.reset(seed=0)[0].tolist() == [1, 1]
    observation, reward, terminated, truncated, info = env.step(1)
    assert (reward, terminated, truncated) == (10, False, False)
    assert observation == pytest.approx([0.6, 2 / 3])
    # Both prices now share the 1.5 left, one part to three.
    _, reward, terminated, _, info = env.step(3)
    assert (reward, terminated) == (pytest.approx(0.375 * 10 + 1.125 * 4), False)
    assert [info[key].item() for key in ("sales", "lost_demand", "stock")] == [1.5, 2.5, 0]
    assert env.step(1)[1:4] == (0, True, False)
    with pytest.raises(ValueError, match="has ended; call reset"):
        env.step(0)


def test_float_dust_counts_as_sold_out():
    env = ce.CalendarEnv(certain(0.9, [0.3, 0]))  # 0.9 - 0.3 - 0.3 - 0.3 is 1e-16
    env.reset(seed=0)
    assert [env.step(1)[4]["stock"].item() for _ in range(3)][-1] == 0


@pytest.mark.parametrize(("substitution", "revenues"), [("static", [5, 0]), ("dynamic", [5, 2])])
def test_customers_switch_only_under_dynamic_substitution(substitution, revenues):
    items = [{"stock": 1, "prices": [5]}, {"stock": 1, "prices": [2]}]
    phase = {"periods": 2, "demand": "customer", "segments": [{"arrival": 1, "ranking": [0, 1]}]}
    env = ce.CalendarEnv({"items": items, "phases": [phase], "substitution": substitution})
    env.reset(seed=0)
    assert [env.step(3)[1], env.step(3)[1]] == revenues


@each_kind
@each_substitution
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_env_equals_single_envs(kind, substitution, mode):
    for seed, actions in enumerate([*ACTIONS, "auto"]):
        options = {"instance": varied(kind, substitution, seed), "actions": actions}
        native = gym.make_vec("CalendarEnv-v0", 3, autoreset_mode=mode, **options)
        singles = gym.make_vec("CalendarEnv-v0", 3, "sync", {"autoreset_mode": mode}, **options)
        assert isinstance(native, ce.CalendarVectorEnv)
        assert data_equivalence(native.reset(seed=7), singles.reset(seed=7), exact=True)
        native.action_space.seed(seed)
        for _ in range(13):
            assert np.array_equal(native.action_masks(), singles.call("action_masks"))
            action = native.action_space.sample()
            step = native.step(action)
            assert data_equivalence(step, singles.step(action), exact=True)
            assert (step[4]["stock"] >= 0).all()


@each_kind
def test_a_period_meets_the_same_customers_whatever_came_before(kind):
    instance = ce.scenarios.random_instance(kind, periods=40).with_stock(100)
    steady, changing = ce.CalendarEnv(instance), ce.CalendarEnv(instance)
    steady.reset(seed=3), changing.reset(seed=3)
    best = instance.phases[0].demand.mean(instance.family.listed_masks).sum(axis=1).argmax()
    both = [(steady.step(best)[1], changing.step(best if t % 2 else t % 9)[1]) for t in range(40)]
    same = both[1::2]
    assert all(first == second for first, second in same)
    assert any(first for first, _ in same)


def test_every_kind_of_integer_is_the_same_action():
    rewards = set()
    for action in (20, np.int64(20), np.uint8(20), np.array(20), np.array(20, dtype=np.int32)):
        env = ce.CalendarEnv()
        env.reset(seed=1)
        rewards.add(sum(env.step(action)[1] for _ in range(20)))
    assert len(rewards) == 1


@pytest.mark.parametrize(
    ("actions", "action"),
    [
        *(("discrete", bad) for bad in (27, -1, 1.5, None, "1", [1, 2], True, 2**70, np.nan)),
        *(("multi-discrete", bad) for bad in ([3, 0, 0], [0, 0], [0.5, 0, 0], 1)),
        ("multi-binary", [2, 0, 0, 0, 0, 0]),
    ],
)
def test_an_action_outside_the_space_is_refused(actions, action):
    env, envs = ce.CalendarEnv(actions=actions), ce.CalendarVectorEnv(2, actions=actions)
    env.reset(), envs.reset()
    with pytest.raises(ce.InputError, match="is outside"):
        env.step(action)
    with pytest.raises(ce.InputError, match="is outside"):
        envs.step(np.array([action, action]))


def test_an_action_over_the_shelf_limit_keeps_its_dearest_products():
    env = ce.CalendarEnv(edited("small-gap-1-5-0.6", offers={"max_products": 2}), "multi-discrete")
    env.reset(seed=0)
    info = env.step([2, 2, 1])[4]  # at 400, 500 and 600
    assert (np.flatnonzero(info["offer"]).tolist(), info["trimmed"]) == ([3, 4], 1)


def test_masks_hide_what_is_sold_out():
    instance = ce.load_instance("small-gap-1-5-0.6").with_stock([1, 0, 1])
    masks = {actions: ce.CalendarEnv(instance, actions).action_masks() for actions in ACTIONS}
    assert masks["discrete"].tolist() == [not {2, 3} & set(o) for o in instance.family.listed]
    assert masks["multi-discrete"].tolist() == [1, 1, 1, 1, 0, 0, 1, 1, 1]
    assert masks["multi-binary"].tolist() == [1, 1, 1, 1, 1, 0, 1, 0, 1, 1, 1, 1]


@each_action_space
@pytest.mark.parametrize("vector", [False, True])
@pytest.mark.parametrize("instance", ["small-gap-1-5-0.6", "random_instance:demand=independent"])
def test_copies_keep_their_state_and_returned_data_never_changes(actions, vector, instance):
    env = (
        ce.CalendarVectorEnv(2, instance, actions) if vector else ce.CalendarEnv(instance, actions)
    )
    returned = [env.reset(seed=4), env.step(env.action_space.sample())]
    before, twins = copy.deepcopy(returned), [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    for _ in range(30):
        action = env.action_space.sample()
        steps = [each.step(action) for each in (env, *twins)]
        assert all(data_equivalence(steps[0], step, exact=True) for step in steps)
        steps[0][4]["stock"][:] = -1  # a user's scribble must not reach the env
        if not vector and steps[0][2]:
            assert len({each.reset()[0].tobytes() for each in (env, *twins)}) == 1
    assert data_equivalence(returned, before, exact=True)


def test_rendering_shows_names_as_typed(capsys):
    document = certain(2, [1, 1]) | {"name": "$5 off $\\bad{ [red]\x1b[31m"}
    for mode in ("ansi", "human", "rgb_array"):
        env = ce.CalendarEnv(document, render_mode=mode)
        env.reset(seed=0)
        first = env.render()
        env.step(1)
        if mode == "rgb_array":
            assert first.shape == (480, 800, 3)
            assert (first != env.render()).any()
        else:
            text = env.render() or capsys.readouterr().out
            assert "$5 off $\\bad{ [red]\\x1b[31m: 1 of 3 periods played, revenue 10.00" in text
            assert "##########..........  1 left, was offered at 10" in text


def _mean_revenue(seed):
    import policies

    return ce.evaluate("two_prices", policies.StationaryDraws("two_prices"), 100, seed).mean


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_compiled_code_runs_in_workers(method):
    here = _mean_revenue(1)
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert pool.apply_async(_mean_revenue, (1,)).get(120) == here


@pytest.mark.slow
def test_compiled_code_runs_where_no_cache_can_be_written(tmp_path):
    package = tmp_path / "calendar_env"
    shutil.copytree(ROOT / "calendar_env", package, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not stop root, but a file where each cache folder would go stops anyone.
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    blocked = str(package / "__pycache__")
    env = os.environ | {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": blocked}
    code = (
        "import calendar_env as c; print(c.__file__, c.evaluate('two_prices', [[1]] * 3, 5).mean)"
    )
    assert run_python(code, cwd=tmp_path, env=env).split() == [str(package / "__init__.py"), "2.0"]


CURVED = [
    {"family": "gamma", "a": 0.3, "scale": 4},
    {"family": "lognorm", "s": 1.2},
    {"family": "triang", "c": 0.3, "scale": 5},
    {"family": "poisson", "mu": 90, "scale": 0.1},
    {"family": "nbinom", "n": 0.5, "p": 0.001},
    {"family": "truncated_exponential", "rate": 5},
]


@each_substitution
@pytest.mark.parametrize(
    "kind",
    ["independent", "scenarios", "customer", "shares", "distributions", "crowd", CURVED],
    ids=lambda kind: str(kind)[:13],
)
def test_the_compiled_step_is_the_plain_rule(kind, substitution, monkeypatch):
    from calendar_env.market import batch

    def season(seed, shortcut):
        own = "distributions" if kind is CURVED else kind
        instance = ce.scenarios.random_instance(own, 3, 2, 6, 2, substitution, seed != 1, seed)
        if kind is CURVED:
            instance = edited(
                instance, phases=[{"periods": 6, "demand": own, "distributions": kind}]
            )
        monkeypatch.setattr(batch, "outcome_table", lambda *_: None)
        monkeypatch.setattr(batch, "pack", shortcut)
        envs = ce.CalendarVectorEnv(400, instance, "multi-binary")
        envs.reset(seed=seed), envs.action_space.seed(seed)
        steps = [envs.step(envs.action_space.sample()) for _ in range(6)]
        return [
            np.column_stack([*step[:2], step[4]["sales"], step[4]["lost_demand"]]) for step in steps
        ]

    pack = batch.pack
    for seed in range(4):
        np.testing.assert_allclose(season(seed, pack), season(seed, lambda *_: None), 1e-10, 1e-10)
