"""Tables as people save them give the clean file's numbers, or a message that says why not."""

import csv
import datetime
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.helpers import write
from tsghmc_cli.messages import BadInput
from tsghmc_cli.tables import files, plain_lines, values
from tsghmc_cli.tables.request import Request, Use
from tsghmc_cli.tables.table import read_table

VALUES = np.round(np.random.default_rng(0).normal(500, 2000, (30, 2)), 2)
DATES = [datetime.date(2024, 1, 1) + datetime.timedelta(k) for k in range(30)]


def text(delimiter=",", cell="{:.2f}".format, lead=lambda k: str(DATES[k]), header=("Date", "Föhn", "Total")):
    rows = [[lead(k), *map(cell, row)] for k, row in enumerate(VALUES)]
    return "".join(delimiter.join(row) + "\n" for row in ([header] if header else []) + rows)


def continental(x):
    return f"{x:,.2f}".translate(str.maketrans(",.", ".,"))


SAVED = {
    "clean": text(),
    "semicolons": text(";"),
    "tabs": text("\t"),
    "decimal commas": text(";", lambda x: f"{x:.2f}".replace(".", ",")),
    "quoted decimal commas": text(",", lambda x: f'"{continental(x)}"'),
    "thousands": text(",", '"{:,.2f}"'.format),
    "continental thousands": text(";", continental),
    "narrow spaces": text(";", lambda x: continental(x).replace(".", "\u202f")),
    "apostrophes": text(";", lambda x: f"{x:,.2f}".replace(",", "'")),
    "dollars": text(",", lambda x: f'"{"-" * int(x < 0)}${abs(x):,.2f}"'),
    "accounting": text(",", lambda x: f'"(${-x:,.2f})"' if x < 0 else f'" ${x:,.2f} "'),
    "euros in Windows-1252": text(";", lambda x: continental(x) + " €").encode("cp1252"),
    "percent": text(",", lambda x: f"{100 * x:.0f}%"),
    "minus signs": text(",", lambda x: f"{x:.2f}".replace("-", "−")),
    "exponents": text(",", "{:.8E}".format),
    "BOM": text().encode("utf-8-sig"),
    "UTF-16": text("\t").encode("utf-16"),
    "UTF-16 without a BOM": text("\t").encode("utf-16-le"),
    "CRLF": text().replace("\n", "\r\n"),
    "CR": text().replace("\n", "\r"),
    "a title": "Claims 2024\nExported: 2024-05-01\n\n" + text(),
    "a padded title": "Claims 2024;;\n;;\n" + text(";"),
    "sep=": "sep=;\n" + text(";"),
    "empty rows": text().replace("\n", "\n\n,,\n"),
    "trailing delimiters": text().replace("\n", ",\n"),
    "spaces": text(" , "),
    "a total": text() + f"Total,{VALUES[:, 0].sum():.2f},{VALUES[:, 1].sum():.2f}\n",
    "a footnote": text() + "\nSource: our books\n",
    "a repeated header": text().replace("2024-01-11", "Date,Föhn,Total\n2024-01-11"),
    "pandas' index": text(lead=str, header=("", "Föhn", "Total")),
    "R's row names": text(lead=lambda k: f'"{k + 1}"', header=("Föhn", "Total")),
    "identifiers": text(lead=lambda k: str(7919 * k % 1000), header=("Claim ID", "Föhn", "Total")),
    "identifiers as floats": text(lead=lambda k: f"{k + 1001}.0", header=("id", "Föhn", "Total")),
    "units": text().replace("Total\n", "Total\n,EUR,EUR\n"),
    "dashes for units": text().replace("Total\n", "Total\n,-,-\n"),
    "dates as numbers": text(lead=lambda k: f"{DATES[k]:%Y%m%d}"),
    "dotted dates": text(";", continental, lambda k: f"{DATES[k]:%d.%m.%Y}"),
    "text": text(lead=lambda k: f'"Smith, {chr(65 + k)}."', header=("Name", "Föhn", "Total")),
}


def read(content, **request):
    return read_table(Request(str(write("table.csv", content)), **request))


@pytest.mark.parametrize("way", SAVED)
def test_ways_of_saving_give_the_same_numbers(way):
    table = read(SAVED[way])
    assert table.names == ["Föhn", "Total"] and table.values.tolist() == VALUES.tolist()
    assert "30 rows" in table.notes[0]
    assert read(SAVED[way], columns=[" total"]).values[:, 0].tolist() == VALUES[:, 1].tolist()


def test_no_header():
    table = read(text(header=None), columns=[3])
    assert table.names == ["column_3"] and table.values[:, 0].tolist() == VALUES[:, 1].tolist()
    assert read("3\n1\n2\n").values.tolist() == [[3], [1], [2]]
    assert read("loss\n1,5\n2,25\n3\n").values.tolist() == [[1.5], [2.25], [3]]


def test_a_workbook():
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Claims")
    for row in (["Claims 2024"], [], ["Date", "Föhn", "Total"], *([d, *v] for d, v in zip(DATES, VALUES, strict=True))):
        sheet.append(row)
    book.save("book.xlsx")
    assert read_table(Request("book.xlsx")).values.tolist() == VALUES.tolist()
    with pytest.raises(BadInput, match="Did you mean Claims"):
        read_table(Request("book.xlsx", sheet="claim"))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.tuples(st.floats(-1e12, 1e12), st.floats(-1, 1)), min_size=2, max_size=20),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_what_pandas_writes_is_read_back(rows, marks, encoding):
    frame = pd.DataFrame(rows, columns=["größe", "b"])
    frame.to_csv("frame.csv", sep=marks[0], decimal=marks[1], encoding=encoding)
    assert read_table(Request("frame.csv", missing_values=[])).values.tolist() == frame.values.tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1.5,2\n,3\n4,5\n", "row 3, column a: the cell is blank"),
        ("a,b\n1.5,2\n3,N/A\n4,5\n", "row 3, column b: 'N/A' stands for a missing value"),
        ("a,b\n1.5,2\n3,1O\n4,5\n", "row 3, column b: '1O' is not a number"),
        ("a,b\n1.5,oops\n3,1\n4,5\n", "row 2, column b: 'oops' is not a number"),
        ("a,b\nNaN,NaN\n3,1\n4,5\n", "row 2, column a: 'NaN' stands for"),
        ("a,b\n1.5,2\n3,inf\n4,5\n", "row 3, column b: 'inf' is infinite"),
        ("a,b\n1.5,2\n3,4,5\n4,5\n", "row 3: it has 3 cells"),
        ("a;b\n1.234;7\n5.678;9\n", "row 2, column a: 1.234 may mean 1.234 or 1234"),
        ("a;b\n1,5;7\n2,5;9\n3.5;1\n", "row 4, column a"),
        ("a,b\n$1.50,2\n€3,1\n", "Use one currency"),
        ("a,b\n", "no rows of data"),
        ("", "no rows of data"),
        ("a,b\nx,y\nz,w\n", "no column of numbers"),
        (b"\x1f\x8b\x08\x00", "Save it as CSV"),
    ],
)
def test_what_cannot_be_read_is_named(content, message):
    with pytest.raises(BadInput, match=r"table\.csv.*" + re.escape(message)):
        read(content)


def test_the_mends_that_messages_offer_work():
    assert read("a;b\n1.234;7\n5.678;9\n", decimal="comma").values[0, 0] == 1234
    table = read("a,b\n1.5,2\n,3\n4,5\n", missing="drop")
    assert table.rows.tolist() == [2, 4] and "Dropped 1 row of 3" in table.warnings[0]


def test_what_one_column_leaves_in_doubt_is_warned_of():
    assert "problem.decimal=comma" in read("Betrag\n2.735\n2.828\n3.412\n").warnings[0]
    assert "empty row 4" in read("loss\n1.5\n2\n\n4\n").warnings[0]
    assert not read("loss\n\n1.5\n\n2.735\n\n4\n\n").warnings


def test_a_bad_cell_far_down_is_refused():
    with pytest.raises(BadInput, match="row 9002, column b"):
        read("a,b\n" + "1.5,2\n" * 9000 + "1,x\n" + "1.5,2\n" * 100)


def test_a_file_past_the_limit_is_refused_unread():
    with open("huge.csv", "wb") as file:
        file.truncate(10**9 + 1)
    with pytest.raises(BadInput, match="the limit is 1 GB"):
        read_table(Request("huge.csv"))


@pytest.mark.parametrize(
    ("low", "high"), [("0", "1"), ("-1", "+1"), ("No", " yes"), ("healthy", "sick"), ("ant", "bee")]
)
def test_labels(low, high):
    content = f"x,y\n0.5,{high}\n1.5,{low}\n2.5,{high.upper()}\n"
    table = read(content, target="Y", labels=True)
    assert table.target.tolist() == [1, -1, 1] and f"positive label is {high.strip()} " in table.notes[-1]
    assert read(content, target="y", labels=True, positive=low).target.tolist() == [-1, 1, -1]
    with pytest.raises(BadInput, match="row 5, column y: labels must take two values"):
        read(content + f"1,7\n1,{low}\n", target="y", labels=True)


def test_column_names_stay_text(cli):
    names = ["=1+1", "<script>x</script>", r"$\frac{$", "[red]\x1b[2Jz", "_007"]
    pd.DataFrame(np.random.default_rng(0).normal(size=(200, 5)), columns=names).to_csv("odd.csv", index=False)
    ended = cli("solve problem=risk_allocation problem.data=odd.csv")
    assert "\x1b" not in ended.out + ended.err and "[red]" in ended.out and "could not be drawn" not in ended.err
    assert "<script>" not in (ended.folder / "report.html").read_text(encoding="utf-8")
    assert "'=1+1" in [row[0] for row in csv.reader(Path(ended.folder / "answer.csv").read_text().splitlines())]
    assert set(ended.result.solution["weights"]) == set(ended.result.tables["answer"].asset) == set(names)


def long_file(rng, separator, ending):
    """Lines that are long enough together for pandas, with a few of the things that it must leave alone."""
    mark = "," if separator == ";" else "."
    lines = [
        [str(row + 1), rng.choice(["north", '"south west"', "Max"]), *(f"{x!r}".replace(".", mark) for x in xs)]
        for row, xs in enumerate((rng.standard_normal((6000, 3)) * 10.0 ** rng.integers(-9, 9, (6000, 3))).tolist())
    ]
    header = ["id", "region", "a", "b", "c"]
    oddities = [
        [],
        header,
        ["Subtotal", "north", "1", "2", "3"],
        ["7", '"two\nlines"', "1", "2", "3"],
        ["7", "north", "1"],
    ]
    oddities += [["7", "north", cell, "2", "3"] for cell in ("", "NA", "True", "5%", "(4)", "1e101", "1_0", "nan")]
    for _ in range(rng.integers(3)):
        lines.insert(rng.integers(2001, len(lines) + 1), oddities[rng.integers(len(oddities))])
    return "".join(separator.join(line) + ending for line in [header, *lines])


@pytest.mark.parametrize("seed", range(12))
def test_lines_that_pandas_parses_give_what_reading_them_one_by_one_gives(monkeypatch, seed):
    def outcome():
        try:
            table = read_table(Request("table.csv", target="c", missing="drop", use=Use.FEATURES))
        except ValueError as error:
            return str(error)
        return (
            table.values.tobytes(),
            table.target.tobytes(),
            table.rows.tolist(),
            table.reading,
            table.notes,
            table.warnings,
        )

    write("table.csv", long_file(np.random.default_rng(seed), ",;\t "[seed % 4], ["\n", "\r\n"][seed % 3 == 0]))
    parsed = []
    monkeypatch.setattr(files, "_CHARACTERS_AT_ONCE", 20_000)
    monkeypatch.setattr(plain_lines, "_LEAST_CHARACTERS", 0)
    monkeypatch.setattr(
        values, "parse_plain", lambda *given: parsed.append(plain_lines.parse_plain(*given)) or parsed[-1]
    )
    at_once = outcome()
    assert any(parsed)
    monkeypatch.setattr(values, "parse_plain", lambda *_: None)
    assert at_once == outcome()
