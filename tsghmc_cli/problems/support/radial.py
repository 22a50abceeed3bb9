"""Targets u = a|θ|²/2 + b|θ|⁴/4, whose stochastic gradient is the exact one plus Gaussian noise."""

import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.chains import Chains
from tsghmc_cli.compiled.functions import squared_norm
from tsghmc_cli.compiled.packs import packs, spread
from tsghmc_cli.problems.support.base import Optimum, Problem, refuse_size
from tsghmc_cli.problems.support.data import BatchSize
from tsghmc_cli.problems.support.kernels import mean_normal
from tsghmc_cli.problems.support.laws import Law, radial_law
from tsghmc_cli.settings.validation import Count, NonNegative


def gradient(s: Chains) -> None:
    a, b, deviation = s.constants[0], s.constants[1], s.constants[2]
    for c in packs(s.lanes):
        slope = a + b * squared_norm(s.theta, c) if b else spread(a)
        for i in range(s.dim):
            exact = slope * s.theta[i, c]
            s.gradient[i, c] = exact + deviation * mean_normal(s, i, c) if deviation else exact


def objective(s: Chains) -> None:
    for c in packs(s.lanes):
        square = squared_norm(s.theta, c)
        s.value[c] = square * (s.constants[0] / 2 + s.constants[1] / 4 * square)


@dataclass(frozen=True)
class RadialSettings:
    dim: Count
    gradient_noise: NonNegative
    batch_size: BatchSize


class Radial(Problem):
    Settings = RadialSettings
    a: float
    b: float

    def __init__(self, settings: RadialSettings) -> None:
        super().__init__(settings)
        self.dim, self.batch = settings.dim, settings.batch_size
        refuse_size("problem.dim", self.dim)
        self.gradient, self.objective = gradient, objective
        self.constants = np.array([self.a, self.b, settings.gradient_noise])

    def draws_a_step(self, exact: bool) -> tuple[int, int]:
        return self.dim if self.settings.gradient_noise and not exact else 0, 0

    def energy(self, radius: np.ndarray) -> np.ndarray:
        return radius**2 * (self.a / 2 + self.b / 4 * radius**2)

    def minimum(self) -> Optimum:
        theta = np.zeros(self.dim)
        theta[0] = math.sqrt(-self.a / self.b) if self.a < 0 else 0.0
        return Optimum(float(self.energy(theta[0])), theta, True, "closed form")

    def law(self, beta: float) -> Law:
        return radial_law(lambda radius: beta * self.energy(radius), self.dim)
