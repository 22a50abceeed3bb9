"""No taming: G = H."""

from tsghmc_cli.compiled.packs import packs
from tsghmc_cli.samplers.chains import Chains


def tame(s: Chains) -> None:
    for k in packs(s.theta.size):
        s.drift[k] = s.gradient[k]
