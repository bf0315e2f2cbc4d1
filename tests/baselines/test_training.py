"""Training an agent."""

import json
import zipfile

import numpy as np
import pytest
from helpers import each_action_space, edited, invoke, json_of, play, run_python

import calendar_env as ce
from baselines import load_agent, train
from calendar_zoo import make_policy

sb3 = pytest.importorskip("stable_baselines3")

STUDY = "small-gap-1-5-0.6"
OBSERVATIONS = np.random.default_rng(0).integers(0, 21, (200, 4)) / 20


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("agents") / "agent.zip"
    return path, train("ppo", STUDY, 4000, seed=1, out=path)


@pytest.mark.parametrize("algorithm", ["ppo", "maskable-ppo", "a2c", "dqn"])
@pytest.mark.slow
def test_each_algorithm_beats_myopic(algorithm):
    result = train(algorithm, STUDY, 60_000)
    assert result.revenue - 4 * result.stderr > ce.expected_revenue(
        STUDY, make_policy("myopic", STUDY)
    )
    assert result.revenue > result.curve[0][1]


def test_the_same_seed_trains_the_same_agent_at_any_price_scale(saved):
    _, first = saved
    assert train("ppo", STUDY, 4000, seed=1).curve == first.curve
    assert train("ppo", STUDY, 4000, seed=2).curve != first.curve
    items = [
        {"stock": i.stock, "prices": np.multiply(i.prices, 1000)}
        for i in ce.load_instance(STUDY).items
    ]
    dearer = train("ppo", edited(STUDY, items=items), 4000, seed=1)
    assert dearer.revenue == pytest.approx(1000 * first.revenue, rel=1e-3)


def test_a_reloaded_agent_takes_the_same_actions_without_torch(saved):
    path, result = saved
    code = (
        f"import sys, baselines; agent = baselines.load_agent({STUDY!r}, {str(path)!r}); "
        f"print(agent.act({OBSERVATIONS.tolist()}).tolist()); assert 'torch' not in sys.modules"
    )
    assert json.loads(run_python(code)) == result.policy.act(OBSERVATIONS).tolist()
    record = load_agent(STUDY, path).record
    assert (record["seed"], record["versions"]["stable-baselines3"]) == (1, sb3.__version__)
    assert {"fingerprint", "hyperparameters"} <= record.keys()
    assert path.with_name("agent.curve.png").exists()


@each_action_space
@pytest.mark.parametrize("algorithm", ["ppo", "maskable-ppo", "dqn"])
def test_our_copy_of_the_network_acts_as_sb3s_does(algorithm, actions):
    from baselines.rl.agent import as_policy
    from baselines.rl.learner import Learner
    from baselines.rl.settings import make_record

    instance = ce.load_instance(STUDY)
    if algorithm == "dqn" and actions != "discrete":
        with pytest.raises(ce.NotApplicableError, match="dqn needs a discrete action space"):
            train(algorithm, instance, 100, actions=actions)
        return
    record = make_record(algorithm, instance, 200, 0, "stock", actions, {})
    learner = Learner([instance], record | {"planner_help": None})
    learner.learn(lambda: None)
    agent, seen = as_policy(instance, learner.networks()[0]), OBSERVATIONS[OBSERVATIONS[:, 3] > 0]
    masks = {"action_masks": agent.actions.masks(seen[:, :3] > 0)} if "mask" in algorithm else {}
    theirs = learner.model.predict(seen.astype(np.float32), deterministic=True, **masks)[0]
    played = agent.actions.offers(agent.actions.decode(theirs, len(seen)))
    assert (agent.act(seen) == agent.actions.encode(played)).mean() > 0.99


@each_action_space
def test_a_masked_agent_never_offers_what_is_sold_out(actions, tmp_path, monkeypatch):
    from calendar_env.market.batch import Market

    instance, step, sold_out = ce.load_instance("small-gap-0-0-0.2"), Market.step, []

    def watched(market, offers, rows, report=True):
        gone = market.stock[:, instance.item_of] == 0
        assert not (gone & (instance.family.listed_masks if offers is None else offers)[rows]).any()
        sold_out.append(gone.any())
        return step(market, offers, rows, report)

    with monkeypatch.context() as patch:
        patch.setattr(Market, "step", watched)
        patch.setattr("baselines.rl.training.draw_curve", lambda *_: None)
        options = {"actions": actions, "hyperparameters": {"baseline": "none"}}
        train("maskable-ppo", instance, 1000, out=tmp_path / "m.zip", **options)
        ce.evaluate(instance, load_agent(instance, tmp_path / "m.zip"), 500)
    assert any(sold_out)


def test_an_agent_that_sees_only_time_learns_the_best_calendar():
    phases = [
        {"periods": 1, "demand": "independent", "probabilities": chances}
        for chances in ([0.1, 0.9], [0.8, 0.9])
    ]
    instance = {"items": [{"stock": 2, "prices": [3, 1]}], "phases": phases}
    result = train("ppo", instance, 20_000, observation="time")
    assert (result.policy.static, result.policy.calendar) == (True, ((1,), (0,)))


def test_an_agent_is_benchmarked_like_any_policy(saved):
    arguments = ["--policies", f"alg2,{saved[0]}", "--episodes", 200, "--sampled"]
    rows = json_of("benchmark", STUDY, "small-gap-1-5-1.0", "two_prices", *arguments)["results"]
    assert rows[1]["revenue"] == ce.evaluate(STUDY, saved[1].policy, 200).mean
    assert rows[3]["revenue"] > 0
    assert "another observation space" in rows[5]["skipped"]
    assert invoke("benchmark", "two_prices", *arguments).exit_code == 2


def test_no_pickle_is_ever_loaded(saved, tmp_path):
    assert zipfile.ZipFile(saved[0]).namelist() == ["agent.json", "weights.f32"]
    sb3.PPO("MlpPolicy", ce.CalendarEnv()).save(tmp_path / "theirs.zip")
    with pytest.raises(ce.InputError, match="pickles could run code"):
        load_agent(STUDY, tmp_path / "theirs.zip")


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_training_resumes_after_an_interrupt(algorithm, tmp_path):
    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    out = tmp_path / "a.zip"
    with pytest.raises(KeyboardInterrupt):
        train(algorithm, "two_prices", 3000, out=out, progress=interrupt)
    with pytest.raises(ce.InputError, match="unfinished run with another seed"):
        train(algorithm, "two_prices", 3000, seed=1, out=out)
    seen = []
    result = train(algorithm, "two_prices", 3000, out=out, progress=lambda n, _: seen.append(n))
    assert (seen[0] > 1500, result.curve[0][0], result.curve[-1][0] >= 3000) == (True, 0, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.curve.png", "a.zip"]


def test_the_train_command_on_a_long_season(tmp_path):
    name = "store:items=8:weeks=3:customers=30"
    scores = json_of("train", "a2c:ent_coef=0", name, "--steps", 3000, "--out", tmp_path / "a")
    assert scores["ratio"] == pytest.approx(scores["revenue"] / scores["lp_bound"])
    again = ce.evaluate(name, make_policy(tmp_path / "a", name), 2000)
    assert abs(again.mean - scores["revenue"]) < 4 * (again.stderr + scores["stderr"])
    assert "did you mean 'ent_coef'" in invoke("train", "ppo:entcoef=0", name).stderr


@pytest.mark.parametrize(
    "name", ["markdown", "store:items=3:weeks=4:demand=crowd:substitution=dynamic"]
)
def test_the_baseline_changes_no_difference_between_policies(name):
    from baselines.rl.training_env import TrainingEnv

    instance = ce.load_instance(name)
    record = {"actions": "discrete", "observation": "stock", "hold": 2}
    calendar, truths = make_policy("myopic", instance).calendar, ce.misforecast(instance, 0.3)

    def totals(action, baseline):
        envs = TrainingEnv(
            [instance], 3000, record, truths, baseline and (lambda _: baseline), False
        )
        envs.seed(1), envs.reset()
        return sum(envs.step(np.full(3000, action))[1] for _ in range(instance.periods // 2))

    gaps = (totals(1, calendar) - totals(3, calendar)) - (totals(1, None) - totals(3, None))
    assert abs(gaps.mean()) < 4 * gaps.std() / 3000**0.5 + 1e-5


def test_our_distribution_over_items_is_sb3s():
    import torch
    from stable_baselines3.common.distributions import MultiCategoricalDistribution

    from baselines.rl.layers import AllItemsAtOnce

    torch.manual_seed(0)
    logits = torch.randn(1, 9).repeat(20_000, 1)
    ours, theirs = (
        kind([2, 4, 3]).proba_distribution(logits)
        for kind in (AllItemsAtOnce, MultiCategoricalDistribution)
    )
    drawn = ours.sample()
    assert torch.allclose(ours.log_prob(drawn), theirs.log_prob(drawn), atol=1e-5)
    assert torch.allclose(ours.entropy(), theirs.entropy(), atol=1e-5)
    assert torch.equal(ours.mode(), theirs.mode())
    assert drawn[:, 1].bincount() / 20_000 == pytest.approx(logits[0, 2:6].softmax(0), abs=0.015)


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_training_never_ends_below_the_clone_and_says_what_help_it_had(algorithm, tmp_path):
    reckless, out = f"{algorithm}:learning_rate=5:batch_size=64", tmp_path / "a.zip"
    scores = json_of(
        "train", reckless, "markdown", "--steps", 2000, "--start-from", "optimized", "--out", out
    )
    agent, best = json_of("benchmark", "markdown", "--policies", f"{out},optimized")["results"]
    assert min(scores["revenue"], agent["revenue"]) > 0.995 * best["revenue"]
    assert (
        "clone of Optimized"
        in agent["planner_help"]
        == load_agent("markdown", out).record["planner_help"]
    )


def test_an_agent_with_history_and_hold_plays_as_it_was_trained(tmp_path):
    options = {"observation": "history", "hold": 5}
    train("ppo", "markdown", 3000, out=tmp_path / "a.zip", forecast_error=0.4, **options)
    agent, env = load_agent("markdown", tmp_path / "a.zip"), ce.CalendarEnv("markdown", **options)
    assert json.loads(zipfile.ZipFile(tmp_path / "a.zip").read("agent.json"))["format"] == 2
    assert play(env, lambda seen, _: agent.act(seen), 20) == pytest.approx(
        ce.evaluate("markdown", agent, 20).revenues
    )


def test_logging_callbacks_and_policy_kwargs_are_honoured(tmp_path):
    import torch
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    sales, layers = [], {"net_arch": {"pi": [7], "vf": [5]}, "activation_fn": torch.nn.ELU}

    def callback(local, _):
        sales.append(local["infos"][0]["sales"])
        return True

    options = {"callback": callback, "policy_kwargs": layers, "tensorboard_log": tmp_path / "log"}
    train("ppo", "two_prices", 1000, out=tmp_path / "a.zip", device="cpu", **options)
    events = EventAccumulator(str(next((tmp_path / "log").iterdir()))).Reload()
    assert "rollout/ep_rew_mean" in events.Tags()["scalars"]
    record = json.loads(zipfile.ZipFile(tmp_path / "a.zip").read("agent.json"))
    assert (record["layers"], record["activation"], len(sales) > 100) == (
        [[7, 2], [3, 7]],
        "elu",
        True,
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": "cuda:99"}, "device: 'cuda:99' cannot be used"),
        ({"policy_kwargs": {"features_extractor_class": dict}}, "can honour"),
        ({"policy_kwargs": {"activation_fn": "gelu"}}, "activation_fn"),
        ({"hyperparameters": {"use_sde": True}}, "cannot be honoured"),
        ({"callback": 3}, "callback: must be"),
        ({"truth": "two_prices", "forecast_error": 0.1}, "only one of"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(options, message):
    with pytest.raises(ce.InputError, match=message):
        train("ppo", "two_prices", 100, **options)
