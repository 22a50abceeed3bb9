"""G = mθ + t (H − mθ) + A s θ, with t = clip(R − |θ|, 0, 1) and s = clip(|θ| − R + 2, 0, 1).

G equals H within R − 2, where a wall of stiffness A begins. A reconstruction of the taming of arXiv 2509.12031.
"""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from tsghmc_cli.compiled.functions import clip, squared_norm
from tsghmc_cli.compiled.packs import packs, sqrt, where
from tsghmc_cli.samplers.chains import Chains
from tsghmc_cli.validation import NonNegative

needs = ("radius", "wall")


@dataclass(frozen=True)
class Constants:
    radius: Annotated[float, Field(gt=2, description="a number above 2")] | None = None  # R
    wall: NonNegative | None = None  # A


RADIUS, WALL = range(2)


def tame(s: Chains) -> None:
    radius = s.taming_constants[RADIUS]
    stiffness = s.taming_constants[WALL]
    for c in packs(s.lanes):
        norm = sqrt(squared_norm(s.theta, c))
        kept = clip(radius - norm, 0.0, 1.0)
        wall = stiffness * clip(norm - radius + 2.0, 0.0, 1.0)
        for i in range(s.dim):
            # Beyond R the gradient is not used, so it may have overflowed.
            rest = where(kept > 0.0, kept * (s.gradient[i, c] - s.m * s.theta[i, c]), 0.0)
            s.drift[i, c] = (s.m + wall) * s.theta[i, c] + rest
