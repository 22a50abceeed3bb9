"""Target laws by quadrature: marginals, moments and exact draws."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Energy = Callable[[np.ndarray], np.ndarray]  # βu
_NEGLIGIBLE = 40.0  # how far the log density falls before the rest is left out


class Density:
    """A law on the line, from its log density at rising points."""

    def __init__(self, x: np.ndarray, log_density: np.ndarray) -> None:
        density = np.exp(log_density - log_density.max())
        mass = np.append(0.0, np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(x)))
        self.x, self.density, self.cumulative = x, density / mass[-1], mass / mass[-1]

    def quantile(self, shares: np.ndarray) -> np.ndarray:
        return np.interp(shares, self.cumulative, self.x)

    def moment(self, order: int) -> float:
        return float(np.trapezoid(self.x**order * self.density, self.x))


@dataclass(frozen=True)
class Law:
    marginal: Callable[[int], Density]
    draw: Callable[[np.random.Generator, int], np.ndarray]
    mean_square: float  # E|θ|²
    radius: Density | None = None  # of |θ|, for a radial law


def _support(log_density: Callable[[np.ndarray], np.ndarray], points: int) -> np.ndarray:
    """An even grid over the part of the half line that holds the mass, found by zooming in."""
    x = np.append(0.0, np.geomspace(1e-150, 1e70, 4000))
    for _ in range(4):
        heights = log_density(x)
        inside = np.flatnonzero(heights >= heights.max() - _NEGLIGIBLE)
        x = np.linspace(x[max(inside[0] - 1, 0)], x[min(inside[-1] + 1, len(x) - 1)], points)
    return x


def _log_power(x: np.ndarray, exponent: int) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return exponent * np.log(x) if exponent else np.zeros_like(x)


def radial_law(energy: Energy, dim: int) -> Law:
    def log_radial(radii: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return _log_power(radii, dim - 1) - energy(radii)

    radii = _support(log_radial, 40_001)
    radius = Density(radii, log_radial(radii))

    @functools.cache
    def any_marginal() -> Density:
        if dim == 1:
            line = np.concatenate([-radii[::-1], radii])
            return Density(line, -energy(line))
        x = np.linspace(-1, 1, 2001) * min(1.0, 9 / np.sqrt(dim)) * radii[-1]
        # At each x, integrate over the distance from the axis, across the shell that holds the mass.
        inner, outer = (np.sqrt(np.maximum(edge**2 - x**2, 1e-300))[:, None] for edge in (radii[0], radii[-1]))
        across = inner + (outer - inner) * (np.arange(400) + 0.5) / 400
        heights = _log_power(across, dim - 2) - energy(np.hypot(x[:, None], across))
        mass = np.exp(heights - heights.max()).sum(axis=1) * (outer - inner)[:, 0]
        return Density(x, np.log(np.maximum(mass, 1e-300)))

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        directions = rng.standard_normal((count, dim))
        return directions * (radius.quantile(rng.random(count)) / np.linalg.norm(directions, axis=1))[:, None]

    return Law(lambda coordinate: any_marginal(), draw, radius.moment(2), radius)


def grid_law(energy: Energy, mode: np.ndarray, covariance: np.ndarray) -> Law:
    """A log-concave law in up to three dimensions, on grids that are whitened by `covariance` and stretched by sinh."""
    from scipy.interpolate import CubicSpline

    dim, floor = len(mode), energy(mode[None])[0]

    def grid(leading: int, reach: float, points: int) -> tuple[np.ndarray, Callable[..., np.ndarray], np.ndarray]:
        """Nodes t, the map from t to θ, and the log mass at each node. θ[leading] depends on t[0] alone."""
        order = np.roll(np.arange(dim), -leading)
        root = np.linalg.cholesky(covariance[np.ix_(order, order)])[np.argsort(order)]
        nodes = np.stack(np.meshgrid(*[np.linspace(-reach, reach, points)] * dim, indexing="ij"), -1).reshape(-1, dim)

        def place(t: np.ndarray) -> np.ndarray:
            return mode + np.sinh(t) @ root.T

        return nodes, place, floor - energy(place(nodes)) + np.log(np.cosh(nodes)).sum(axis=1)

    nodes, _, heights = grid(0, 9.0, 37)
    reach, points = float(abs(nodes[heights > heights.max() - 20]).max()) + 0.5, {1: 2001, 2: 301, 3: 81}[dim]
    coarse, fine = np.linspace(-reach, reach, points), np.linspace(-reach, reach, 8001)
    marginals = []
    for i in range(dim):
        nodes, place, heights = grid(i, reach, points)
        masses = np.exp(heights - heights.max())
        # The cube root keeps a spline positive without the steepness of a logarithm's tails.
        along = np.maximum(CubicSpline(coarse, np.cbrt(masses.reshape(points, -1).sum(axis=1)))(fine), 1e-100) ** 3
        marginals.append(Density(mode[i] + np.sqrt(covariance[i, i]) * np.sinh(fine), np.log(along / np.cosh(fine))))

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        cells = rng.choice(len(nodes), count, p=masses / masses.sum())
        return place(nodes[cells] + rng.uniform(-0.5, 0.5, (count, dim)) * (coarse[1] - coarse[0]))

    return Law(marginals.__getitem__, draw, sum(marginal.moment(2) for marginal in marginals))
