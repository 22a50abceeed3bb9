"""G = H / (1 + √λ |θ|^(2r)), as the tSGHMC paper runs TUSLA (Lovas, Lytras, Rásonyi and Sabanis, 2023)."""

import math

from tsghmc_cli.compiled.functions import power, squared_norm
from tsghmc_cli.compiled.packs import packs
from tsghmc_cli.samplers.chains import Chains


def tame(s: Chains) -> None:
    root = math.sqrt(s.step_size)
    for c in packs(s.lanes):
        factor = 1.0 / (1.0 + root * power(squared_norm(s.theta, c), s.r))
        for i in range(s.dim):
            s.drift[i, c] = s.gradient[i, c] * factor
