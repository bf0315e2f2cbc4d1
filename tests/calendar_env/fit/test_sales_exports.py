"""Sales as shops export them. The files are made up, mostly with an elasticity of -2."""

import datetime
import os
import subprocess

import numpy as np
import pytest
from helpers import CASES, COMMAND, edited, invoke

import calendar_env as ce
from calendar_zoo import plan

pd = pytest.importorskip("pandas")
from calendar_env.fit import fit_sales, read_sales  # noqa: E402


def case(number, ending=".csv"):
    return min((CASES / "sales").glob(f"{number:02}-*{ending}"), key=lambda path: len(path.name))


def fitted(source, **options):
    sales = read_sales(case(source) if isinstance(source, int) else source, **options)
    return fit_sales(sales, model="elasticity").series[0]


def demand_at(fit, price):
    place = fit.instance.items[0].prices.index(price)
    return np.mean([phase.demand.means[place] for phase in fit.instance.phases])


def weeks_of(source, **options):
    return read_sales(source, **options).histories[0].table.index.to_numpy()


def test_the_range_allows_for_a_drifting_level():
    made = plan(fitted(1).instance.with_stock(1e6), str(case(1, ".calendar.csv")))
    assert made.revenue_range[1] < 410_000
    assert made.forecast_range[0] < 520_867 < made.forecast_range[1]  # what the next year earned


def test_stock_outs_are_lower_bounds():
    assert demand_at(fitted(2), 7) == pytest.approx(224, rel=0.04)  # a Tobit fit; sales average 161


@pytest.mark.parametrize("duplicates", [None, "sum"])
def test_a_week_with_no_till_line_sold_nothing(duplicates):
    fit = fitted(3, duplicates=duplicates)
    assert "missing weeks" not in fit.counts
    assert demand_at(fit, 10) == pytest.approx(0.8, abs=0.15)
    assert fit.elasticity == pytest.approx(-2.5, abs=0.8)


@pytest.mark.parametrize("dropped", [[], ["receipt"]])
def test_equal_till_lines_are_separate_sales(dropped):
    lines = pd.read_csv(case(4)).drop(columns=dropped)
    assert read_sales(lines).histories[0].table["units"].sum() == len(lines)
    assert fitted(lines).elasticity == pytest.approx(-3.38, abs=0.1)  # a Poisson regression


def test_days_that_were_exported_twice_are_not_till_lines():
    days = pd.read_csv(case(9))
    twice, once = (read_sales(each).to_dataframe() for each in (pd.concat([days, days]), days))
    pd.testing.assert_frame_equal(twice, once)


def test_a_long_silence_of_a_fast_seller_is_a_gap():
    lines = pd.read_csv(case(4))
    fit = fitted(lines[~lines["date"].between("2024-02-05", "2024-02-18")])
    assert (fit.counts["missing weeks"], "zero-sales weeks, kept" in fit.counts) == (2, False)


@pytest.mark.parametrize(
    "spelling",
    [None, "%Y-%m", "%b %Y", "%b-%y", "%Y%m", "%m/%Y", "01/%m/%Y", "%m/01/%y", "%Y-%m-%d"],
)
def test_a_monthly_history_has_monthly_periods(spelling):
    table = pd.read_csv(case(5))
    if spelling:
        table["date"] = pd.to_datetime(table["date"], format="%d/%m/%y").dt.strftime(spelling)
    fit = fitted(table)
    assert fit.instance.labels == tuple(f"2023-{month:02}" for month in range(1, 13))
    assert (len(fit.holdout), fit.elasticity) == (12, pytest.approx(-2, abs=0.15))


def test_one_impossible_date_does_not_turn_days_into_years():
    table = pd.read_csv(case(5))
    table.loc[3, "date"] = "31/04/16"
    with pytest.raises(ce.InputError, match="'31/04/16' cannot be day first"):
        read_sales(table)


@pytest.mark.parametrize("number", [6, 7, 8, 15, 19])
def test_the_price_paid_and_the_units_are_found(number):
    fit = fitted(number)
    assert fit.elasticity == pytest.approx(-2, abs=0.2)
    assert fit.instance.items[0].prices == (10, 9, 8, 7)


def test_money_is_never_taken_for_units():
    table = pd.read_csv(case(7)).drop(columns="Pieces")
    for sales in (table["Sales"], table["Sales"].str[1:]):
        with pytest.raises(ce.InputError, match=r"'Sales' holds money.*--revenue"):
            read_sales(table.assign(Sales=sales))
    assert read_sales(table, revenue="Sales").to_dataframe()["units"].iloc[0] == 197


def test_each_way_to_write_a_discount():
    table = pd.read_csv(case(8))
    cut, paid = table.pop("Discount"), read_sales(case(8)).to_dataframe()["price"].tolist()

    def prices(options=None, **columns):
        return read_sales(table.assign(**columns), **options or {}).to_dataframe()["price"].tolist()

    assert prices(discount_pct=100 * cut) == prices(discount=[f"{c:.0%}" for c in cut]) == paid
    assert prices(discount=cut, **{"Unit Price": paid}) == paid
    assert prices(discount=7 * cut, revenue=table["Quantity"] * paid) == paid
    assert prices({"discount_is": "amount"}, discount=10 * cut) == paid
    with pytest.raises(ce.InputError, match=r"'discount' could be.*--discount-is"):
        prices(discount=10 * cut)


def test_a_cost_is_that_of_one_unit():
    table = pd.read_csv(case(6))
    for costs in ({"unit cost": 3.5}, {"cost": 3.5 * table["Quantity"]}):
        assert fitted(table.assign(**costs)).instance.items[0].cost == 3.5


def test_the_ladder_has_prices_that_were_charged():
    assert fitted(9).instance.items[0].prices == (9.99, 8.99, 7.99)


@pytest.mark.parametrize("number", [10, 11, 12, 13, 14])
def test_numbered_weeks_are_consecutive_in_any_row_order(number):
    for table in (case(number), pd.read_csv(case(number)).sample(frac=1, random_state=0)):
        assert np.diff(weeks_of(table)).tolist() == [1] * 39


def test_a_calendar_year_beside_an_iso_week():
    assert fitted(14).instance.labels[0] == "2022-01-09"
    for first in (datetime.date(2018, 6, 3), datetime.date(2018, 6, 4)):  # Sundays, then Mondays
        days = [first + datetime.timedelta(weeks=k) for k in range(400)]
        years, weeks = zip(*((day.year, day.isocalendar().week) for day in days), strict=True)
        table = pd.DataFrame({"year": years, "week": weeks, "price": 2, "units": range(1, 401)})
        assert read_sales(table).histories[0].table["units"].tolist() == list(range(1, 401))


def test_columns_that_were_passed_over_are_named():
    notes = read_sales(pd.read_csv(case(15)).assign(weather="dry")).notes
    assert "columns passed over: 'weather'; --feature" in " ".join(notes)


def test_sparse_products_have_too_few_rows():
    with pytest.raises(ce.InputError, match=r"none of the 40 series.*has 4 usable weeks"):
        fitted(16)


def test_a_dip_after_promotions_is_warned_of_in_the_fit_and_the_plan():
    fit = fitted(17)
    assert "last week's price" in " ".join(fit.warnings)
    assert "last week's price" in " ".join(plan(fit.instance, "myopic").notes)
    assert "last week's price" not in " ".join(fitted(1).warnings)


def test_a_calendar_for_other_dates_is_refused(tmp_path):
    shop = ce.load_instance(case(18, ".toml"))
    result = invoke("plan", case(18, ".toml"), "--policy", case(18))
    assert (result.exit_code, "the dates disagree" in result.stderr) == (2, True)
    later = edited(shop, labels=[*shop.labels[1:], "2025-02-02"])
    for name in ("a.csv", "a.json", "a.xlsx"):
        plan(shop).save(tmp_path / name)
        with pytest.raises(ce.InputError, match="the dates disagree"):
            ce.load_calendar(later, tmp_path / name)
    respelt = (
        (tmp_path / "a.csv")
        .read_text()
        .replace("2025-01-05", "1/5/25")
        .replace("2025-01-12", "12.01.2025")
    )
    (tmp_path / "b.csv").write_text(respelt.replace("2025-01-19", "sale starts"))
    assert ce.load_calendar(shop, tmp_path / "b.csv") == plan(shop).calendar


@pytest.mark.slow
def test_some_series_are_picked_and_accents_survive_an_ascii_locale(tmp_path):
    table = pd.concat(
        [pd.read_csv(case(6)).assign(product=n) for n in ("Café", "Thé vert", "Milk")]
    )
    table.to_csv(tmp_path / "sales.csv", index=False)
    locale = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    fit = ["fit", "sales.csv", "--model", "elasticity", "--series", "café", "--series", "Th*"]
    for command in (fit, ["plan", "fitted", "--policy", "myopic", "--items", "fitted/items.csv"]):
        arguments = [each.encode() for each in [*COMMAND, *command]]
        done = subprocess.run(arguments, cwd=tmp_path, env=locale, capture_output=True, check=True)
        assert [name in done.stdout.decode() for name in ("Café", "Thé vert", "Milk")] == [1, 1, 0]


def test_a_weekly_file_with_order_numbers_and_discount_codes_reads_as_one_without():
    table = pd.read_csv(case(15)).drop(index=7)
    dressed = table.assign(order=range(29), discount=["SPRING", "", ""] * 9 + ["X", ""])
    pd.testing.assert_frame_equal(
        read_sales(dressed).to_dataframe(), read_sales(table).to_dataframe()
    )


def test_plain_units_and_a_doubtful_cost_never_stop_the_reading():
    weeks = np.arange(1, 31)
    table = pd.DataFrame({"week": weeks, "price": 2.0 + weeks % 2 * 2, "Sales": 8 * weeks})
    sales = read_sales(table.assign(cost="1,234"))
    assert sales.to_dataframe()["units"].tolist() == table["Sales"].tolist()
    assert "no cost was read from cost: '1,234' could" in " ".join(sales.notes)
    assert read_sales(case(7), units="Sales").to_dataframe()["units"].iloc[0] == 1379
    with pytest.raises(ce.InputError, match="--decimal"):
        read_sales(table.assign(cost="1,234"), cost="cost")
