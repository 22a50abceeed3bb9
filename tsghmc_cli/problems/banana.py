"""A curved ridge: x ~ N(0, 10²), and y ~ N(b(x² − 100), 1) for the bend b."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.packs import Pack, Span, packs
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.engine.target import Inputs, Target, Work
from tsghmc_cli.inference.measures.distributions import Moments
from tsghmc_cli.problems.base import Optimum, Problem

BEND = 0  # its index in s.constants
_VARIANCE = 100.0  # of x


@inline
def _off_the_ridge(s: Points, c: Span) -> Pack:
    return s.theta[1, c] - s.constants[BEND] * (s.theta[0, c] * s.theta[0, c] - _VARIANCE)


def gradient(s: Points) -> None:
    for c in packs(s.lanes):
        s.gradient[0, c] = s.theta[0, c] * (1 / _VARIANCE - 2 * s.constants[BEND] * _off_the_ridge(s, c))
        s.gradient[1, c] = _off_the_ridge(s, c)


def objective(s: Points) -> None:
    for c in packs(s.lanes):
        off = _off_the_ridge(s, c)
        s.value[c] = (s.theta[0, c] * s.theta[0, c] / _VARIANCE + off * off) / 2


@dataclass(frozen=True)
class BananaSettings:
    bend: float


class Banana(Problem):
    Settings = BananaSettings

    def __init__(self, settings: BananaSettings) -> None:
        super().__init__(settings)
        self.names = ["x", "y"]
        inputs = Inputs(constants=np.array([settings.bend]))
        self.target = Target(dim=2, gradient=gradient, objective=objective, inputs=inputs, work=Work.usual(2))

    def minimum(self) -> Optimum:
        return Optimum(0.0, np.array([0.0, -self.settings.bend * _VARIANCE]), exact=True, method="closed form")

    def moments(self, beta: float) -> Moments:
        bend = self.settings.bend
        of_x = _VARIANCE / beta
        return Moments(np.array([0.0, bend * (of_x - _VARIANCE)]), np.sqrt([of_x, 1 / beta + 2 * (bend * of_x) ** 2]))


PROBLEM = Banana
