"""u = mean log(1 + exp(−y⟨x, θ⟩)) + (η/2)|θ|², for labels y = ±1."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.functions import exp, log, maximum
from tsghmc_cli.compiled.packs import Pack, Span, absolute, fma, packs, spread
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.engine.target import Batch, Inputs, Target, Work
from tsghmc_cli.inference.measures.distributions import Distribution, grid_distribution
from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.models.model import refuse_size
from tsghmc_cli.problems.base import Optimum, Problem
from tsghmc_cli.problems.features import LinearFeatures
from tsghmc_cli.problems.kernels import add_kept_row_to_gradient, ask_for_next_row, penalty, plus_drawn_row_times_theta
from tsghmc_cli.problems.logistic import newton
from tsghmc_cli.problems.reading import FeatureSettings, open_table
from tsghmc_cli.tables.request import Use
from tsghmc_cli.validation import Count, Positive, Seed

ETA = 0  # its index in s.constants. A row of s.table is y·x
MOST_FEATURES = 2000
_PAPERS_ETA = 1e-3
# Standardising gives a rare feature a very wide prior. If the data bounds it on one side only, the posterior is a
# sharp wall beside a plain hundreds of times as wide. So such a feature is divided by this share of its range at least.
_LEAST_SPREAD = 0.25


@inline
def _four_margins(s: Points, row: int, c: Span) -> tuple[Pack, Pack, Pack, Pack]:
    """Of this row and the next three. Taken together, no sum waits for another."""
    first = second = third = fourth = spread(0.0)
    for i in range(s.dim):
        first = fma(s.table[row, i], s.theta[i, c], first)
        second = fma(s.table[row + 1, i], s.theta[i, c], second)
        third = fma(s.table[row + 2, i], s.theta[i, c], third)
        fourth = fma(s.table[row + 3, i], s.theta[i, c], fourth)
    return first, second, third, fourth


@inline
def _pull(s: Points, margin: Pack) -> Pack:
    return -(1 / s.batch) / (1.0 + exp(margin))


@inline
def _loss(margin: Pack) -> Pack:
    return maximum(0.0 - margin, 0.0) + log(1.0 + exp(0.0 - absolute(margin)))


def gradient(s: Points) -> None:
    in_fours = s.rows // 4 * 4 if s.exact else 0
    for c in packs(s.lanes):
        for i in range(s.dim):
            s.gradient[i, c] = s.constants[ETA] * s.theta[i, c]
        for row in range(0, in_fours, 4):
            first, second, third, fourth = _four_margins(s, row, c)
            first, second, third, fourth = _pull(s, first), _pull(s, second), _pull(s, third), _pull(s, fourth)
            for i in range(s.dim):
                total = fma(second, s.table[row + 1, i], fma(first, s.table[row, i], s.gradient[i, c]))
                s.gradient[i, c] = fma(fourth, s.table[row + 3, i], fma(third, s.table[row + 2, i], total))
        for b in range(in_fours, s.batch):
            ask_for_next_row(s, b, c)
            add_kept_row_to_gradient(s, _pull(s, plus_drawn_row_times_theta(s, spread(0.0), b, c)), c)


def objective(s: Points) -> None:
    in_fours = s.rows // 4 * 4
    for c in packs(s.lanes):
        total = spread(0.0)
        for row in range(0, in_fours, 4):
            first, second, third, fourth = _four_margins(s, row, c)
            total = total + _loss(first) + _loss(second) + _loss(third) + _loss(fourth)
        for row in range(in_fours, s.rows):
            margin = spread(0.0)
            for i in range(s.dim):
                margin = fma(s.table[row, i], s.theta[i, c], margin)
            total += _loss(margin)
        s.value[c] = total / s.rows + penalty(s, c, s.constants[ETA], 0.0)


@dataclass(frozen=True, kw_only=True)
class LogisticSettings(FeatureSettings):
    dim: Count
    rows: Count
    feature_variance: Positive
    eta: Positive | None
    seed: Seed
    positive: str | bool | float | None
    prior_std: Positive
    intercept: bool


class Logistic(Problem):
    Settings = LogisticSettings
    to_original: np.ndarray  # turns θ into coefficients of the columns as they stand in the file

    def __init__(self, settings: LogisticSettings) -> None:
        super().__init__(settings)
        features, labels = self._read() if settings.data else self._make_up()
        usual_eta = 1 / (len(labels) * settings.prior_std**2) if settings.data else _PAPERS_ETA
        self.eta = settings.eta or usual_eta
        self.labels = labels
        self.signed_rows = np.multiply(features, labels[:, None], out=features)
        rows, dim = self.signed_rows.shape
        self.target = Target(
            dim=dim,
            gradient=gradient,
            objective=objective,
            inputs=Inputs(np.array([self.eta]), table=self.signed_rows, scratch_packs=dim),
            batch=Batch.of_table(settings.batch_size),
            work=Work.usual(dim, rows),
        )

    def _make_up(self) -> tuple[np.ndarray, np.ndarray]:
        settings = self.settings
        refuse_size("problem.dim", settings.dim, MOST_FEATURES)
        refuse_size("problem.rows or problem.dim", settings.rows * settings.dim, 10**8, "cells")
        rng = np.random.default_rng(settings.seed)
        truth = rng.standard_normal(settings.dim)
        features = np.sqrt(settings.feature_variance) * rng.standard_normal((settings.rows, settings.dim))
        chances = (1 + np.tanh(features @ truth / 2)) / 2
        self.to_original = np.eye(settings.dim)
        return features, np.where(rng.random(settings.rows) < chances, 1.0, -1.0)

    def _read(self) -> tuple[np.ndarray, np.ndarray]:
        settings = self.settings
        if settings.target is None:
            raise BadInput("Name the column of labels with problem.target=NAME.")
        table = open_table(
            settings, self.sources, target=settings.target, labels=True, positive=settings.positive, use=Use.FEATURES
        )
        least_deviations = _LEAST_SPREAD * np.ptp(table.values, axis=0) * newton.one_sided(table.values, table.target)
        features = LinearFeatures.of(table, self.sources, MOST_FEATURES, settings.intercept, least_deviations)
        if narrowed := list(np.array(table.names)[least_deviations > table.values.std(axis=0)]):
            self.sources.notes.append(
                f"The rare value of {listed(narrowed)} has only one label, so its prior is no wider than that of a "
                "value in 7% of the rows."
            )
        self.names = features.names
        self.to_original = features.to_original
        return features.rows, table.target

    @property
    def has_intercept(self) -> bool:
        return bool(self.settings.data and self.settings.intercept)

    def in_users_units(self, theta: np.ndarray) -> np.ndarray:
        return theta @ self.to_original.T

    def log_prior_constant(self) -> float:
        return self.target.dim / 2 * float(np.log(len(self.signed_rows) * self.eta / (2 * np.pi)))

    def hessian(self, theta: np.ndarray) -> np.ndarray:
        return newton.hessian(self.signed_rows, self.eta, theta)

    def mode(self) -> np.ndarray:
        return newton.minimiser(self.signed_rows, self.eta, np.zeros(self.target.dim))

    def minimum(self) -> Optimum:
        mode = self.mode()
        return Optimum(self.target.value(mode), mode, exact=True, method="Newton's method")

    def distribution(self, beta: float) -> Distribution | None:
        if self.target.dim > 3 or len(self.signed_rows) > 5000:
            return None
        mode = self.mode()
        covariance = np.linalg.inv(beta * self.hessian(mode))
        return grid_distribution(lambda points: beta * self.target.values(points), mode, covariance)


PROBLEM = Logistic
