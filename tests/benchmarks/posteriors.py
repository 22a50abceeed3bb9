"""`solve` and `sample` on real posteriors: their errors against posteriordb's draws, and their cost beside NUTS."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np

import tsghmc_cli
from tests.benchmarks.sizes import sized
from tests.benchmarks.tables import spread, table
from tests.helpers import ROOT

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
SEEDS = sized(5, 1)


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


def errors(result, reference):
    """The largest of a mean, in deviations, and of a deviation."""
    ours = result.posterior.set_index("parameter")
    means = [abs(ours["mean"][name] - draws.mean()) / draws.std() for name, draws in reference.items()]
    return max(means), max(abs(ours.sd[name] / draws.std() - 1) for name, draws in reference.items())


def in_a_process(script, name, data, cache=None, timeout=None):
    """What the script prints last."""
    environment = os.environ | ({"TSGHMC_CACHE": str(cache)} if cache else {})
    command = [sys.executable, "-m", f"tests.benchmarks.{script}", name, data]
    printed = subprocess.check_output(
        command, cwd=ROOT, env=environment, text=True, stderr=subprocess.DEVNULL, timeout=timeout
    )
    return json.loads(printed.splitlines()[-1])


def accuracy_and_cost(clone, name, folder):
    """A row of the first table, and our time over NumPyro's."""
    reference = reference_draws(clone, name)
    results = [
        tsghmc_cli.solve(*words_for(clone, name, seed, Path(folder, f"{name} {seed}")), report=False, progress=False)
        for seed in range(SEEDS)
    ]
    worst = np.max([errors(result, reference) for result in results], axis=0)
    passed = sum(result.status == "ok" for result in results)
    gradients = np.median([result.gradients for result in results])
    ess = np.median([result.solution["agreement"]["ess"] for result in results])
    seconds = np.median([result.summary["seconds"]["total"] for result in results])
    dense, low_rank = in_a_process("nuts_sampling", name, data_file(clone, name))
    row = [f"`{name}`", f"{passed} of {SEEDS}", f"{worst[0]:.3f}", f"{worst[1]:.1%}", f"{ess:,.0f}"]
    row.append(" / ".join(f"{each / 1000:,.0f}" for each in (gradients, dense["gradients"], low_rank["gradients"])))
    row.append(f"{seconds:.2f} / {dense['seconds']:.2f}")
    return row, seconds / dense["seconds"], gradients / low_rank["gradients"]


def first_calls(clone, name, folder, kernels):
    """A row of the second table, and our time over NumPyro's. The cache `kernels` holds the engine, and no model."""
    cache = shutil.copytree(kernels, Path(folder, f"{name} cache"))
    data = data_file(clone, name)
    first, second = in_a_process("first_call", name, data, cache)
    first_ever, _ = in_a_process("first_call", name, data, Path(folder, f"{name} empty cache"))
    theirs = in_a_process("nuts", name, data)
    return [
        f"`{name}`",
        *(f"{each:.2f}" for each in (first, theirs, first / theirs, second, first_ever)),
    ], first / theirs


def cache_of_the_engine(folder):
    kernels = Path(folder, "kernels")
    script = "import tsghmc_cli; tsghmc_cli.sample_density(lambda x: -x * x, 0.0, progress=False)"
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"TSGHMC_CACHE": str(kernels)}, check=True)
    return kernels


def main(words):
    clone, *names = words
    with tempfile.TemporaryDirectory() as folder:
        kernels = cache_of_the_engine(folder)
        rows, ratios = zip(*(first_calls(clone, name, folder, kernels) for name in names or REFERENCES), strict=True)
        heads = ["posterior", "first call", "`MCMC.run`", "ratio", "second call", "first call with an empty cache"]
        table("Seconds of `sample` to an ESS of 2,000, compiling included", heads, rows)
        print(f"A first call takes {spread(ratios)} of NumPyro's time.\n")

        rows, ratios, of_gradients = zip(
            *(accuracy_and_cost(clone, name, folder) for name in names or REFERENCES), strict=True
        )
        heads = ["posterior", "exit 0", "mean", "sd", "our ESS", "1,000s of gradients: ours / NumPyro / nutpie"]
        table("The largest errors over the seeds, and the cost", [*heads, "sampling, s: ours / NumPyro"], rows)
        print(f"Sampling takes {spread(ratios)} of NumPyro's time, and {spread(of_gradients)} of nutpie's gradients.\n")
