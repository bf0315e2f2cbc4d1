"""Stable-Baselines3 with our envs, and users' own models."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import each_action_space, invoke, json_of, play

import calendar_env as ce
from baselines import make_sb3_env
from calendar_zoo import benchmark, make_policy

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


def wrapped(layers, **options):
    from stable_baselines3.common import vec_env

    envs = make_sb3_env("markdown", 1, **options)
    for layer in layers:
        stack = layer == "stack"
        envs = vec_env.VecFrameStack(envs, 4) if stack else vec_env.VecNormalize(envs)
    return envs


def briefly_trained(envs, algorithm="PPO"):
    options = {"n_steps": 16, "batch_size": 16} if algorithm == "PPO" else {"learning_starts": 8}
    model = getattr(sb3, algorithm)("MlpPolicy", envs, seed=1, **options).learn(30)
    for weights in model.policy.parameters():  # so that its actions depend on what it sees
        weights.data.normal_()
    return model


def revenues_in(envs, model, episodes=8):
    from stable_baselines3.common.evaluation import evaluate_policy

    if (scaler := model.get_vec_normalize_env()) is not None:
        scaler.training = False
    envs.seed(0)
    return evaluate_policy(model, envs, episodes, return_episode_rewards=True)[0]


@pytest.mark.parametrize(
    ("layers", "options", "algorithm"),
    [
        (["stack"], {}, "PPO"),
        (["stack"], {"hold": 2, "observation": "history"}, "PPO"),
        (["normalize"], {}, "PPO"),
        (["normalize"], {}, "DQN"),
        (["normalize", "stack"], {}, "PPO"),
        (["stack", "normalize"], {}, "PPO"),
        ([], {"hold": 3, "observation": "history"}, "DQN"),
    ],
)
@pytest.mark.filterwarnings("ignore:policy. it was assumed")
def test_stacks_and_statistics_are_played_as_trained_or_refused(
    layers, options, algorithm, tmp_path
):
    envs = wrapped(layers, **options)
    model = briefly_trained(envs, algorithm)
    right = revenues_in(envs, model)
    assert ce.evaluate("markdown", model, 8).revenues == pytest.approx(right)
    model.save(tmp_path / "m")
    name, needed = f"sb3:{tmp_path / 'm.zip'}", ""
    if "normalize" in layers:
        model.get_vec_normalize_env().save(tmp_path / "v.pkl")
        needed = f":normalize={tmp_path / 'v.pkl'}" + ":frames=4" * ("stack" in layers)
    elif "stack" in layers and options:
        needed = ":hold=2:observes=history"
    if needed:
        with pytest.raises(ce.NotApplicableError, match=r"normalize=|hold=2|observes="):
            make_policy(name, "markdown")
    saved = make_policy(name + needed, "markdown")
    assert ce.evaluate("markdown", saved, 8).revenues == pytest.approx(right)


def test_what_no_record_settles_is_said(tmp_path):
    briefly_trained(wrapped(["stack"])).save(tmp_path / "m")
    name = f"sb3:{tmp_path / 'm.zip'}"
    with pytest.warns(UserWarning, match="assumed that it observed 'stock' in stacks of 4"):
        ce.evaluate("markdown", make_policy(name, "markdown"), 1)
    assert "assumed" in invoke("benchmark", "markdown", "--policies", name, "--episodes", 2).stdout
    sb3.PPO("MlpPolicy", wrapped(["stack"])).save(tmp_path / "m")
    with pytest.raises(ce.NotApplicableError, match="observes=stock:frames=4 or observes=history"):
        make_policy(name, "markdown")


def test_a_model_behind_an_observation_wrapper_is_refused(tmp_path):
    from gymnasium.wrappers import RescaleObservation, TransformObservation

    env = ce.CalendarEnv("markdown")
    model = sb3.PPO("MlpPolicy", RescaleObservation(env, -1, 1))
    model.save(tmp_path / "m")
    with pytest.raises(ce.NotApplicableError, match="RescaleObservation"):
        ce.evaluate("markdown", model)
    with pytest.raises(ce.NotApplicableError, match="rescaled observations"):
        make_policy(f"sb3:{tmp_path / 'm.zip'}", "markdown")
    squared = TransformObservation(env, np.square, env.observation_space)
    with pytest.raises(ce.NotApplicableError, match="TransformObservation"):
        ce.evaluate("markdown", sb3.PPO("MlpPolicy", squared))


@pytest.mark.filterwarnings("ignore:policy. it was assumed")
def test_an_ars_archive_is_played(tmp_path):
    from sb3_contrib import ARS

    env = ce.CalendarEnv("markdown")
    model = ARS("MlpPolicy", env, zero_policy=False, seed=3)
    model.save(tmp_path / "m")
    right = play(env, lambda seen, _: model.predict(seen)[0], 5)
    saved = make_policy(f"sb3:{tmp_path / 'm.zip'}", "markdown")
    assert ce.evaluate("markdown", saved, 5).revenues == pytest.approx(right)


@pytest.mark.parametrize(
    "name", ["ppo:gamma=high", "ppo:n_epochs=1.5", "a2c:gae_lambda=7", "dqn:max_grad_norm=x"]
)
def test_a_wrong_hyperparameter_is_refused_and_leaves_nothing(name, tmp_path):
    result = invoke("train", name, "two_prices", "--steps", 500, "--out", tmp_path / "a.zip")
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert name.split(":")[1].split("=")[0] in result.stderr


def test_stacks_are_padded_as_the_option_says(tmp_path):
    from gymnasium.wrappers import FlattenObservation, FrameStackObservation
    from stable_baselines3 import PPO

    env = FlattenObservation(
        FrameStackObservation(gym.make("CalendarEnv-v0", instance="markdown"), 2)
    )
    model = PPO("MlpPolicy", env, seed=1)
    model.policy.action_net.weight.data *= 300  # so that what it sees decides
    model.save(tmp_path / "model.zip")
    truth = play(env, lambda seen, _: model.predict(seen, deterministic=True)[0], 20).mean()
    names = [f"sb3:{tmp_path / 'model.zip'}:frames=2{option}" for option in (":padding=reset", "")]
    results = benchmark("markdown", names, 20, sampled=True)
    assert results.rows[0].revenue == pytest.approx(truth) != results.rows[1].revenue
    assert sum("padded with zeros" in note for note in results.instances[0].notes) == 1


def test_rescaled_prices_are_advised_to_use_scaled():
    from stable_baselines3 import PPO

    prices = ce.ContinuousPrices(gym.make("CalendarEnv-v0", instance="markdown"))
    with pytest.raises(ce.InputError, match="scaled=True"):
        ce.evaluate("markdown", PPO("MlpPolicy", gym.wrappers.RescaleAction(prices, -1, 1)), 2)
