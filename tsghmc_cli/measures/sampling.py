"""The rows of sampling.csv."""

import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.measures.distances import Wasserstein, stein_discrepancy, w2_between
from tsghmc_cli.measures.intervals import mean_and_se
from tsghmc_cli.measures.taming import tamed_radial_law, taming_strength
from tsghmc_cli.samplers.sampler import Sampler
from tsghmc_cli.targets.laws import Law
from tsghmc_cli.targets.target import Target

_PLOTTED = 4  # parameters whose true marginal is stored for the figures
_STEIN_POINTS = 600
_LEAST_STEIN_POINTS = 100
_STEIN_SECONDS = 0.5
_RESAMPLES = 40


@dataclass(frozen=True)
class Row:
    measure: str
    value: float
    se: float = math.nan
    floor: float = math.nan  # what exact draws would give
    exact: bool = False
    target: float = math.nan
    method: str = ""


def first_draw(records: int, burn_in: float) -> int:
    """Its place among the stored states, of which the start is number 0."""
    return 1 + math.ceil(burn_in * records * (1 - 1e-12))


def wasserstein_rows(draws: np.ndarray, law: Law, ess: float, rng: np.random.Generator) -> list[Row]:
    chains, count, dim = draws.shape
    w2 = Wasserstein(law, dim)
    columns = w2.columns(draws)
    resamples = np.array([w2.distance(columns[rng.integers(chains, size=chains)]) for _ in range(_RESAMPLES)])
    se = float(resamples.std(ddof=1)) if chains > 1 else math.nan
    floor = w2.floor(chains * count, rng)
    rows = [Row("w2", w2.distance(columns), se, floor, exact=dim == 1, target=0.0, method=w2.method)]
    if math.isfinite(ess):
        floor_at_ess = w2.floor(max(1, min(chains * count, int(ess))), rng)
        rows.append(Row("w2_floor_at_ess", floor_at_ess, method="W₂ of as many exact draws as these are worth"))
    return rows


def taming_alone_rows(target: Target, sampler: Sampler, law: Law) -> list[Row]:
    if law.radius is None:
        return []
    tamed = tamed_radial_law(target, sampler, law.radius)
    if tamed is None:
        return []
    method = "of the tamed drift's own law, by quadrature"
    return [Row("w2_taming_alone", w2_between(tamed, law.radius), exact=True, method=method)]


def moment_rows(draws: np.ndarray, law: Law | None) -> list[Row]:
    squares = np.einsum("cnd,cnd->cn", draws, draws)
    true_square = law.mean_square if law else math.nan
    true_fourth = law.radius.moment(4) if law and law.radius else math.nan
    return [
        Row("mean_square", *mean_and_se(squares.mean(axis=1)), target=true_square, method="E|θ|²"),
        Row("mean_fourth", *mean_and_se(np.mean(squares**2, axis=1)), target=true_fourth, method="E|θ|⁴"),
    ]


def affordable_points(draws: np.ndarray, target: Target) -> np.ndarray:
    """For the measures that need exact gradients: as many evenly spaced draws as are cheap."""
    chains, count, _ = draws.shape
    affordable = int(_STEIN_SECONDS / target.work.exact_seconds)
    size = min(chains * count, max(_LEAST_STEIN_POINTS, min(_STEIN_POINTS, affordable)))
    return draws[np.unravel_index(np.arange(size) * (chains * count) // size, (chains, count))]


def stein_row(points: np.ndarray, target: Target, beta: float, law: Law | None, rng: np.random.Generator) -> Row:
    width = float(np.linalg.norm(points.std(axis=0))) or 1.0

    def stein(sample: np.ndarray) -> float:
        return stein_discrepancy(sample, -beta * target.gradients(sample), width)

    floor = float(np.mean([stein(law.draw(rng, len(points))) for _ in range(4)])) if law else math.nan
    return Row("ksd", stein(points), floor=floor, target=0.0, method=f"kernel Stein discrepancy of {len(points)} draws")


def taming_row(points: np.ndarray, target: Target, sampler: Sampler) -> Row:
    strength = taming_strength(target, sampler, points)
    return Row("taming_strength", strength, target=0.0, method="|G − h| / |h|, as root mean squares over the draws")


def efficiency_rows(ess: float, gradients: int, seconds: float) -> list[Row]:
    return [
        Row("ess_per_gradient", ess / gradients, method="least bulk ESS over all gradient calls, burn-in included"),
        Row("ess_per_second", ess / seconds, method="least bulk ESS over the time of the simulation"),
    ]


def stopping_points(records: int, first: int) -> list[tuple[int, int]]:
    """The first and the last draw, if the run had stopped at each of a few records with the same share of burn-in."""
    ends = np.unique(np.geomspace(1, records, 12).round().astype(int)).tolist()
    return [(min(end, 1 + (first - 1) * end // records), end) for end in ends]


def w2_against_work(theta: np.ndarray, first: int, law: Law) -> dict[str, np.ndarray]:
    w2 = Wasserstein(law, theta.shape[2])
    spans = stopping_points(theta.shape[1] - 1, first)
    distances = [w2.distance(w2.columns(theta[:, begin : end + 1])) for begin, end in spans]
    return {"w2_records": np.array([end for _, end in spans]), "w2_path": np.array(distances)}


def true_densities(law: Law, dim: int) -> dict[str, np.ndarray]:
    """For the first few parameters: points, and the marginal density at each."""
    densities = {}
    for i in range(min(dim, _PLOTTED)):
        marginal = law.marginal(i)
        low, high = marginal.quantile(np.array([1e-4, 1 - 1e-4]))
        x = np.linspace(low, high, 400)
        densities[f"density_{i}"] = np.array([x, np.interp(x, marginal.x, marginal.density)])
    return densities
