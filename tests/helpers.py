"""Ways into the product below its command line."""

import contextlib
import functools
import sys
from pathlib import Path

import numpy as np
import pytest

from tsghmc_cli.cli.composer import Composer
from tsghmc_cli.cli.overrides import parse_override
from tsghmc_cli.engine.driver import Control
from tsghmc_cli.engine.ladder import run_ladder
from tsghmc_cli.engine.setup import Setup, State
from tsghmc_cli.engine.trajectory import simulate
from tsghmc_cli.experiments.coordinates import set_up
from tsghmc_cli.experiments.preparing import make_ready, prepare

TSGHMC = [sys.executable, "-m", "tsghmc_cli"]
ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "docs" / "examples"
QUICK = "iterations=200 chains=8 rmse.enabled=false report=false"


@functools.cache
def _composer():
    return Composer([], [], "run", sweeping=False)


def job_of(*words):
    overrides = [parse_override(word, False, {}) for word in words]
    return make_ready(prepare(_composer().settings({each.key: each.values[0] for each in overrides}, [])))


def names_in(group):
    return sorted(
        path.stem for path in (ROOT / "conf" / group).glob("*.yaml") if path.stem not in ("custom", "numpyro", "pymc")
    )


def problem_of(name, *keys):
    return job_of(f"problem={name}", *(f"problem.{key}" for key in keys)).problem


def target_of(name, *keys):
    return problem_of(name, *keys).target


def simulate_job(job, control=None, steps=None, records=None):
    steps = steps or job.settings.iterations
    return simulate(set_up(job), State(job.starts()), steps, records or job.records, control or Control(job.threads))


def chains_of(*words):
    return simulate_job(job_of(*words))


def ladder_of(*words, target=None):
    job = job_of("rmse.enabled=true", *words)
    setup = Setup(target or job.target, job.sampler, job.settings.seed)
    return run_ladder(setup, job.starts(), job.settings.rmse, Control(job.threads))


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


@contextlib.contextmanager
def interrupted_on_writing(pattern):
    """Ctrl-C comes just after a matching file is first put in place."""
    replace = Path.replace

    def replace_and_stop(self, target):
        replace(self, target)
        if Path(target).match(pattern):
            patch.undo()
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", replace_and_stop)
        yield


def elpd(converted):
    """LOO's estimate, which ArviZ 1 renamed."""
    import arviz

    found = arviz.loo(converted)
    return found.elpd_loo if hasattr(found, "elpd_loo") else found.elpd
