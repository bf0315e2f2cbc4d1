"""A promised gain must be near the true one, and a file must be read as what it is."""

import dataclasses
import json
import pickle
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import CASES, invoke, json_of
from invented_shelves import invented, prices_of, trial
from plain_rules import breaks
from scipy import stats

import calendar_env as ce
from calendar_env.fit import fit_sales, read_sales
from calendar_env.fit.rivalry import take_each_others_customers
from calendar_zoo import plan

SALES = CASES / "histories"
BRANDS = SALES / "01-rival-brands.csv"


def true_profit(prices):
    """Of the four brands in that file, in the year after it."""
    shoppers = 2000 * (1 + 0.15 * np.sin(2 * np.pi * np.arange(156, 208) / 52))
    weights = np.nan_to_num(np.exp(np.array([5.7, 5.2, 4.7, 4.2]) - prices))
    costs = pd.read_csv(BRANDS).groupby("product")["cost"].first().to_numpy()
    return np.nansum(
        shoppers[:, None] * weights / (1 + weights.sum(1, keepdims=True)) * (prices - costs)
    )


@pytest.fixture(scope="module")
def shelf(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shelf")
    fit_sales(BRANDS, rivals=True).save(folder)
    return folder


def test_rival_brands_keep_their_regular_prices(shelf):
    made = plan(shelf)
    regular = np.tile([5, 4.6, 4.2, 3.8], (52, 1))
    assert true_profit(regular) == pytest.approx(242_581, abs=1)
    assert np.nanmin(prices_of(made) - regular) == 0  # though it may take a brand off
    assert true_profit(prices_of(made)) >= 242_580
    assert made.gain == pytest.approx(0.163, abs=0.03)
    assert made.gain_range[0] < 0.163 < made.gain_range[1]
    sales = pd.read_csv(BRANDS).groupby("product").tail(52)
    assert made.last_year_actual == pytest.approx(((sales.price - sales.cost) * sales.units).sum())
    ruled = plan(shelf, items=SALES / "01-items-rules.csv")
    assert true_profit(prices_of(ruled)) >= 242_580
    assert not breaks(ce.instance_to_dict(ruled.instance), ruled.calendar)


def test_without_the_flag_the_fit_and_the_plan_warn_first(tmp_path):
    fitted = invoke("fit", BRANDS, "--out", tmp_path, "--model", "elasticity").stdout
    for text in (fitted, invoke("plan", tmp_path).stdout):
        assert "--rivals" in text.splitlines()[0]
    invoke("fit", BRANDS, "--out", tmp_path, "--rivals", "--market-share", 0.8)
    assert json_of("plan", tmp_path)["gain"] > 0.1  # the first fit's files are set aside


def test_only_rivals_raise_the_warning():
    def warns(seed, rivals):
        sales = read_sales(invented(seed, rivals)[1])
        return take_each_others_customers(sales.histories, sales.layout.timeline)

    assert sum(warns(seed, False) for seed in range(20)) <= 2
    assert all(warns(seed, True) for seed in (7, 12, 19))


@pytest.mark.parametrize("seed", [2, 9, 18])
def test_invented_shelves(seed):
    share, miss, _ = trial(seed)
    assert share > 0.98 and abs(miss) < 0.05


def test_several_shelves_with_stock_and_new_prices_plan_together(tmp_path):
    parts = [
        invented(k + 8, brands=3, prefix=name)[1].assign(aisle=name) for k, name in enumerate("xy")
    ]
    fit = fit_sales(pd.concat(parts), rivals_by="aisle", weeks=8)
    assert len(set(fit.save(tmp_path).values())) == 2
    alone = [plan(fit.series[k].instance) for k in (0, 3)]
    together = plan(tmp_path)
    assert together.revenue == pytest.approx(sum(each.revenue for each in alone))
    assert together.last_year_revenue == pytest.approx(
        sum(each.last_year_revenue for each in alone)
    )
    top = fit.series[0].item.prices[0]
    (tmp_path / "items.csv").write_text(
        f"item,stock,prices\nxbrand 00,300,{top * 1.1:.2f} | {top}\n"
    )
    short = plan(tmp_path, "optimized:effort=0.1", items=tmp_path / "items.csv")
    assert short.last_year.units[0] <= 300 and short.sell_through[0] > 0.8
    assert any("xbrand 00: some prices are outside last year's" in note for note in short.notes)


def test_each_item_has_its_own_luck():
    demand = ce.CrowdDemand([ce.Segment(12, (1, 1, 2), 0)], own_spread=[0.5, 0.1])
    items = [ce.Item("a", 4, (5, 3)), ce.Item("b", 9, (2,))]
    instance = pickle.loads(pickle.dumps(ce.Instance(items, [ce.Phase(1, demand)])))
    laws = [stats.nbinom(s**-2, 1 / (1 + m * s * s)) for m, s in ((4, 0.5), (8, 0.1))]
    sold = [law.sf(np.arange(item.stock)).sum() for law, item in zip(laws, items, strict=True)]
    for substitution in ("static", "dynamic"):
        own = dataclasses.replace(instance, substitution=substitution)
        assert ce.expected_revenue(own, [[0, 2]]) == pytest.approx(5 * sold[0] + 2 * sold[1])
    env = ce.CalendarVectorEnv(20_000, instance.with_stock(1000), "multi-binary")
    env.reset(seed=0)
    sales = env.step(np.tile([1, 0, 1], (20_000, 1)))[4]["sales"]
    np.testing.assert_allclose(np.cov(sales.T), np.diag([law.var() for law in laws]), atol=0.3)
    with pytest.raises(ValueError, match="own_spread: wrong length"):
        ce.Instance([ce.Item("a", 4, (5, 3, 1))], [ce.Phase(1, demand)])


def fitted(name, **options):
    return fit_sales(next(SALES.glob(f"{name}*.csv")), model="elasticity", **options)


def test_a_stock_that_nobody_gave_does_not_bind(tmp_path):
    fitted("02").save(tmp_path)
    made = plan(tmp_path, items=tmp_path / "items.csv")
    assert (prices_of(made) == 2).all() and made.gain == pytest.approx(0.201, abs=0.03)
    assert any("replenished" in note for note in made.notes)


@pytest.mark.parametrize(
    ("name", "options", "count"),
    [
        ("03", {}, 3),
        ("06", {}, 2),
        ("07", {}, 4),
        ("08", {}, 4),
        ("08", {"by": "container"}, 4),
        ("09", {}, 1),
    ],
)
def test_series_are_told_apart_with_no_flags(name, options, count):
    path = next(SALES.glob(f"{name}*.csv"))
    sales = read_sales(path, **options)
    assert len(sales.histories) == count and not sales.failed
    if name == "09":
        assert sales.to_dataframe()["units"].sum() == len(pd.read_csv(path))
    if name == "06":
        assert sales.to_dataframe()["price"].max() == pd.read_csv(path)["Lineitem price"].max()
    if name in ("07", "08"):
        assert [each.elasticity for each in fit_sales(sales, model="elasticity").series] == [
            pytest.approx(-2, abs=0.5)
        ] * count


def test_a_price_that_is_not_the_sellers_is_refused():
    with pytest.raises(ce.InputError, match="there is no selling price: 'Fuel_Price'"):
        read_sales(SALES / "04-fuel-price.csv")


def test_five_digit_weeks_follow_each_other():
    (series,) = fitted("05").series
    assert not series.counts and series.instance.labels[:2] == ("12401", "12402")
    means = np.array([phase.demand.means[0] for phase in series.instance.phases])
    assert means[47:].mean() > 1.75 * means[10:40].mean()


def test_the_regular_price_is_the_usual_one():
    made = plan(fitted("10-regular").series[0].instance, items=SALES / "10-items.csv")
    assert made.instance.item_rules[0].regular_price == 4 and (prices_of(made) == 4).all()


def test_a_delisted_spell_is_named_and_left_out():
    lime, pear, plum = fitted("11").series
    assert "as if it was delisted" in pear.warnings[0]
    usual = pear.item.prices.index(pear.item.rules.regular_price)
    assert sum(phase.demand.means[usual] for phase in pear.instance.phases) > 280_000
    assert max(lime.instance.forecast_error, plum.instance.forecast_error) < 0.1


def test_a_missing_cost_is_named(tmp_path):
    fitted("12-no").save(tmp_path)
    notes = plan(tmp_path, "myopic", items=SALES / "12-items-blank-cost.csv").notes
    assert any(note.startswith("Birch: no cost") for note in notes)


def test_advice_is_a_whole_command_that_works(tmp_path):
    table = pd.read_csv(BRANDS).rename(columns={"units": "moved", "product": "what"})
    table.to_csv(path := tmp_path / "my sales.csv", index=False)
    refused = invoke("fit", path, "--by", "what", "--out", tmp_path, "--rivals", "--json")
    (command,) = [line for line in refused.stderr.splitlines() if "calendar-env fit" in line]
    assert "--units moved" in command
    assert len(json.loads(invoke(*shlex.split(command)[1:]).stdout)["series"]) == 4


def test_the_workbook_is_for_a_merchant(shelf, tmp_path):
    (made := plan(shelf)).save(tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    rows = list(book.worksheets[0].values)
    text = " ".join(str(cell) for row in rows for cell in row)
    assert "not an experiment" in text and not {"LP", "optimized", "format"} & set(text.split())
    total = next(row for row in rows if row[0] == "All items")
    assert total[-1] == pytest.approx(made.revenue - made.last_year_revenue)
    assert all(page.print_title_rows for page in book.worksheets)
    assert all(each.showErrorMessage for each in book["Calendar"].data_validations.dataValidation)
    assert ce.load_calendar(made.instance, tmp_path / "plan.xlsx") == made.calendar


@pytest.mark.parametrize("ladder", [None, [3.0, 5.0, 4.0]])
def test_a_ladder_in_any_order_has_falling_demand(ladder):
    _, sales, _ = invented(3, brands=3)
    rare = sales.index[::9]  # so that there are more prices than rungs
    sales.loc[rare, "price"] += np.arange(len(rare)) / 100
    shelf = fit_sales(sales, rivals=True, prices=ladder).series[0].instance
    weights = np.split(
        np.array(shelf.phases[0].demand.segments[0].weights), shelf.first_product[1:]
    )
    for item, own in zip(shelf.items, weights, strict=True):
        assert (np.diff(own[np.argsort(item.prices)]) < 0).all()
        assert ladder or list(item.prices) == sorted(item.prices, reverse=True)


def test_a_brand_s_forecast_starts_from_its_recent_level():
    _, sales, _ = invented(3, brands=4)
    grown = sales.copy()
    lately = (grown["brand"] == "brand 00") & (grown["week"] >= sorted({*grown["week"]})[-16])
    grown.loc[lately, "units"] *= 2

    def units(table):
        instance = fit_sales(table, rivals=True).series[0].instance
        offer = instance.family.masks([instance.first_product[:4]])
        return instance.by_item(instance.phases[0].demand.mean(offer))[0]

    doubled, *others = units(grown) / units(sales)
    assert 1.5 < doubled < 2  # those weeks are a fifth of the weight in the regression
    assert others == pytest.approx([1, 1, 1], rel=0.15)
