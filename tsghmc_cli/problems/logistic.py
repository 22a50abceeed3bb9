"""u = mean log(1 + exp(−y⟨x, θ⟩)) + (η/2)|θ|², for labels y = ±1."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.functions import exp, log, maximum
from tsghmc_cli.compiled.packs import absolute, fma, packs, slot, spread
from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.problems.base import Optimum, Problem, refuse_size
from tsghmc_cli.problems.reading import TableSettings, open_table, standardise
from tsghmc_cli.settings.validation import Column, Count, Positive, Seed
from tsghmc_cli.targets.kernels import ask_for_next_row, drawn, penalty
from tsghmc_cli.targets.laws import Law, grid_law
from tsghmc_cli.targets.points import Points
from tsghmc_cli.targets.target import Batch, Inputs, Target, Work

ETA = 0  # its place in s.constants. A row of s.table is y·x
MOST_FEATURES = 2000
_PAPERS_ETA = 1e-3
_STEP_LENGTHS = 0.5 ** np.arange(8) ** 2  # the shares of a Newton step that are tried


def gradient(s: Points) -> None:
    share = 1 / s.batch
    row = s.scratch
    for c in packs(s.lanes):
        for i in range(s.dim):
            s.gradient[i, c] = s.constants[ETA] * s.theta[i, c]
        for b in range(s.batch):
            ask_for_next_row(s, b, c)
            margin = spread(0.0)
            for i in range(s.dim):
                row[slot(i)] = drawn(s, b, i, c)
                margin = fma(row[slot(i)], s.theta[i, c], margin)
            pull = -share / (1.0 + exp(margin))
            for i in range(s.dim):
                s.gradient[i, c] = fma(pull, row[slot(i)], s.gradient[i, c])


def objective(s: Points) -> None:
    for c in packs(s.lanes):
        total = spread(0.0)
        for row in range(s.rows):
            margin = spread(0.0)
            for i in range(s.dim):
                margin = fma(s.table[row, i], s.theta[i, c], margin)
            total += maximum(0.0 - margin, 0.0) + log(1.0 + exp(0.0 - absolute(margin)))
        s.value[c] = total / s.rows + penalty(s, c, s.constants[ETA], 0.0)


@dataclass(frozen=True, kw_only=True)
class LogisticSettings(TableSettings):
    dim: Count
    rows: Count
    feature_variance: Positive
    eta: Positive | None
    seed: Seed
    target: Column | None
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
        self.signed_rows = np.ascontiguousarray(features * labels[:, None])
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
        table = open_table(settings, self.sources, target=settings.target, labels=True, positive=settings.positive)
        refuse_size("the number of problem.columns", len(table.names), MOST_FEATURES, "features")
        varies = np.ptp(table.values, axis=0) > 0
        names = np.array(table.names, object)
        if not varies.all():
            self.sources.notes.append(f"Left out as constant: {listed(names[~varies])}.")
        if not varies.any() and not settings.intercept:
            raise BadInput(f"{table.file}: every feature is constant, so there is nothing to fit.")
        features, mean, deviation = standardise(table.values[:, varies])
        self.names = list(names[varies])
        self.to_original = np.diag(1 / deviation)
        if not settings.intercept:  # centring would bring an intercept back in
            return features + mean / deviation, table.target
        self.names.insert(0, "(intercept)" if "intercept" in self.names else "intercept")
        self.to_original = np.block([[1.0, -mean / deviation], [np.zeros((len(mean), 1)), self.to_original]])
        return np.column_stack([np.ones(len(features)), features]), table.target

    def hessian(self, theta: np.ndarray) -> np.ndarray:
        rows = self.signed_rows
        variance = (1 - np.tanh(rows @ theta / 2) ** 2) / 4
        return rows.T * variance @ rows / len(rows) + self.eta * np.eye(len(theta))

    def mode(self) -> np.ndarray:
        """The minimiser, by Newton's method."""
        theta = np.zeros(self.target.dim)
        for _ in range(200):
            slope = self.target.gradients(theta[None])[0]
            direction = np.linalg.solve(self.hessian(theta), slope)
            if slope @ direction < 1e-14:  # too near for values to tell; a last full step squares the error
                return theta - direction
            trials = theta - _STEP_LENGTHS[:, None] * direction
            theta = trials[self.target.values(trials).argmin()]
        return theta

    def minimum(self) -> Optimum:
        mode = self.mode()
        return Optimum(self.target.value(mode), mode, exact=True, method="Newton's method")

    def law(self, beta: float) -> Law | None:
        if self.target.dim > 3 or len(self.signed_rows) > 5000:
            return None
        mode = self.mode()
        covariance = np.linalg.inv(beta * self.hessian(mode))
        return grid_law(lambda points: beta * self.target.values(points), mode, covariance)


PROBLEM = Logistic
