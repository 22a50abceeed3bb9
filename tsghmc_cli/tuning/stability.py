"""The longest step that an integrator can take at a given curvature."""

import dataclasses
import math

import numpy as np

from tsghmc_cli.engine.driver import Control
from tsghmc_cli.engine.setup import Setup
from tsghmc_cli.engine.state import State
from tsghmc_cli.engine.trajectory import simulate
from tsghmc_cli.problems.families.radial import radial_target
from tsghmc_cli.samplers.sampler import Sampler


def stable_step_limit(sampler: Sampler, curvature: float) -> float:
    """The step size from which this integrator makes u = curvature·θ²/2 grow, found by bisection."""
    low = 1e-15
    high = 1e3
    for _ in range(14):
        middle = math.sqrt(low * high)
        if _grows(sampler, curvature, middle):
            high = middle
        else:
            low = middle
    return high


def _grows(sampler: Sampler, curvature: float, step_size: float) -> bool:
    """Whether a chain from θ = 1, with neither noise nor taming, ends well beyond that."""
    hparams = dataclasses.replace(sampler.hparams, step_size=step_size, beta=math.inf, schedule="constant")
    plain = dataclasses.replace(Sampler.named("euler", "none", "exact", hparams), integrator=sampler.integrator)
    setup = Setup(radial_target(dim=1, a=curvature, b=0.0), plain, seed=0)
    late = simulate(setup, State(np.ones((1, 1))), 20_000, 50, Control(1)).theta[0, -10:]
    return not abs(late).max() < 1.5
