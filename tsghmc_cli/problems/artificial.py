"""u = ½⟨θ, Aθ⟩ + (η/4)⟨v, θ⟩⁴ with A = diag(1, ε, …, ε). The stochastic gradient adds a standard normal vector."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.packs import Pack, Span, fma, packs, spread
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.engine.target import Batch, Inputs, Target, Work
from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.model import refuse_size
from tsghmc_cli.problems.base import BatchSize, Optimum, Problem
from tsghmc_cli.problems.kernels import mean_normal
from tsghmc_cli.validation import Count, NonNegative, OneOrMore, Positive, Seed

ETA = 0  # its index in s.constants
DIAGONAL, DIRECTION = range(2)  # the rows of s.coefficients


@inline
def _projection(s: Points, c: Span) -> Pack:
    """⟨v, θ⟩."""
    total = spread(0.0)
    for i in range(s.dim):
        total = fma(s.coefficients[DIRECTION, i], s.theta[i, c], total)
    return total


def gradient(s: Points) -> None:
    for c in packs(s.lanes):
        along = _projection(s, c)
        pull = s.constants[ETA] * along * along * along
        for i in range(s.dim):
            linear = fma(s.coefficients[DIAGONAL, i], s.theta[i, c], mean_normal(s, i, c))
            s.gradient[i, c] = fma(pull, s.coefficients[DIRECTION, i], linear)


def objective(s: Points) -> None:
    for c in packs(s.lanes):
        along = _projection(s, c)
        total = s.constants[ETA] / 4 * (along * along) * (along * along)
        for i in range(s.dim):
            total += s.coefficients[DIAGONAL, i] / 2 * s.theta[i, c] * s.theta[i, c]
        s.value[c] = total


@dataclass(frozen=True)
class ArtificialSettings:
    dim: Count
    epsilon: Positive
    eta: NonNegative
    direction: OneOrMore[float] | None
    seed: Seed
    batch_size: BatchSize


class Artificial(Problem):
    Settings = ArtificialSettings

    def __init__(self, settings: ArtificialSettings) -> None:
        super().__init__(settings)
        dim = settings.dim
        refuse_size("problem.dim", dim)
        direction = np.array(settings.direction or np.random.default_rng(settings.seed).standard_normal(dim))
        if len(direction) != dim or not direction.any():
            raise BadInput(f"problem.direction needs {dim} numbers (problem.dim), and not all of them 0.")
        diagonal = np.append(1.0, np.full(dim - 1, settings.epsilon))
        coefficients = np.array([diagonal, direction / np.linalg.norm(direction)])
        self.target = Target(
            dim=dim,
            gradient=gradient,
            objective=objective,
            inputs=Inputs(constants=np.array([settings.eta]), coefficients=coefficients),
            batch=Batch(settings.batch_size, normals=dim),
            work=Work.usual(dim),
        )

    def minimum(self) -> Optimum:
        return Optimum(0.0, np.zeros(self.target.dim), exact=True, method="closed form")


PROBLEM = Artificial
