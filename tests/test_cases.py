"""Made-up files in the shapes that people bring, each with its right result."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import ROOT

CASES = ROOT / "tests" / "cases"
PRICES = "problem.values=prices"
BEST_MIX = {"AAA": 0.62934, "BBB": 0.25855, "CCC": 0.11211}


@pytest.fixture
def solve(cli):
    def run(file, problem, words="", code=0):
        return cli(f"solve problem={problem} report=false {words}", f"problem.data={CASES / file}", code=code)

    return run


@pytest.mark.parametrize(
    ("file", "words", "cvar"),
    [
        ("newest_first_may.csv", PRICES, 0.0398688),
        ("newest_first_serial.csv", PRICES, 0.0398688),
        ("two_exports.csv", PRICES, 0.0398688),
        ("profit_and_loss.csv", "problem.values=returns", 842.4),
        ("long_by_date.csv", f"{PRICES} problem.columns=[AAA]", 0.0189791),
        ("three_header_rows.csv", f"{PRICES} problem.columns=[AAA]", 0.0189791),
        ("one_stock_ohlcv.csv", PRICES, 0.0189791),
        (
            "coded_missing.csv",
            "problem.values=returns problem.columns=[Bravo] problem.missing_values=[-99.99] problem.missing=drop",
            7.27476,
        ),
        ("two_tables.csv", "problem.values=returns problem.columns=[Alpha]", 8.04333),
    ],
)
def test_the_risk_of_one_series(solve, file, words, cvar):
    ended = solve(file, "cvar", words)
    assert ended.result.solution["cvar"] == pytest.approx(cvar, rel=3e-6)
    assert "The tail is that of" in ended.out
    assert ("Whole years" in ended.err) == (file == "two_tables.csv")


@pytest.mark.parametrize(
    ("file", "problem", "words", "named"),
    [
        ("profit_and_loss.csv", "cvar", "", "problem.values=returns"),
        ("long_by_date.csv", "cvar", PRICES, "AAA, BBB, CCC"),
        ("long_by_date.csv", "cvar", f"{PRICES} problem.columns=[close]", "AAA, BBB, CCC"),
        ("long_by_date.csv", "cvar", f"{PRICES} problem.exclude=[ticker]", "problem.group"),
        ("one_stock_ohlcv.csv", "risk_allocation", PRICES, "one asset"),
        ("one_stock_ohlcv.csv", "cvar", "", "problem.values=prices"),
        ("coded_missing.csv", "cvar", "problem.values=returns problem.columns=[Bravo]", "missing_values=[-99.99]"),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_key_that_settles_it(solve, file, problem, words, named):
    assert named in solve(file, problem, words, code=2).err


@pytest.mark.parametrize("file", ["long_by_date.csv", "three_header_rows.csv"])
def test_an_allocation_over_tickers(solve, file):
    solution = solve(file, "risk_allocation", PRICES).result.solution
    assert solution["weights"] == pytest.approx(BEST_MIX, abs=1e-5)
    assert solution["cvar"] == pytest.approx(0.0142145, abs=1e-7)
    capped = solve(file, "risk_allocation", f"{PRICES} problem.max_weight=0.5").result.solution
    assert list(capped["weights"].values()) == pytest.approx([0.5, 0.31786, 0.18214], abs=1e-5)
    assert capped["cvar"] == pytest.approx(0.0148822, abs=1e-7)


def test_demand_by_product(solve):
    order = solve("long_demand.csv", "newsvendor", "problem.holding=0.2 problem.shortage=0.7").result.solution["order"]
    assert 44 <= order["rye"] <= 45 and 316 <= order["white"] <= 317


def test_categories_are_fitted_and_then_scored(solve, cli):
    fitted = solve("categories.csv", "logistic", "problem.target=renewed")
    means = {name: each["mean"] for name, each in fitted.result.solution["posterior"].items() if name != "intercept"}
    assert means == pytest.approx({"plan=plus": 0.77, "plan=team": -0.86, "trial=yes": 0.61}, abs=0.03)
    pd.DataFrame({"trial": ["Yes"], "plan": ["plus"]}).to_csv("new.csv", index=False)
    assert cli("predict", fitted.folder, "new.csv").result.predictions.predicted[0] == pytest.approx(0.77, abs=0.01)


@pytest.mark.parametrize(
    ("file", "target", "means"),
    [
        ("row_numbers_with_gap.csv", "cured", {"dose": 0.106}),
        ("year_feature.csv", "y", {"Year": 0.092, "spent": 4.1e-8}),
    ],
)
def test_what_is_a_feature(solve, file, target, means):
    posterior = solve(file, "logistic", f"problem.target={target}").result.posterior.set_index("parameter")
    assert posterior["mean"].drop("intercept").to_dict() == pytest.approx(means, rel=0.03, abs=0)


def test_ages_that_count_up_are_a_feature(solve):
    assert "age" in solve("ages_in_order.csv", "logistic", "problem.target=ill").result.solution["posterior"]


def test_a_group_with_one_label_is_named(solve):
    assert "Separation: g " in solve("one_group_all_positive.csv", "logistic", "problem.target=y").err


def test_spaces_and_tabs_divide_five_columns(solve):
    reading = solve("spaces_quoted_text.data", "regression", "problem.target=1 iterations=2000").result.reading
    assert len(reading.columns) == 5
    assert np.array([column.span for column in reading.columns if column.span])[1].min() > 1000


def test_a_table_of_words_without_a_header_keeps_all_its_rows(solve):
    assert solve("words_no_header.csv", "logistic", "problem.target=3").result.solution["rows"] == 40


def test_blanks_are_counted_column_by_column(solve):
    assert "30 of 40 in pool" in solve("sparse_na.csv", "regression", "problem.target=price", code=2).err
