"""Hamiltonian Monte Carlo (Duane and others, 1987): a fresh velocity, `leaps` leapfrog steps, and Metropolis's test.

Each chain's λ is jittered by up to a half at every step, so that no trajectory keeps ending where it began.
"""

import math
from dataclasses import dataclass

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.functions import clip, squared_norm
from tsghmc_cli.compiled.packs import packs
from tsghmc_cli.compiled.points import find_value
from tsghmc_cli.samplers.chains import Chains, find_drift_alone
from tsghmc_cli.samplers.metropolis import MEMORY, accept_or_go_back, remember
from tsghmc_cli.validation import Count

needs_objective = True
needs_uniform = True
extra_noise = True
memory = MEMORY
step_statistics = ("acceptance",)


@dataclass(frozen=True)
class Constants:
    leaps: Count = 10


LEAPS = 0


def gradients_a_step(constants: Constants) -> int:
    return constants.leaps


def start(s: Chains) -> None:
    """Defining this is enough: the engine then finds the drift and the value at θ₀."""


@inline
def _kick_and_move(s: Chains, kick: float, move: float) -> None:
    """Each by this share of the jittered step."""
    for c in packs(s.lanes):
        length = s.step_size * (1.0 + 0.25 * clip(s.extra_noise[0, c], -2.0, 2.0))
        for i in range(s.dim):
            s.velocity[i, c] -= kick * length * s.drift[i, c]
            if move:
                s.theta[i, c] += move * length * s.velocity[i, c]


def whole_step(s: Chains) -> None:
    remember(s)
    for k in packs(s.theta.size):
        s.velocity[k] = s.noise[k] / math.sqrt(s.beta)
    for leapfrog_step in range(int(s.integrator_constants[LEAPS])):
        _kick_and_move(s, 1.0 if leapfrog_step else 0.5, 1.0)
        find_drift_alone(s)
    _kick_and_move(s, 0.5, 0.0)
    find_value(s)
    for c in packs(s.lanes):
        accept_or_go_back(s, c, (squared_norm(s.noise, c) - s.beta * squared_norm(s.velocity, c)) / 2)
