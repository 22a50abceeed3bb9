"""The kinetic Langevin equation solved exactly over a step with G held fixed (KLMC; Cheng and others, 2018).

With E = exp(−γλ), ψ₁ = (1 − E)/γ and ψ₂ = (λ − ψ₁)/γ:  ν' = Eν − ψ₁G + Zν  and  θ' = θ + ψ₁ν − ψ₂G + Zθ.
The path fixes Zν + γZθ = √(2γλ/β) ξ. Zθ is drawn given ξ, so the pair has its exact distribution and follows the path.
"""

import math

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.packs import packs
from tsghmc_cli.samplers.chains import Chains

velocity = True
extra_noise = True
area = (1.0,)


@inline
def moments(x: float) -> tuple[float, float]:
    """The mean and the deviation of (1 − exp(−xt))/x for t uniform on [0, 1]."""
    if x < 0.02:  # the closed forms cancel
        mean = 1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720 - x / 5040))))
        variance = 1 / 12 - x * (1 / 12 - x * (17 / 360 - x * (7 / 360 - x * 43 / 6720)))
        return mean, math.sqrt(variance)
    first = -math.expm1(-x) / x  # the mean of exp(−xt)
    second = -math.expm1(-2 * x) / (2 * x)  # the mean of its square
    return (1 - first) / x, math.sqrt(second - first * first) / x


def step(s: Chains) -> None:
    theta = s.theta
    nu = s.velocity
    step_size = s.step_size
    mean, deviation = moments(s.gamma * step_size)
    decay = math.exp(-s.gamma * step_size)
    psi1 = -math.expm1(-s.gamma * step_size) / s.gamma
    psi2 = step_size * step_size * mean
    scale = math.sqrt(2 * s.gamma * step_size / s.beta)
    for k in packs(theta.size):
        z_theta = scale * step_size * (mean * s.noise[k] + deviation * s.extra_noise[k])
        z_nu = scale * s.noise[k] - s.gamma * z_theta
        theta[k] += psi1 * nu[k] - psi2 * s.drift[k] + z_theta
        nu[k] = decay * nu[k] - psi1 * s.drift[k] + z_nu
