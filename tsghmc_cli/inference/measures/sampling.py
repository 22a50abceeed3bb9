"""The rows of sampling.csv: how far draws are from their target, and what they cost."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.sampler import Sampler
from tsghmc_cli.engine.target import Target
from tsghmc_cli.inference.measures.distributions import Density, Distribution
from tsghmc_cli.inference.measures.intervals import mean_and_se
from tsghmc_cli.inference.measures.taming import tamed_radial_distribution, taming_strength

_LEAST_QUANTILES = 200_000

_PLOTTED = 4  # parameters whose true marginal is stored for the figures
_STEIN_POINTS = 600
_LEAST_STEIN_POINTS = 100
_STEIN_SECONDS = 0.5
_RESAMPLES = 40


@functools.lru_cache(maxsize=16)
def _slices(density: Density, count: int) -> tuple[np.ndarray, float]:
    """The means of `count` equally likely slices of a distribution, and the variance within them."""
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
    """W₂ to a known distribution, through columns that can each be sorted: |θ| if it is radial, else each θᵢ."""

    distribution: Distribution
    dim: int

    @property
    def by_radius(self) -> bool:
        return self.distribution.radius is not None and self.dim > 1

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
        if self.by_radius and self.distribution.radius:
            return [self.distribution.radius]
        return [self.distribution.marginal(i) for i in range(self.dim)]

    def _exact_columns(self, size: int, rng: np.random.Generator) -> np.ndarray:
        if self.by_radius and self.distribution.radius:
            return self.distribution.radius.quantile(rng.random((size, 1)))
        return self.distribution.draw(rng, size)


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


@dataclass(frozen=True)
class MeasureRow:
    measure: str
    value: float
    se: float = math.nan
    floor: float = math.nan  # what exact draws would give
    exact: bool = False
    target: float = math.nan
    method: str = ""


def wasserstein_rows(
    draws: np.ndarray, distribution: Distribution, ess: float, rng: np.random.Generator
) -> list[MeasureRow]:
    chains, count, dim = draws.shape
    w2 = Wasserstein(distribution, dim)
    columns = w2.columns(draws)
    resamples = np.array([w2.distance(columns[rng.integers(chains, size=chains)]) for _ in range(_RESAMPLES)])
    se = float(resamples.std(ddof=1)) if chains > 1 else math.nan
    floor = w2.floor(chains * count, rng)
    rows = [MeasureRow("w2", w2.distance(columns), se, floor, exact=dim == 1, target=0.0, method=w2.method)]
    if math.isfinite(ess):
        floor_at_ess = w2.floor(max(1, min(chains * count, int(ess))), rng)
        rows.append(MeasureRow("w2_floor_at_ess", floor_at_ess, method="W₂ of as many exact draws as these are worth"))
    return rows


def taming_alone_rows(target: Target, sampler: Sampler, distribution: Distribution) -> list[MeasureRow]:
    if distribution.radius is None:
        return []
    tamed = tamed_radial_distribution(target, sampler, distribution.radius)
    if tamed is None:
        return []
    method = "of the tamed drift's own distribution, by quadrature"
    return [MeasureRow("w2_taming_alone", w2_between(tamed, distribution.radius), exact=True, method=method)]


def moment_rows(draws: np.ndarray, distribution: Distribution | None) -> list[MeasureRow]:
    squares = np.einsum("cnd,cnd->cn", draws, draws)
    true_square = distribution.mean_square if distribution else math.nan
    true_fourth = distribution.radius.moment(4) if distribution and distribution.radius else math.nan
    return [
        MeasureRow("mean_square", *mean_and_se(squares.mean(axis=1)), target=true_square, method="E|θ|²"),
        MeasureRow("mean_fourth", *mean_and_se(np.mean(squares**2, axis=1)), target=true_fourth, method="E|θ|⁴"),
    ]


def affordable_points(draws: np.ndarray, target: Target) -> np.ndarray:
    """For the measures that need exact gradients: as many evenly spaced draws as are cheap."""
    chains, count, _ = draws.shape
    affordable = int(_STEIN_SECONDS / target.work.exact_seconds)
    size = min(chains * count, max(_LEAST_STEIN_POINTS, min(_STEIN_POINTS, affordable)))
    return draws[np.unravel_index(np.arange(size) * (chains * count) // size, (chains, count))]


def stein_row(
    points: np.ndarray, target: Target, beta: float, distribution: Distribution | None, rng: np.random.Generator
) -> MeasureRow:
    width = float(np.linalg.norm(points.std(axis=0))) or 1.0

    def stein(sample: np.ndarray) -> float:
        return stein_discrepancy(sample, -beta * target.gradients(sample), width)

    floor = float(np.mean([stein(distribution.draw(rng, len(points))) for _ in range(4)])) if distribution else math.nan
    return MeasureRow(
        "ksd", stein(points), floor=floor, target=0.0, method=f"kernel Stein discrepancy of {len(points)} draws"
    )


def taming_row(points: np.ndarray, target: Target, sampler: Sampler) -> MeasureRow:
    strength = taming_strength(target, sampler, points)
    return MeasureRow(
        "taming_strength", strength, target=0.0, method="|G − h| / |h|, as root mean squares over the draws"
    )


def efficiency_rows(ess: float, gradients: int, seconds: float) -> list[MeasureRow]:
    return [
        MeasureRow(
            "ess_per_gradient", ess / gradients, method="least bulk ESS over all gradient calls, burn-in included"
        ),
        MeasureRow("ess_per_second", ess / seconds, method="least bulk ESS over the time of the simulation"),
    ]


def stopping_points(records: int, first: int) -> list[tuple[int, int]]:
    """The first and the last draw, if the run had stopped at each of a few records with the same share of burn-in."""
    ends = np.unique(np.geomspace(1, records, 12).round().astype(int)).tolist()
    return [(min(end, 1 + (first - 1) * end // records), end) for end in ends]


def w2_against_work(theta: np.ndarray, first: int, distribution: Distribution) -> dict[str, np.ndarray]:
    w2 = Wasserstein(distribution, theta.shape[2])
    spans = stopping_points(theta.shape[1] - 1, first)
    distances = [w2.distance(w2.columns(theta[:, begin : end + 1])) for begin, end in spans]
    return {"w2_records": np.array([end for _, end in spans]), "w2_path": np.array(distances)}


def true_densities(distribution: Distribution, dim: int) -> dict[str, np.ndarray]:
    """For the first few parameters: points, and the marginal density at each."""
    densities = {}
    for i in range(min(dim, _PLOTTED)):
        marginal = distribution.marginal(i)
        low, high = marginal.quantile(np.array([1e-4, 1 - 1e-4]))
        x = np.linspace(low, high, 400)
        densities[f"density_{i}"] = np.array([x, np.interp(x, marginal.x, marginal.density)])
    return densities
