"""`offer`, `act` and `predict` give the same choices, on every kind of policy."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT, play

import baselines
import calendar_env as ce
from calendar_zoo import make_policy
from calendar_zoo.registry import POLICIES


def season_by(method, policy, instance, **options):
    env = gym.make("CalendarEnv-v0", instance=instance, **options)
    (seen, info), offers = env.reset(seed=3), []
    policy.reset(seed=3)
    for period in range(instance.periods):
        if method == "offer":
            offer = policy.offer(info["stock"], period)
            action = env.unwrapped.actions.encode(instance.family.masks([tuple(offer)]))[0]
        elif method == "act":
            action = policy.act(seen)
        else:
            action = policy.predict(seen, deterministic=True)[0]
        seen, *_, info = env.step(action)
        offers.append(info["offer"].tolist())
    return offers


def assert_all_agree(policy, instance, **options):
    by_offer, *others = (
        season_by(m, policy, instance, **options) for m in ("offer", "act", "predict")
    )
    assert others == [by_offer] * 2


@pytest.mark.parametrize("name", POLICIES)
def test_built_ins(name):
    requests = name in ("lagrangian", "mean-field")
    instance = ce.load_instance("hotel:nights=2:rooms=3:longest_stay=1" if requests else "markdown")
    options = {"error": 0.4} if name in ("learning", "replan") else {}
    options |= {"delta": 0.05} if name in ("alg3", "der3") else {}
    assert_all_agree(make_policy(name, instance, **options), instance)


@pytest.mark.parametrize("name", ["dp", "learning", "myopic"])
def test_under_rules(name):
    instance = ce.load_instance("markdown_season")
    assert_all_agree(make_policy(name, instance, enforce_rules=True), instance, enforce_rules=True)


def test_a_learner_starts_afresh_when_time_goes_back():
    policy = make_policy("learning", "markdown", error=0.4)
    prior = policy.offer([90], 1)
    policy.offer([120], 0)
    assert policy.offer([90], 1) == policy.offer([90], 1) == (0,)  # 30 sold: a busy season
    assert policy.offer([119], 1) != (0,)
    assert policy.offer([90], 1) == prior


def test_an_agent():
    instance = ce.load_instance(ROOT / "tests" / "formats" / "1" / "instance.toml")
    assert_all_agree(baselines.load_agent(instance, ROOT / "tests/formats/1/agent.zip"), instance)


@pytest.mark.slow
def test_a_stable_baselines_model(tmp_path):
    ppo = pytest.importorskip("stable_baselines3").PPO
    instance = ce.load_instance("markdown")
    trained = ppo("MlpPolicy", gym.make("CalendarEnv-v0", instance=instance), seed=1)
    trained.policy.action_net.weight.data *= 300  # so that what it sees decides
    trained.save(tmp_path / "model.zip")
    model = make_policy(f"sb3:{tmp_path / 'model.zip'}", instance)
    assert_all_agree(model, instance)
    assert model.action_net is not None
    assert ce.evaluate(instance, model, 9).mean == ce.evaluate(instance, trained, 9).mean


def test_a_family_is_evaluated_as_the_env_plays_it():
    family, pace = "markdown:stock=40..300:members=5", lambda seen: 1 + int(4 * seen[0])
    env = gym.make("CalendarEnv-v0", instance=family)
    expected = play(env, lambda seen, _: pace(seen), 30)
    assert ce.evaluate(family, pace, 30).revenues == pytest.approx(expected)
    optima = [baselines.DynamicProgram(member).value for member in ce.load_members(family)]
    result = ce.evaluate(family, baselines.DynamicProgram, 3000)
    assert abs(result.mean - np.mean(optima)) < 4 * result.stderr
