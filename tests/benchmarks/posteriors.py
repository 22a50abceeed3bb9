"""`solve` on real posteriors: its errors against posteriordb's draws, and its cost beside NumPyro and nutpie."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np

import tsghmc_cli
from tests.benchmarks.tables import spread, table
from tests.helpers import ROOT, TSGHMC
from tsghmc_cli.storage import cache_folder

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


def words_for(clone, name, seed, out):
    model = [f"problem.file={MODELS}", f"problem.params.name={name}", f"problem.data={data_file(clone, name)}"]
    return ["problem=numpyro", *model, f"seed={seed}", f"out={out}"]


def command_seconds(clone, name, out):
    began = time.monotonic()
    subprocess.run([*TSGHMC, "solve", *words_for(clone, name, 0, out)], capture_output=True, check=True)
    return time.monotonic() - began


def errors(result, reference):
    """The largest of a mean, in deviations, and of a deviation."""
    ours = result.posterior.set_index("parameter")
    means = [abs(ours["mean"][name] - draws.mean()) / draws.std() for name, draws in reference.items()]
    return max(means), max(abs(ours.sd[name] / draws.std() - 1) for name, draws in reference.items())


def by_peer(script, clone, name):
    """What the script prints last, and its seconds."""
    began = time.monotonic()
    command = [sys.executable, "-m", f"tests.benchmarks.{script}", name, data_file(clone, name)]
    printed = subprocess.check_output(command, cwd=ROOT, text=True, stderr=subprocess.DEVNULL)
    return json.loads(printed.splitlines()[-1]), time.monotonic() - began


def measured(clone, name, folder):
    """A row of each table, and the three ratios."""
    reference = reference_draws(clone, name)
    shutil.rmtree(cache_folder() / "kept", ignore_errors=True)  # so that the model is new to the first command
    first_command, command = (command_seconds(clone, name, Path(folder, out)) for out in ("first", "again"))
    results = [
        tsghmc_cli.solve(*words_for(clone, name, seed, Path(folder, str(seed))), "report=false")
        for seed in range(SEEDS)
    ]
    worst = np.max([errors(result, reference) for result in results], axis=0)
    vouched = sum(result.summary["status"] == "ok" for result in results)
    gradients = np.median([result.solution["gradients"] for result in results])
    ess = np.median([result.solution["agreement"]["ess"] for result in results])
    seconds = np.median([result.summary["seconds"]["total"] for result in results])
    _, script = by_peer("nuts", clone, name)
    (dense, low_rank), _ = by_peer("nuts_sampling", clone, name)

    accuracy = [f"{vouched} of {SEEDS}", f"{worst[0]:.3f}", f"{worst[1]:.1%}", f"{ess:,.0f}"]
    cost = [
        " / ".join(f"{each / 1000:,.0f}" for each in (gradients, dense["gradients"], low_rank["gradients"])),
        " / ".join(f"{each:.2f}" for each in (seconds, dense["seconds"], low_rank["seconds"])),
        " / ".join(f"{each:.1f}" for each in (first_command, command, script)),
    ]
    return [f"`{name}`", *accuracy, *cost], [
        seconds / dense["seconds"],
        seconds / low_rank["seconds"],
        first_command / script,
    ]


def main(words):
    clone, *names = words
    with tempfile.TemporaryDirectory() as folder:
        command_seconds(clone, "kidiq", Path(folder, "out"))  # compiles the package's own kernels
    rows, ratios = [], []
    for name in names or REFERENCES:
        with tempfile.TemporaryDirectory() as folder:
            row, own_ratios = measured(clone, name, folder)
        rows.append(row)
        ratios.append(own_ratios)
        print(*row, sep="; ", file=sys.stderr)  # the whole table takes a quarter of an hour
    heads = ["posterior", "exit 0", "mean", "deviation", "our ESS"]
    heads += [
        "1,000s of gradients: ours / NumPyro / nutpie",
        "sampling, s",
        "whole command, s: first / again / NumPyro",
    ]
    table("The largest errors over the seeds, and the cost of an ESS of 2,000", heads, rows)
    heads = ["sampling over NumPyro's", "sampling over nutpie's", "a first command over NumPyro's script"]
    table("Our time over theirs", heads, [map(spread, np.transpose(ratios))])
