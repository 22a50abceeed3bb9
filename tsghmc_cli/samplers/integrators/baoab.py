"""BAOAB (Leimkuhler and Matthews, 2013) with its two half kicks joined.

With E = exp(−γλ):  w = ν − λG,  ν' = Ew + √((1 − E²)/β) ξ,  θ' = θ + (λ/2)(w + ν').
"""

import math

from tsghmc_cli.compiled.packs import packs
from tsghmc_cli.samplers.chains import Chains

velocity = True
staggered = True


def step(s: Chains) -> None:
    theta = s.theta
    nu = s.velocity
    step_size = s.step_size
    decay = math.exp(-s.gamma * step_size)
    deviation = math.sqrt(-math.expm1(-2 * s.gamma * step_size) / s.beta)
    for k in packs(theta.size):
        kicked = nu[k] - step_size * s.drift[k]
        nu[k] = decay * kicked + deviation * s.noise[k]
        theta[k] += step_size / 2 * (kicked + nu[k])
