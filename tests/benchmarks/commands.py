"""Whole commands, each in a new process, beside what Python and Hydra cost by themselves."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.sizes import sized
from tests.benchmarks.tables import spread, table
from tests.helpers import TSGHMC

JOBS = sized(500, 2)
EMPTY_JOBS = """
import hydra
hydra.main(version_base="1.3")(lambda config: None)()
"""


# A child's peak memory starts at its parent's, so a small process stands between the benchmark and the command.
METER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stderr=subprocess.DEVNULL)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def measured(command, folder):
    """Seconds, peak megabytes, and the last line that it printed."""
    lines = ["", *subprocess.check_output([sys.executable, "-c", METER, *command], cwd=folder, text=True).splitlines()]
    seconds, peak = map(float, lines[-1].split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), lines[-2]


def tsghmc(line):
    return [*TSGHMC, *line.split()]


def beside(ours, peer, rounds, folder):
    times = np.array([[measured(command, folder)[0] for command in (ours, peer)] for _ in range(sized(rounds, 1))]).T
    return spread(times[0]), spread(times[1]), spread(times[0] / times[1])


def overheads(folder):
    run, imports = tsghmc("run problem=newsvendor"), [sys.executable, "-c", "import numba, pandas, matplotlib.pyplot"]
    sweep = tsghmc(f"run -m seed=range({JOBS}) iterations=100 rmse.enabled=false")
    Path(folder, "empty.py").write_text(EMPTY_JOBS)
    measured(run, folder)
    solve = tsghmc("solve problem=cvar report=false")
    measured(solve, folder)
    rows = [
        ["`solve problem=cvar report=false`", "importing numba, pandas and pyplot", *beside(solve, imports, 7, folder)],
        ["`run problem=newsvendor`", "importing numba, pandas and pyplot", *beside(run, imports, 7, folder)],
        [
            f"a sweep of {JOBS} short runs, with its report",
            f"{JOBS} empty Hydra jobs",
            *beside(sweep, [sys.executable, "empty.py", "-m", f"+seed=range({JOBS})"], 3, folder),
        ],
    ]
    table("Seconds with a warm cache", ["command", "peer", "ours", "peer's", "ratio"], rows)


def hidden_waits(folder):
    returns = 0.01 * np.random.default_rng(0).standard_t(4, (1500, sized(300, 3) + 1))
    names = ",".join(f"A{i}" for i in range(sized(300, 3)))
    np.savetxt(Path(folder, "wide.csv"), returns[:, 1:] + returns[:, :1], "%.5f", ",", header=names, comments="")
    rows = []
    for line in (
        f"run problem=gaussian problem.dim={sized(10000, 10)} chains=2 iterations=50",
        "solve problem=risk_allocation problem.data=wide.csv problem.values=returns",
    ):
        measured(tsghmc(line), folder)
        rows.append([f"`{line}`", *beside(tsghmc(line), tsghmc("run problem=newsvendor"), 3, folder)])
    table("Seconds beside `run problem=newsvendor`", ["command", "ours", "that run", "ratio"], rows)


def long_runs(folder):
    rows = []
    long = ["problem=newsvendor iterations=5e7", "problem=regression", "problem=quartic iterations=2e8"]
    for words in sized(long, ["problem=cvar"]):
        measured(tsghmc(f"run {words} iterations=10 rmse.horizon=0.01"), folder)
        seconds, _, printed = measured(tsghmc(f"run {words}"), folder)
        simulating = json.loads(Path(printed, "summary.json").read_text())["seconds"]["simulate"]
        rows.append([f"`{words}`", f"{simulating:.1f}", f"{seconds - simulating:.1f}"])
    table("Seconds of long runs", ["run", "simulating", "everything else"], rows)
    line = "run problem=gaussian problem.dim=100 task=optimize report=false iterations="
    peaks = [[steps, round(measured(tsghmc(line + steps), folder)[1])] for steps in sized(["1e4", "1e6"], ["10"])]
    table("Peak memory in 100 dimensions", ["steps", "MB"], peaks)


def main(names=()):
    with tempfile.TemporaryDirectory() as folder:
        for part in (overheads, hidden_waits, long_runs):
            if part.__name__ in names or not names:
                part(folder)
