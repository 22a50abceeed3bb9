"""The Metropolis-adjusted Langevin algorithm (Roberts and Tweedie, 1996): Euler's step, accepted or rejected."""

import math

from tsghmc_cli.compiled.functions import squared_norm
from tsghmc_cli.compiled.packs import packs, spread
from tsghmc_cli.samplers.chains import Chains, find_drift
from tsghmc_cli.samplers.metropolis import MEMORY, accept_or_go_back, remember

needs_objective = True
needs_uniform = True
memory = MEMORY
step_statistics = ("acceptance",)


def start(s: Chains) -> None:
    """Defining this is enough: the engine then finds the drift and the value at θ₀."""


def whole_step(s: Chains) -> None:
    remember(s)
    deviation = math.sqrt(2 * s.step_size / s.beta)
    for k in packs(s.theta.size):
        s.theta[k] += deviation * s.noise[k] - s.step_size * s.drift[k]
    find_drift(s)
    for c in packs(s.lanes):
        back = spread(0.0)  # the squared noise that would lead back
        for i in range(s.dim):
            miss = s.memory[i, c] - s.theta[i, c] + s.step_size * s.drift[i, c]
            back += miss * miss
        accept_or_go_back(s, c, (squared_norm(s.noise, c) - back / (deviation * deviation)) / 2)
