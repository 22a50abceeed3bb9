"""UBU (Sanz-Serna and Zygalakis, 2021): half a step of the exact flow without force, a kick −λG, and the other half.

Each half is the step of exponential.py with G = 0. The path fixes the sum of the two halves' increments. The first
extra normal gives their difference, and the other two the rest of each half's noise.
"""

import math

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.packs import packs
from tsghmc_cli.samplers.chains import Chains
from tsghmc_cli.samplers.integrators.exponential import moments

velocity = True
extra_noise = 3
area = (math.sqrt(3 / 4), math.sqrt(1 / 8), math.sqrt(1 / 8))


@inline
def _half_step(s: Chains, half: int) -> None:
    time = s.step_size / 2
    mean, deviation = moments(s.gamma * time)
    decay = math.exp(-s.gamma * time)
    glide = -math.expm1(-s.gamma * time) / s.gamma
    scale = math.sqrt(2 * s.gamma * time / s.beta)
    sign = 1 - 2 * half
    for c in packs(s.lanes):
        for i in range(s.dim):
            increment = (s.noise[i, c] + sign * s.extra_noise[i, c]) * math.sqrt(0.5)
            z_theta = scale * time * (mean * increment + deviation * s.extra_noise[(1 + half) * s.dim + i, c])
            s.theta[i, c] += glide * s.velocity[i, c] + z_theta
            s.velocity[i, c] = decay * s.velocity[i, c] + scale * increment - s.gamma * z_theta


def lead(s: Chains) -> None:
    _half_step(s, 0)


def step(s: Chains) -> None:
    for k in packs(s.theta.size):
        s.velocity[k] -= s.step_size * s.drift[k]
    _half_step(s, 1)
