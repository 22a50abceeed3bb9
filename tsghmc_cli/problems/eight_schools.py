"""The posterior of Rubin's (1981) eight schools, non-centred: each school's effect is μ + τz for a standard normal z.

The priors are μ ~ N(0, 5²), and a half-Cauchy distribution of scale 5 for τ. θ is (μ, log τ, z).
"""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.functions import exp, log
from tsghmc_cli.compiled.packs import Pack, Span, packs
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.engine.target import Inputs, Target, Work
from tsghmc_cli.problems.base import Problem

EFFECT, ERROR = range(2)  # the rows of s.coefficients
_SCHOOLS = np.array([[28.0, 8, -3, 7, -1, 1, 18, 12], [15.0, 10, 16, 11, 9, 11, 10, 18]])
_PRIOR_SQUARE = 25.0


@inline
def _miss(s: Points, school: int, tau: Pack, c: Span) -> Pack:
    """In the school's standard errors."""
    effect = s.theta[0, c] + tau * s.theta[2 + school, c]
    return (effect - s.coefficients[EFFECT, school]) * (1 / s.coefficients[ERROR, school])


def gradient(s: Points) -> None:
    for c in packs(s.lanes):
        tau = exp(s.theta[1, c])
        s.gradient[0, c] = s.theta[0, c] / _PRIOR_SQUARE
        s.gradient[1, c] = 1.0 - 2 * _PRIOR_SQUARE / (_PRIOR_SQUARE + tau * tau)
        for school in range(s.dim - 2):
            pull = _miss(s, school, tau, c) * (1 / s.coefficients[ERROR, school])
            s.gradient[0, c] += pull
            s.gradient[1, c] += pull * tau * s.theta[2 + school, c]
            s.gradient[2 + school, c] = s.theta[2 + school, c] + pull * tau


def objective(s: Points) -> None:
    for c in packs(s.lanes):
        tau = exp(s.theta[1, c])
        squares = s.theta[0, c] * s.theta[0, c] / _PRIOR_SQUARE
        for school in range(s.dim - 2):
            miss = _miss(s, school, tau, c)
            squares += miss * miss + s.theta[2 + school, c] * s.theta[2 + school, c]
        s.value[c] = squares / 2 + log(1.0 + tau * tau / _PRIOR_SQUARE) - s.theta[1, c]


@dataclass(frozen=True)
class EightSchoolsSettings:
    pass


class EightSchools(Problem):
    Settings = EightSchoolsSettings

    def __init__(self, settings: EightSchoolsSettings) -> None:
        super().__init__(settings)
        self.names = ["mu", "log_tau", *(f"z_{school + 1}" for school in range(_SCHOOLS.shape[1]))]
        dim = len(self.names)
        inputs = Inputs(coefficients=_SCHOOLS)
        self.target = Target(dim=dim, gradient=gradient, objective=objective, inputs=inputs, work=Work.usual(2 * dim))


PROBLEM = EightSchools
