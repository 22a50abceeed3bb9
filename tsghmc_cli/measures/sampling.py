"""The sampling measures of a run: rows of sampling.csv, the densities to draw, and warnings of bias."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tsghmc_cli.algorithms import Algorithm
from tsghmc_cli.measures import distances
from tsghmc_cli.measures.diagnosis import TAMING_LIMIT, taming_strength
from tsghmc_cli.measures.posterior import mixing_warnings, posterior_table
from tsghmc_cli.messages import number
from tsghmc_cli.problems import Problem
from tsghmc_cli.problems.support.laws import Law

PLOTTED = 4  # parameters whose true marginal is stored for the figures
_STEIN_POINTS = 600


def first_draw(records: int, burn_in: float) -> int:
    """Its place among the stored states, of which the start is number 0."""
    return 1 + math.ceil(burn_in * records * (1 - 1e-12))


def target_law(problem: Problem, beta: float) -> Law | None:
    if ("law", beta) not in problem.remembered:
        problem.remembered["law", beta] = problem.law(beta)
    return problem.remembered["law", beta]


def _mean_and_se(by_chain: np.ndarray) -> tuple[float, float]:
    se = by_chain.std(ddof=1) / math.sqrt(len(by_chain)) if len(by_chain) > 1 else math.nan
    return float(by_chain.mean()), float(se)


@dataclass
class Sampling:
    problem: Problem
    algorithm: Algorithm
    theta: np.ndarray
    first: int
    rng: np.random.Generator
    rows: list[dict[str, Any]] = field(default_factory=list)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def measure(self, gradients: int, seconds: float) -> None:
        self.draws, self.beta = self.theta[:, self.first :], self.algorithm.hparams.beta
        self.law = target_law(self.problem, self.beta)
        self.posterior = posterior_table(self.draws, self.problem.names)
        self.warnings += mixing_warnings(self.draws, self.posterior)
        self.mixed = not self.warnings
        ess = float(np.min(self.posterior["ess_bulk"]))
        if self.law:
            self._wasserstein(self.law, ess)
        self._moments()
        self._gradient_measures()
        self._add(
            "ess_per_gradient", ess / gradients, method="least bulk ESS over all gradient calls, burn-in included"
        )
        self._add("ess_per_second", ess / seconds, method="least bulk ESS over the time of the simulation")

    def _add(self, measure: str, value: float, se: float = math.nan, exact: bool = False, **more: Any) -> None:
        row = {"measure": measure, "value": value, "se": se, "floor": math.nan, "exact": exact, "target": math.nan}
        self.rows.append(row | {"method": ""} | more)

    def _wasserstein(self, law: Law, ess: float) -> None:
        project, densities, method = distances.w2_method(law, self.problem.dim)
        columns, (chains, count, dim) = project(self.draws), self.draws.shape

        def floor(size: int) -> float:
            exact = (
                law.radius.quantile(self.rng.random((size, 1))) if law.radius and dim > 1 else law.draw(self.rng, size)
                for _ in range(8)
            )
            return float(np.mean([distances.w2(each, densities) for each in exact]))

        resamples = np.array(
            [distances.w2(columns[self.rng.integers(chains, size=chains)], densities) for _ in range(40)]
        )
        se = float(resamples.std(ddof=1)) if chains > 1 else math.nan
        self._add(
            "w2", distances.w2(columns, densities), se, dim == 1, floor=floor(chains * count), target=0.0, method=method
        )
        if math.isfinite(ess):
            size = max(1, min(chains * count, int(ess)))
            self._add("w2_floor_at_ess", floor(size), method="W₂ of as many exact draws as these are worth")
        if law.radius and (tamed := distances.tamed_radial_law(self.problem, self.algorithm, law.radius)):
            alone = distances.w2_between(tamed, law.radius)
            self._add("w2_taming_alone", alone, exact=True, method="of the tamed drift's own law, by quadrature")
        # The same measure as if the run had stopped early, for curves of error against work.
        records = self.theta.shape[1] - 1
        ends = np.unique(np.geomspace(1, records, 12).round().astype(int))
        windows = [self.theta[:, min(end, 1 + (self.first - 1) * end // records) : end + 1] for end in ends]
        self.arrays["w2_records"] = ends
        self.arrays["w2_path"] = np.array([distances.w2(project(window), densities) for window in windows])
        for i in range(min(dim, PLOTTED)):
            marginal = law.marginal(i)
            low, high = marginal.quantile(np.array([1e-4, 1 - 1e-4]))
            x = np.linspace(low, high, 400)
            self.arrays[f"density_{i}"] = np.array([x, np.interp(x, marginal.x, marginal.density)])

    def _moments(self) -> None:
        squares = np.einsum("cnd,cnd->cn", self.draws, self.draws)
        value, se = _mean_and_se(squares.mean(axis=1))
        target = self.law.mean_square if self.law else math.nan
        self._add("mean_square", value, se, target=target, method="E|θ|²")
        fourth = self.law.radius.moment(4) if self.law and self.law.radius else math.nan
        self._add("mean_fourth", *_mean_and_se(np.mean(squares**2, axis=1)), target=fourth, method="E|θ|⁴")
        if abs(value - target) > max(0.05 * target, 4 * se) and math.isfinite(se):
            self.warnings.append(
                f"The draws do not follow the target: E|θ|² is {number(value, 3)} ± {number(se, 2)} where it should "
                f"be {number(target, 3)}."
            )

    def _gradient_measures(self) -> None:
        chains, count, _ = self.draws.shape
        affordable = int(0.5 / (self.problem.rows_a_gradient(exact=True) * self.problem.seconds_a_row()))
        size = min(chains * count, max(100, min(_STEIN_POINTS, affordable)))
        points = self.draws[np.unravel_index(np.arange(size) * (chains * count) // size, (chains, count))]
        width = float(np.linalg.norm(points.std(axis=0))) or 1.0

        def stein(sample: np.ndarray) -> float:
            return distances.stein_discrepancy(sample, -self.beta * self.problem.gradients(sample), width)

        floor = np.mean([stein(self.law.draw(self.rng, size)) for _ in range(4)]) if self.law else math.nan
        self._add("ksd", stein(points), floor=floor, target=0.0, method=f"kernel Stein discrepancy of {size} draws")
        strength = taming_strength(self.problem, self.algorithm, points)
        self._add("taming_strength", strength, target=0.0, method="|G − h| / |h|, as root mean squares over the draws")
        if strength > TAMING_LIMIT:
            self.warnings.append(
                f"Taming bias: where the chains live, taming changes the gradient by {strength:.0%}, so they sample "
                "another law than the target. R-hat cannot see this. Raise hparams.taming_level for tSGHMC's taming; "
                "for the others, see docs/algorithms.md."
            )
