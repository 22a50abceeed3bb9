"""Preconditioned SGLD (Li, Chen, Carlson and Carin, 2016), with RMSprop's scale for each coordinate.

V' = αV + (1 − α)G²,  P = 1/(ε + √V'),  θ' = θ − λPG + √(2λP/β) ξ.  α is `decay`, and ε is `damping`.
V starts at the first G² that is not 0. Until then there is no scale to go by, and P = 1.
"""

from dataclasses import dataclass

from tsghmc_cli.compiled.packs import packs, spread, sqrt, where
from tsghmc_cli.samplers.chains import Chains
from tsghmc_cli.settings import Share
from tsghmc_cli.validation import Positive

memory = 1
has_ladder = False
caveat = "pSGLD leaves out the term that corrects for its changing scale, as is usual, so its draws are biased."


@dataclass(frozen=True)
class Constants:
    decay: Share = 0.99
    damping: Positive = 1e-5


DECAY, DAMPING = range(2)


def step(s: Chains) -> None:
    decay = s.integrator_constants[DECAY]
    for k in packs(s.theta.size):
        square = s.drift[k] * s.drift[k]
        s.memory[k] = where(s.memory[k] == 0.0, square, decay * s.memory[k] + (1 - decay) * square)
        scale = where(s.memory[k] == 0.0, spread(1.0), s.integrator_constants[DAMPING] + sqrt(s.memory[k]))
        length = s.step_size / scale
        s.theta[k] += sqrt(2 / s.beta * length) * s.noise[k] - length * s.drift[k]
