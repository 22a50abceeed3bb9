"""Targets u = a|θ|²/2 + b|θ|⁴/4, whose stochastic gradient is the exact one plus Gaussian noise."""

import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.functions import squared_norm
from tsghmc_cli.compiled.packs import packs, spread
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.engine.target import Batch, Inputs, Target, Work
from tsghmc_cli.inference.measures.distributions import Distribution, radial_distribution
from tsghmc_cli.models.model import refuse_size
from tsghmc_cli.problems.base import BatchSize, Optimum, Problem
from tsghmc_cli.problems.kernels import mean_normal
from tsghmc_cli.validation import Count, NonNegative

A, B, NOISE = range(3)  # their indices in s.constants


def gradient(s: Points) -> None:
    a = s.constants[A]
    b = s.constants[B]
    deviation = s.constants[NOISE]
    for c in packs(s.lanes):
        factor = a + b * squared_norm(s.theta, c) if b else spread(a)
        for i in range(s.dim):
            exact = factor * s.theta[i, c]
            s.gradient[i, c] = exact + deviation * mean_normal(s, i, c) if deviation else exact


def objective(s: Points) -> None:
    for c in packs(s.lanes):
        square = squared_norm(s.theta, c)
        s.value[c] = square * (s.constants[A] / 2 + s.constants[B] / 4 * square)


def radial_target(dim: int, a: float, b: float, gradient_noise: float = 0.0, batch_size: int = 1) -> Target:
    return Target(
        dim=dim,
        gradient=gradient,
        objective=objective,
        inputs=Inputs(constants=np.array([a, b, gradient_noise], float)),
        batch=Batch(batch_size, normals=dim if gradient_noise else 0),
        work=Work.usual(dim),
    )


@dataclass(frozen=True)
class RadialSettings:
    dim: Count
    gradient_noise: NonNegative
    batch_size: BatchSize


class Radial(Problem):
    """A subclass sets `a` and `b`."""

    Settings = RadialSettings
    a: float
    b: float

    def __init__(self, settings: RadialSettings) -> None:
        super().__init__(settings)
        refuse_size("problem.dim", settings.dim)
        self.target = radial_target(settings.dim, self.a, self.b, settings.gradient_noise, settings.batch_size)

    def at_radius(self, radius: np.ndarray) -> np.ndarray:
        """u where |θ| is `radius`."""
        return radius**2 * (self.a / 2 + self.b / 4 * radius**2)

    def minimum(self) -> Optimum:
        theta = np.zeros(self.target.dim)
        if self.a < 0:
            theta[0] = math.sqrt(-self.a / self.b)
        return Optimum(float(self.at_radius(theta[0])), theta, exact=True, method="closed form")

    def distribution(self, beta: float) -> Distribution:
        return radial_distribution(lambda radius: beta * self.at_radius(radius), self.target.dim)
