"""What Gymnasium and the tools around it expect of an env."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from helpers import each_action_space, edited

import calendar_env as ce
from calendar_zoo import make_policy

STUDY = "small-gap-1-5-0.6"


def season(env, **options):
    env.reset(**options)
    return [env.step(5)[1] for _ in range(20)]


@pytest.mark.parametrize("method", ["act", "predict"])
def test_each_copy_draws_a_calendar_of_its_own(method):
    policy = make_policy("alg1", "stationary-0-0-1.0")
    envs = ce.CalendarVectorEnv(4000, "stationary-0-0-1.0")
    for seed in range(3):
        (seen, _), totals = envs.reset(seed=seed), 0
        policy.reset(seed=seed)
        for _ in range(20):
            seen, revenues, *_ = envs.step(
                policy.act(seen) if method == "act" else policy.predict(seen)[0]
            )
            totals += revenues
        right = ce.expected_revenue(policy.instance, policy)
        assert abs(totals.mean() - right) < 3.5 * totals.std() / 4000**0.5


def test_a_spec_survives_json():
    instance = edited(STUDY, name="mine")
    env = gym.make("CalendarEnv-v0", instance=instance, truth=ce.misforecast(instance, 0.1, 2))
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert (again.unwrapped.instance, season(again, seed=4)) == (instance, season(env, seed=4))


def test_reset_and_step_give_the_same_info_keys():
    for env in (ce.CalendarEnv(), ce.CalendarVectorEnv(2)):
        first, second = env.reset()[1], env.step(env.action_space.sample())[4]
        assert {k: np.shape(v) for k, v in first.items()} == {
            k: np.shape(v) for k, v in second.items()
        }


def test_np_random_and_its_seed_decide_the_episode():
    env = ce.CalendarEnv()
    unseeded = season(env)
    assert season(env, seed=env.np_random_seed) == unseeded
    played = []
    for seed in (1, 2, 1):
        env.np_random = np.random.default_rng(seed)
        played.append(season(env))
    assert played[0] == played[2] != played[1]


def test_a_list_of_seeds_may_leave_some_copies_alone():
    ours = ce.CalendarVectorEnv(3)
    theirs = gym.make_vec("CalendarEnv-v0", 3, vectorization_mode="sync")
    for seed in (7, [1, None, 3]):
        ours.reset(seed=seed), theirs.reset(seed=seed)
        for _ in range(20):
            assert np.array_equal(ours.step(np.full(3, 5))[1], theirs.step(np.full(3, 5))[1])


@each_action_space
def test_a_mask_can_be_sampled_with(actions):
    env, copies = ce.CalendarEnv(actions=actions), ce.CalendarVectorEnv(2, actions=actions)
    offered, options = np.zeros(6, dtype=bool), {"stock": env.instance.stock * [1, 0, 1]}
    env.action_space.seed(0), copies.reset(options=options)
    for _ in range(60):
        env.reset(options=options)
        offered |= env.step(env.action_space.sample(mask=env.action_mask()))[4]["offer"]
    assert offered.tolist() == [True, True, False, False, True, True]
    assert np.array_equal(copies.action_mask()[1], env.action_mask())


def test_a_held_step_is_its_periods_added_up():
    plain = season(ce.CalendarEnv(), seed=2)
    held = ce.CalendarEnv(hold=7)
    copies = ce.CalendarVectorEnv(1, hold=7)
    held.reset(seed=2), copies.reset(seed=2)
    for first in (0, 7, 14):
        (_, revenue, done, *_), batch = held.step(5), copies.step(np.array([5]))
        assert (revenue, done) == (pytest.approx(sum(plain[first : first + 7])), first == 14)
        assert batch[1] == pytest.approx([revenue])


def test_history_shows_the_last_sales_and_offer():
    env = ce.CalendarEnv("markdown", observation="history")
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    seen, *_, info = env.step(2)
    sold = info["sales"][0]
    assert seen == pytest.approx(
        [1 - sold / 120, sold / (sold + 10), *1.0 * info["offer"], 11 / 12]
    )


def test_reset_options():
    env = ce.CalendarEnv("markdown")
    assert env.reset(options={"stock": 30})[0][0] == 0.25
    with pytest.warns(UserWarning, match="did you mean 'stock'"):
        assert env.reset(options={"stok": 30})[0][0] == 1
    with pytest.raises(ce.InputError, match="from 0 to the instance's"):
        env.reset(options={"stock": 121})


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_minari_dataset_is_recorded_reloaded_and_its_env_recovered(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gym.make("CalendarEnv-v0", instance=ce.load_instance(STUDY))
    collector = minari.DataCollector(env, record_infos=True)
    played = [season(collector, seed=seed) for seed in range(3)]
    collector.create_dataset("calendar/study-v0")
    dataset = minari.load_dataset("calendar/study-v0")
    assert [episode.rewards.tolist() for episode in dataset] == played
    assert dataset[0].infos["sales"].shape == (21, 3)
    assert season(dataset.recover_environment(), seed=1) == played[1]
