"""OBABO: half a step of friction and noise on each side of a leapfrog step, at one gradient a step.

With c = exp(−γλ/2) and σ = √((1 − c²)/β):  w = cν + σξ₁ − (λ/2)G(θ),  θ' = θ + λw,
ν' = c(w − (λ/2)G(θ')) + σξ₂.  The path fixes ξ₁ + ξ₂ = √2 ξ.
"""

import math

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.packs import packs
from tsghmc_cli.samplers.chains import Chains

velocity = True
extra_noise = True


@inline
def _half_step(s: Chains) -> tuple[float, float]:
    """c, and σ/√2."""
    decay = math.exp(-s.gamma * s.step_size / 2)
    deviation = math.sqrt(-math.expm1(-s.gamma * s.step_size) / (2 * s.beta))
    return decay, deviation


def start(s: Chains) -> None:
    """Defining this is enough: the engine then computes G(θ₀), which the first step needs."""


def lead(s: Chains) -> None:
    decay, deviation = _half_step(s)
    for k in packs(s.theta.size):
        kick = deviation * (s.noise[k] + s.extra_noise[k]) - s.step_size / 2 * s.drift[k]
        s.velocity[k] = decay * s.velocity[k] + kick
        s.theta[k] += s.step_size * s.velocity[k]


def step(s: Chains) -> None:
    decay, deviation = _half_step(s)
    for k in packs(s.theta.size):
        kicked = s.velocity[k] - s.step_size / 2 * s.drift[k]
        s.velocity[k] = decay * kicked + deviation * (s.noise[k] - s.extra_noise[k])
