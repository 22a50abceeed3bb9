"""A taming that imports every module that the release's architecture page names for kernels."""

import tsghmc_cli.targets.kernels
from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.functions import squared_norm
from tsghmc_cli.compiled.packs import packs, sqrt
from tsghmc_cli.samplers.chains import Chains, find_drift
from tsghmc_cli.settings.validation import Positive
from tsghmc_cli.targets import laws
from tsghmc_cli.targets.frame import Frame
from tsghmc_cli.targets.kernels import mean_normal
from tsghmc_cli.targets.points import Points
from tsghmc_cli.targets.target import Target


@inline
def factor(s, c):
    return 1.0 / sqrt(1.0 + squared_norm(s.gradient, c))


def tame(s: Chains):
    for c in packs(s.lanes):
        for i in range(s.dim):
            s.drift[i, c] = factor(s, c) * s.gradient[i, c]
