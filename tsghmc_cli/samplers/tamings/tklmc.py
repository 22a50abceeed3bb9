"""With f = H − (m/2)θ: G = (m/2)θ + f where |f| ≤ √γ, else (m/2)θ + 2f / (1 + |f|/√γ).

A reconstruction of the taming of Johnston, Lytras and Sabanis (arXiv 2301.08039).
"""

import math

from tsghmc_cli.compiled.functions import squared_norm
from tsghmc_cli.compiled.packs import packs, sqrt, where
from tsghmc_cli.samplers.chains import Chains


def tame(s: Chains) -> None:
    for c in packs(s.lanes):
        for i in range(s.dim):
            s.drift[i, c] = s.gradient[i, c] - s.m / 2 * s.theta[i, c]
        size = sqrt(squared_norm(s.drift, c)) / math.sqrt(s.gamma)
        factor = where(size <= 1.0, 1.0, 2.0 / (1.0 + size))
        for i in range(s.dim):
            s.drift[i, c] = s.m / 2 * s.theta[i, c] + factor * s.drift[i, c]
