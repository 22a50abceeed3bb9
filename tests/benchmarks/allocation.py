"""The weights of least CVaR, to a certified optimum, beside skfolio's linear programme."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import tsghmc_cli
from tests import families
from tests.benchmarks.commands import measured, tsghmc
from tests.benchmarks.sizes import sized
from tests.benchmarks.tables import spread, table

ASSETS, ROUNDS = 20, sized(3, 1)
# It prints the seconds of the fit alone, and the weights.
BY_SKFOLIO = """
import sys, time, pandas as pd
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk
returns = -pd.read_csv(sys.argv[1])
began = time.perf_counter()
weights = MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=0.95).fit(returns).weights_
print(time.perf_counter() - began, *weights)
"""


def scenarios(rows, folder):
    path = Path(folder, f"{rows}.csv")
    losses = families.market(np.random.default_rng(0), rows, ASSETS)
    np.savetxt(path, losses, "%.8g", ",", header=",".join(f"asset {j}" for j in range(ASSETS)), comments="")
    return path, tsghmc(f"solve problem=risk_allocation problem.data={path}")


def against_skfolio(rows, folder):
    """Our whole command has tSGHMC, the certificate, the held-out test and the report. Their script only fits."""
    path, command = scenarios(rows, folder)
    times = []
    for _ in range(ROUNDS):
        ours, _, out = measured(command, folder)
        script, _, printed = measured([sys.executable, "-c", BY_SKFOLIO, path], folder)
        fit, *weights = map(float, printed.split())
        times.append([ours, script, fit, script / ours])
    solution = tsghmc_cli.load(out).solution
    losses = np.loadtxt(path, delimiter=",", skiprows=1)
    assert families.cvar_by_definition(losses @ weights, 0.95) >= solution["lower_bound"] * (1 - 1e-6)
    return [f"{rows:,}", *map(spread, np.transpose(times)), f"{solution['tsghmc']['gap']:.3%}"]


def main():
    with tempfile.TemporaryDirectory() as folder:
        measured(scenarios(500, folder)[1], folder)  # compiles
        header = ["scenarios", "our command", "skfolio script", "its fit alone", "script over ours", "tSGHMC's gap"]
        rows = [against_skfolio(count, folder) for count in sized([10**3, 10**4, 10**5], [500])]
        table(f"Seconds for {ASSETS} assets", header, rows)
        count = sized(10**6, 1000)
        seconds, peak, _ = measured(scenarios(count, folder)[1], folder)
        print(f"{count:,} scenarios take {seconds:.1f} s and {peak:.0f} MB.\n")
