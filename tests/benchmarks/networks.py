"""Networks on a folder of tables with fixed splits: their errors, and their time beside bde and XGBoost."""

import json
import pickle
import subprocess
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from xgboost import XGBRegressor

from tests.benchmarks.sizes import IS_TINY, sized
from tests.benchmarks.tables import table
from tests.helpers import ROOT
from tsghmc_cli.sklearn import NetworkRegressor

FIRST_SPLITS = 3
ITERATIONS = sized({}, {"iterations": 200})
# bde pins a BlackJAX that the other benchmarks cannot use, so it has its own environment. The settings are those of
# the example in its README, with a device for each member as it advises. Importing is not timed.
BDE = """
import os, pickle, sys, time
os.environ["XLA_FLAGS"] = "--xla_force_host_platform_device_count=8"
results, sys.stdout = sys.stdout.buffer, sys.stderr
import numpy as np
from bde import BdeRegressor
x, y, new = pickle.load(sys.stdin.buffer)
scaled = lambda rows: (rows - x.mean(0)) / x.std(0)
model = BdeRegressor(
    hidden_layers=[16, 16], n_members=8, epochs=200, patience=10, warmup_steps=5000, n_samples=2000, n_thinning=2
)
began = time.perf_counter()
model.fit(scaled(x), (y - y.mean()) / y.std())
mean, sd = (np.ravel(np.array(each, float)) for each in model.predict(scaled(new), mean_and_std=True))
pickle.dump((time.perf_counter() - began, y.mean() + y.std() * mean, y.std() * sd), results)
"""


def splits(folder):
    """For each table, its splits as (inputs, target, test inputs, test target)."""
    found = {}
    for name, test_rows in json.loads(Path(folder, "test_rows.json").read_text()).items():
        frame = pd.read_csv(Path(folder, f"{name}.csv"))
        x, y = frame.drop(columns="y").to_numpy(float), frame.y.to_numpy(float)
        found[name] = [(np.delete(x, rows, 0), np.delete(y, rows), x[rows], y[rows]) for rows in test_rows]
    return found


def rmse(predicted, actual):
    return np.sqrt(np.mean((predicted - actual) ** 2))


def ours(x, y, new, actual):
    began = time.perf_counter()
    model = NetworkRegressor(**ITERATIONS).fit(x, y)
    mean, _ = model.predict(new, return_std=True)
    seconds = time.perf_counter() - began
    low, high = model.predict_interval(new).T
    covered = np.mean((low <= actual) & (actual <= high))
    return seconds, rmse(mean, actual), model.log_density(new, actual).mean(), covered


def xgboost(x, y, new, actual):
    began = time.perf_counter()
    mean = XGBRegressor().fit(x, y).predict(new)
    return time.perf_counter() - began, rmse(mean, actual)


def bde(x, y, new, actual):
    command = [ROOT / ".venv-bde/bin/python", "-c", BDE]
    ended = subprocess.run(command, input=pickle.dumps((x, y, new)), capture_output=True)
    assert ended.returncode == 0, ended.stderr.decode()
    seconds, mean, sd = pickle.loads(ended.stdout)
    return seconds, rmse(mean, actual), stats.norm.logpdf(actual, mean, sd).mean()


def main(words):
    warnings.simplefilter("ignore")  # the table gives the coverage
    tables = splits(words[0])
    timed_splits = tables.get("concrete", next(iter(tables.values())))[:FIRST_SPLITS]
    ours(*timed_splits[0])  # compiles
    rows = []
    for name, each in tables.items():
        own, trees = (np.array([model(*split) for split in each]) for model in (ours, xgboost))
        for count in (FIRST_SPLITS, len(each)):
            seconds, error, log_density, covered = own[:count].mean(axis=0)
            scores = [f"{error:.3g}", f"{log_density:.2f}", f"{covered:.1%}", f"{trees[:count, 1].mean():.3g}"]
            rows.append([f"`{name}`", count, *scores, f"{seconds:.1f}"])
    heads = ["table", "splits", "RMSE", "log density", "coverage", "XGBoost's RMSE", "our seconds"]
    table("Means over the splits", heads, rows)

    models = {"ours": ours, "XGBoost": xgboost} | ({} if IS_TINY else {"bde": bde})
    turns = [{name: model(*split) for name, model in models.items()} for split in timed_splits]
    rows = []
    for name in models:
        seconds, error, *rest = np.mean([turn[name] for turn in turns], axis=0)
        ratio = np.median([turn[name][0] / turn["ours"][0] for turn in turns])
        rows.append([name, f"{seconds:.3g}", f"{ratio:.3g}", f"{error:.3g}", f"{rest[0]:.2f}" if rest else ""])
    table("To fit and predict, taking turns", ["model", "seconds", "× our time", "RMSE", "log density"], rows)
