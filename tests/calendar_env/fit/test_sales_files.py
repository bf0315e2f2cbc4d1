import csv
import datetime

import numpy as np
import pytest

from calendar_env import InputError

pd = pytest.importorskip("pandas")
from calendar_env.fit import read_sales  # noqa: E402

DAYS = [datetime.date(2023, 1, 7) + datetime.timedelta(weeks=week) for week in range(30)]
ROWS = [
    [day, name, 1200.5 + week % 3, 1000 + 7 * week]
    for name in ("Café", "Tea")
    for week, day in enumerate(DAYS)
]
HEADER = ["date", "product", "price", "units"]
CLEAN = [[name, day.isoformat(), price, units] for day, name, price, units in ROWS]


@pytest.fixture
def save(tmp_path):
    def write(rows, header=HEADER, encoding="utf-8", title=(), **dialect):
        with (tmp_path / "sales.csv").open("w", encoding=encoding, newline="") as file:
            csv.writer(file, **dialect).writerows([*title, header, *rows])
        return tmp_path / "sales.csv"

    return write


def read(source, **options):
    return read_sales(source, **options).to_dataframe().to_numpy().tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(("delimiter", "ending"), [(",", "\r"), (";", "\r\n"), ("\t", "\n")])
def test_encodings_and_separators(save, encoding, delimiter, ending):
    assert read(save(ROWS, encoding=encoding, delimiter=delimiter, lineterminator=ending)) == CLEAN


@pytest.mark.parametrize(
    "spelling",
    ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%b %d, %Y", "%d-%b-%y", "%Y-%m-%d 00:00:00"],
)
def test_spellings_of_dates(save, spelling):
    assert read(save([[day.strftime(spelling), *rest] for day, *rest in ROWS])) == CLEAN


@pytest.mark.parametrize(
    ("currency", "marks"), [("${}", ",."), ("{} €", ".,"), ("{}", " ,"), ("CHF {}", "'.")]
)
def test_spellings_of_numbers(save, currency, marks):
    swap = str.maketrans(",.", marks)
    rows = [
        [day, name, currency.format(f"{price:,.2f}".translate(swap)), f"{units:,}".translate(swap)]
        for day, name, price, units in ROWS
    ]
    assert read(save(rows, delimiter=";")) == CLEAN


def test_full_width_digits(save):
    wide = {code: code + 0xFEE0 for code in b"0123456789."}
    rows = [[day, name, str(price).translate(wide), units] for day, name, price, units in ROWS]
    assert read_sales(save(rows)).to_dataframe().to_numpy().tolist() == CLEAN


def test_titles_totals_stray_spaces_and_any_order(save):
    rows = [
        [day, f" {name.upper()}" if day == DAYS[3] else name, *rest] for day, name, *rest in ROWS
    ]
    rows = [*rows[::-2], [], ["", "", "", ""], *rows[-2::-2], ["Total", "", "", 66090]]
    header = [" Week Ending ", "SKU", "Unit Price (EUR)", "QTY_SOLD"]
    assert read(save(rows, header, title=[["Sales report"], []])) == CLEAN


def test_workbooks_and_dataframes(tmp_path):
    frame = pd.DataFrame(ROWS, columns=HEADER).astype({"date": "datetime64[ns]"})
    frame.to_excel(tmp_path / "sales.xlsx", index=False, startrow=2)
    assert read(tmp_path / "sales.xlsx") == read(frame) == read(frame.set_index("date")) == CLEAN


def test_daily_rows_are_summed_at_their_weighted_price(save):
    start = datetime.date(2024, 1, 1)  # a Monday
    rows = [
        [start + datetime.timedelta(k), "a", 1 + (k % 7 == 0), 1 + 3 * (k % 7 == 0)]
        for k in range(24)
    ]
    sales = read_sales(save(rows), week_ends="sunday")
    assert read(save(rows), week_ends="sunday") == [
        ["a", f"2024-01-{day:02}", 1.4, 10] for day in (7, 14, 21)
    ]
    assert sales.histories[0].counts == {
        "daily rows summed to weeks": 24,
        "part weeks at either end, left out": 1,
    }


def test_each_kind_of_odd_week_is_handled_and_counted(save):
    rows = [[week, 2.5, 10, "no"] for week in range(1, 31) if week != 5]
    rows[5][2], rows[6][3], rows[7][2], rows[8][2] = 0, "yes", "", -3
    rows += [rows[10], [20, 2.5, 11, "no"]]
    (history,) = read_sales(save(rows, ["week", "price", "units", "stockout"])).histories
    assert sorted(set(range(1, 31)) - set(history.table.index)) == [5, 9, 10, 20]
    assert history.counts == {
        "missing weeks": 1,
        "zero-sales weeks, kept": 1,
        "stock-out weeks, taken as lower bounds": 1,
        "weeks with blank units, left out": 1,
        "weeks of net returns, left out": 1,
        "duplicate rows dropped": 1,
        "weeks with conflicting rows, left out": 1,
    }


@pytest.mark.parametrize("days_apart", [1, 7])
def test_a_series_reads_the_same_alone_and_among_others(days_apart):
    rng = np.random.default_rng(days_apart)
    table = pd.DataFrame(
        {
            "date": np.datetime64("2023-01-07") + days_apart * rng.integers(70, size=300),
            "product": rng.choice(list("abc"), 300),
            "price": rng.choice([0, 2, 3, 3, 3], 300),
            "units": rng.choice([-1, 0, 5, 6, 7, np.nan], 300, p=[0.1, 0.1, 0.3, 0.3, 0.18, 0.02]),
        }
    )
    options = {"duplicates": "last", "week_ends": "sunday"}
    together = read_sales(table, **options).histories
    assert [history.name for history in together] == list("abc")
    for history in together:
        (alone,) = read_sales(table[table["product"] == history.name], **options).histories
        assert history.counts == alone.counts
        assert len(history.table)
        pd.testing.assert_frame_equal(history.table, alone.table)


def test_series_in_a_group_become_one(save):
    rows = read(save([[*row, "drinks"] for row in ROWS], [*HEADER, "family"]), group="family")
    assert rows == [["drinks", day, price, 2 * units] for _, day, price, units in CLEAN[:30]]


def test_an_unreadable_cell_fails_its_own_series_only(save):
    sales = read_sales(save([*ROWS[:-1], [DAYS[-1], "Tea", "two", 5]]))
    assert [history.name for history in sales.histories] == ["Café"]
    assert sales.failed == {"Tea": "row 61: price: 'two' is not a number"}


@pytest.mark.parametrize(
    ("rows", "header", "message", "settled"),
    [
        (
            [["01/02/2024", 1, 1], ["08/02/2024", 1, 1]],
            None,
            "ambiguous.*--date-order dmy",
            {"date_order": "dmy"},
        ),
        ([[1, 2, "1,234"], [2, 2, "2,500"]], None, "units.*--decimal", {"decimal": "."}),
        (
            [[w, 2, 5 + k] for w in range(9) for k in (0, 1)],
            None,
            "--by.*--duplicates",
            {"duplicates": "sum"},
        ),
        (
            [[1, 2, 3, 4]],
            ["week", "price", "qty", "units"],
            "several columns.*--units",
            {"units": "QTY"},
        ),
        (
            [[1, 2, 3]],
            ["week", "fee", "units"],
            "no column looks like the price.*--price",
            {"price": "fee"},
        ),
    ],
)
def test_ambiguous_input_names_the_flag_that_settles_it(save, rows, header, message, settled):
    path = save(rows, header or ["date", "price", "units"], delimiter=";")
    with pytest.raises(InputError, match=message):
        read_sales(path)
    assert read(path, **settled)


def test_a_row_with_too_many_cells_is_not_misread(save):
    path = save(ROWS)
    path.write_text(path.read_text().replace("1201.5", "1201,5", 1))
    with pytest.raises(InputError, match="row 3: has 5 cells"):
        read_sales(path)
