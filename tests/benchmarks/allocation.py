"""The weights of least CVaR, to a certified optimum, beside skfolio's linear programme."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np

from tests import families
from tests.benchmarks.commands import measured, tsghmc
from tests.benchmarks.tables import spread, table
from tests.helpers import job_of
from tsghmc_cli.experiments.solve import solve
from tsghmc_cli.problems.risk_allocation.exact import least_cvar
from tsghmc_cli.progress import Progress

ASSETS, ROUNDS = 20, 3


def timed(work, *arguments):
    began = time.perf_counter()
    return work(*arguments), time.perf_counter() - began


def by_skfolio(losses):
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    return MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=0.95).fit(-losses).weights_


def scenarios(rows, folder):
    path = Path(folder, f"{rows}.csv")
    losses = families.market(np.random.default_rng(0), rows, ASSETS)
    np.savetxt(path, losses, "%.8g", ",", header=",".join(f"asset {j}" for j in range(ASSETS)), comments="")
    return path


def against_skfolio(rows, folder):
    """Each starts from the table in memory. Ours includes tSGHMC, the certificate and the held-out test."""
    path = scenarios(rows, folder)
    job = job_of("problem=risk_allocation", f"problem.data={path}", "problem.eta=0", "chains=8", "iterations=200000")
    losses, times = job.problem.losses, []
    solve(job, "", Progress())
    by_skfolio(losses[:200])
    for _ in range(ROUNDS):
        (answer, _), ours = timed(solve, job, "", Progress())
        weights, theirs = timed(by_skfolio, losses)
        command = measured(tsghmc(f"solve problem=risk_allocation problem.data={path}"), folder)[0]
        times.append([ours, theirs, theirs / ours, timed(least_cvar, losses, 0.95)[1], command])
    assert families.cvar_by_definition(losses @ weights, 0.95) >= answer.solution["lower_bound"] * (1 - 1e-9)
    return [f"{rows:,}", *map(spread, np.transpose(times)), f"{answer.solution['tsghmc']['gap']:.4%}"]


def main():
    with tempfile.TemporaryDirectory() as folder:
        header = ["scenarios", "ours", "skfolio", "ratio", "our programme alone", "whole command", "tSGHMC's gap"]
        table(f"Seconds for {ASSETS} assets", header, [against_skfolio(10**k, folder) for k in (3, 4, 5)])
        line = f"solve problem=risk_allocation problem.data={scenarios(10**6, folder)}"
        seconds, peak, printed = measured(tsghmc(line), folder)
        gap = json.loads(Path(printed, "solution.json").read_text())["tsghmc"]["gap"]
        print(f"A million scenarios: {seconds:.1f} s for the whole command, {peak:.0f} MB, tSGHMC's gap {gap:.4%}.\n")
