"""Splitting with a scalar auxiliary variable ρ ≈ P(θ) = √(u + C − α|θ|²).

A reconstruction of the scheme of Dai, Jiang and Wang (arXiv 2509.04251). With z = θ + λν/2 and E = exp(−γλ):

    Q = (G(z) − 2αz)/P(z),  a = 2 + αλ²,  b = 2ν − 2αλθ − λρQ,  w = (b − λ²Q⟨Q, b⟩/(4a + λ²|Q|²))/a
    θ' = θ + λw,  ρ' = ρ + (λ/2)⟨Q, w⟩,  ν' = E(2w − ν) + √((1 − E²)/β) ξ

Before friction and noise, it conserves |ν|²/2 + α|θ|² + ρ².
"""

import math

import numpy as np

from tsghmc_cli.compiled.chains import Chains
from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.functions import squared_norm
from tsghmc_cli.compiled.packs import Pack, Span, packs, spread, sqrt
from tsghmc_cli.settings.schema import Hparams

velocity = True
needs_objective = True
memory = 1
order = 1
noiseless_order = 2


@inline
def _p(s: Chains, c: Span) -> Pack:
    return sqrt(s.value[c] + s.ssav_c - s.ssav_alpha * squared_norm(s.theta, c))


def start(s: Chains) -> None:
    for c in packs(s.lanes):
        s.memory[0, c] = _p(s, c)


def lead(s: Chains) -> None:
    for k in packs(s.theta.size):
        s.theta[k] += s.step_size / 2 * s.velocity[k]


def step(s: Chains) -> None:
    step_size, alpha, nu = s.step_size, s.ssav_alpha, s.velocity
    decay = math.exp(-s.gamma * step_size)
    deviation = math.sqrt(-math.expm1(-2 * s.gamma * step_size) / s.beta)
    a = 2 + alpha * step_size**2
    q, b = s.drift, s.gradient  # both are free once they are read
    for c in packs(s.lanes):
        p, rho, q_b, q_w = _p(s, c), s.memory[0, c], spread(0.0), spread(0.0)
        for i in range(s.dim):
            q[i, c] = (s.drift[i, c] - 2 * alpha * s.theta[i, c]) / p
            s.theta[i, c] -= step_size / 2 * nu[i, c]  # back from z to θ
            b[i, c] = 2.0 * nu[i, c] - 2 * alpha * step_size * s.theta[i, c] - step_size * rho * q[i, c]
            q_b += q[i, c] * b[i, c]
        along = step_size**2 * q_b / (4 * a + step_size**2 * squared_norm(q, c))
        for i in range(s.dim):
            w = (b[i, c] - along * q[i, c]) / a
            q_w += q[i, c] * w
            s.theta[i, c] += step_size * w
            nu[i, c] = decay * (2.0 * w - nu[i, c]) + deviation * s.noise[i, c]
        s.memory[0, c] = rho + step_size / 2 * q_w


def _p_squared(hparams: Hparams, theta: np.ndarray, value: np.ndarray) -> np.ndarray:
    return value + hparams.ssav_c - hparams.ssav_alpha * np.sum(theta**2, axis=1)


def refusal(hparams: Hparams, theta: np.ndarray, value: np.ndarray) -> str | None:
    least = _p_squared(hparams, theta, value).min()
    if least >= 1:
        return None
    return (
        f"SSAV needs u + C − α|θ|² ≥ 1, and it is {least:.3g} at a starting point. "
        "Raise hparams.ssav_c or lower hparams.ssav_alpha."
    )


def review(hparams: Hparams, theta: np.ndarray, value: np.ndarray, kept: np.ndarray) -> str | None:
    ratios = kept[:, 0] / np.sqrt(_p_squared(hparams, theta, value))
    worst = ratios[np.argmax(abs(ratios - 1))]
    if abs(worst - 1) <= 0.1:
        return None
    return (
        f"SSAV's auxiliary variable has drifted: ρ/P(θ) is {worst:.3g} where it should be 1, so the chains feel "
        "a wrongly scaled force. Start nearer or lower the step size."
    )
