"""`solve` on real posteriors: its errors against posteriordb's reference draws, and its cost beside NumPyro's NUTS."""

import json
import re
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np

import tsghmc_cli
from tests.benchmarks.tables import table
from tests.helpers import ROOT, TSGHMC

MODELS = Path(__file__).with_name("posterior_models.py")
# The name of each model's reference draws, which begins with that of its data.
REFERENCES = {
    "eight_schools": "eight_schools-eight_schools_noncentered",
    "kidiq": "kidiq-kidscore_momiq",
    "earn_height": "earnings-earn_height",
    "logearn_interaction": "earnings-logearn_interaction",
    "arK": "arK-arK",
    "garch": "garch-garch11",
    "diamonds": "diamonds-diamonds",
    "gp_pois_regr": "gp_pois_regr-gp_pois_regr",
}
SEEDS = 5


def data_file(clone, name):
    return Path(clone, "posterior_database/data/data", REFERENCES[name].split("-")[0] + ".json.zip")


def reference_draws(clone, name):
    """By our names, whose indices count from 0."""
    path = Path(clone, "posterior_database/reference_posteriors/draws/draws", REFERENCES[name] + ".json.zip")
    with zipfile.ZipFile(path) as archive:
        chains = json.loads(archive.read(archive.namelist()[0]))
    return {
        re.sub(r"\[(\d+)\]", lambda index: f"[{int(index[1]) - 1}]", key): np.ravel([chain[key] for chain in chains])
        for key in chains[0]
    }


def solve(clone, name, seed, out):
    """The result, and the seconds of the whole command."""
    words = [f"problem.file={MODELS}", f"problem.params.name={name}", f"problem.data={data_file(clone, name)}"]
    began = time.monotonic()
    subprocess.run([*TSGHMC, "solve", "problem=numpyro", *words, f"seed={seed}", f"out={out}"], capture_output=True)
    return tsghmc_cli.load(out), time.monotonic() - began


def errors(result, reference):
    """The largest of a mean, in deviations, and of a deviation."""
    ours = result.posterior.set_index("parameter")
    means = [abs(ours["mean"][name] - draws.mean()) / draws.std() for name, draws in reference.items()]
    return max(means), max(abs(ours.sd[name] / draws.std() - 1) for name, draws in reference.items())


def by_nuts(clone, name):
    began = time.monotonic()
    command = [sys.executable, "-m", "tests.benchmarks.nuts", name, data_file(clone, name)]
    printed = subprocess.check_output(command, cwd=ROOT, text=True)
    return json.loads(printed.splitlines()[-1]) | {"command": time.monotonic() - began}


def main(words):
    clone, *names = words
    rows = []
    for name in names or REFERENCES:
        reference = reference_draws(clone, name)
        with tempfile.TemporaryDirectory() as folder:
            solved = [solve(clone, name, seed, Path(folder, str(seed))) for seed in range(SEEDS)]
            results = [result for result, _ in solved]
            worst = np.max([errors(result, reference) for result in results], axis=0)
            vouched = sum(result.summary["status"] == "ok" for result in results)
            gradients = np.median([result.solution["gradients"] for result in results])
            ess = np.median([result.solution["agreement"]["ess"] for result in results])
        seconds = np.median([seconds for _, seconds in solved])
        nuts = by_nuts(clone, name)
        rows.append(
            [
                f"`{name}`",
                f"{vouched} of {SEEDS}",
                f"{worst[0]:.3f}",
                f"{worst[1]:.1%}",
                f"{ess:,.0f} / {nuts['ess']:,.0f}",
                f"{gradients / ess:.0f} / {nuts['gradients'] / nuts['ess']:.0f}",
                f"{seconds:.1f} / {nuts['command']:.1f}",
                f"{seconds / nuts['command']:.2f}",
            ]
        )
        print(*rows[-1], sep="; ", file=sys.stderr)  # the whole table takes ten minutes
    heads = ["posterior", "exit 0", "mean", "deviation", "ESS", "gradients for each", "whole command, s", "ratio"]
    table("The largest errors over the seeds. Each pair is ours, then dense NUTS.", heads, rows)
