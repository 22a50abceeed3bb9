"""A logistic regression on a long table with a rare feature, beside NumPy's gradient and NUTS."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import tsghmc_cli
from tests.benchmarks.commands import measured, tsghmc
from tests.benchmarks.nuts_sampling import by_nutpie
from tests.benchmarks.sizes import sized
from tests.benchmarks.tables import table

ROWS, FEATURES = sized((500_000, 30), (30_000, 2))
MODEL = """import numpyro, numpyro.distributions as dist
def model(X, y):
    intercept = numpyro.sample("intercept", dist.Normal(0, 10))
    slopes = numpyro.sample("slopes", dist.Normal(0, 10).expand([X.shape[1]]))
    with numpyro.plate("rows", len(y), subsample_size=256) as rows:
        numpyro.sample("seen", dist.Bernoulli(logits=intercept + X[rows] @ slopes), obs=y[rows])
"""


def made_up(rows):
    rng = np.random.default_rng(0)
    slopes = rng.normal(0, 0.3, FEATURES)
    x = rng.standard_normal((rows, FEATURES)).round(3)
    x[:, -1] = rng.random(rows) < 0.002
    return x, (rng.random(rows) < 1 / (1 + np.exp(1 - x @ slopes))).astype(int)


def in_numpy(x, y):
    """The value and the gradient, the gradient alone, and the Laplace approximation's means and deviations."""
    signed = np.asfortranarray(np.column_stack([np.ones(len(x)), x]) * (2 * y[:, None] - 1))

    def gradient(theta):
        return theta / 100 - (1 / (1 + np.exp(signed @ theta))) @ signed

    def both(theta):
        return np.logaddexp(0, -signed @ theta).sum() + theta @ theta / 200, gradient(theta)

    mode = np.zeros(FEATURES + 1)
    for _ in range(10):
        covariance = np.linalg.inv(signed.T / (2 + 2 * np.cosh(signed @ mode)) @ signed + np.eye(len(mode)) / 100)
        mode -= covariance @ gradient(mode)
    return both, gradient, mode, np.sqrt(np.diag(covariance))


def seconds_of(gradient):
    began = time.perf_counter()
    for _ in range(50):
        gradient(np.full(FEATURES + 1, 0.1))
    return (time.perf_counter() - began) / 50


def commands(x, y, folder):
    pd.DataFrame(x).add_prefix("x").assign(y=y).to_csv(Path(folder, "rows.csv"), index=False)
    np.savez(Path(folder, "rows.npz"), X=x, y=y)
    Path(folder, "model.py").write_text(MODEL)
    lines = {
        "`logistic`": "solve problem=logistic problem.data=rows.csv problem.target=y",
        "NumPyro": "solve problem=numpyro problem.file=model.py problem.data=rows.npz",
    }
    return {name: measured(tsghmc(line), folder) for name, line in lines.items()}


def main():
    with tempfile.TemporaryDirectory() as folder:
        commands(*made_up(sized(20_000, 3000)), folder)  # compiles the package's own kernels
        short = commands(*made_up(ROWS // 10), folder)
        x, y = made_up(ROWS)
        long = commands(x, y, folder)
        _, gradient, mode, deviations = in_numpy(x, y)
        one_gradient = seconds_of(gradient)
        nuts_gradients = by_nutpie(in_numpy(*made_up(ROWS // 10))[0], FEATURES + 1)["gradients"]
        rows = []
        for name, (seconds, megabytes, printed) in long.items():
            found = tsghmc_cli.load(printed).posterior
            errors = f"{max(abs(found['mean'] - mode) / deviations):.2f}, {max(abs(found.sd / deviations - 1)):.0%}"
            ratios = [seconds / one_gradient, nuts_gradients * one_gradient / seconds, seconds / short[name][0]]
            rows.append(
                [
                    name,
                    f"{seconds:.0f}",
                    f"{ratios[0]:,.0f}",
                    *(f"{x:.1f}" for x in ratios[1:]),
                    round(megabytes),
                    errors,
                ]
            )
    print(f"A NumPy gradient takes {1e3 * one_gradient:.1f} ms, and nutpie needs {nuts_gradients:,.0f} of them.\n")
    heads = ["model", "seconds", "in NumPy gradients", "speed over NUTS", "× a tenth of the rows", "MB", "errors"]
    table(f"The whole command on {ROWS:,} × {FEATURES}", heads, rows)
