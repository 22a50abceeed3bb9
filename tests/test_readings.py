"""Other spellings of what a table may hold: dates, long tables, downloads, categories, codes and workbooks."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.helpers import write
from tsghmc_cli.messages import BadInput
from tsghmc_cli.tables.new_rows import read_new_rows
from tsghmc_cli.tables.request import Order, Request, Use
from tsghmc_cli.tables.table import read_table

DAYS = pd.date_range("1999-11-20", periods=200)
MONTHS = pd.date_range("1998-01-01", periods=40, freq="MS")
GERMAN = {"Dec": "Dez.", "Mar": "März", "May": "Mai"}
RNG = np.random.default_rng(0)
CLOSES = pd.DataFrame(RNG.uniform(50, 60, (200, 3)).round(2), DAYS.rename("Date"), ["AAA", "LOW", "ZZ.L"])


def read(content, **request):
    text = content if isinstance(content, str) else content.to_csv(index=False)
    return read_table(Request(str(write("table.csv", text)), **request))


def prices(content, **request):
    return read(content, use=Use.ASSETS, order=Order.DECIDES, **request)


def features(frame, **request):
    return read(frame.assign(y=RNG.normal(size=len(frame))), use=Use.FEATURES, target="y", **request)


FORMATS = (
    "%Y-%m-%d|%Y/%m/%d|%Y%m%d|%d/%m/%Y|%m/%d/%Y|%-m/%-d/%y|%d.%m.%Y|%d-%m-%y|%b %d, %Y|%B %-d %Y|%d %b %Y|%d-%b-%y"
    "|%d%b%Y|%a, %d %B %Y|%A, %B %d, %Y|%Y-%m-%dT%H:%M:%SZ|%Y-%m-%d 00:00:00-05:00|%m/%d/%Y 4:00 PM|%Y-%b-%d"
)
DATES = {form: DAYS.strftime(form) for form in FORMATS.split("|")} | {
    "a spreadsheet's": (DAYS - pd.Timestamp("1899-12-30")).days,
    "Unix": DAYS.as_unit("s").astype("int64"),
    "German": [re.sub("Dec|Mar|May", lambda name: GERMAN[name[0]], day) for day in DAYS.strftime("%d. %b %Y")],
    "hours": pd.date_range("2024-03-30", periods=99, freq="h").strftime("%d.%m.%Y %H:%M"),
    "quarters": [f"Q{k % 4 + 1} {2001 + k // 4}" for k in range(30)],
    **{form: MONTHS.strftime(form) for form in ("%Y-%m", "%m/%Y", "%Y%m", "%b %Y", "%b-%y", "%YM%m")},
}


@pytest.mark.parametrize("form", DATES)
def test_rows_in_any_order_are_sorted_by_their_dates(form):
    frame = pd.DataFrame({"Date": DATES[form], "Close": 1.5 + np.arange(len(DATES[form]))})
    for shuffled in (frame[::-1], frame.sample(frac=1, random_state=0)):
        assert prices(shuffled).values[:, 0].tolist() == frame.Close.tolist()


def test_dates_in_several_columns():
    frame = pd.DataFrame({"Month": MONTHS.month, "Year": MONTHS.year, "p": 1.5 + np.arange(40)})
    for spelled in (frame, frame.assign(Month=MONTHS.strftime("%b"))):
        assert prices(spelled[::-1]).values[:, 0].tolist() == frame.p.tolist()


def test_the_order_of_dates_is_never_assumed():
    with pytest.raises(BadInput, match=r"row 3, column Date: '2024-13-45'.*problem.exclude=\[Date\]"):
        prices("Date,p\n2024-01-03,1.5\n2024-13-45,2\n2024-01-01,3\n")
    with pytest.raises(BadInput, match="cannot be read as a date"):
        prices("Date,p\n3 Frimaire 8,1.5\n2 Frimaire 8,2\n")
    either = "Date,p\n01/03/2024,1.5\n02/01/2024,2\n01/02/2024,3\n03/01/2024,4\n"
    with pytest.raises(BadInput, match=r"problem\.dates=day_first"):
        prices(either)
    assert prices(either, dates="day_first").values[:, 0].tolist() == [2, 4, 3, 1.5]
    assert prices(either, dates="month_first").values[:, 0].tolist() == [3, 1.5, 2, 4]
    assert "no dates" in prices(either, exclude=["Date"]).warnings[0]


def test_exports_that_overlap():
    frame = CLOSES.reset_index()
    assert prices(pd.concat([frame[90:], frame[:110]])).values.tolist() == CLOSES.values.tolist()
    with pytest.raises(BadInput, match="rows 2 and 202: both are of 1999-11-20"):
        prices(pd.concat([frame, frame[:1].assign(AAA=1.0)]))


def stacked():
    return CLOSES.reset_index().melt("Date", var_name="symbol", value_name="px")


def download():
    fields = {"Open": CLOSES + 1, "High": CLOSES + 2, "Close": CLOSES - 1, "Adj Close": CLOSES, "Volume": CLOSES * 1e3}
    return pd.concat(fields, axis=1, names=["Price", "Ticker"])


LAYOUTS = {
    "one under another": lambda: stacked(),
    "shuffled": lambda: stacked().sample(frac=1, random_state=0)[["symbol", "px", "Date"]],
    "with names too": lambda: stacked().assign(name=lambda frame: frame.symbol + " Inc", currency="USD"),
    "a long download": lambda: download().stack("Ticker").reset_index(),
    "fields over tickers": lambda: download().to_csv(),
    "tickers over fields": lambda: download().swaplevel(axis=1).sort_index(axis=1).to_csv(),
    "two rows": lambda: download().rename_axis(index=None, columns=[None, None]).to_csv(),
    "joined names": lambda: download().set_axis([f"{b}.{a}" for a, b in download()], axis=1).to_csv(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_closing_prices_by_ticker(layout):
    table = prices(LAYOUTS[layout]())
    assert table.names == list(CLOSES) and table.values.tolist() == CLOSES.values.tolist()
    assert prices(LAYOUTS[layout](), exclude=["LOW"]).names == ["AAA", "ZZ.L"]
    assert prices(LAYOUTS[layout](), columns=["zz.l"]).values[:, 0].tolist() == CLOSES["ZZ.L"].tolist()


def test_an_asset_that_starts_late_is_named():
    late = stacked().drop(range(200, 350))
    with pytest.raises(BadInput, match="LOW has no row for 1999-11-20"):
        prices(late)
    for frame in (late, CLOSES.assign(LOW=CLOSES.LOW[150:]).reset_index()):
        assert "150 of them lack only LOW, and problem.exclude=[LOW]" in prices(frame, missing="drop").warnings[0]


def test_series_without_dates_are_never_pooled_in_silence():
    frame = stacked().drop(columns="Date")
    with pytest.raises(BadInput, match=r"problem\.group=symbol"):
        prices(frame)
    assert prices(frame, group="symbol").values.tolist() == CLOSES.values.tolist()
    assert "problem.group=symbol" in read(frame, use=Use.SERIES).warnings[0]


def test_categories_are_pandas_dummies_and_identifiers_are_left_out():
    frame = pd.DataFrame(
        {
            "PassengerId": np.arange(1, 201),
            "class": RNG.choice([1, 2, 10], 200),
            "name": [f"Smith, Mr. {k}x" for k in range(200)],
            "port": RNG.choice(["S", "none", "C"], 200),
            "alone": RNG.random(200) < 0.5,
            "customer number": RNG.choice(10**6, 200, replace=False),
            "age": RNG.integers(1, 80, 200),
        }
    )
    table = features(
        frame.assign(port=np.where(frame.index == 7, " " + frame.port.str.upper(), frame.port)), categorical=["class"]
    )
    assert table.names == ["class=2", "class=10", "port=none", "port=S", "alone=True", "age"]
    for name, column in zip(table.names[:-1], table.values.T, strict=False):
        key, level = name.split("=")
        assert column.tolist() == (frame[key].astype(str) == level).tolist()
    assert "PassengerId (index), name (an identifier or free text), customer number (index)" in table.notes[0]
    assert not table.warnings


@pytest.mark.parametrize(
    ("name", "values", "is_used", "fix"),
    [
        ("client", RNG.choice(np.arange(10_000, 99_999), 100, replace=False), True, "problem.exclude=[client]"),
        ("visit", np.arange(1, 101), False, "problem.columns"),
        ("store_id", RNG.integers(5, size=100), False, "problem.categorical=[store_id]"),
    ],
)
def test_a_guess_that_can_change_the_answer_is_a_warning(name, values, is_used, fix):
    table = features(pd.DataFrame({name: values, "x": RNG.normal(size=100)}))
    assert (name in table.names) == is_used and fix in table.warnings[0]


@pytest.mark.parametrize("cell", ["?", ".", "null", "#N/A"])
def test_a_missing_value_is_quoted(cell):
    with pytest.raises(BadInput, match=re.escape(f"row 3, column b: '{cell}' stands for a missing value")):
        read(f"a,b\n1.5,2\n3,{cell}\n4,5\n")


@pytest.mark.parametrize("code", [-999, 9999, -99.9])
def test_a_code_for_missing_values_must_be_declared_or_denied(code):
    frame = pd.DataFrame({"x": [*RNG.normal(5, 1, 30), code]})
    with pytest.raises(BadInput, match=re.escape(f"problem.missing_values=[{code}]")):
        read(frame)
    assert len(read(frame, missing_values=[code], missing="drop").values) == 30
    assert read(frame, missing_values=[]).values[-1, 0] == code
    assert len(read(pd.DataFrame({"x": [*RNG.uniform(0, 990, 30), 999]})).values) == 31


def workbook():
    book = openpyxl.Workbook()
    for row in [["a", "b"], *RNG.normal(size=(300, 2)).tolist()]:
        book.active.append(row)
    return book


def test_a_formula_without_a_value_is_refused_by_its_cell():
    book = workbook()
    book.active.append(["=A2*2", "=B2*2"])
    book.save("book.xlsx")
    with pytest.raises(BadInput, match="cell A302: its formula has no stored value"):
        read_table(Request("book.xlsx"))


def test_what_a_workbook_hides_is_warned_of():
    book = workbook()
    book.active.row_dimensions[5].hidden = book.active.column_dimensions["B"].hidden = True
    book.save("book.xlsx")
    rows, columns = read_table(Request("book.xlsx")).warnings
    assert "rows (5), and they were used" in rows and "columns (2)" in columns


def test_a_workbook_that_is_cut_short_is_refused():
    saved = io.BytesIO()
    workbook().save(saved)
    write("cut.xlsx", saved.getvalue()[:-900])
    with zipfile.ZipFile(saved) as whole, zipfile.ZipFile("inside.xlsx", "w") as cut:
        for name in whole.namelist():
            cut.writestr(name, whole.read(name)[: 2000 if "sheet1" in name else None])
    for name in ("cut.xlsx", "inside.xlsx"):
        with pytest.raises(BadInput, match="not a readable xlsx"):
            read_table(Request(name))


def test_a_first_row_of_categories_is_data_even_without_its_number():
    with pytest.raises(BadInput, match="row 2, column x: the cell is blank"):
        read("x,plan,y\n,plus,no\n" + "1.5,plus,no\n2.5,team,yes\n" * 9, use=Use.FEATURES, target="y", labels=True)


def test_a_slip_in_a_level_is_merged_or_warned_of():
    table = features(pd.DataFrame({"plan": ["team.", "ｔｅａｍ", "teem"] + ["plus", "team"] * 9}))
    assert table.names == ["plan=team", "plan=teem"] and "teem (row 4)" in table.warnings[0]


LOSSES = RNG.pareto(2, 60).round(2) + 1


def ledger(labels, subtotal, footer):
    lines = ["Label,Loss"]
    for first in (0, 20, 40):
        lines += [f"{labels[k]},{LOSSES[k]:.2f}" for k in range(first, first + 20)]
        lines += [f"{subtotal.format(labels[first])},{LOSSES[first : first + 20].sum():.2f}"] * bool(subtotal)
    return "\n".join(lines) + "\n" + footer.format(f"{LOSSES.sum():.2f}")


@pytest.mark.parametrize("labels", [DAYS.strftime("%Y-%m-%d"), np.repeat(["North", "Total loss", "East"], 20)])
@pytest.mark.parametrize("subtotal", ["", "Subtotal", "{} Total"])
@pytest.mark.parametrize("footer", ["Grand Total,{}", "Total,{}\nCount,60", "\nMin,1\nMax,9\nTotal,{}", ""])
def test_subtotals_and_closing_statistics_are_no_data(labels, subtotal, footer):
    if "Total loss" in labels and subtotal == "{} Total":
        labels = np.repeat(["North", "South", "East"], 20)
    table = read(ledger(labels, subtotal, footer))
    np.testing.assert_allclose(table.values[:, 0], LOSSES)
    assert table.warnings == []


def test_a_row_that_may_sum_up_others_is_warned_of():
    assert "62 (YTD)" in read(ledger(DAYS.strftime("%Y-%m-%d"), "", "YTD,7")).warnings[0]
    assert "62 (West Total)" in read(ledger(["North"] * 60, "", "West Total,7")).warnings[0]
    assert len(read(ledger([f"name {k}" for k in range(60)], "", "Max,7")).rows) == 61


def test_a_repeated_header_is_warned_of():
    assert "header stands again in row 63" in read(2 * ledger(["North"] * 60, "", "\n")).warnings[0]


def test_na_is_a_level_only_if_no_code_stands_for_a_blank():
    frame = pd.DataFrame({"market": ["EU", "NA", "AS"] * 20})
    with pytest.raises(BadInput, match=r"missing_values=\[\]"):
        features(frame)
    assert features(frame, missing_values=[]).names == ["market=EU", "market=NA"]


def test_new_rows_with_other_thousands_marks_are_not_misread():
    earlier = features(pd.DataFrame({"income": RNG.uniform(12_000, 80_000, 50).round(1), "age": LOSSES[:50]})).reading
    with pytest.raises(BadInput, match=r"39\.486 may mean 39\.486 or 39486"):
        read_new_rows(str(write("new.csv", "income;age\n39.486;2\n55.264;3\n")), earlier)
    assert read_new_rows(str(write("new.csv", 'income,age\n"39,486",2\n')), earlier).values[0, 0] == 39486
    assert "far outside" in read_new_rows(str(write("new.csv", "income,age\n39.5,2\n")), earlier).warnings[0]


@pytest.mark.parametrize("last", ["3+", ">2", "3 or more", "more"])
def test_few_numbers_with_a_level_in_words_are_a_category(last):
    table = features(pd.DataFrame({"children": np.resize(["0", "1", "2", last], 60), "age": LOSSES[:60]}))
    assert table.names[:3] == ["children=1", "children=2", f"children={last}"]
    assert any("children is taken as a category" in note for note in table.notes)


def test_identifiers_with_letters_among_numbers_are_left_out():
    tickets = [f"A/5 {21171 + 7 * k}" if k % 4 == 0 else str(113803 + 31 * k) for k in RNG.permutation(60)]
    table = features(pd.DataFrame({"age": LOSSES[:60], "ticket": tickets}))
    assert table.names == ["age"] and "ticket" in " ".join(table.notes + table.warnings)


def test_new_rows_with_two_columns_of_one_name_are_refused():
    earlier = features(pd.DataFrame({"income": RNG.uniform(1, 9, 50).round(1), "age": LOSSES[:50]})).reading
    with pytest.raises(BadInput, match="columns 1, 3 are all named age"):
        read_new_rows(str(write("new.csv", "age,income,age\n1,2,3\n")), earlier)
