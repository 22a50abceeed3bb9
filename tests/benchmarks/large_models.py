"""Whole commands on a wide table of categories and on a hierarchy of many groups, beside NumPyro's NUTS."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import tsghmc_cli
from tests.benchmarks.commands import measured, tsghmc
from tests.benchmarks.hierarchies import nuts_seconds
from tests.benchmarks.sizes import sized
from tests.benchmarks.tables import table

ROWS, GROUPS = sized((45_000, 10_000), (1500, 20))
HEAD = "import numpyro, numpyro.distributions as dist\n"
LOGISTIC = f"""{HEAD}def model(X, y):
    slopes = numpyro.sample("slopes", dist.Normal(0, 10).expand([X.shape[1]]))
    numpyro.sample("seen", dist.Bernoulli(logits=X @ slopes), obs=y)
"""
RADON = f"""{HEAD}def model(county, floor, J, y):
    mean, spread = numpyro.sample("mean", dist.Normal(0, 10)), numpyro.sample("spread", dist.HalfNormal(1))
    levels = numpyro.sample("levels", dist.Normal(mean, spread).expand([J]))
    slope, noise = numpyro.sample("slope", dist.Normal(0, 10)), numpyro.sample("noise", dist.HalfNormal(1))
    numpyro.sample("seen", dist.Normal(levels[county] + slope * floor, noise), obs=y)
"""


def categories(folder, rng):
    """Nine columns of text with some rare levels, and seven skewed numbers. NUTS gets them coded and standardised."""
    columns = {f"number{k}": rng.lognormal(0, 0.5 + k / 6, ROWS).round(3) for k in range(7)}
    for k, levels in enumerate([2, 2, 2, 3, 3, 4, 4, 12, 12]):
        shares = np.geomspace(1, 0.02, levels)
        columns[f"text{k}"] = rng.choice(list("abcdefghijkl"[:levels]), ROWS, p=shares / shares.sum())
    rows = pd.DataFrame(columns)
    coded = pd.get_dummies(rows, drop_first=True, dtype=float)
    X = np.column_stack([np.ones(ROWS), (coded - coded.mean()) / coded.std()])
    y = 1 * (rng.random(ROWS) < 1 / (1 + np.exp(2 - X @ rng.normal(0, 0.2, X.shape[1]))))
    rows.assign(y=y).to_csv(Path(folder, "rows.csv"), index=False)
    Path(folder, "data.json").write_text(json.dumps({"X": X.tolist(), "y": y.tolist()}))
    Path(folder, "model.py").write_text(LOGISTIC)
    return "solve problem=logistic problem.data=rows.csv problem.target=y report=false"


def groups(folder, rng):
    county, floor = rng.integers(GROUPS, size=10 * GROUPS), rng.integers(2, size=10 * GROUPS)
    y = rng.normal(rng.normal(1.4, 0.35, GROUPS)[county] - 0.7 * floor, 0.75)
    data = {"county": county.tolist(), "floor": floor.tolist(), "J": GROUPS, "y": y.tolist()}
    Path(folder, "data.json").write_text(json.dumps(data))
    Path(folder, "model.py").write_text(RADON)
    return "solve problem=numpyro problem.file=model.py problem.data=data.json report=false"


def main():
    rows = []
    # NUTS is given up on once it has taken so many times as long.
    for name, make, patience in [(f"`logistic`, {ROWS:,} rows", categories, 6), (f"{GROUPS:,} groups", groups, 2)]:
        with tempfile.TemporaryDirectory() as folder:
            seconds, megabytes, printed = measured(tsghmc(make(folder, np.random.default_rng(0))), folder)
            solution = tsghmc_cli.load(printed).solution
            theirs, finished = nuts_seconds(f"{folder}/model.py", f"{folder}/data.json", patience * seconds)
        theirs = f"{'' if finished else 'over '}{theirs:.0f}"
        rows.append([name, f"`{solution['sampler']}`", f"{seconds:.1f}", round(megabytes), theirs])
    table("To an ESS of 2,000", ["model", "sampler", "seconds", "MB", "NumPyro, seconds"], rows)
