"""G = mθ + (H − mθ) / √(1 + |θ|^(4r) / L), with L the taming level (Wang and Zhang, arXiv 2607.14862)."""

import math

from tsghmc_cli.compiled.functions import power, squared_norm
from tsghmc_cli.compiled.packs import any_lane, fma, packs, sqrt, where
from tsghmc_cli.samplers.chains import Chains


def tame(s: Chains) -> None:
    for c in packs(s.lanes):
        square = squared_norm(s.theta, c)
        excess = power(square, 2 * s.r) * (1 / s.taming_level)
        factor = 1.0 / sqrt(1.0 + excess)
        if any_lane(excess == math.inf):  # |θ|^(4r) overflows long before its root does
            factor = where(excess == math.inf, math.sqrt(s.taming_level) / power(square, s.r), factor)
        for i in range(s.dim):
            linear = s.m * s.theta[i, c]
            s.drift[i, c] = fma(s.gradient[i, c] - linear, factor, linear)
