"""A job's sampler on its target, ready for the engine."""

import numpy as np

from tsghmc_cli.engine.driver import Control
from tsghmc_cli.engine.setup import Setup
from tsghmc_cli.jobs.job import Job
from tsghmc_cli.messages import ModelError
from tsghmc_cli.tuning.minimum import best_of_adam, reference_minimum


def set_up(job: Job) -> Setup:
    anchor = _minimiser(job) if job.sampler.estimator.needs_anchor else None
    return Setup(job.target, job.sampler, job.settings.seed, anchor)


def _minimiser(job: Job) -> np.ndarray:
    """Or an estimate of it. A model file may give the minimum without saying where it lies."""
    control = Control(job.threads)
    optimum = reference_minimum(job.problem, control)
    if optimum is None or optimum.theta is None:
        optimum = best_of_adam(job.target, control)
    if optimum is None or optimum.theta is None:
        raise ModelError(f"gradient={job.settings.gradient} found no minimiser to work from. Use gradient=stochastic.")
    return optimum.theta
