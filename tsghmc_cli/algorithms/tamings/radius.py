"""G = mθ + t (H − mθ) + A s θ, with t = clip(R − |θ|, 0, 1) and s = clip(|θ| − R + 2, 0, 1).

G equals H within R − 2, where a wall of stiffness A begins. A reconstruction of the taming of arXiv 2509.12031.
"""

from tsghmc_cli.compiled.chains import Chains
from tsghmc_cli.compiled.functions import clip, squared_norm
from tsghmc_cli.compiled.packs import packs, sqrt, where

needs = ("radius", "wall")


def tame(s: Chains) -> None:
    for c in packs(s.lanes):
        norm = sqrt(squared_norm(s.theta, c))
        kept, wall = clip(s.radius - norm, 0.0, 1.0), s.wall * clip(norm - s.radius + 2.0, 0.0, 1.0)
        for i in range(s.dim):
            # Beyond R the gradient is not used, so it may have overflowed.
            rest = where(kept > 0.0, kept * (s.gradient[i, c] - s.m * s.theta[i, c]), 0.0)
            s.drift[i, c] = (s.m + wall) * s.theta[i, c] + rest
