"""u = ½⟨θ, Aθ⟩ + (η/4)⟨v, θ⟩⁴ with A = diag(1, ε, …, ε). The stochastic gradient adds a standard normal vector."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.chains import Chains
from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.packs import Pack, Span, fma, packs, spread
from tsghmc_cli.messages import BadInput
from tsghmc_cli.problems.support.base import Optimum, Problem, refuse_size
from tsghmc_cli.problems.support.data import BatchSize
from tsghmc_cli.problems.support.kernels import mean_normal
from tsghmc_cli.settings.validation import Count, NonNegative, Positive, Seed

DIAGONAL, DIRECTION = range(2)


@inline
def _projection(s: Chains, c: Span) -> Pack:
    total = spread(0.0)
    for i in range(s.dim):
        total = fma(s.coefficients[DIRECTION, i], s.theta[i, c], total)
    return total


def gradient(s: Chains) -> None:
    for c in packs(s.lanes):
        along = _projection(s, c)
        pull = s.constants[0] * along * along * along
        for i in range(s.dim):
            linear = fma(s.coefficients[DIAGONAL, i], s.theta[i, c], mean_normal(s, i, c))
            s.gradient[i, c] = fma(pull, s.coefficients[DIRECTION, i], linear)


def objective(s: Chains) -> None:
    for c in packs(s.lanes):
        along = _projection(s, c)
        total = s.constants[0] / 4 * (along * along) * (along * along)
        for i in range(s.dim):
            total += s.coefficients[DIAGONAL, i] / 2 * s.theta[i, c] * s.theta[i, c]
        s.value[c] = total


@dataclass(frozen=True)
class ArtificialSettings:
    dim: Count
    epsilon: Positive
    eta: NonNegative
    direction: list[float] | None
    seed: Seed
    batch_size: BatchSize


class Artificial(Problem):
    Settings = ArtificialSettings

    def __init__(self, settings: ArtificialSettings) -> None:
        super().__init__(settings)
        self.dim, self.batch = settings.dim, settings.batch_size
        refuse_size("problem.dim", self.dim)
        direction = np.array(settings.direction or np.random.default_rng(settings.seed).standard_normal(self.dim))
        if len(direction) != self.dim or not direction.any():
            raise BadInput(f"problem.direction needs {self.dim} numbers (problem.dim), and not all of them 0.")
        diagonal = np.append(1.0, np.full(self.dim - 1, settings.epsilon))
        self.coefficients = np.array([diagonal, direction / np.linalg.norm(direction)])
        self.constants = np.array([settings.eta])
        self.gradient, self.objective = gradient, objective

    def draws_a_step(self, exact: bool) -> tuple[int, int]:
        return 0 if exact else self.dim, 0

    def minimum(self) -> Optimum:
        return Optimum(0.0, np.zeros(self.dim), True, "closed form")


PROBLEM = Artificial
