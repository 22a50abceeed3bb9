"""Euler–Maruyama for the kinetic Langevin equation, as in SGHMC and tSGHMC.

ν' = ν − λ(γν + G) + √(2λγ/β) ξ, then θ' = θ + λν (explicit) or θ' = θ + λν' (semi-implicit).
"""

import math

from tsghmc_cli.compiled.packs import fma, packs
from tsghmc_cli.samplers.chains import Chains

velocity = True


def step(s: Chains) -> None:
    theta = s.theta
    nu = s.velocity
    noise = s.noise
    step_size = s.step_size
    kept = 1 - step_size * s.gamma
    deviation = math.sqrt(2 * step_size * s.gamma / s.beta)
    for k in packs(theta.size):
        old = nu[k]
        new = fma(-step_size, s.drift[k], fma(deviation, noise[k], kept * old))
        nu[k] = new
        theta[k] = fma(step_size, new if s.semi_implicit else old, theta[k])
