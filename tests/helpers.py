"""Ways into the product below its command line."""

import functools
import sys

from tsghmc_cli.cli.composer import Composer
from tsghmc_cli.cli.overrides import parse_override
from tsghmc_cli.engine.stepper import Setup
from tsghmc_cli.engine.threads import Control
from tsghmc_cli.engine.trajectory import simulate
from tsghmc_cli.studies.job import prepare

TSGHMC = [sys.executable, "-m", "tsghmc_cli"]


@functools.cache
def _composer():
    return Composer([], [], "run", sweeping=False)


def job_of(*words):
    overrides = [parse_override(word, False, lambda key: []) for word in words]
    return prepare(_composer().settings({each.key: each.values[0] for each in overrides}, [])).warm_up()


def problem_of(name, *keys):
    return job_of(f"problem={name}", *(f"problem.{key}" for key in keys)).problem


def setup_of(job):
    return Setup(job.problem, job.algorithm, job.settings.seed, job.starts())


def chains_of(*words):
    job = job_of(*words)
    return simulate(setup_of(job), job.settings.iterations, job.records, Control(job.threads))
