"""Each setting that a message suggests is pasted into the command, as a user would, and must be taken."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from tests.helpers import EXAMPLES, ROOT, write
from tsghmc_cli.cli.main import main

ODD = 'Tom\'s "net", (€) [1]'  # a column's name that a shell or a list would take apart
RNG = np.random.default_rng(0)
X = RNG.standard_normal(120).round(4)
Y = (2 * X + RNG.standard_normal(120)).round(4)
ROWS = np.arange(120)
DAYS = np.array([f"0{1 + k % 9}/0{1 + k // 9}/2024" for k in RNG.permutation(81)])
RULE = "solve problem=newsvendor problem.holding=1 problem.shortage=1 problem.target=y"
RISK = "solve problem=cvar problem.values=losses"
SPREAD = "solve problem=risk_allocation problem.values=returns"
QUICK = "iterations=200 chains=4"
LINE = (
    "import numpyro, numpyro.distributions as dist\ndef model(x, y):\n"
    "    numpyro.sample('seen', dist.Normal(numpyro.sample('b', dist.Normal()) * x), obs=y)\n"
)


def with_cells(values, where, cell):
    return np.where(where, cell, values.astype(str))


# The command, and its table or file.
CASES = {
    "blanks": (RULE, {"x": X, ODD: with_cells(Y * X, ROWS % 3 == 0, ""), "y": Y}),
    "no complete row": (
        RULE,
        {"x": X, ODD: with_cells(X**2, ROWS < 90, ""), "2": with_cells(X**3, ROWS > 80, ""), "y": Y},
    ),
    "a level like a blank": (RULE, {"x": X, "region": np.where(ROWS % 2, "NA", "EU"), "y": Y}),
    "a code": (RISK, {"loss": with_cells(abs(X), ROWS == 5, "-999")}),
    "a model's blanks": (
        "solve problem=numpyro problem.file=model.py",
        {"x": X, "y": with_cells(Y, ROWS % 3 == 0, "")},
    ),
    "collinear": (RULE, {"x": X, ODD: 2 * X, "y": Y}),
    "collinear levels": (RULE, {"x": ROWS % 2, "a=b": np.where(ROWS % 2, "u", "v"), "y": Y}),
    "two columns of blanks": (
        RULE,
        {"x": with_cells(X, ROWS == 1, ""), ODD: with_cells(Y * X, ROWS % 3 == 0, ""), "y": Y},
    ),
    "free text": ("solve problem=logistic problem.target=y", {"x": X, ODD: [f"w{k % 70}" for k in ROWS], "y": Y > 0}),
    "an identifier": (RULE, {"x": X, ODD: 1000 + RNG.permutation(120), "y": Y}),
    "a repeated identifier": (RULE, {"x": X, "shop id": ROWS % 4, "y": Y}),
    "several columns": (RISK, {"a": X, ODD: Y}),
    "a long table": (
        RISK,
        {"date": np.repeat(pd.date_range("2024", periods=60), 2), "ticker": ["A", "B b"] * 60, "v": X},
    ),
    "decimal marks": (f"{RISK} problem.columns=[a]", "a;b\n" + "".join(f"1.{100 + k};2.{200 + k}\n" for k in ROWS)),
    "day or month": ("solve problem=cvar problem.values=prices", {"the date": DAYS, "price": 100 + X[:81]}),
    "prices": (SPREAD, {"a": 100 + X.cumsum(), "b": 100 + Y.cumsum()}),
    "no prices": ("solve problem=cvar problem.values=prices", {"a": X / 100}),
    "a tail for a level": (f"{RISK} problem.level=0.05", {"a": X}),
    "a percentage": (f"{RISK} problem.level=95", {"a": X}),
    "too low a cap": (f"{SPREAD} problem.max_weight=0.3", {"a": X / 100, "b": Y / 100, "c": X * Y / 100}),
    "too high a floor": (f"{SPREAD} problem.min_weight=0.4", {"a": X / 100, "b": Y / 100, "c": X * Y / 100}),
    "too high a return": (f"{SPREAD} problem.min_return=0.5", {"a": X / 100, "b": Y / 100}),
    "a coarse reference": (f"run problem=cvar {QUICK} rmse.horizon=0.05 rmse.reference_step=1", None),
    "a short ladder": (f"run problem=cvar {QUICK} rmse.horizon=1e-09", None),
    "too dense": (f"run problem=gaussian problem.dim=301 {QUICK} precondition=dense", None),
    "β for a minimum": (f"solve problem=custom problem.file={EXAMPLES / 'banana.py'} β=2", None),
    "no β": (f"solve problem=custom problem.file={EXAMPLES / 'banana.py'} task=sample", None),
    "bias": ("run problem=quartic hparams.taming_level=1 iterations=20000", None),
}
KEY = r"(?:(?:problem|hparams|rmse)\.[a-z_]+|task|precondition|β|λ)"
A_SETTING = rf"'{KEY}=\[.*?\]'(?=[\s.,]|$)|(?<![\w.']){KEY}=(?:\[\S*\]|[\w.+-]*\w)"


def outcome(words, capsys):
    capsys.readouterr()
    code = main([*words, "report=false"])
    return code, capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_advice_can_be_followed(case, capsys):
    line, table = CASES[case]
    write("model.py", LINE)
    words = line.split()
    if table is not None:
        write("table.csv", table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False))
        words.append("problem.data=table.csv")
    _, before = outcome(words, capsys)
    together = re.findall(rf"(?:{A_SETTING})(?: and (?:{A_SETTING}))*", before)
    advice = [[word for word in shlex.split(each) if word not in ("and", "β=n", *words)] for each in together]
    assert any(advice), before
    for settings in filter(None, advice):
        code, after = outcome([*words, *settings], capsys)
        assert code == 0 and after != before, (settings, after)


def test_advice_that_names_a_column_goes_through_one_function():
    by_hand = r"problem\.(exclude|categorical|columns)=\[\{"
    sources = [path for path in (ROOT / "tsghmc_cli").rglob("*.py") if re.search(by_hand, path.read_text())]
    assert sources == []
