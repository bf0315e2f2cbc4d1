"""The sales reader takes or advises only readings that make sense, and otherwise asks."""

import lzma
import sys

import numpy as np
import pytest
from helpers import CASES, invoke

import calendar_env as ce
from calendar_env.support.commands import command_line

pd = pytest.importorskip("pandas")
fit = pytest.importorskip("calendar_env.fit")
FILES = CASES / "advice"


def fitted(source, **options):
    return fit.fit_sales(fit.read_sales(source, **options), model="elasticity")


def advice_for(path):
    with pytest.raises(ce.InputError) as refusal:
        fit.read_sales(path)
    return [command.split()[3:] for command in getattr(refusal.value, "commands", [])]


def till_lines(prices, count=3000, **columns):
    rng = np.random.default_rng(0)
    days = pd.Timestamp("2022-01-03") + pd.to_timedelta(rng.integers(400, size=count), "D")
    lines = {"date": days, "price": rng.choice(prices, count), "qty": rng.integers(1, 6, count)}
    return pd.DataFrame(lines | columns)


def test_takings_are_advised_as_takings(tmp_path):
    path = FILES / "01-takings-as-price.csv"
    assert advice_for(path) == [["--units", "bottles_sold", "--revenue", "depot_revenue"]]
    sales = fit.read_sales(path, units="bottles_sold", revenue="depot_revenue")
    assert [history.table["price"].max() for history in sales.histories] == [20, 12]
    unnamed = pd.read_csv(path).rename(columns={"depot_revenue": "x", "volume": "units"})
    unnamed.to_csv(tmp_path / "unnamed.csv", index=False)
    assert advice_for(tmp_path / "unnamed.csv") == []


def test_a_total_or_a_year_is_no_price():
    lines = till_lines([2.5, 2.3])
    with pytest.raises(ce.InputError, match="holds each row's total"):
        fit.read_sales(lines.assign(price=lines["price"] * lines["qty"]))
    with pytest.raises(ce.InputError, match="holds a year"):
        fit.read_sales(lines.assign(price=lines["date"].dt.year))


def test_goods_at_different_prices_are_not_pooled(tmp_path):
    path = FILES / "02-ids-pooled.csv"
    histories = fit.read_sales(path).histories
    assert len(histories) == 6
    assert all(np.ptp(np.log(history.table["price"])) < 0.5 for history in histories)
    pd.read_csv(path).iloc[:, :3].to_csv(tmp_path / "no_ids.csv", index=False)
    assert advice_for(tmp_path / "no_ids.csv") == []
    with pytest.raises(ce.InputError, match="which column tells them apart"):
        fit.read_sales(till_lines([2, 5, 11]))


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("03-plural-names", 2),
        ("04-week-ending-prefix", 2),
        ("06-stock-on-hand", 1),
        ("07-split-by-store", 2),
    ],
)
def test_ordinary_files_need_no_flags(name, count):
    elasticities = [series.elasticity for series in fitted(FILES / f"{name}.csv").series]
    assert elasticities == pytest.approx([-2] * count, abs=0.9 if name[:2] == "07" else 0.4)


@pytest.mark.parametrize("prefix", ["w/e ", "Week ending ", "W/C: "])
def test_other_ways_to_write_a_week(prefix):
    table = pd.read_csv(FILES / "05-flat-curve-gain.csv")
    plain = fit.read_sales(table).to_dataframe()
    assert fit.read_sales(table.assign(date=prefix + table["date"])).to_dataframe().equals(plain)


def test_row_numbers_are_not_weeks(tmp_path):
    pd.read_csv(FILES / "09-discontinued.csv").drop(columns="date").to_csv(tmp_path / "rows.csv")
    with pytest.raises(ce.InputError, match="no column looks like the date"):
        fit.read_sales(tmp_path / "rows.csv")


def test_stores_with_prices_of_their_own_stay_apart():
    table = pd.read_csv(FILES / "07-split-by-store.csv")
    table["sales_value"] *= 1 + table["store_id"] % 3
    assert len(fit.read_sales(table).histories) == 56


def test_a_misspelt_brand_is_warned_of():
    notes = fit.read_sales(FILES / "08-wide-misspelt.csv").notes
    assert any(note.startswith("warning: 'BrichSales'") for note in notes)


def test_a_discontinued_item_is_left_out_and_a_seasonal_one_is_not():
    result = fitted(FILES / "09-discontinued.csv")
    assert [series.name for series in result.series] == ["new label"]
    assert "134 weeks" in result.filtered["old label"]
    table = pd.read_csv(FILES / "05-flat-curve-gain.csv")
    summer = table[table["date"].str[5:7].between("04", "09")]
    both = pd.concat([table.assign(item="tea"), summer.assign(item="ice")])
    assert not fitted(both).filtered
    stopped = pd.concat([table.assign(item="tea"), table[:-20].assign(item="ice")])
    assert list(fitted(stopped).filtered) == ["ice"]


def test_scattered_order_lines_get_a_question(tmp_path):
    path = tmp_path / "orders.csv"
    path.write_bytes(lzma.decompress((FILES / "11-slow-order-lines.csv.xz").read_bytes()))
    with pytest.raises(ce.InputError, match=r"too few to fit.*--by"):
        fit.read_sales(path)


def test_a_folder_wins_over_a_scenario_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "store").mkdir()
    path = FILES / "10-folder-named-as-scenario.csv"
    assert invoke("fit", path, "--model", "elasticity", "--out", "hotel").exit_code == 0
    for name in ("hotel", "./hotel"):
        assert [item.name for item in ce.load_instance(name).items] == ["all"]
    assert ce.load_instance("store").n_items == 20  # an empty folder hides nothing


def test_commands_are_quoted_for_the_platform(monkeypatch):
    words = ["plan", r"C:\sales\fitted", r"C:\My sales\R&D" + "\\"]
    assert command_line(words).count("'") == 4
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line(words) == r'plan C:\sales\fitted "C:\My sales\R&D\\"'
