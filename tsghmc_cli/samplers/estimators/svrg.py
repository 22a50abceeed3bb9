"""Control variates whose anchor moves to the chain's own θ now and then (Dubey and others, 2016).

Each move costs the whole table. By default there is one for each pass over it; `anchor_every` sets the steps between.
"""

from dataclasses import dataclass

from tsghmc_cli.samplers.estimators.control_variate import estimate, gradients_an_estimate
from tsghmc_cli.validation import Whole

__all__ = ["estimate", "gradients_an_estimate"]

moves_anchor = True


@dataclass(frozen=True)
class Constants:
    anchor_every: Whole = 0


def anchor_every(constants: Constants) -> int:
    return constants.anchor_every
