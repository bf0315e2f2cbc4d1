"""A plan claims no gain that rests on a flat curve."""

import numpy as np
import pytest
from helpers import CASES, ROOT

import calendar_env as ce
from calendar_zoo import plan
from calendar_zoo.plans.last_year import plan_prices

pd = pytest.importorskip("pandas")
fit = pytest.importorskip("calendar_env.fit")
FLAT = CASES / "advice" / "05-flat-curve-gain.csv"


def shelf(elasticities, in_step=False):
    """Brands with these constant elasticities, and no rivalry."""
    rng, parts = np.random.default_rng(1), []
    cuts = rng.choice([1, 0.9, 0.8, 0.7], (len(elasticities), 120))
    for brand, elasticity in enumerate(elasticities):
        prices = 10 * cuts[0 if in_step else brand]
        units = rng.poisson(400 * (prices / 10) ** elasticity)
        columns = {"week": range(1, 121), "brand": "abc"[brand], "price": prices, "units": units}
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts)


def notes_of(made):
    return " ".join(made.notes)


@pytest.mark.parametrize("model", ["elasticity", "forest"])
def test_last_years_prices_stay(model):
    instance = fit.fit_sales(FLAT, model=model).series[0].instance
    made = plan(instance)
    assert tuple(plan_prices(instance, made.calendar)[:, 0]) == instance.items[0].past_prices
    assert made.gain == pytest.approx(0, abs=1e-12) and made.gain_range is None
    assert "kept at last year's prices" in notes_of(made) and "--elasticity" in notes_of(made)


def test_no_gain_comes_by_rules_other_policies_or_a_file(tmp_path):
    instance = fit.fit_sales(FLAT, model="elasticity").series[0].instance
    ce.save_calendar(instance, [[0]] * 52, tmp_path / "top.csv")
    ruled = plan(instance.with_rules(max_changes=2))
    assert not ruled.broken_rules
    for made in (
        ruled,
        plan(instance.with_stock(9000), "alg2"),
        plan(instance, tmp_path / "top.csv"),
    ):
        assert made.gain == pytest.approx(0, abs=1e-9)
        assert made.revenue == pytest.approx(made.fixed_price_revenue)


def test_a_flat_fit_that_a_release_saved_claims_no_gain():
    assert plan(ROOT / "tests" / "formats" / "0.3.0" / "flat").gain == pytest.approx(0, abs=1e-9)


def test_a_given_elasticity_is_used():
    (series,) = fit.fit_sales(FLAT, elasticity=-2).series
    assert series.elasticity == pytest.approx(-2, abs=0.02)
    made = plan(series.instance)
    assert made.gain > 0.1 and "lowest price of the ladder" in notes_of(made)
    with pytest.raises(ce.InputError, match="elasticity"):
        fit.fit_sales(FLAT, elasticity=2)
    brands = fit.fit_sales(shelf([-1, 0]), rivals=True, elasticity=-2.5).series
    assert [brand.elasticity for brand in brands] == pytest.approx([-2.5] * 2, abs=0.15)


def test_on_a_shelf_only_the_flat_brand_is_kept():
    instance = fit.fit_sales(shelf([-0.5, 0.3, -0.5]), rivals=True).series[0].instance
    made = plan(instance)
    prices = plan_prices(instance, made.calendar)
    assert tuple(prices[:, 1]) == instance.items[1].past_prices
    assert (prices[:, [0, 2]] == 10).all()
    assert "a, c: the plan sits at the top price of the ladder" in notes_of(made)


def test_prices_that_move_together_are_warned_of():
    for in_step in (True, False):
        brand = fit.fit_sales(shelf([-2, -2], in_step), rivals=True).series[0]
        assert any("always moved with" in warning for warning in brand.warnings) == in_step
