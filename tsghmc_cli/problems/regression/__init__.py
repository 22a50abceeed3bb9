"""u = mean (y − W₂ relu(W₁z + b₁) − b₂)² + η|θ|^(2p+2)/(2p + 2), with θ = (W₁ by rows, W₂, b₁, b₂)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tsghmc_cli.engine.target import Batch, Inputs, Target, Work
from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.model import refuse_size
from tsghmc_cli.problems.base import Problem
from tsghmc_cli.problems.features import collinearity_warnings
from tsghmc_cli.problems.reading import Example, FeatureSettings, open_table, standardise
from tsghmc_cli.problems.regression import kernels
from tsghmc_cli.tables.request import Use
from tsghmc_cli.validation import Count, NonNegative

_SECONDS_A_WEIGHT = 5e-11  # for each row


@dataclass(frozen=True, kw_only=True)
class RegressionSettings(FeatureSettings):
    hidden: Count
    eta: NonNegative
    power: NonNegative
    precision: Literal["double", "single"] = "double"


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
        self.weight_count = self.hidden * (self.inputs + 2) + 1
        refuse_size("problem.hidden", self.weight_count)
        rows, _, _ = standardise(np.column_stack([self.data.values, self.data.target]))
        self.sources.warnings += collinearity_warnings(rows[:, :-1], self.data.names, self.data.reading)
        self.target = self.make_target(rows, settings.batch_size, settings.eta)

    def make_target(self, rows: np.ndarray, batch_size: int, eta: float) -> Target:
        """This network on other rows, whose last column is the one to predict."""
        dim = self.weight_count
        inputs = Inputs(
            constants=np.array([self.hidden, eta, self.settings.power], float),
            table=np.ascontiguousarray(rows),
            scratch_packs=kernels.scratch_packs(dim, self.inputs, self.hidden),
        )
        return Target(
            dim=dim,
            gradient=kernels.single_gradient if self.settings.precision == "single" else kernels.gradient,
            objective=kernels.objective,
            inputs=inputs,
            batch=Batch.of_table(batch_size),
            work=Work(_SECONDS_A_WEIGHT * dim, exact_rows=len(rows), objective_rows=len(rows), chain_by_chain=True),
            draw_starts=self._glorot_starts,
        )

    def layers(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        w1, w2, b1, b2 = np.split(theta, self.hidden * (self.inputs + np.arange(3)))
        return {"W1": w1.reshape(self.hidden, self.inputs), "W2": w2, "b1": b1, "b2": b2}

    def _glorot_starts(self, rng: np.random.Generator, chains: int) -> np.ndarray:
        """Weights of variance 2/(fan in + fan out), and biases of 0."""
        variances = [2 / (self.inputs + self.hidden), 2 / (self.hidden + 1), 0.0]
        counts = [self.hidden * self.inputs, self.hidden, self.hidden + 1]
        starts = rng.standard_normal((chains, self.weight_count)) * np.sqrt(np.repeat(variances, counts))
        return starts + 0.0  # which turns −0 into 0


PROBLEM = Regression
