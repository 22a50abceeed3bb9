"""G = H / √(1 + λ |θ|^(2r)): the modified tamed unadjusted Langevin algorithm. A cubic gradient takes r = 2."""

from tsghmc_cli.compiled.functions import power, squared_norm
from tsghmc_cli.compiled.packs import packs, sqrt
from tsghmc_cli.samplers.chains import Chains


def tame(s: Chains) -> None:
    for c in packs(s.lanes):
        factor = 1.0 / sqrt(1.0 + s.step_size * power(squared_norm(s.theta, c), s.r))
        for i in range(s.dim):
            s.drift[i, c] = s.gradient[i, c] * factor
