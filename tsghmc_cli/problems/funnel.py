"""Neal's funnel: v ~ N(0, 3²), and each other coordinate ~ N(0, eᵛ). Its scale changes by a factor of thousands."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.functions import exp
from tsghmc_cli.compiled.packs import Pack, Span, packs, spread
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.engine.target import Target, Work
from tsghmc_cli.inference.measures.distributions import Moments
from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.model import refuse_size
from tsghmc_cli.problems.base import Optimum, Problem
from tsghmc_cli.validation import Count

_VARIANCE = 9.0  # of v


@inline
def _square_of_the_rest(s: Points, c: Span) -> Pack:
    total = spread(0.0)
    for i in range(1, s.dim):
        total += s.theta[i, c] * s.theta[i, c]
    return total


def gradient(s: Points) -> None:
    for c in packs(s.lanes):
        precision = exp(0.0 - s.theta[0, c])
        s.gradient[0, c] = s.theta[0, c] / _VARIANCE + (s.dim - 1 - precision * _square_of_the_rest(s, c)) / 2
        for i in range(1, s.dim):
            s.gradient[i, c] = precision * s.theta[i, c]


def objective(s: Points) -> None:
    for c in packs(s.lanes):
        v = s.theta[0, c]
        s.value[c] = (v * v / _VARIANCE + (s.dim - 1) * v + exp(0.0 - v) * _square_of_the_rest(s, c)) / 2


@dataclass(frozen=True)
class FunnelSettings:
    dim: Count


class Funnel(Problem):
    Settings = FunnelSettings

    def __init__(self, settings: FunnelSettings) -> None:
        super().__init__(settings)
        refuse_size("problem.dim", settings.dim)
        if settings.dim < 2:
            raise BadInput("A funnel needs problem.dim=2 or more.")
        self.names = ["v", *(f"x_{i}" for i in range(1, settings.dim))]
        self.target = Target(dim=settings.dim, gradient=gradient, objective=objective, work=Work.usual(settings.dim))
        self.lowest_v = -_VARIANCE * (settings.dim - 1) / 2

    def minimum(self) -> Optimum:
        theta = np.append(self.lowest_v, np.zeros(self.target.dim - 1))
        return Optimum(-(self.lowest_v**2) / (2 * _VARIANCE), theta, exact=True, method="closed form")

    def scored(self, theta: np.ndarray) -> np.ndarray:
        """The others are divided by their deviation, since their own tails are too heavy to judge by."""
        return np.concatenate([theta[..., :1], theta[..., 1:] * np.exp(-theta[..., :1] / 2)], axis=-1)

    def moments(self, beta: float) -> Moments:
        others = self.target.dim - 1
        means = np.append(self.lowest_v * (1 - 1 / beta), np.zeros(others))
        return Moments(means, np.sqrt(np.append(_VARIANCE, np.ones(others)) / beta))


PROBLEM = Funnel
