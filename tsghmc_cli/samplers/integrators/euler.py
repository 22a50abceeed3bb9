"""Euler–Maruyama for the overdamped Langevin equation: θ' = θ − λG + √(2λ/β) ξ."""

import math

from tsghmc_cli.compiled.packs import packs
from tsghmc_cli.samplers.chains import Chains


def step(s: Chains) -> None:
    theta = s.theta
    noise = s.noise
    step_size = s.step_size
    deviation = math.sqrt(2 * step_size / s.beta)
    for k in packs(theta.size):
        theta[k] = theta[k] + deviation * noise[k] - step_size * s.drift[k]
