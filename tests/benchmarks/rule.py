"""An ordering rule on a million rows, beside scikit-learn's QuantileRegressor."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import QuantileRegressor

import tsghmc_cli
from tests.benchmarks.commands import measured, tsghmc
from tests.benchmarks.sizes import sized
from tests.benchmarks.tables import table

ROWS, FEATURES = sized(1_000_000, 3000), 20
PEERS_ROWS = sized((5000, 10_000), (200, 400))
LINE = "solve problem=newsvendor problem.data=days.csv problem.target=sold problem.holding=0.2 problem.shortage=0.7"


def peers_seconds(x, sold):
    began = time.perf_counter()
    QuantileRegressor(quantile=7 / 9, alpha=0, solver="highs-ipm").fit(x, sold)  # its fastest solver here
    return time.perf_counter() - began


def main():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((ROWS, FEATURES)).round(3)
    sold = rng.poisson(np.maximum(200 + x @ rng.normal(0, 8, FEATURES), 1))
    frame = pd.DataFrame(x).add_prefix("x").assign(sold=sold)
    with tempfile.TemporaryDirectory() as folder:
        for rows in (2000, ROWS):  # the first compiles
            frame[:rows].to_csv(Path(folder, "days.csv"), index=False)
            seconds, megabytes, printed = measured(tsghmc(LINE), folder)
        result = tsghmc_cli.load(printed)
        gaps = [f"{each['gap']:.4%}" for each in (result.solution["tsghmc"], result.solution)]
        solving = result.summary["seconds"]["total"]
    peers = [peers_seconds(x[:rows], sold[:rows]) for rows in PEERS_ROWS]
    extrapolated = peers[-1] * ROWS / PEERS_ROWS[-1]
    print(f"QuantileRegressor took {peers[0]:.1f} and {peers[1]:.1f} s on {PEERS_ROWS} rows. It is scaled linearly.\n")
    heads = ["whole command, s", "solving, s", "MB", "tSGHMC's gap", "final gap", "scikit-learn, s", "ratio"]
    row = [
        f"{seconds:.0f}",
        f"{solving:.0f}",
        round(megabytes),
        *gaps,
        f"{extrapolated:.0f}",
        f"{extrapolated / seconds:.1f}",
    ]
    table(f"{ROWS:,} rows of {FEATURES} features", heads, [row])
