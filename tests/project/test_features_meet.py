"""Right values where two features meet. The files are in `cases/numbers`."""

import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
from brute_force import BruteForce
from helpers import CASES, edited, invoke, json_of, random_calendar
from scipy import stats

import calendar_env as ce
import policies
from baselines.learning.belief import Belief
from calendar_env.problem.truths import levels_for
from calendar_env.scenarios import random_instance
from calendar_zoo import make_policy, plan

NUMBERS = CASES / "numbers"
REVIEWED = NUMBERS / "second_review.toml"


def case(name):
    return ce.load_instance(NUMBERS / f"{name}.json")


@pytest.mark.parametrize(
    ("name", "calendar", "right"),
    [("joint_hang", [[1, 4]] * 12, 6052.587), ("limit_of_50", [[1, 4, 7, 10, 13]] * 2, 856.253)],
)
def test_crowds_that_see_the_stock_are_valued_exactly(name, calendar, right):
    outcome = ce.expected_outcome(case(name), calendar)
    assert (outcome.revenue, outcome.error) == (pytest.approx(right, abs=1e-3), 0)


def test_and_so_is_their_dp():
    program = make_policy("dp", case("joint_dp"))
    assert (program.value, program.exact) == (pytest.approx(2144.56, abs=0.005), True)


@pytest.mark.parametrize("seed", range(8))
def test_crowds_on_their_lattice_match_brute_force(seed):
    substitution = "dynamic" if seed % 4 else "static"
    plain = random_instance("crowd", 2, 2, 3, 2, substitution, seed=seed)
    phases = [each | {"spread": 0.3 * (seed % 2)} for each in ce.instance_to_dict(plain)["phases"]]
    if seed > 5:
        phases[0] = ce.instance_to_dict(random_instance("customer", 2, 2, 2))["phases"][0]
    instance = edited(plain, phases=phases).with_stock([[3, 2], [2.5, 0.5], [0, 4]][seed % 3])
    brute, calendar = BruteForce(instance), random_calendar(instance, seed)
    assert ce.expected_revenue(instance, calendar) == pytest.approx(brute.revenue(calendar))
    assert make_policy("dp", instance).value == pytest.approx(brute.optimum())


def test_a_joint_stock_that_does_not_fit_is_refused_and_then_simulated():
    with pytest.raises(ce.TooLargeError, match="Use evaluate"):
        ce.expected_revenue(case("gain"), [[1, 4, 7, 10]] * 12)
    made = json_of("plan", NUMBERS / "gain.json", "--policy", "fixed-price", "--seed", 2)
    assert made["stderr"] > 0
    assert made["revenue"] == made["fixed_price_revenue"]


def earned_in_env(instance, policy, episodes, with_info=False, **options):
    envs = gym.make_vec("CalendarEnv-v0", episodes, instance=instance, **options)
    (seen, info), total, done = envs.reset(seed=0), 0, [False]
    policy.reset(0)
    while not done[0]:
        seen, rewards, done, _, info = envs.step(policy.act(seen, info if with_info else None))
        total += rewards
    return total.mean()


@pytest.mark.parametrize("name", ["learning", "thompson", "replan:every=7"])
def test_a_held_step_teaches_as_much_as_its_periods(name):
    instance = case("hold")
    truth, policy = ce.misforecast(instance), make_policy(name, instance)
    free, held = (earned_in_env(instance, policy, 60, truth=truth, hold=k) for k in (1, 2))
    assert held > 0.93 * free  # a policy that learnt nothing kept 0.73


def test_the_belief_after_a_held_step_is_bayes_rule():
    instance, levels = case("hold"), np.array([0.5, 1, 2])
    belief, offer = Belief(instance, levels, 1), instance.family.masks([(3,)])
    belief.update(ce.PeriodSales(0, offer, np.array([[150.0]]), np.array([[False]]), 3))
    right = stats.poisson.pmf(150, 100 * levels)
    assert belief.chances[0] == pytest.approx(right / right.sum())


def test_the_belief_has_no_floor_on_noise():
    instance, levels = case("bayes"), levels_for(0.05)
    belief, offer = Belief(instance, levels, 1), instance.family.masks([(0,)])
    belief.update(ce.PeriodSales(0, offer, np.array([[2000.0]]), np.array([[False]])))
    right = stats.poisson.pmf(2000, 2000 * levels)
    assert belief.chances[0] == pytest.approx(right / right.sum())


@pytest.mark.parametrize("stock", [1e4, 1e7, 1e9])
def test_thompson_is_not_misled_by_stock_that_cannot_bind(stock):
    instance = case("ferreira").with_stock(stock)
    earned = ce.evaluate(instance, make_policy("thompson", instance), 100).mean
    assert earned > 0.96 * policies.lp_bound(instance)


def test_thompson_sells_nothing_at_a_known_loss():
    instance = case("thompson_loss")
    sold = ce.evaluate(instance, make_policy("thompson", instance), 200).sell_through
    assert (sold[0] > 0.5, sold[1]) == (True, 0)


class Watching(ce.Policy):
    def offer(self, stock, period):
        self.sold = [seen.sales[0] for seen in self.sales_so_far()]
        return [0]


def test_sales_are_the_real_ones_at_any_stock_or_there_is_a_warning():
    instance = case("ferreira").with_stock(1e8)
    policy = Watching(instance)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        earned = ce.evaluate(instance, policy, 1).mean
        assert set(policy.sold) == {0, 1}
        assert sum(policy.sold) == pytest.approx(earned / 29.9, abs=1.001)
        earned_in_env(instance, policy, 1, with_info=True)
        assert set(policy.sold) == {0, 1}
        earned_in_env(instance, make_policy("inventory-balancing", instance), 1)
        small = instance.with_stock(1e6)
        earned_in_env(small, Watching(small), 1)
    for learner in (policy, make_policy("thompson", instance)):
        with pytest.warns(UserWarning, match=r"act\(observation, info\)"):
            earned_in_env(instance, learner, 1)


def test_a_review_never_reads_later_periods_as_earlier_ones(tmp_path):
    review = ["plan", REVIEWED, "--from-period", 9, "--stock", 200]
    second = ["--so-far", NUMBERS / "second_review_p2.csv"]
    refused = invoke(*review, *second)
    assert refused.exit_code == 2
    assert "periods 1-4 are missing" in refused.stderr and "--so-far EARLIER" in refused.stderr
    ce.save_calendar(REVIEWED, [[1]] * 12, tmp_path / "first.csv")
    both = json_of(*review, "--so-far", tmp_path / "first.csv", *second)
    assert both["so_far"] == [[1]] * 8
    assert both["revenue"] == pytest.approx(19_000, abs=0.5)
    eight = ce.instance_to_dict(ce.load_instance(REVIEWED))["phases"][0] | {"periods": 8}
    with pytest.raises(ce.InputError, match="the dates disagree"):
        ce.load_calendar(edited(REVIEWED, phases=[eight]), second[1])


@pytest.mark.parametrize("ending", ["csv", "json", "xlsx"])
@pytest.mark.parametrize("labels", [None, [f"2027-03-{day:02}" for day in range(1, 13)]])
def test_one_review_s_plan_is_the_next_one_s_calendar_so_far(ending, labels, tmp_path):
    pytest.importorskip("openpyxl")
    shop, path = edited(REVIEWED, labels=labels), tmp_path / f"second.{ending}"
    so_far = ((0,), (0,), (1,), (1,))
    second = plan(shop.with_stock(560), from_period=5, so_far=so_far)
    second.save(path)
    assert ce.load_calendar(shop, path) == so_far + second.calendar
    assert plan(shop.with_stock(560), str(path), from_period=5).calendar == second.calendar
    third = plan(shop.with_stock(200), from_period=9, so_far=path)
    assert third.instance.so_far == so_far + second.calendar[:4]


def test_the_second_release_s_reviews_are_placed_by_their_dates():
    folder = CASES.parent / "formats" / "2"
    for name in ("rest.csv", "rest.json", "rest.xlsx"):
        files = [folder / "calendar.csv", folder / name]
        made = plan(folder / "instance.toml", from_period=4, so_far=files)
        assert made.instance.so_far == ((0, 4), (0, 4), (1, 4))
        with pytest.raises(ce.InputError, match="periods 1-2 are missing"):
            plan(folder / "instance.toml", from_period=3, so_far=files[1])


def test_the_spec_of_a_same_step_vector_env_is_json():
    mode = gym.vector.AutoresetMode.SAME_STEP
    spec = gym.make_vec("CalendarEnv-v0", 2, autoreset_mode=mode).spec.to_json()
    again = gym.make_vec(gym.envs.registration.EnvSpec.from_json(spec))
    assert (json.loads(spec)["id"], again.metadata["autoreset_mode"]) == ("CalendarEnv-v0", mode)


@pytest.mark.parametrize("stock", [1e-14, 1e-100])
def test_a_speck_of_stock(stock):
    instance = ce.load_instance("two_prices").with_stock(stock)
    assert policies.lp_bound(instance) == pytest.approx(2 * stock, rel=1e-6, abs=1e-17)
    assert plan(instance).revenue == pytest.approx(14 / 9 * stock, rel=1e-6, abs=0)
