"""The stochastic gradient Nosé–Hoover thermostat (Ding and others, 2014). Its friction ζ absorbs gradient noise.

ν' = ν − λ(ζν + G) + √(2λγ/β) ξ,  θ' = θ + λν',  ζ' = ζ + λ(|ν'|²/d − 1/β),  from ζ = γ.
"""

import math

from tsghmc_cli.compiled.functions import squared_norm
from tsghmc_cli.compiled.packs import packs
from tsghmc_cli.samplers.chains import Chains

velocity = True
memory = 1  # its first row holds ζ − γ


def step(s: Chains) -> None:
    nu = s.velocity
    step_size = s.step_size
    deviation = math.sqrt(2 * step_size * s.gamma / s.beta)
    for c in packs(s.lanes):
        friction = s.gamma + s.memory[0, c]
        for i in range(s.dim):
            nu[i, c] += deviation * s.noise[i, c] - step_size * (friction * nu[i, c] + s.drift[i, c])
            s.theta[i, c] += step_size * nu[i, c]
        s.memory[0, c] += step_size * (squared_norm(nu, c) / s.dim - 1 / s.beta)
