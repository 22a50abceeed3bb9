"""Ways into the product below its command line."""

import functools
import sys
from pathlib import Path

import numpy as np

from tsghmc_cli.cli.composer import Composer
from tsghmc_cli.cli.overrides import parse_override
from tsghmc_cli.engine.ladder import run_ladder
from tsghmc_cli.engine.stepper import Setup
from tsghmc_cli.engine.threads import Control
from tsghmc_cli.engine.trajectory import simulate
from tsghmc_cli.studies.job import prepare

TSGHMC = [sys.executable, "-m", "tsghmc_cli"]
ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "docs" / "examples"
QUICK = "iterations=200 chains=8 rmse.enabled=false report=false"


@functools.cache
def _composer():
    return Composer([], [], "run", sweeping=False)


def job_of(*words):
    overrides = [parse_override(word, False, lambda key: []) for word in words]
    return prepare(_composer().settings({each.key: each.values[0] for each in overrides}, [])).warm_up()


def names_in(group):
    return sorted(path.stem for path in (ROOT / "conf" / group).glob("*.yaml") if path.stem != "custom")


def problem_of(name, *keys):
    return job_of(f"problem={name}", *(f"problem.{key}" for key in keys)).problem


def setup_of(job):
    return Setup(job.problem, job.algorithm, job.settings.seed, job.starts())


def chains_of(*words):
    job = job_of(*words)
    return simulate(setup_of(job), job.settings.iterations, job.records, Control(job.threads))


def ladder_of(*words, problem=None):
    job = job_of("rmse.enabled=true", *words)
    setup = Setup(problem or job.problem, job.algorithm, job.settings.seed, job.starts())
    return run_ladder(setup, job.settings.rmse, Control(job.threads))


def write(name, text):
    path = Path(name).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def numbers_of(folder):
    """Every array and table under a result folder, for comparing to the bit. Timings are left out."""
    found = {}
    for path in Path(folder).rglob("*.npz"):
        with np.load(path) as arrays:
            found |= {(path.relative_to(folder), name): arrays[name].tobytes() for name in arrays.files}
    for path in Path(folder).rglob("*.csv"):
        found[path.relative_to(folder)] = [line for line in path.read_text().splitlines() if "per_second" not in line]
    assert found
    return found
