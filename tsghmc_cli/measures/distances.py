"""How far draws are from their target: Wasserstein-2, and the kernel Stein discrepancy."""

import functools
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.targets.laws import Density, Law

_LEAST_QUANTILES = 200_000


@functools.lru_cache(maxsize=16)
def _slices(density: Density, count: int) -> tuple[np.ndarray, float]:
    """The means of `count` equally likely slices of a law, and the variance within them."""
    within = -(-_LEAST_QUANTILES // count) + 1
    shares = (np.arange(count * within) + 0.5) / (count * within)
    quantiles = density.quantile(shares).reshape(count, within)
    return quantiles.mean(axis=1), float(quantiles.var(axis=1).mean())


def w2_on_line(values: np.ndarray, density: Density) -> float:
    means, variance = _slices(density, len(values))
    return float(np.sqrt(np.mean((np.sort(values) - means) ** 2) + variance))


def w2_between(first: Density, second: Density) -> float:
    differences = _slices(first, _LEAST_QUANTILES)[0] - _slices(second, _LEAST_QUANTILES)[0]
    return float(np.sqrt(np.mean(differences**2)))


@dataclass(frozen=True)
class Wasserstein:
    """W₂ to a known law, through columns that can each be sorted: |θ| for a radial law, and else the coordinates."""

    law: Law
    dim: int

    @property
    def by_radius(self) -> bool:
        return self.law.radius is not None and self.dim > 1

    @property
    def method(self) -> str:
        if self.dim == 1:
            return "exact, by sorting"
        if self.by_radius:
            return "an estimate from |θ|: a lower bound, reached if the draws favour no direction"
        return "an estimate from the marginals: a lower bound"

    def columns(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points, axis=-1, keepdims=True) if self.by_radius else points

    def distance(self, columns: np.ndarray) -> float:
        squares = [w2_on_line(columns[..., i].ravel(), density) ** 2 for i, density in enumerate(self._densities())]
        return float(np.sqrt(sum(squares)))

    def floor(self, size: int, rng: np.random.Generator) -> float:
        """The mean distance of this many exact draws."""
        return float(np.mean([self.distance(self._exact_columns(size, rng)) for _ in range(8)]))

    def _densities(self) -> list[Density]:
        if self.by_radius and self.law.radius:
            return [self.law.radius]
        return [self.law.marginal(i) for i in range(self.dim)]

    def _exact_columns(self, size: int, rng: np.random.Generator) -> np.ndarray:
        if self.by_radius and self.law.radius:
            return self.law.radius.quantile(rng.random((size, 1)))
        return self.law.draw(rng, size)


def stein_discrepancy(points: np.ndarray, scores: np.ndarray, width: float) -> float:
    """With the inverse multiquadric kernel (1 + |x − y|²/width²)^(−½) of Gorham and Mackey (2017), free of units."""
    x = (points - points.mean(axis=0)) / width
    s = scores * width
    squares = np.sum(x * x, axis=1)
    distance = np.maximum(squares[:, None] + squares - 2 * x @ x.T, 0)  # |x − y|² for each pair
    inverse = 1 / (1 + distance)
    own = np.sum(x * s, axis=1)
    crossed = x @ s.T
    along = own[:, None] + own - crossed - crossed.T  # ⟨x − y, s(x) − s(y)⟩
    kernel = np.sqrt(inverse) * (s @ s.T + inverse * (x.shape[1] + along - 3 * distance * inverse))
    return float(np.sqrt(max(kernel.mean(), 0.0)))
