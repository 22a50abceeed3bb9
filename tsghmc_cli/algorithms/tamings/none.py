"""No taming: G = H."""

from tsghmc_cli.compiled.chains import Chains
from tsghmc_cli.compiled.packs import packs


def tame(s: Chains) -> None:
    for k in packs(s.theta.size):
        s.drift[k] = s.gradient[k]
