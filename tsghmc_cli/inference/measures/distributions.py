"""What draws are held against: trusted moments, and target distributions by quadrature."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Energy = Callable[[np.ndarray], np.ndarray]  # βu
_NEGLIGIBLE = 40.0  # how far the log density falls before the rest is left out
_NODES_A_SIDE = {1: 2001, 2: 301, 3: 81}  # of a grid, by its dimension


@dataclass(frozen=True, eq=False)
class Moments:
    means: np.ndarray
    deviations: np.ndarray
    source: str = "the known distribution"
    ess: float = math.inf  # of the draws that they come from
    indices: np.ndarray | None = None  # among the reported quantities, for a reference. None stands for a distribution
    is_in_users_units: bool = False  # or else as a run reports them


class Density:
    """A distribution on the line, from its log density at rising points."""

    def __init__(self, x: np.ndarray, log_density: np.ndarray) -> None:
        density = np.exp(log_density - log_density.max())
        mass = np.append(0.0, np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(x)))
        self.x = x
        self.density = density / mass[-1]
        self.cumulative = mass / mass[-1]

    def quantile(self, shares: np.ndarray) -> np.ndarray:
        return np.interp(shares, self.cumulative, self.x)

    def moment(self, order: int) -> float:
        return float(np.trapezoid(self.x**order * self.density, self.x))

    @property
    def deviation(self) -> float:
        return float(np.sqrt(np.trapezoid((self.x - self.moment(1)) ** 2 * self.density, self.x)))


@dataclass(frozen=True)
class Distribution:
    marginal: Callable[[int], Density]  # of a coordinate
    draw: Callable[[np.random.Generator, int], np.ndarray]  # a number of independent draws
    mean_square: float  # E|θ|²
    radius: Density | None = None  # of |θ|, for a radial distribution

    def moments(self, dim: int) -> Moments:
        if self.radius:
            return Moments(np.zeros(dim), np.full(dim, np.sqrt(self.mean_square / dim)))
        marginals = [self.marginal(i) for i in range(dim)]
        return Moments(
            np.array([each.moment(1) for each in marginals]), np.array([each.deviation for each in marginals])
        )


def radial_distribution(energy: Energy, dim: int) -> Distribution:
    """A distribution whose energy is a function of |θ|."""

    def log_radial(radii: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return _log_power(radii, dim - 1) - energy(radii)

    radii = _grid_over_the_mass(log_radial, 40_001)
    radius = Density(radii, log_radial(radii))
    any_marginal = functools.cache(lambda: _radial_marginal(energy, dim, radii))

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        directions = rng.standard_normal((count, dim))
        lengths = radius.quantile(rng.random(count))
        return directions * (lengths / np.linalg.norm(directions, axis=1))[:, None]

    return Distribution(lambda coordinate: any_marginal(), draw, radius.moment(2), radius)


def _grid_over_the_mass(log_density: Callable[[np.ndarray], np.ndarray], points: int) -> np.ndarray:
    """An even grid over the part of the half line that holds the mass, found by zooming in."""
    x = np.append(0.0, np.geomspace(1e-150, 1e70, 4000))
    for _ in range(4):
        log_densities = log_density(x)
        inside = np.flatnonzero(log_densities >= log_densities.max() - _NEGLIGIBLE)
        low = x[max(inside[0] - 1, 0)]
        high = x[min(inside[-1] + 1, len(x) - 1)]
        x = np.linspace(low, high, points)
    return x


def _log_power(x: np.ndarray, exponent: int) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return exponent * np.log(x) if exponent else np.zeros_like(x)


def _radial_marginal(energy: Energy, dim: int, radii: np.ndarray) -> Density:
    """The distribution of one coordinate. `radii` spans the shell that holds the mass."""
    if dim == 1:
        line = np.concatenate([-radii[::-1], radii])
        return Density(line, -energy(line))
    x = np.linspace(-1, 1, 2001) * min(1.0, 9 / np.sqrt(dim)) * radii[-1]
    # At each x, integrate over the distance from the axis, across the shell.
    inner = np.sqrt(np.maximum(radii[0] ** 2 - x**2, 1e-300))[:, None]
    outer = np.sqrt(np.maximum(radii[-1] ** 2 - x**2, 1e-300))[:, None]
    across = inner + (outer - inner) * (np.arange(400) + 0.5) / 400
    log_densities = _log_power(across, dim - 2) - energy(np.hypot(x[:, None], across))
    mass = np.exp(log_densities - log_densities.max()).sum(axis=1) * (outer - inner)[:, 0]
    return Density(x, np.log(np.maximum(mass, 1e-300)))


class _QuadratureGrid:
    """Even nodes t, placed at θ = mode + root·sinh(t), where root is a square root of the covariance.

    θ[leading] depends on t[0] alone.
    """

    def __init__(
        self, energy: Energy, mode: np.ndarray, covariance: np.ndarray, leading: int, axis: np.ndarray
    ) -> None:
        dim = len(mode)
        order = np.roll(np.arange(dim), -leading)
        self.mode = mode
        self.axis = axis
        self.leading = leading
        self.root = np.linalg.cholesky(covariance[np.ix_(order, order)])[np.argsort(order)]
        self.nodes = np.stack(np.meshgrid(*[axis] * dim, indexing="ij"), -1).reshape(-1, dim)
        log_densities = energy(mode[None])[0] - energy(self.place(self.nodes)) + np.log(np.cosh(self.nodes)).sum(axis=1)
        self.log_masses = log_densities - log_densities.max()

    def place(self, t: np.ndarray) -> np.ndarray:
        return self.mode + np.sinh(t) @ self.root.T

    def leading_marginal(self) -> Density:
        from scipy.interpolate import CubicSpline

        masses = np.exp(self.log_masses).reshape(len(self.axis), -1).sum(axis=1)
        t = np.linspace(self.axis[0], self.axis[-1], 8001)
        # The cube root keeps a spline positive without the steepness of a logarithm's tails.
        along = np.maximum(CubicSpline(self.axis, np.cbrt(masses))(t), 1e-100) ** 3
        x = self.mode[self.leading] + self.root[self.leading, 0] * np.sinh(t)
        return Density(x, np.log(along / np.cosh(t)))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        masses = np.exp(self.log_masses)
        cells = rng.choice(len(self.nodes), count, p=masses / masses.sum())
        within = rng.uniform(-0.5, 0.5, (count, len(self.mode))) * (self.axis[1] - self.axis[0])
        return self.place(self.nodes[cells] + within)


def grid_distribution(energy: Energy, mode: np.ndarray, covariance: np.ndarray) -> Distribution:
    """A log-concave distribution in up to three dimensions. `covariance` need only be roughly right."""
    dim = len(mode)
    survey = _QuadratureGrid(energy, mode, covariance, 0, np.linspace(-9, 9, 37))
    reach = float(abs(survey.nodes[survey.log_masses > -20]).max()) + 0.5
    axis = np.linspace(-reach, reach, _NODES_A_SIDE[dim])
    marginals = []
    for leading in range(dim):
        grid = _QuadratureGrid(energy, mode, covariance, leading, axis)
        marginals.append(grid.leading_marginal())
    mean_square = sum(marginal.moment(2) for marginal in marginals)
    return Distribution(marginals.__getitem__, grid.draw, mean_square)
