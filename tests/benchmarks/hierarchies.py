"""`sample` on a folder of models as they were written for NUTS: its errors, its first call, and what taming adds.

The folder holds NAME.py, NAME.json or NAME.csv, and NAME.truth.json with each site's flattened `mean` and `sd`.
"""

import json
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

import tsghmc_cli
from tests.benchmarks.nuts import model_and_arguments
from tests.benchmarks.posteriors import SEEDS, cache_of_the_engine, in_a_process
from tests.benchmarks.tables import spread, table

PATIENCE = 60  # seconds, for NUTS


def files_of(folder, name):
    data = Path(folder, f"{name}.json")
    return str(Path(folder, f"{name}.py")), str(data if data.exists() else data.with_suffix(".csv"))


def errors(fit, truth):
    """The largest of a mean, in sds, and of an sd."""
    found = []
    for site, true in truth.items():
        draws = fit.draws[site].reshape(-1, len(true["sd"]))
        for values, mean, sd in zip(draws.T, true["mean"], true["sd"], strict=True):
            found += [(abs(values.mean() - mean) / sd, abs(values.std() / sd - 1))] if sd > 1e-9 else []
    return np.max(found, axis=0)


def over_the_seeds(folder, name):
    """How many passed, the largest errors, and the median of the gradients."""
    given = model_and_arguments(*files_of(folder, name))
    truth = json.loads(Path(folder, f"{name}.truth.json").read_text())
    with warnings.catch_warnings(action="ignore"):
        fits = [tsghmc_cli.sample(*given, seed=seed, progress=False) for seed in range(SEEDS)]
    worst = np.max([errors(fit, truth) for fit in fits], axis=0)
    return sum(fit.status == "ok" for fit in fits), *worst, np.median([fit.gradients for fit in fits])


def nuts_seconds(model, data, patience):
    """And whether it finished. If not, the seconds are those of its runs that did, or else the patience."""
    try:
        return in_a_process("nuts", model, data, timeout=patience), True
    except subprocess.TimeoutExpired as late:
        return float((late.stdout or b"").split()[-1]) if late.stdout else patience, False


def main(words):
    folder, *names = words
    folder = Path(folder).absolute()
    names = names or sorted(path.name.removesuffix(".truth.json") for path in folder.glob("*.truth.json"))
    rows, ratios, savings = [], [], []
    with tempfile.TemporaryDirectory() as scratch:
        kernels = cache_of_the_engine(scratch)
        for name in names:
            passed, mean, sd, gradients = over_the_seeds(folder, name)
            with mock.patch("tsghmc_cli.inference.transitions.hmc.taming_radius", return_value=1e30):
                passed_untamed, *_, untamed = over_the_seeds(folder, name)
            cache = shutil.copytree(kernels, Path(scratch, name))
            ours = in_a_process("first_call", *files_of(folder, name), cache)[0]
            theirs, finished = nuts_seconds(*files_of(folder, name), PATIENCE)
            ratios.append(ours / theirs)
            savings.append(untamed / gradients)
            rows.append(
                [
                    f"`{name}`",
                    f"{passed} / {passed_untamed}",
                    f"{mean:.3f}",
                    f"{sd:.1%}",
                    f"{gradients / 1000:,.0f} / {untamed / 1000:,.0f}",
                    f"{ours:.1f} / {'' if finished else 'over '}{theirs:.1f}",
                ]
            )
    heads = ["model", "passed: tamed / untamed", "mean", "sd", "1,000s of gradients: tamed / untamed"]
    table(f"The largest errors over {SEEDS} seeds, and the cost", [*heads, "first call, s: ours / NumPyro"], rows)
    print(f"A first call takes {spread(ratios)} of NumPyro's time, or less where that did not finish.")
    print(f"Without taming it takes {spread(savings)} times the gradients.\n")
