"""Reading a clean table, with all its checks, beside pandas.read_csv."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.sizes import sized
from tests.benchmarks.tables import spread, table
from tsghmc_cli.tables.request import Order, Request, Use
from tsghmc_cli.tables.table import read_table

ROWS, COLUMNS, ROUNDS = sized(100_000, 100), 20, sized(9, 1)


def seconds(work, *arguments):
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


def main():
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.standard_normal((ROWS, COLUMNS))).add_prefix("x")
    short = numbers.round(4)
    tables = {
        "numbers in full": numbers,
        "numbers to four decimals": short,
        "two of the columns are categories": short.assign(x0=rng.choice([*"abc"], ROWS), x1=rng.choice([*"yn"], ROWS)),
        "one holds dates, which sort the rows": short.assign(x0=pd.date_range("1900-01-01", periods=ROWS)),
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "table.csv"))
        request = Request(path, use=Use.FEATURES, order=Order.HELPS)
        for name, cells in tables.items():
            cells.to_csv(path, index=False)
            ours, theirs = np.transpose(
                [[seconds(read_table, request), seconds(pd.read_csv, path)] for _ in range(ROUNDS)]
            )
            rows.append([name, spread(1e3 * ours), spread(1e3 * theirs), spread(ours / theirs)])
    table(f"Milliseconds for {ROWS:,} rows of {COLUMNS}", ["table", "ours", "pandas", "ratio"], rows)
