"""A job's sampler on its target, ready for the engine."""

import numpy as np

from tsghmc_cli.engine.driver import Control
from tsghmc_cli.engine.setup import Setup
from tsghmc_cli.jobs.cost import minimum_budget
from tsghmc_cli.jobs.framing import Framing
from tsghmc_cli.jobs.job import Job
from tsghmc_cli.messages import ModelError
from tsghmc_cli.tuning.minimum import best_of_adam, reference_minimum


def set_up(job: Job, framing: Framing | None = None) -> Setup:
    inner = framing.job if framing else job
    anchor = None
    if job.sampler.estimator.needs_anchor:
        anchor = _minimiser(job) if inner is job else np.zeros(job.target.dim)  # which is the frame's centre
    return Setup(inner.target, inner.sampler, job.settings.seed, anchor)


def _minimiser(job: Job) -> np.ndarray:
    """Or an estimate of it. A model file may give the minimum without saying where it lies."""
    control = Control(job.threads)
    optimum = reference_minimum(job.problem, control, minimum_budget(job))
    if optimum is None or optimum.theta is None:
        optimum = best_of_adam(job.target, control, minimum_budget(job))
    if optimum is None or optimum.theta is None:
        raise ModelError(f"gradient={job.settings.gradient} found no minimiser to work from. Use gradient=stochastic.")
    return optimum.theta
