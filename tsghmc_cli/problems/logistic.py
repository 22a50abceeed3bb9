"""u = mean log(1 + exp(−y⟨x, θ⟩)) + (η/2)|θ|², for labels y = ±1."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.chains import Chains
from tsghmc_cli.compiled.functions import exp, log, maximum
from tsghmc_cli.compiled.packs import absolute, fma, packs, slot, spread
from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.problems.support.base import Optimum, Problem, refuse_size
from tsghmc_cli.problems.support.data import TableSettings, open_table, standardise
from tsghmc_cli.problems.support.kernels import drawn, penalty
from tsghmc_cli.problems.support.laws import Law, grid_law
from tsghmc_cli.settings.validation import Column, Count, Positive, Seed

# A row of the table is y·x, and the one constant is η.
MOST_FEATURES = 2000


def gradient(s: Chains) -> None:
    share, row = 1 / s.batch, s.scratch
    for c in packs(s.lanes):
        for i in range(s.dim):
            s.gradient[i, c] = s.constants[0] * s.theta[i, c]
        for b in range(s.batch):
            margin = spread(0.0)
            for i in range(s.dim):
                row[slot(i)] = drawn(s, b, i, c)
                margin = fma(row[slot(i)], s.theta[i, c], margin)
            pull = -share / (1.0 + exp(margin))
            for i in range(s.dim):
                s.gradient[i, c] = fma(pull, row[slot(i)], s.gradient[i, c])


def objective(s: Chains) -> None:
    for c in packs(s.lanes):
        total = spread(0.0)
        for row in range(s.rows):
            margin = spread(0.0)
            for i in range(s.dim):
                margin = fma(s.table[row, i], s.theta[i, c], margin)
            total += maximum(0.0 - margin, 0.0) + log(1.0 + exp(0.0 - absolute(margin)))
        s.value[c] = total / s.rows + penalty(s, c, s.constants[0], 0.0)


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
    solvable = True

    def __init__(self, settings: LogisticSettings) -> None:
        super().__init__(settings)
        features, labels = self._read() if settings.data else self._make_up()
        self.dim = features.shape[1]
        self.eta = settings.eta or (1 / (len(labels) * settings.prior_std**2) if settings.data else 1e-3)
        self.table = np.ascontiguousarray(features * labels[:, None])
        self.constants = np.array([self.eta])
        self.batch, self.scratch_packs = settings.batch_size, self.dim
        self.gradient, self.objective = gradient, objective

    def _make_up(self) -> tuple[np.ndarray, np.ndarray]:
        settings, rng = self.settings, np.random.default_rng(self.settings.seed)
        refuse_size("problem.dim", settings.dim, MOST_FEATURES)
        refuse_size("problem.rows or problem.dim", settings.rows * settings.dim, 10**8, "cells")
        truth = rng.standard_normal(settings.dim)
        features = np.sqrt(settings.feature_variance) * rng.standard_normal((settings.rows, settings.dim))
        return features, np.where(rng.random(settings.rows) < (1 + np.tanh(features @ truth / 2)) / 2, 1.0, -1.0)

    def _read(self) -> tuple[np.ndarray, np.ndarray]:
        settings = self.settings
        if settings.target is None:
            raise BadInput("Name the column of labels with problem.target=NAME.")
        table = open_table(self, target=settings.target, labels=True, positive=settings.positive)
        refuse_size("the number of problem.columns", len(table.names), MOST_FEATURES, "features")
        varies = np.ptp(table.values, axis=0) > 0
        names = np.array(table.names, object)
        if not varies.all():
            self.notes += (f"Left out as constant: {listed(names[~varies])}.",)
        if not varies.any() and not settings.intercept:
            raise BadInput(f"{table.file}: every feature is constant, so there is nothing to fit.")
        features, mean, deviation = standardise(table.values[:, varies])
        # `to_original` turns θ into coefficients of the columns as they stand in the file.
        self.names, self.to_original = list(names[varies]), np.diag(1 / deviation)
        if not settings.intercept:  # centring would bring an intercept back in
            return features + mean / deviation, table.target
        self.names.insert(0, "(intercept)" if "intercept" in self.names else "intercept")
        self.to_original = np.block([[1.0, -mean / deviation], [np.zeros((len(mean), 1)), self.to_original]])
        return np.column_stack([np.ones(len(features)), features]), table.target

    def hessian(self, theta: np.ndarray) -> np.ndarray:
        variance = (1 - np.tanh(self.table @ theta / 2) ** 2) / 4
        return self.table.T * variance @ self.table / len(self.table) + self.eta * np.eye(self.dim)

    def minimum(self) -> Optimum:
        theta, lengths = np.zeros(self.dim), 0.5 ** np.arange(8)[:, None] ** 2
        for _ in range(200):
            slope = self.gradients(theta[None])[0]
            direction = np.linalg.solve(self.hessian(theta), slope)
            if slope @ direction < 1e-14:  # too near for values to tell; a last full step squares the error
                theta = theta - direction
                break
            trials = theta - lengths * direction
            theta = trials[self.values(trials).argmin()]
        return Optimum(float(self.values(theta[None])[0]), theta, True, "Newton's method")

    def law(self, beta: float) -> Law | None:
        if self.dim > 3 or len(self.table) > 5000:
            return None
        mode = self.minimum().theta
        assert mode is not None
        return grid_law(lambda points: beta * self.values(points), mode, np.linalg.inv(beta * self.hessian(mode)))


PROBLEM = Logistic
