import json

import gymnasium as gym
import numpy as np
import pytest
from brute_force import BruteForce
from helpers import CASES, each_kind, each_substitution, edited, random_calendar, varied
from scipy import stats

import calendar_env as ce
from calendar_zoo import make_policy

WRONG = CASES / "wrong_forecast.json"
pytestmark = pytest.mark.filterwarnings("ignore:.*had to stop at 1")


def test_the_levels_are_quantiles_of_a_lognormal_with_a_mean_of_one():
    quantiles = stats.lognorm(0.4).ppf((np.arange(9) + 0.5) / 9)
    documents = map(ce.instance_to_dict, ce.misforecast(WRONG, error=0.4))
    means = [document["phases"][0]["distributions"][0]["mu"] for document in documents]
    assert means == pytest.approx(5 * quantiles / quantiles.mean())


@each_kind
def test_a_level_scales_mean_demand_unless_a_chance_stops_at_one(kind):
    instance = varied(kind, "static", 1)
    lowest, *_, highest = ce.misforecast(instance, 0.5, 3)
    levels = np.exp(0.5 * stats.norm.ppf([1 / 6, 1 / 2, 5 / 6]))
    offers = instance.family.listed_masks
    low, _, high = levels / levels.mean()
    mean = instance.phases[0].demand.mean(offers)
    assert lowest.phases[0].demand.mean(offers) == pytest.approx(low * mean)
    reached = np.allclose(highest.phases[0].demand.mean(offers), high * mean)
    assert reached == (not highest.notes)


def test_it_says_when_a_chance_stops_at_one():
    with pytest.warns(UserWarning, match="had to stop at 1"):
        ce.misforecast("high_to_low", 0.5)


@each_substitution
@pytest.mark.parametrize("kind", ["independent", "scenarios", "customer", "table", "crowd"])
@pytest.mark.parametrize("seed", range(3))
def test_values_under_a_truth_match_brute_force_and_rollouts(kind, substitution, seed):
    instance = varied(kind, substitution, seed, 3)
    truth, calendar = ce.misforecast(instance, 0.4, 3), random_calendar(instance, seed)
    right = np.mean([BruteForce(each).revenue([{o: 1} for o in calendar]) for each in truth])
    assert ce.expected_revenue(instance, calendar, truth=truth) == pytest.approx(right)
    played = ce.evaluate(instance, calendar, 4000, truth=truth)
    assert abs(played.mean - right) <= 4.5 * played.stderr + 1e-9


@each_kind
def test_both_envs_and_evaluate_meet_the_same_truths_and_customers(kind):
    instance = varied(kind, "dynamic", 2)
    truth, policy = ce.misforecast(instance, 0.6), make_policy("inventory-balancing", instance)
    env, totals = gym.make("CalendarEnv-v0", instance=instance, truth=truth), np.zeros((3, 6))
    for number in range(12):
        fresh = number >= 6 or number == 0
        observation, _ = env.reset(seed=3 + number % 6 if fresh else None)
        for _ in range(instance.periods):
            observation, revenue, *_ = env.step(policy.act(observation))
            totals.flat[number] += revenue
    envs = gym.make_vec("CalendarEnv-v0", 6, instance=instance, truth=truth)
    observations, _ = envs.reset(seed=3)
    for _ in range(instance.periods):
        observations, revenues, *_ = envs.step(policy.act(observations))
        totals[2] += revenues
    assert totals[0] == pytest.approx(ce.evaluate(instance, policy, 6, 3, truth).revenues)
    assert totals[1] == pytest.approx(totals[2])


def test_a_truth_equal_to_the_forecast_changes_no_customer():
    plain, told = (ce.evaluate(WRONG, [[2]] * 20, 50, truth=t) for t in (None, [WRONG, WRONG]))
    assert np.array_equal(plain.revenues, told.revenues)


def test_a_policy_s_keys_say_nothing_of_the_truth():
    class Watching(ce.Policy):
        def begin(self, keys):
            self.keys = keys

        def offers(self, stock, period):
            return self.instance.family.masks([(0,)] * len(stock))

    policy = Watching(WRONG)
    revenues = ce.evaluate(WRONG, policy, 4000, truth=ce.misforecast(WRONG, 0.6)).revenues
    assert abs(stats.spearmanr(policy.keys.astype(float), revenues).statistic) < 0.06


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('"stock": 180', '"stock": 170', r"items\[0\].stock is 170"),
        ("[30,", "[31,", r"items\[0\].prices"),
        ('"periods": 20', '"periods": 21', "count of periods is 21"),
        ('"items":', '"offers": {"allowed": [[0]]}, "items":', "offers.allowed"),
    ],
)
def test_a_truth_that_differs_in_more_than_demand_is_refused(old, new, named):
    other = json.loads(WRONG.read_text().replace(old, new))
    with pytest.raises(ce.InputError, match=rf"truth\[1\].*{named}"):
        ce.CalendarEnv(WRONG, truth=[WRONG, other])


def test_forecast_error_changes_no_default_episode():
    unsure = edited(WRONG, format=2, forecast_error=0.5)
    assert ce.evaluate(unsure, [[1]] * 20, 20).mean == ce.evaluate(WRONG, [[1]] * 20, 20).mean
