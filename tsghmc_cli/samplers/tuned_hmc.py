"""The HMC of `solve`, for a preconditioned density at β = 1. Metropolis's test makes it exact, whatever the taming.

All chains take the same number of leapfrog steps, so that no lane waits. Each has a step size of its own.
"""

import math
from dataclasses import dataclass

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.functions import MANTISSA, ONE_BITS, exp, squared_norm
from tsghmc_cli.compiled.packs import Pack, Span, as_floats, as_words, fma, packs, spread, where
from tsghmc_cli.compiled.points import find_value
from tsghmc_cli.samplers.chains import Chains, find_drift_alone
from tsghmc_cli.samplers.metropolis import MEMORY, accept_or_go_back, remember

needs_objective = True
needs_uniform = True
memory = MEMORY + 1  # the first further row is the logarithm of each chain's factor on λ
step_statistics = (
    "accepted",
    "acceptance_rate",  # the chance that it had
    "diverging",
    "outside",  # the trajectory ended where the density is not finite
    "energy",
    "lp",
    "step_size",
    "n_steps",
    "factor",
    "temperature",  # z·∇U over d, whose mean is 1 for a smooth density
)
ACCEPTANCE, DIVERGING, OUTSIDE, ENERGY, LOG_DENSITY, STEP_SIZE, LEAPS_TAKEN, FACTOR, TEMPERATURE = range(1, 10)

_SHORTEST = 0.45  # a trajectory, as a share of the longest
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread the lengths evenly, and need no random numbers
_SHORT_SHARE = 0.1  # of the transitions take a quarter of the step, which gets a chain in and out of tight places
_DIVERGENCE = 100.0  # an error in the energy


@dataclass(frozen=True)
class Constants:
    leapfrog_steps: float  # of the longest trajectory
    acceptance: float  # the mean chance that each chain adapts its step to
    gain: float  # of that adaptation. Only at 0 are the draws exact


LEAPFROG_STEPS, WANTED_ACCEPTANCE, GAIN = range(3)


def gradients_a_step(constants: Constants) -> int:
    """At the most."""
    return math.ceil(constants.leapfrog_steps)


def start(s: Chains) -> None:
    """Defining this is enough: the engine then finds the drift and the value at θ₀."""


@inline
def _jitter(uniform: Pack) -> Pack:
    """A factor on the step. It comes from the last 26 bits of Metropolis's uniform, which decide next to nothing."""
    share = as_floats(((as_words(1.0 + uniform) << 26) & MANTISSA) | ONE_BITS) - 1.0
    is_short = share < _SHORT_SHARE
    within = where(is_short, share / _SHORT_SHARE, (share - _SHORT_SHARE) / (1 - _SHORT_SHARE))
    return exp(0.75 * within - 0.5) * where(is_short, 0.25, 1.0)


@inline
def _kick_and_move(s: Chains, kick: float, move: float) -> None:
    """Each by this share of the chain's step."""
    for c in packs(s.lanes):
        length = s.statistics[STEP_SIZE, c]
        for i in range(s.dim):
            s.velocity[i, c] -= kick * length * s.drift[i, c]
            if move:
                s.theta[i, c] = fma(length, s.velocity[i, c], s.theta[i, c])


@inline
def _judge(s: Chains, c: Span) -> None:
    """A trajectory that crosses a wall or a jump keeps a usual speed. One that diverges does not."""
    kinetic = squared_norm(s.noise, c) / 2
    speeding = squared_norm(s.velocity, c) / 2 - kinetic
    before = s.memory[2 * s.dim, c]
    error = s.value[c] - before + speeding
    is_calm = (speeding < 50 + 4 * math.sqrt(s.dim)) | (error < _DIVERGENCE)
    is_finite = s.value[c] * 0.0 == 0.0
    acceptance = where(is_finite & (error == error), where(error < 0.0, 1.0, exp(0.0 - error)), 0.0)
    s.statistics[ACCEPTANCE, c] = acceptance
    s.statistics[DIVERGING, c] = where(is_calm, 0.0, 1.0)
    s.statistics[OUTSIDE, c] = where(is_calm, where(is_finite, 0.0, 1.0), 0.0)
    s.value[c] = where(is_finite, s.value[c], math.inf)
    accept_or_go_back(s, c, 0.0 - speeding)
    s.statistics[ENERGY, c] = before + kinetic + where(s.statistics[0, c] > 0.0, error, 0.0)
    s.statistics[LOG_DENSITY, c] = 0.0 - s.value[c]
    virial = spread(0.0)
    for i in range(s.dim):
        virial = fma(s.theta[i, c], s.drift[i, c], virial)
    s.statistics[TEMPERATURE, c] = virial / s.dim
    constants = s.integrator_constants
    s.memory[MEMORY * s.dim, c] += constants[GAIN] * (acceptance - constants[WANTED_ACCEPTANCE])


def whole_step(s: Chains) -> None:
    share = _SHORTEST + (1 - _SHORTEST) * (s.iteration * _GOLDEN % 1.0)
    leapfrog_steps = math.ceil(share * s.integrator_constants[LEAPFROG_STEPS])
    remember(s)
    for k in packs(s.theta.size):
        s.velocity[k] = s.noise[k]
    for c in packs(s.lanes):
        s.statistics[FACTOR, c] = exp(s.memory[MEMORY * s.dim, c])
        s.statistics[STEP_SIZE, c] = s.step_size * s.statistics[FACTOR, c] * _jitter(s.uniform[c])
        s.statistics[LEAPS_TAKEN, c] = spread(float(leapfrog_steps))
    for leapfrog_step in range(leapfrog_steps):
        _kick_and_move(s, 1.0 if leapfrog_step else 0.5, 1.0)
        find_drift_alone(s)
    _kick_and_move(s, 0.5, 0.0)
    find_value(s)
    for c in packs(s.lanes):
        _judge(s, c)
