"""Preconditioned SGLD (Li, Chen, Carlson and Carin, 2016), with RMSprop's scale for each coordinate.

V' = αV + (1 − α)G²,  P = 1/(ε + √V'),  θ' = θ − λPG + √(2λP/β) ξ.  α is `decay`, and ε is `damping`.
"""

from dataclasses import dataclass

from tsghmc_cli.compiled.packs import packs, sqrt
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
        s.memory[k] = decay * s.memory[k] + (1 - decay) * s.drift[k] * s.drift[k]
        length = s.step_size / (s.integrator_constants[DAMPING] + sqrt(s.memory[k]))
        s.theta[k] += sqrt(2 / s.beta * length) * s.noise[k] - length * s.drift[k]
