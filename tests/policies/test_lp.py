import numpy as np
import pytest
from brute_force import BruteForce
from helpers import CASES, EXPECTED, each_finite_kind, edited, table, varied

import baselines
import calendar_env as ce
import policies
from calendar_env.scenarios import paper_names, store
from calendar_env.support import limits
from policies.guarantees.premises import bound_caveat
from policies.lp.certificate import milp_bound, segment_bound
from policies.lp.layout import lp_schedule
from policies.lp.resolver import Resolver
from policies.offers.best import best_offers


@pytest.mark.parametrize("name", EXPECTED)
def test_reference_bounds(name):
    bound = policies.lp_bound(CASES / f"{name}.json")
    assert bound == pytest.approx(EXPECTED[name]["lp_bound"], rel=1e-8)


def test_the_papers_tables():
    ours = []
    for name, published, recomputed in zip(
        paper_names(), table("published"), table("recomputed"), strict=True
    ):
        instance = ce.load_instance(name)
        bound = policies.lp_bound(instance)
        assert bound == pytest.approx(float(published["lp_bound"]), abs=0.06)
        for key, build in [("myopic", baselines.Myopic), ("rst17", baselines.LinearValues)]:
            percent = 100 * ce.expected_revenue(instance, build(instance)) / bound
            assert percent == pytest.approx(float(recomputed[key]), abs=0.02)
        revenue = ce.expected_revenue(instance, policies.Derandomized(instance, "lp-sol"))
        ours.append(100 * revenue / bound - float(published["der-lp"]))
    assert (np.reshape(ours, (3, 20)).mean(axis=1) >= 0).all()


def test_the_large_gap_table_has_twenty_periods():
    from calendar_zoo.benchmarks.suites import SUITES

    names = SUITES["large-gap"].instances
    assert names == SUITES["paper"].instances[40:]
    for name, published in zip(names, table("published")[40:], strict=True):
        instance = ce.load_instance(name)
        assert [phase.periods for phase in instance.phases] == [12, 8]
        for key, build in [("myopic", baselines.Myopic), ("rst17", baselines.LinearValues)]:
            share = ce.expected_revenue(instance, build(instance)) / policies.lp_bound(instance)
            assert 100 * share == pytest.approx(float(published[key]), abs=0.45)
    assert [phase.periods for phase in ce.load_instance("large-gap-1-5-0.8").phases] == [31, 21]
    assert ce.load_instance("stationary-1-5-0.8:periods=7").periods == 7


@each_finite_kind
@pytest.mark.parametrize("method", ["auto", "generate"])
def test_the_lp_matches_one_written_period_by_period(kind, method):
    for seed in range(8):
        instance = varied(kind, "static", seed)
        solution = policies.solve_lp(instance, method=method)
        assert solution.bound == pytest.approx(BruteForce(instance).lp(), rel=1e-7)
        assert solution.item_revenues.sum() == pytest.approx(solution.value, rel=1e-7)


@pytest.mark.parametrize("layout", ["runs", "mix"])
@pytest.mark.parametrize(
    "name",
    ["large-gap-1-5-0.8", "store:items=8:weeks=3", "store:items=8:weeks=3:demand=independent"],
)
def test_a_layout_is_an_optimal_solution_for_each_period(name, layout):
    instance = ce.load_instance(name)
    sales = sum(
        np.array(list(lottery.values()))
        @ instance.phases[k].demand.mean(instance.family.masks(list(lottery)))
        for k, lottery in zip(instance.phase_of, lp_schedule(instance, layout), strict=True)
    )
    assert sales @ instance.prices == pytest.approx(policies.lp_bound(instance))
    assert (instance.by_item(sales) <= instance.stock + 1e-6).all()


def test_the_four_lps_are_named():
    names = ["stationary-0-0-1.0", "small-gap-0-0-1.0", "high_to_low", "reservation"]
    assert [policies.solve_lp(n).name for n in names] == ["CDLP-S", "CDLP-N", "DLP-S", "DLP-N"]


@pytest.mark.parametrize("name", ["parallel_flights:load=1", "store:items=9:weeks=2:customers=47"])
def test_bid_prices_match_finite_differences(name):
    instance = ce.load_instance(name)
    solution = policies.solve_lp(instance)
    assert (solution.bid_prices >= 0).all()
    assert solution.bid_prices.any()
    for item, step in enumerate(1e-3 * np.eye(instance.n_items)):
        more, less = (
            policies.lp_bound(instance.with_stock(instance.stock + s * step)) for s in (1, -1)
        )
        assert solution.bid_prices[item] == pytest.approx((more - less) / 2e-3, abs=1e-3)


def test_a_solver_without_duals_still_gives_the_bound():
    pytest.importorskip("pyscipopt")
    pytest.importorskip("pyomo.contrib.solver.solvers.scip")  # older Pyomo has no direct interface
    solution = policies.solve_lp("small-gap-1-5-0.6", solver="scip_direct")
    assert solution.bound == pytest.approx(policies.lp_bound("small-gap-1-5-0.6"))
    assert "CDLP-N" in repr(solution)
    with pytest.raises(ce.NotApplicableError, match=r"bid_prices: .* duals"):
        solution.bid_prices  # noqa: B018


def test_another_solver_by_name():
    for name in ("small-gap-1-5-0.6", "store:items=6:weeks=2:demand=mixture"):
        ours, theirs = policies.solve_lp(name), policies.solve_lp(name, solver="appsi_highs")
        assert theirs.value == pytest.approx(ours.value)
        assert theirs.bid_prices == pytest.approx(ours.bid_prices, abs=1e-5)
    with pytest.raises(ce.InputError, match="no working solver named 'nonesuch'"):
        policies.lp_bound("high_to_low", solver="nonesuch")


@pytest.mark.parametrize("demand", ["logit", "mixture", "rankings", "independent"])
@pytest.mark.parametrize(
    "rules",
    [
        {"max_products": 5},
        {"one_price_per_item": False},
        {"allowed": [[0, 2, 4, 7], [1, 3, 5, 8, 10]]},
    ],
)
def test_the_large_family_paths_match_enumeration(demand, rules, monkeypatch):
    def make():
        return edited(store(6, 2, 2, 30, demand, load=0.5), offers=rules)

    listed = policies.lp_bound(make(), method="enumerate")
    monkeypatch.setattr(limits, "SMALL_FAMILY", 4)
    monkeypatch.setattr(policies.lp.solution, "MOST_LISTED_COLUMNS", 4)
    instance = make()
    for method in ("auto", "generate"):
        solution = policies.solve_lp(instance, method=method)
        assert (solution.bound, solution.gap) == pytest.approx((listed, 0), rel=1e-7, abs=1e-7)
    means = instance.phases[0].demand.mean(instance.family.listed_masks)
    for margins in np.random.default_rng(0).normal(3, 4, (3, instance.n_products)):
        found = best_offers(instance, 0, margins[None])
        instance.family.checked(np.flatnonzero(found))
        earned, best = instance.phases[0].demand.mean(found)[0] @ margins, (means @ margins).max()
        assert earned == pytest.approx(
            best, rel=1e-9 if demand in ("logit", "independent") else 0.1
        )
        if demand != "independent":
            assert segment_bound(instance, 0, margins) >= best - 1e-9
            assert milp_bound(instance, 0, margins, 30)[0] == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("demand", ["mixture", "rankings"])
def test_a_solve_that_is_cut_short_still_gives_an_upper_bound(demand):
    instance = store(7, 3, 2, 40, demand, load=0.4)
    instance = edited(instance, offers={})
    stopped = policies.solve_lp(instance, time_limit=0)
    optimum = policies.lp_bound(instance, method="enumerate")
    assert stopped.value < optimum < stopped.bound
    assert stopped.gap == pytest.approx(1 - stopped.value / stopped.bound)


@pytest.mark.parametrize("name", ["small-gap-1-5-0.6", "store:items=8:weeks=3"])
def test_a_re_solve_equals_a_new_lp_whatever_came_before(name):
    instance = ce.load_instance(name)
    document, rng = ce.instance_to_dict(instance), np.random.default_rng(0)
    stocks = (instance.stock * rng.random((12, instance.n_items))).round()
    busy = Resolver(instance)
    for period, stock in zip(rng.integers(1, 12, size=12).tolist(), stocks, strict=True):
        first, *others = document["phases"]
        rest = edited(instance, phases=[first | {"periods": first["periods"] - period}, *others])
        assert busy.solve(stock, period).value == pytest.approx(
            policies.lp_bound(rest.with_stock(stock))
        )
        assert busy.lotteries(stock, period, [0, 1]) == Resolver(instance).lotteries(
            stock, period, [0, 1]
        )


def test_without_substitutability_the_papers_lp_can_be_beaten_and_we_say_so():
    # A decoy that is out of stock is still demanded, and it is what sells the other item.
    rows = [([0], [0, 0]), ([1], [0, 1]), ([0, 1], [1, 1])]
    table = [{"offer": o, "outcomes": [{"probability": 1, "quantities": q}]} for o, q in rows]
    items = [{"stock": 2, "prices": [10]}, {"stock": 1, "prices": [1]}]
    instance = ce.load_instance(
        {"items": items, "phases": [{"periods": 2, "demand": "table", "table": table}]}
    )
    assert (policies.lp_bound(instance), BruteForce(instance).optimum()) == pytest.approx((11, 21))
    assert "not substitutable" in bound_caveat(instance)
    assert bound_caveat(ce.load_instance("three_fares")) is None


def test_the_milp_bound_holds_where_weights_span_many_magnitudes():
    instance = ce.load_instance(CASES / "numbers" / "extreme_mixture.json")
    best = (instance.phases[0].demand.mean(instance.family.listed_masks) @ instance.worths).max()
    assert best == pytest.approx(210.05, abs=0.01)
    assert milp_bound(instance, 0, instance.worths, 30)[0] == pytest.approx(best, rel=1e-5)
