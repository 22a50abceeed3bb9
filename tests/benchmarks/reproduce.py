"""`tsghmc reproduce` beside that of the last release, each with its compiled code in the cache."""

import tempfile
from pathlib import Path

import pandas as pd

from tests.benchmarks.commands import measured, tsghmc
from tests.benchmarks.release import RELEASE, unpack_release
from tests.benchmarks.sizes import sized
from tests.benchmarks.tables import table
from tests.helpers import ROOT

SMALL = "chains=4 iterations=100 rmse.horizon=0.05 problem.seed=0 report=false"


def main():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, tree in ((RELEASE, unpack_release(folder)), ("now", ROOT)):
            for words in sized([SMALL, ""], [f"cvar {SMALL}"]):  # python -m takes the package in the working folder
                seconds, megabytes, out = measured(
                    tsghmc(f"reproduce {words} out={tempfile.mkdtemp(dir=folder)}"), tree
                )
            verdicts = pd.read_csv(Path(out, "comparison.csv")).verdict
            rows.append([name, round(seconds), round(megabytes), f"{sum(verdicts == 'agrees')} of {len(verdicts)}"])
    table("The whole command", ["version", "seconds", "MB", "numbers that agree"], rows)
