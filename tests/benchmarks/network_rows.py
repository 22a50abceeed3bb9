"""How the time and memory of `solve problem=network` grow with the rows, on Friedman's first table."""

import tempfile
from pathlib import Path

import pandas as pd
from sklearn.datasets import make_friedman1

import tsghmc_cli
from tests.benchmarks.commands import measured, tsghmc
from tests.benchmarks.sizes import sized
from tests.benchmarks.tables import table

ROWS = sized([1000, 10_000, 100_000, 1_000_000], [200, 400])
LINE = "solve problem=network problem.data=rows.csv problem.target=y" + sized("", " iterations=1000")


def main():
    x, y = make_friedman1(ROWS[-1], noise=1.0, random_state=0)
    frame = pd.DataFrame(x).add_prefix("x").assign(y=y).round(4)
    rows, before = [], None
    with tempfile.TemporaryDirectory() as folder:
        for count in [ROWS[0], *ROWS]:  # the first compiles
            frame[:count].to_csv(Path(folder, "rows.csv"), index=False)
            seconds, megabytes, printed = measured(tsghmc(LINE), folder)
            scores = tsghmc_cli.load(printed).solution["held_out"]
            costs = [f"{seconds:.1f}", f"{seconds / before:.1f}" if count > ROWS[0] else "", round(megabytes)]
            rows.append([f"{count:,}", *costs, f"{scores['rmse']:.3f}", f"{scores['coverage']:.1%}"])
            before = seconds
    heads = ["rows", "seconds", "× the row above", "MB", "held-out RMSE", "coverage"]
    table("Whole commands. The noise has an sd of 1", heads, rows[1:])
