"""Right numbers at a real seller's volume."""

import itertools

import numpy as np
import pytest
from helpers import CASES, STATIC, applicable, each_kind, each_substitution, edited, varied
from plain_recursion import calendar_outcome, optimal_values
from scipy import integrate, stats

import calendar_env as ce
import policies
from baselines import DynamicProgram
from calendar_zoo import benchmark, make_policy


def case(name):
    return ce.load_instance(CASES / "numbers" / f"{name}.json")


def everything(instance):
    return ce.expected_outcome(instance, [range(instance.n_products)] * instance.periods)


def earned(instance, name):
    return ce.expected_revenue(instance, make_policy(name, instance))


@pytest.mark.parametrize(
    ("name", "least"),
    [("one_busy_item", 0.9882), ("ten_busy_items", 0.9956), ("thirty_busy_items", 0.9962)],
)
@pytest.mark.slow
def test_the_search_and_algorithm_4_lose_nothing_at_volume(name, least):
    instance = case(name)
    fixed = make_policy("der-lp", instance)
    assert fixed.mode == "exact"
    assert ce.expected_revenue(instance, fixed) >= earned(instance, "alg1")
    assert earned(instance, "optimized") >= max(
        least * policies.lp_bound(instance), earned(instance, "lp-sol")
    )


def test_the_best_fixed_prices_of_six_items():
    assert earned(case("six_items_four_periods"), "fixed-price") == pytest.approx(53_151.77)


def test_evaluation_at_the_edges():
    assert everything(case("ten_prices_at_once")).revenue == pytest.approx(120.598, abs=5e-4)
    sold_out = stats.poisson(2740 * 365).sf(1_001_099)
    assert everything(case("a_million_units")).sellout_chance == pytest.approx([sold_out])
    spiky = stats.gamma(1.01, scale=100).cdf(50) + 50 * stats.gamma(0.01, scale=100).sf(50)
    for name, right in [("heavy_tail", 55), ("spiky_gamma", spiky)]:
        outcome = everything(case(name))
        assert not outcome.exact
        assert abs(outcome.revenue - right) <= outcome.error < 1e-6


def test_the_best_offer_on_a_hard_mixture():
    instance = case("hard_mixture")
    offer = instance.family.masks([policies.best_offer(instance, 0, instance.prices)])
    assert instance.phases[0].demand.mean(offer) @ instance.prices == pytest.approx(
        [0.405316], 1e-5
    )


@pytest.mark.parametrize("sampled", [False, True])
def test_a_rare_sale_never_makes_the_wrong_winner(sampled):
    instance = ce.load_instance("reservation:epsilon=0.0001")
    winners = {
        benchmark(instance, "myopic,optimized", seed=seed, sampled=sampled).instances[0].winner
        for seed in range(40)
    }
    assert winners <= {None, "optimized"} if sampled else winners == {"optimized"}


def test_no_share_of_the_dp_is_noise_or_a_coarse_grid():
    assert [row.dp_ratio for row in benchmark("high_to_low", "dp,optimized").rows] == pytest.approx(
        [1, 1]
    )
    tied_together = edited(case("three_large_stocks"), offers={"max_products": 2})
    assert benchmark(tied_together, "myopic").rows[0].dp_ratio is None


@pytest.mark.parametrize("law", [stats.nbinom(0.4, 1e-4), stats.poisson(4e5), stats.geom(1e-3, 5)])
def test_wide_distributions_are_drawn_at_scipys_quantiles(law):
    uniforms = np.append(np.random.default_rng(0).random(300), [1e-9, 1 - 1e-6])
    (ours,) = ce.DistributionDemand([law]).distributions
    assert ours.quantiles(uniforms).tolist() == law.ppf(uniforms).tolist()


def whole_law(rng, mean):
    return [
        stats.poisson(mean),
        stats.nbinom(0.4, 0.4 / (0.4 + mean)),
        stats.nbinom(20, 20 / (20 + mean)),
        stats.betanbinom(2, 3, mean),  # its tail falls only as a power
    ][rng.integers(4 if mean < 50 else 3)]


SHAPES = [  # the mean demand of a period, periods, items
    (0.01, 365, 30),
    (0.3, 100, 8),
    (2, 1, 3),
    (5, 52, 30),
    (40, 365, 1),
    (300, 12, 4),
    (5000, 3, 2),
    (5000, 200, 1),
]


@pytest.mark.parametrize("seed", range(len(SHAPES)))
@pytest.mark.slow
def test_whole_units_match_a_plain_recursion_at_any_volume(seed):
    rng, (mean, periods, count) = np.random.default_rng(seed), SHAPES[seed]
    huge = mean * periods > 1e5
    stocks = [int(mean * periods * (1 if huge else rng.uniform(0.3, 2))) + 1 for _ in range(count)]
    items = [ce.Item(f"i{k}", stock, [9, 6]) for k, stock in enumerate(stocks)]
    lengths = [n for n in (periods // 3, periods - periods // 3) if n]
    laws = [
        [
            stats.poisson(mean * f) if huge else whole_law(rng, mean * f)
            for _ in items
            for f in (0.7, 1.3)
        ]
        for _ in lengths
    ]
    phases = [ce.Phase(n, ce.DistributionDemand(own)) for n, own in zip(lengths, laws, strict=True)]
    instance = ce.Instance(items, phases)
    calendar = 2 * np.arange(count) + rng.integers(2, size=(periods, count))

    outcome = ce.expected_outcome(instance, calendar)
    plain = [
        calendar_outcome(
            stock,
            [(instance.prices[j], laws[k][j]) for k, j in zip(instance.phase_of, own, strict=True)],
        )
        for stock, own in zip(stocks, calendar.T, strict=True)
    ]
    assert outcome.exact
    assert outcome.item_revenues == pytest.approx([revenue for revenue, _ in plain], rel=1e-6)
    assert outcome.sellout_chance == pytest.approx([gone for _, gone in plain], abs=1e-6)
    sampled = ce.evaluate(instance, calendar, 100 if huge else 1500, seed)
    assert abs(sampled.mean - outcome.revenue) < 4.5 * sampled.stderr
    if huge:
        return

    program = DynamicProgram(instance)
    best = [
        optimal_values(
            stock,
            [
                [(instance.prices[j], laws[k][j]) for j in (2 * i, 2 * i + 1)]
                for k in instance.phase_of
            ],
        )
        for i, stock in enumerate(stocks)
    ]
    low = [rng.integers(stock + 1) for stock in stocks]
    assert program.exact
    assert program.value == pytest.approx(sum(own[-1] for own in best), rel=1e-6)
    assert program.value_at(low, 0) == pytest.approx(sum(map(np.take, best, low)), rel=1e-6)
    searched = earned(instance, "optimized:effort=0.2")
    assert outcome.revenue <= searched <= program.value * (1 + 1e-9)
    assert program.value <= policies.lp_bound(instance) * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_several_prices_at_once_share_the_stock(seed):
    rng = np.random.default_rng(seed)
    laws = [stats.poisson(mean) for mean in rng.uniform(0.5, 12, 3)]
    stock = int(rng.integers(1, 40))
    phase = ce.Phase(1, ce.DistributionDemand(laws))
    instance = ce.Instance([ce.Item("tea", stock, [9, 5, 2])], [phase], ce.OfferRules(False))
    asked = np.array(list(itertools.product(range(60), repeat=3)))
    chances = np.prod([law.pmf(own) for law, own in zip(laws, asked.T, strict=True)], axis=0)
    right = chances @ (asked @ [9, 5, 2] * np.minimum(1, stock / asked.sum(axis=1).clip(1)))
    assert everything(instance).revenue == pytest.approx(right, rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_continuous_demand_stays_within_the_error_that_is_reported(seed):
    rng = np.random.default_rng(seed)
    shape, mean = 10 ** rng.uniform(-1, 2), 10 ** rng.uniform(-2, 3.7)
    periods = [1, 4, 52, 365][seed % 4]
    stock = mean * periods * rng.uniform(0.7, 1.3)
    total = stats.gamma(shape * periods, scale=mean / shape)
    phase = ce.Phase(periods, ce.DistributionDemand([stats.gamma(shape, scale=mean / shape)]))
    instance = ce.Instance([ce.Item("oil", stock, [1])], [phase])
    right = integrate.quad(
        total.sf, 0, stock, points=total.ppf([1e-9, 0.1]).clip(0, stock), epsrel=1e-12
    )[0]
    outcome, program = everything(instance), DynamicProgram(instance)
    assert abs(outcome.revenue - right) <= outcome.error < 1e-4 * right
    assert abs(program.value - right) <= program.error < 2e-3 * right


@each_kind
@each_substitution
def test_optimized_is_never_below_another_calendar(kind, substitution):
    for seed in range(20, 24):
        instance = varied(kind, substitution, seed, periods=6)
        revenues = {
            name: ce.expected_revenue(instance, policy)
            for name, policy in applicable(instance, [n for n in STATIC if n != "optimized"])
        }
        assert earned(instance, "optimized:effort=0") >= max(revenues.values()) * (1 - 1e-7)
        assert revenues["der-lp"] >= revenues["alg1"] * (1 - 1e-7)
