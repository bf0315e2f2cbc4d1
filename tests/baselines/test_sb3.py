"""Stable-Baselines3 with our envs, and users' own models."""

import numpy as np
import pytest
from helpers import each_action_space, invoke, json_of, play

import calendar_env as ce
from baselines import make_sb3_env
from calendar_zoo import make_policy

sb3 = pytest.importorskip("stable_baselines3")

STUDY = "small-gap-1-5-0.6"


@each_action_space
@pytest.mark.filterwarnings("error::UserWarning")
def test_sb3s_checker_passes(actions):
    from stable_baselines3.common.env_checker import check_env

    check_env(ce.CalendarEnv(actions=actions))


@each_action_space
def test_the_vec_env_equals_sb3s_own_over_single_envs(actions):
    from stable_baselines3.common.env_util import make_vec_env

    ours = make_sb3_env(STUDY, 3, actions)
    theirs = make_vec_env(ce.CalendarEnv, 3, env_kwargs={"actions": actions})
    ours.seed(5), theirs.seed(5)
    assert np.array_equal(ours.reset(), theirs.reset())
    for step in range(1, 46):
        assert np.array_equal(ours.env_method("action_masks"), theirs.env_method("action_masks"))
        action = np.array([ours.action_space.sample() for _ in range(3)])
        (*mine, my_infos), (*other, other_infos) = ours.step(action), theirs.step(action)
        assert all(np.array_equal(a, b) for a, b in zip(mine, other, strict=True))
        for a, b in zip(my_infos, other_infos, strict=True) if step % 20 == 0 else ():
            assert np.array_equal(a["terminal_observation"], b["terminal_observation"])
            assert (a["episode"]["r"], a["episode"]["l"]) == pytest.approx((b["episode"]["r"], 20))


def test_sb3s_tools_take_the_plain_env_and_our_policies():
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import SubprocVecEnv

    envs = make_vec_env(
        "calendar_env:CalendarEnv-v0",
        1,
        seed=3,
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": "spawn"},
    )
    policy = make_policy("rst17-greedy", STUDY)
    mean, _ = evaluate_policy(policy, envs, 8)
    envs.close()
    assert mean == pytest.approx(ce.evaluate(STUDY, policy, 8, seed=3).mean)


def test_the_vec_env_keeps_each_copy_s_attributes_options_and_masks():
    envs = make_sb3_env("two_prices", 3)
    envs.set_attr("tag", "all")
    envs.set_attr("tag", "mine", indices=1)
    assert envs.get_attr("tag") == ["all", "mine", "all"]
    envs.set_options([{}, {"stock": 0}, {}])
    assert envs.reset()[:, 0].tolist() == [1, 0, 1]
    masks = [own().tolist() for own in envs.get_attr("action_masks")]
    assert masks == [[True] * 3, [True, False, False], [True] * 3]
    assert envs.reset()[:, 0].tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("MaskablePPO", {"actions": "multi-discrete"}),
        ("MaskablePPO", {"hold": 3}),
        ("RecurrentPPO", {"observation": "time"}),
        ("PPO", {"actions": "multi-binary", "observation": "history"}),
        ("DQN", {}),
    ],
)
def test_a_user_s_model_plays_as_it_was_trained(kind, options, tmp_path):
    import sb3_contrib

    name, state = "small-gap-0-0-0.2", None
    env = ce.CalendarEnv(name, **options)
    algorithm = getattr(sb3, kind, None) or getattr(sb3_contrib, kind)
    model = algorithm("MlpLstmPolicy" if "Recurrent" in kind else "MlpPolicy", env, seed=1)

    def choose(seen, first):
        nonlocal state
        masks = {"action_masks": env.action_masks()} if "Maskable" in kind else {}
        action, state = model.predict(seen, state, np.array([first]), True, **masks)
        return action

    right = play(env, choose, 12)
    assert ce.evaluate(name, model, 12).revenues == pytest.approx(right)
    model.save(tmp_path / "theirs")
    saved = f"sb3:{tmp_path / 'theirs.zip'}:hold={env.hold}"
    row = json_of("benchmark", name, "--policies", saved, "--episodes", 12)["results"][0]
    assert row["revenue"] == pytest.approx(right.mean())
    assert invoke("benchmark", name, "--policies", tmp_path / "theirs.zip").exit_code == 2
