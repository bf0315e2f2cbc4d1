"""From a folder of fitted series and a sheet of items, to a workbook and back."""

import shutil

import numpy as np
import pytest
from helpers import ROOT, edited, invoke, json_of
from plain_rules import breaks

import calendar_env as ce
from calendar_env.files.item_sheet import with_item_sheet
from calendar_zoo import make_policy, plan

openpyxl = pytest.importorskip("openpyxl")
ITEMS = ROOT / "examples" / "generated_items.csv"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("shop") / "fitted"
    options = ["--model", "elasticity", "--out", out]
    assert invoke("fit", ROOT / "examples" / "generated_sales.csv", *options).exit_code == 0
    return out


def sheet(folder, tmp_path, text, encoding="utf-8"):
    (tmp_path / "items.csv").write_text(text, encoding=encoding)
    return with_item_sheet(ce.load_instance(folder), tmp_path / "items.csv")


def test_a_folder_earns_what_its_series_earn(folder):
    shop, parts = ce.load_instance(folder), map(ce.load_instance, sorted(folder.glob("*.json")))
    apart = sum(ce.expected_revenue(part, [[2]] * 52) for part in parts)
    assert ce.expected_revenue(shop, [[2, 7]] * 52) == pytest.approx(apart, rel=1e-6)
    assert "stock was assumed" in " ".join(plan(shop, "myopic").notes)
    assert "stock was assumed" not in " ".join(shop.with_stock(5).notes)
    assert with_item_sheet(shop, folder / "items.csv").items == shop.items


def test_series_of_other_dates_are_not_joined(folder, tmp_path):
    shutil.copy(folder / "cocoa.json", tmp_path)
    tea = ce.load_instance(folder / "iced-tea.json")
    ce.save_instance(edited(tea, labels=["2025-12-28", *tea.labels[:-1]]), tmp_path / "tea.toml")
    with pytest.raises(ce.InputError, match=r"tea.toml has 52 periods from 2025-12-28"):
        ce.load_instance(tmp_path)


def test_a_workbook_keeps_the_rules_adds_up_and_reads_back_after_editing(folder, tmp_path):
    path, shop = tmp_path / "plan.xlsx", with_item_sheet(ce.load_instance(folder), ITEMS)
    made = json_of("plan", folder, "--items", ITEMS, "--out", path)
    assert not breaks(ce.instance_to_dict(shop), made["calendar"])
    assert ce.load_calendar(shop, path) == tuple(map(tuple, made["calendar"]))
    book = openpyxl.load_workbook(path)
    summary = {row[0]: row[1] for row in book["Summary"].values}
    assert sum(row[-1] for row in list(book["Profit"].values)[1:]) == pytest.approx(made["revenue"])
    assert summary["Gain over last year's prices"] == pytest.approx(
        made["revenue"] - made["last_year_revenue"]
    )
    assert (str(book["Calendar"]["B2"].value), book["Stock"]["D2"].value) == (
        "2026-01-04 00:00:00",
        "unlimited",
    )
    book["Calendar"]["C2"], book["Calendar"]["D2"] = 4.2, None
    book.save(path)
    assert json_of("plan", folder, "--items", ITEMS, "--policy", path)["calendar"][0] == [3]
    book["Calendar"]["C2"] = "=C3"
    book.save(path)
    with pytest.raises(ce.InputError, match="cell C2: its formula has no saved value"):
        ce.load_calendar(shop, path)


def test_last_year_s_prices_are_those_of_the_file(folder):
    lines = (ROOT / "examples" / "generated_sales.csv").read_text().splitlines()[-52:]
    cocoa = ce.load_instance(folder / "cocoa.json")
    calendar = [[cocoa.items[0].prices.index(float(line.split(",")[2]))] for line in lines]
    assert plan(cocoa, "myopic").last_year_revenue == pytest.approx(
        ce.expected_revenue(cocoa, calendar), rel=1e-4
    )


def test_unlimited_stock_sells_all_that_is_demanded(folder, tmp_path):
    shop = sheet(folder, tmp_path, "item,stock,cost\ncocoa,unlimited,3\niced tea,Unlimited,1\n")
    best = sum(
        np.reshape(p.demand.means * shop.unit_profits, (2, 5)).max(axis=1).sum()
        for p in shop.phases
    )
    made = plan(shop)
    assert (made.revenue, made.lp_bound) == pytest.approx((best, best), rel=1e-6)


def test_a_price_between_rungs_has_the_fitted_elasticity(folder, tmp_path):
    before = ce.load_instance(folder)
    after = sheet(folder, tmp_path, "item,prices\ncocoa,6 | 5.7 | 9\n")
    assert after.items[0].prices == (9, 6, 5.7)
    top, middle = after.phases[0].demand.means[1:3]
    assert (top, middle / top) == pytest.approx(
        (before.phases[0].demand.means[0], 0.95**-1.8), rel=0.02
    )
    assert "beyond those fitted" in " ".join(after.notes)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_items_sheet_reads_as_people_save_it(folder, tmp_path, encoding):
    clean = "item,stock,cost,prices,markdown_only,locked\n"
    clean += "cocoa,9000,1.9,6|5.4,true,1-2 at 5.4 | 52 at off\n"
    saved = "Stock plan\n\nItem;Stock;Cost (€);Prices;Markdown only;Locked\n"
    saved += " COCOA ;9.000;1,90 €;6,00 | 5,40;Yes;1-2 at 5,4|52 at off\n;;\nTotal;9.000\n"
    shop = sheet(folder, tmp_path, clean)
    assert shop.items == sheet(folder, tmp_path, saved, encoding).items
    assert shop.items[0].rules.locked == (ce.Lock((1, 2), 5.4), ce.Lock((52,)))
    book = openpyxl.Workbook()
    book.active.append(clean.split()[0].split(","))
    book.active.append(["cocoa", 9000, 1.9, "6|5.4", True, "1-2 at 5.4 | 52 at off"])
    book.save(tmp_path / "items.xlsx")
    assert with_item_sheet(ce.load_instance(folder), tmp_path / "items.xlsx").items == shop.items


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("item,stock\ncoca,5", "line 2: item: .*did you mean 'cocoa'"),
        ("item,stock\ncocoa,5\ncocoa,6", "line 3: .*earlier row"),
        ("item,stock\ncocoa,lots", "stock: 'lots' is not a number"),
        ("item,stock\ncocoa,-5", "cocoa: stock: must not be negative"),
        ("item,cost\ncocoa,1,5", "more cells than the header"),
        ("item,max_change\ncocoa,5", "did you mean 'max_changes'"),
        ("item,stock,salvage\ncocoa,unlimited,1", "no leftovers"),
        ("item,format\ncocoa,2", "format 2 is newer"),
    ],
)
def test_a_bad_items_sheet_names_the_fault(folder, tmp_path, text, message):
    with pytest.raises(ce.InputError, match=message):
        sheet(folder, tmp_path, text)


def test_names_that_look_like_formulas_stay_text(tmp_path):
    items = [{"name": name, "stock": 2, "prices": [3, 1]} for name in ("=1+1", "#N/A", "007")]
    phases = [{"periods": 2, "demand": "independent", "probabilities": [0.5] * 6}]
    made = plan({"name": "=A1", "items": items, "phases": phases, "labels": ["=2", "@x"]})
    made.save(tmp_path / "plan.xlsx")
    cells = [
        c for page in openpyxl.load_workbook(tmp_path / "plan.xlsx") for row in page for c in row
    ]
    assert {cell.data_type for cell in cells} <= {"s", "inlineStr", "n"}
    assert ce.load_calendar(made.instance, tmp_path / "plan.xlsx") == made.calendar


@pytest.mark.slow
def test_a_large_shop_s_calendar_is_as_good_as_its_series_own(folder, tmp_path):
    cocoa = ce.instance_to_dict(ce.load_instance(folder / "cocoa.json"))
    for number in range(20):
        item = cocoa["items"][0] | {
            "name": f"s{number}",
            "stock": [6000, 9000][number % 2],
            "cost": 1,
        }
        ce.save_instance(ce.load_instance(cocoa | {"items": [item]}), tmp_path / f"{number}.json")
    apart = 10 * sum(plan(tmp_path / f"{number}.json").revenue for number in (0, 1))
    shop = ce.load_instance(tmp_path)
    assert ce.expected_revenue(shop, make_policy("optimized", shop, effort=0.5)) > 0.9995 * apart
