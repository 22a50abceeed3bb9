"""How far draws are from their target: Wasserstein-2, and the kernel Stein discrepancy."""

import functools
from collections.abc import Callable

import numpy as np

from tsghmc_cli.algorithms import Algorithm
from tsghmc_cli.problems import Problem
from tsghmc_cli.problems.support.laws import Density, Law

_LEAST_QUANTILES = 200_000


@functools.lru_cache(maxsize=16)
def _slices(density: Density, count: int) -> tuple[np.ndarray, float]:
    """The means of `count` equally likely slices of a law, and the variance within them."""
    within = -(-_LEAST_QUANTILES // count) + 1
    quantiles = density.quantile((np.arange(count * within) + 0.5) / (count * within)).reshape(count, within)
    return quantiles.mean(axis=1), float(quantiles.var(axis=1).mean())


def w2_on_line(values: np.ndarray, density: Density) -> float:
    means, variance = _slices(density, len(values))
    return float(np.sqrt(np.mean((np.sort(values) - means) ** 2) + variance))


def w2_method(law: Law, dim: int) -> tuple[Callable[[np.ndarray], np.ndarray], list[Density], str]:
    """A map from points to columns, the target's law of each column, and what their joint distance amounts to."""
    if dim == 1:
        return lambda points: points, [law.marginal(0)], "exact, by sorting"
    if law.radius:
        method = "an estimate from |θ|: a lower bound, reached if the draws favour no direction"
        return lambda points: np.linalg.norm(points, axis=-1, keepdims=True), [law.radius], method
    return lambda points: points, [law.marginal(i) for i in range(dim)], "an estimate from the marginals: a lower bound"


def w2(columns: np.ndarray, densities: list[Density]) -> float:
    return float(np.sqrt(sum(w2_on_line(columns[..., i].ravel(), each) ** 2 for i, each in enumerate(densities))))


def tamed_radial_law(problem: Problem, algorithm: Algorithm, target: Density) -> Density | None:
    """The law of |θ| that the tamed drift would have without any error of the steps, for a radial target."""
    reach = target.x[-1]
    radii = np.append(np.linspace(0, 2 * reach, 8001)[:-1], np.geomspace(2 * reach, 100 * reach, 2000))
    radii = radii[:: 1 + problem.dim // 200]
    direction = np.arange(1.0, problem.dim + 1) / np.linalg.norm(np.arange(1.0, problem.dim + 1))
    points = radii[:, None] * direction
    drifts = algorithm.tamed(points, problem.gradients(points))
    outward = drifts @ direction
    if not np.allclose(drifts, outward[:, None] * direction):  # a taming by coordinate has no radial law
        return None
    energy = algorithm.hparams.beta * np.append(0.0, np.cumsum((outward[1:] + outward[:-1]) / 2 * np.diff(radii)))
    heights = (problem.dim - 1) * np.log(np.maximum(radii, 1e-300)) - energy
    return Density(radii, heights) if heights[-1] < heights.max() - 20 else None


def w2_between(first: Density, second: Density) -> float:
    return float(np.sqrt(np.mean((_slices(first, _LEAST_QUANTILES)[0] - _slices(second, _LEAST_QUANTILES)[0]) ** 2)))


def stein_discrepancy(points: np.ndarray, scores: np.ndarray, width: float) -> float:
    """With the inverse multiquadric kernel (1 + |x − y|²/width²)^(−½) of Gorham and Mackey (2017), free of units."""
    x, s = (points - points.mean(axis=0)) / width, scores * width
    squares, own, crossed = np.sum(x * x, axis=1), np.sum(x * s, axis=1), x @ s.T
    distance = np.maximum(squares[:, None] + squares - 2 * x @ x.T, 0)
    inverse = 1 / (1 + distance)
    along = own[:, None] + own - crossed - crossed.T  # ⟨x − y, s(x) − s(y)⟩
    kernel = np.sqrt(inverse) * (s @ s.T + inverse * (x.shape[1] + along - 3 * distance * inverse))
    return float(np.sqrt(max(kernel.mean(), 0.0)))
