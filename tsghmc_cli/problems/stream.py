"""Regression on a stream of fresh rows, under the loss (y − ⟨x, θ⟩)⁴/4.

x is standard normal and y = Σx + σε, so u = ¾(|θ − 1|² + σ²)². Both the gradient and its noise grow as a cube.
"""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.packs import fma, packs, spread
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.engine.target import Batch, Inputs, Target, Work
from tsghmc_cli.models.model import refuse_size
from tsghmc_cli.problems.base import BatchSize, Optimum, Problem
from tsghmc_cli.validation import Count, NonNegative, Positive

_DISTANCES = 8  # of the starts, which the chains take in turn


def gradient(s: Points) -> None:
    """The exact one serves only to measure a run."""
    noise = s.constants[0]
    for c in packs(s.lanes):
        factor = spread(0.0)
        if s.exact:
            factor += 3 * noise * noise
            for i in range(s.dim):
                factor += 3.0 * (s.theta[i, c] - 1.0) * (s.theta[i, c] - 1.0)
        for i in range(s.dim):
            s.gradient[i, c] = factor * (s.theta[i, c] - 1.0)
        for b in range(0 if s.exact else s.batch):
            first = b * (s.dim + 1)
            error = noise * s.normals[first + s.dim, c]
            for i in range(s.dim):
                error = fma(s.normals[first + i, c], s.theta[i, c] - 1.0, error)
            weight = error * error * error / s.batch
            for i in range(s.dim):
                s.gradient[i, c] = fma(weight, s.normals[first + i, c], s.gradient[i, c])


def objective(s: Points) -> None:
    for c in packs(s.lanes):
        variance = spread(s.constants[0] * s.constants[0])
        for i in range(s.dim):
            variance += (s.theta[i, c] - 1.0) * (s.theta[i, c] - 1.0)
        s.value[c] = 0.75 * variance * variance


@dataclass(frozen=True)
class StreamSettings:
    dim: Count
    noise: NonNegative
    farthest: Positive
    batch_size: BatchSize


class Stream(Problem):
    Settings = StreamSettings
    is_a_stream = True

    def __init__(self, settings: StreamSettings) -> None:
        super().__init__(settings)
        refuse_size("problem.dim", settings.dim)
        self.target = Target(
            dim=settings.dim,
            gradient=gradient,
            objective=objective,
            inputs=Inputs(constants=np.array([settings.noise], float)),
            batch=Batch(settings.batch_size, normals=settings.batch_size * (settings.dim + 1)),
            work=Work.usual(settings.dim),
            draw_starts=self._starts,
        )

    def _starts(self, rng: np.random.Generator, chains: int) -> np.ndarray:
        directions = rng.standard_normal((chains, self.settings.dim))
        distances = np.resize(np.geomspace(1, self.settings.farthest, _DISTANCES), (chains, 1))
        return 1 + distances * directions / np.linalg.norm(directions, axis=1, keepdims=True)

    def minimum(self) -> Optimum:
        return Optimum(0.75 * self.settings.noise**4, np.ones(self.target.dim), exact=True, method="closed form")


PROBLEM = Stream
