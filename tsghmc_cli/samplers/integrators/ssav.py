"""Splitting with a scalar auxiliary variable ρ ≈ P(θ) = √(u + C − α|θ|²).

A reconstruction of the scheme of Dai, Jiang and Wang (arXiv 2509.04251). With z = θ + λν/2 and E = exp(−γλ):

    Q = (G(z) − 2αz)/P(z),  a = 2 + αλ²,  b = 2ν − 2αλθ − λρQ,  w = (b − λ²Q⟨Q, b⟩/(4a + λ²|Q|²))/a
    θ' = θ + λw,  ρ' = ρ + (λ/2)⟨Q, w⟩,  ν' = E(2w − ν) + √((1 − E²)/β) ξ

Before friction and noise, it conserves |ν|²/2 + α|θ|² + ρ².
"""

import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.functions import squared_norm
from tsghmc_cli.compiled.packs import Pack, Span, packs, spread, sqrt
from tsghmc_cli.samplers.chains import Chains
from tsghmc_cli.validation import NonNegative

velocity = True
needs_objective = True
memory = 1  # its first row holds ρ


@dataclass(frozen=True)
class Constants:
    ssav_alpha: NonNegative = 0.0
    ssav_c: float = 3.0


ALPHA, C = range(2)


@inline
def _p(s: Chains, c: Span) -> Pack:
    own = s.integrator_constants
    return sqrt(s.value[c] + own[C] - own[ALPHA] * squared_norm(s.theta, c))


def start(s: Chains) -> None:
    for c in packs(s.lanes):
        s.memory[0, c] = _p(s, c)


def lead(s: Chains) -> None:
    """Move θ to z, where the gradient is taken."""
    for k in packs(s.theta.size):
        s.theta[k] += s.step_size / 2 * s.velocity[k]


def step(s: Chains) -> None:
    step_size = s.step_size
    alpha = s.integrator_constants[ALPHA]
    nu = s.velocity
    decay = math.exp(-s.gamma * step_size)
    deviation = math.sqrt(-math.expm1(-2 * s.gamma * step_size) / s.beta)
    a = 2 + alpha * step_size**2
    # The drift and the gradient are free once they are read, so their arrays hold Q and b.
    q = s.drift
    b = s.gradient
    for c in packs(s.lanes):
        p = _p(s, c)
        rho = s.memory[0, c]
        q_dot_b = spread(0.0)
        for i in range(s.dim):
            q[i, c] = (s.drift[i, c] - 2 * alpha * s.theta[i, c]) / p
            s.theta[i, c] -= step_size / 2 * nu[i, c]  # back from z to θ
            b[i, c] = 2.0 * nu[i, c] - 2 * alpha * step_size * s.theta[i, c] - step_size * rho * q[i, c]
            q_dot_b += q[i, c] * b[i, c]
        along_q = step_size**2 * q_dot_b / (4 * a + step_size**2 * squared_norm(q, c))
        q_dot_w = spread(0.0)
        for i in range(s.dim):
            w = (b[i, c] - along_q * q[i, c]) / a
            q_dot_w += q[i, c] * w
            s.theta[i, c] += step_size * w
            nu[i, c] = decay * (2.0 * w - nu[i, c]) + deviation * s.noise[i, c]
        s.memory[0, c] = rho + step_size / 2 * q_dot_w


def _p_squared(constants: Constants, theta: np.ndarray, value: np.ndarray) -> np.ndarray:
    return value + constants.ssav_c - constants.ssav_alpha * np.sum(theta**2, axis=1)


def refusal(constants: Constants, theta: np.ndarray, value: np.ndarray) -> str | None:
    """P must be real and well above 0 at the start."""
    least = _p_squared(constants, theta, value).min()
    if least >= 1:
        return None
    return (
        f"SSAV needs u + C − α|θ|² ≥ 1, and it is {least:.3g} at a starting point. "
        "Raise hparams.ssav_c or lower hparams.ssav_alpha."
    )


def review(constants: Constants, theta: np.ndarray, value: np.ndarray, kept: np.ndarray) -> str | None:
    """ρ must still be near P(θ) at the end."""
    ratios = kept[:, 0] / np.sqrt(_p_squared(constants, theta, value))
    worst = ratios[np.argmax(abs(ratios - 1))]
    if abs(worst - 1) <= 0.1:
        return None
    return (
        f"SSAV's auxiliary variable has drifted: ρ/P(θ) is {worst:.3g} where it should be 1, so the chains feel "
        "a wrongly scaled force. Start nearer or lower the step size."
    )
