"""The estimator and the integrator that sample networks: BAOAB with a scale a for each weight of each chain.

The taming sees f = a∇U, where U is n times the target's u. With E = exp(−γλ):
w = ν − λG,  ν' = Ew + √((1 − E²)/β) ξ,  θ' = θ + (λ/2) a (w + ν').
1/a² follows a running mean of (∇U)² B/n, plus the prior's precision. That estimates the curvature along the weight.
"""

import math
from dataclasses import dataclass

from tsghmc_cli.compiled.packs import fma, packs
from tsghmc_cli.compiled.points import find_gradient
from tsghmc_cli.samplers.chains import Chains

velocity = True
memory = 1  # a


@dataclass(frozen=True)
class Constants:
    prior_precision: float
    forgetting: float = 0.001  # the weight of each step in the running mean


def estimate(s: Chains) -> None:
    """The rows are taken in turn, so the table must be shuffled. Over one pass, the errors of the batches cancel."""
    first = s.iteration * s.batch % s.rows
    for c in packs(s.lanes):
        row = first
        for j in range(s.batch):
            s.uniforms[j, c] = (row + 0.5) / s.rows
            row = row + 1 if row + 1 < s.rows else 0
    find_gradient(s)
    for k in packs(s.theta.size):
        s.gradient[k] *= s.rows * s.memory[k]


def step(s: Chains) -> None:
    nu = s.velocity
    step_size = s.step_size
    decay = math.exp(-s.gamma * step_size)
    deviation = math.sqrt(-math.expm1(-2 * s.gamma * step_size) / s.beta)
    prior_precision = s.integrator_constants[0]
    rate = s.integrator_constants[1] / 2
    share = s.batch / s.rows
    for k in packs(s.theta.size):
        drift = s.drift[k]
        scale = s.memory[k]
        kicked = nu[k] - step_size * drift
        nu[k] = decay * kicked + deviation * s.noise[k]
        s.theta[k] += step_size / 2 * scale * (kicked + nu[k])
        curvature = fma(share * drift, drift, prior_precision * scale * scale)  # times a²
        s.memory[k] = scale / fma(rate, curvature, 1 - rate)
