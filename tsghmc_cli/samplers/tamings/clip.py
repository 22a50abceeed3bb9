"""G = H / √(1 + |H|²/c²): gradient clipping with a smooth corner. |G| stays below c, which is `clip`."""

import math
from dataclasses import dataclass

from tsghmc_cli.compiled.functions import squared_norm
from tsghmc_cli.compiled.packs import any_lane, fma, packs, spread, sqrt, where
from tsghmc_cli.samplers.chains import Chains
from tsghmc_cli.validation import PositiveOrInfinite

_SHRINK = 2.0**-600  # after which no square overflows


@dataclass(frozen=True)
class Constants:
    clip: PositiveOrInfinite = 100.0


def tame(s: Chains) -> None:
    level = s.taming_constants[0]
    for c in packs(s.lanes):
        excess = squared_norm(s.gradient, c) / level / level
        factor = 1.0 / sqrt(1.0 + excess)
        if any_lane(excess == math.inf):  # |H|² overflows long before H does
            shrunk = spread(0.0)
            for i in range(s.dim):
                shrunk = fma(_SHRINK * s.gradient[i, c], _SHRINK * s.gradient[i, c], shrunk)
            factor = where(excess == math.inf, level / sqrt(shrunk) * _SHRINK, factor)
        for i in range(s.dim):
            s.drift[i, c] = s.gradient[i, c] * factor
