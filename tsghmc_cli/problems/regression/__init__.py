"""u = mean (y − W₂ relu(W₁z + b₁) − b₂)² + η|θ|^(2p+2)/(2p + 2), with θ = (W₁ by rows, W₂, b₁, b₂)."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.target import Target
from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.model import refuse_size
from tsghmc_cli.problems.base import Problem
from tsghmc_cli.problems.features import collinearity_warnings
from tsghmc_cli.problems.network.architecture import Architecture, Precision
from tsghmc_cli.problems.network.kernels import SQUARED_ERROR
from tsghmc_cli.problems.reading import Example, FeatureSettings, open_table, standardise
from tsghmc_cli.settings import Share
from tsghmc_cli.tables.request import Use
from tsghmc_cli.validation import Count, NonNegative


@dataclass(frozen=True, kw_only=True)
class RegressionSettings(FeatureSettings):
    hidden: Count
    eta: NonNegative
    power: NonNegative
    precision: Precision = "double"
    held_out: Share = 0.0


class Regression(Problem):
    Settings = RegressionSettings

    def __init__(self, settings: RegressionSettings) -> None:
        super().__init__(settings)
        if settings.data and settings.target is None:
            raise BadInput("Name the column to predict with problem.target=NAME.")
        predicted = "compressive_strength" if settings.target is None else settings.target
        self.data = open_table(settings, self.sources, Example("concrete.csv"), target=predicted, use=Use.FEATURES)
        self.inputs = len(self.data.names)
        self.hidden = settings.hidden
        self.architecture = Architecture((self.inputs, self.hidden, 1), SQUARED_ERROR)
        refuse_size("problem.hidden", self.architecture.dim)
        rows, _, _ = standardise(np.column_stack([self.data.values, self.data.target]))
        self.sources.warnings += collinearity_warnings(rows[:, :-1], self.data.names, self.data.reading)
        if settings.held_out:
            count = max(1, int(settings.held_out * len(rows)))
            held, rows = np.split(np.random.default_rng(0).permutation(rows), [count])
            self.held_out = self.make_target(held, settings.batch_size, eta=0.0)
        self.target = self.make_target(rows, settings.batch_size, settings.eta)

    def make_target(self, rows: np.ndarray, batch_size: int, eta: float) -> Target:
        """This network on other rows, whose last column is the one to predict."""
        glorot_starts = self.architecture.starts([2 / (self.inputs + self.hidden), 2 / (self.hidden + 1)])
        settings = self.settings
        return self.architecture.target(rows, batch_size, eta, settings.power, settings.precision, glorot_starts)

    def layers(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        (w1, b1), (w2, b2) = self.architecture.layers(theta)
        return {"W1": w1, "W2": w2[0], "b1": b1, "b2": b2}


PROBLEM = Regression
