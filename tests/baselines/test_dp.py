"""The dynamic program, against brute force, closed forms and reference values."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from brute_force import BruteForce
from helpers import (
    CASES,
    EXPECTED,
    each_finite_kind,
    each_substitution,
    edited,
    table,
    varied,
)
from scipy import stats

import baselines
import calendar_env as ce
import policies
from baselines import DynamicProgram
from baselines.dp.program import affordable_optimum
from calendar_env.scenarios import paper_names


@pytest.mark.parametrize("name", [name for name in EXPECTED if "dp" in EXPECTED[name]])
def test_reference_optima(name):
    program = baselines.DynamicProgram(CASES / f"{name}.json")
    assert program.exact
    assert program.value == pytest.approx(EXPECTED[name]["dp"], rel=1e-7)


@each_finite_kind
@each_substitution
def test_the_dp_matches_brute_force(kind, substitution):
    for seed in range(12):
        instance = varied(kind, substitution, seed, periods=3 if kind == "shares" else 5)
        instance = instance.with_stock(instance.stock + 0.3 * (seed % 5 == 4))
        program, brute = baselines.DynamicProgram(instance), BruteForce(instance)
        assert program.exact or kind == "shares"
        tolerance = 1e-9 if program.exact else 5e-3
        assert program.value == pytest.approx(brute.optimum(), rel=tolerance)
        assert brute.policy_revenue(program.offer) == pytest.approx(brute.optimum(), rel=tolerance)


@pytest.mark.parametrize("index", [0, 25, 42])
def test_the_grid_dp_matches_the_reference_and_its_rollouts(index):
    instance = ce.load_instance(paper_names()[index])
    program = baselines.DynamicProgram(instance)
    assert not program.exact
    percent = 100 * program.value / policies.lp_bound(instance)
    assert percent == pytest.approx(float(table("recomputed")[index]["dp_grid60"]), abs=0.02)
    assert baselines.DynamicProgram(instance, resolution=16).value < program.value
    sampled = ce.evaluate(instance, program, 5000)
    assert abs(sampled.mean - program.value) < 4 * sampled.stderr


def test_continuous_demand_in_one_period_has_a_closed_form():
    phase = ce.Phase(1, ce.DistributionDemand([stats.expon(scale=1), stats.expon(scale=3)]))
    program = baselines.DynamicProgram(ce.Instance([ce.Item("tea", 2, [3, 2])], [phase]))
    assert not program.exact
    assert program.value == pytest.approx(2 * 3 * (1 - np.exp(-2 / 3)), rel=1e-4)


def test_the_value_function_and_decisions_are_exposed():
    program = baselines.DynamicProgram("high_to_low")
    assert program.values == pytest.approx(np.array([[1.61, 0], [0.9, 0], [0, 0]]))
    assert program.value_at([1], 1) == pytest.approx(0.9)
    assert [program.offer([1], 0), program.offer([1], 1), program.offer([0], 1)] == [(0,), (1,), ()]


@pytest.mark.parametrize("name", ["store:items=100:prices=5:weeks=2", "parallel_flights:load=9"])
def test_a_dp_that_is_too_large_names_the_limit_and_the_alternatives(name):
    with pytest.raises(ce.TooLargeError, match=r"limit of 1.5 GiB.*rollout, decomposition"):
        baselines.DynamicProgram(name)


def case(name):
    return ce.load_instance(CASES / "numbers" / f"{name}.json")


def test_values_and_decisions_at_low_stock():
    program = DynamicProgram(case("low_stock"))
    values = [program.value_at([stock], 0) for stock in (0, 1, 3)]
    assert values == pytest.approx([0, 9.814, 26.346], abs=5e-4)
    assert (program.exact, program.error, program.offer([1], 0)) == (True, 0, (0,))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("four_lumpy_items", 165.249),
        ("five_poisson_items", 116.394),
        ("three_large_stocks", 73_318.968),
        ("one_busy_item", 499_997.664),
    ],
)
def test_the_dp_of_independent_items_is_exact(name, value):
    assert affordable_optimum(case(name)) == (pytest.approx(value, abs=1e-3), True)


def test_a_gridded_dp_is_worth_what_its_policy_earns():
    program = DynamicProgram(case("five_scenario_items"))
    sampled = ce.evaluate(program.instance, program, 20_000)
    assert (program.exact, 0 < program.error < 0.01) == (False, True)
    assert abs(sampled.mean - program.value) < 4 * sampled.stderr


@pytest.mark.parametrize("resolution", [2, 4, 8, 20])
def test_a_joint_grid_knows_its_error(resolution):
    instance = edited(case("five_scenario_items"), offers={"max_products": 1})
    phase = ce.Phase(8, ce.ScenarioDemand([[0.51, 1.07] * 2, [0.707, 1.48] * 2, [0] * 4]))
    instance = replace(
        instance, items=[replace(item, stock=2.2) for item in instance.items[:2]], phases=[phase]
    )
    program = DynamicProgram(instance, resolution)
    assert 0 < abs(program.value - BruteForce(instance).optimum()) <= program.error


def test_a_shelf_of_poisson_items_is_exact():
    laws = [stats.poisson(mean) for mean in (1.5, 3, 2)]
    items = [ce.Item(name, 6, [price]) for name, price in zip("abc", (9, 5, 7), strict=True)]
    named = ce.Instance(
        items, [ce.Phase(2, ce.DistributionDemand(laws))], ce.OfferRules(max_products=2)
    )
    rows = np.array(list(itertools.product(range(7), repeat=3)))
    chances = np.prod(
        [np.where(q < 6, law.pmf(q), law.sf(5)) for law, q in zip(laws, rows.T, strict=True)],
        axis=0,
    )
    listed = replace(named, phases=[ce.Phase(2, ce.ScenarioDemand(rows, chances))])
    program = DynamicProgram(named)
    assert (program.exact, program.value) == (True, pytest.approx(BruteForce(listed).optimum()))


@pytest.mark.parametrize("kind", ["independent", "customer", "table"])
@each_substitution
def test_values_and_decisions_are_right_at_any_stock(kind, substitution):
    for seed in range(4):
        instance = varied(kind, substitution, seed, periods=3).with_stock(5)
        program, rng = DynamicProgram(instance), np.random.default_rng(seed)
        for stock in (rng.integers(4, size=instance.n_items), rng.uniform(0, 3, instance.n_items)):
            brute = BruteForce(instance.with_stock(stock))
            assert program.value_at(stock, 0) == pytest.approx(brute.optimum())
            assert brute.policy_revenue(program.offer) == pytest.approx(brute.optimum())


def test_the_table_of_values_is_thinned_to_fit_and_else_refused():
    program = DynamicProgram(case("three_large_stocks"))
    stock = [levels[7] for levels in program.levels]
    assert program.values[5, 7, 7, 7] == pytest.approx(program.value_at(stock, 5))
    items = [ce.Item(f"i{k}", 2, [1]) for k in range(40)]
    many = DynamicProgram(ce.Instance(items, [ce.Phase(2, ce.IndependentDemand([0.5] * 40))]))
    assert many.value == pytest.approx(40)
    with pytest.raises(ce.TooLargeError, match="use value_at"):
        many.values  # noqa: B018
