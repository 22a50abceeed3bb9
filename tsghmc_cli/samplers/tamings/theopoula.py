"""By coordinate, G = H / (1 + √λ|H|) · (1 + √λ / (ε + |H|)): large gradients are tamed and small ones boosted."""

import math
from dataclasses import dataclass

from tsghmc_cli.compiled.packs import absolute, packs
from tsghmc_cli.samplers.chains import Chains
from tsghmc_cli.validation import Positive


@dataclass(frozen=True)
class Constants:
    epsilon: Positive = 0.1


EPSILON = 0


def tame(s: Chains) -> None:
    root = math.sqrt(s.step_size)
    epsilon = s.taming_constants[EPSILON]
    for k in packs(s.theta.size):
        size = absolute(s.gradient[k])
        s.drift[k] = s.gradient[k] / (1.0 + root * size) * (1.0 + root / (epsilon + size))
