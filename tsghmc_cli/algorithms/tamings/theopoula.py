"""By coordinate, G = H / (1 + √λ|H|) · (1 + √λ / (ε + |H|)): large gradients are tamed and small ones boosted."""

import math

from tsghmc_cli.compiled.chains import Chains
from tsghmc_cli.compiled.packs import absolute, packs


def tame(s: Chains) -> None:
    root = math.sqrt(s.step_size)
    for k in packs(s.theta.size):
        size = absolute(s.gradient[k])
        s.drift[k] = s.gradient[k] / (1.0 + root * size) * (1.0 + root / (s.epsilon + size))
