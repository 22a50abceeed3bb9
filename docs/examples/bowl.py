"""u = |θ − c|²/2, where every coordinate of c is `problem.centre`."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.packs import packs, spread
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.engine.target import Inputs, Target, Work
from tsghmc_cli.problems.base import Optimum, Problem
from tsghmc_cli.validation import Count

CENTRE = 0  # its index in s.constants


def gradient(s: Points) -> None:
    for c in packs(s.lanes):
        for i in range(s.dim):
            s.gradient[i, c] = s.theta[i, c] - s.constants[CENTRE]


def objective(s: Points) -> None:
    for c in packs(s.lanes):
        total = spread(0.0)
        for i in range(s.dim):
            offset = s.theta[i, c] - s.constants[CENTRE]
            total += offset * offset / 2
        s.value[c] = total


@dataclass(frozen=True)
class BowlSettings:
    dim: Count
    centre: float


class Bowl(Problem):
    Settings = BowlSettings

    def __init__(self, settings: BowlSettings) -> None:
        super().__init__(settings)
        self.target = Target(
            dim=settings.dim,
            gradient=gradient,
            objective=objective,
            inputs=Inputs(constants=np.array([settings.centre])),
            work=Work.usual(settings.dim),
        )

    def minimum(self) -> Optimum:
        return Optimum(0.0, np.full(self.target.dim, self.settings.centre), exact=True, method="closed form")


PROBLEM = Bowl
