"""The shape of a network of ReLU layers, and its target. θ holds each layer's weights by rows, and then the biases."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tsghmc_cli.engine.target import Batch, Inputs, Starts, Target, Work
from tsghmc_cli.models.model import refuse_size
from tsghmc_cli.problems.network import kernels

Precision = Literal["double", "single"]
_MOST_LAYERS = 20
_MOST_WEIGHTS = 100_000
_SECONDS_A_WEIGHT = 5e-11  # for each row


@dataclass(frozen=True)
class Architecture:
    sizes: tuple[int, ...]  # the inputs, each hidden layer's units, and the outputs
    loss: int  # one of those in kernels.py

    @classmethod
    def predicting(cls, inputs: int, hidden: list[int], classes: int, key: str) -> "Architecture":
        """For a number if there are no classes. A refusal names `key` as the setting to lower."""
        made = cls((inputs, *hidden, classes or 2), kernels.CLASSES if classes else kernels.NORMAL)
        refuse_size(key, len(hidden), _MOST_LAYERS, "hidden layers")
        refuse_size(f"{key}, or use fewer columns", made.dim, _MOST_WEIGHTS, "weights")
        return made

    @property
    def classifies(self) -> bool:
        return self.loss == kernels.CLASSES

    @property
    def weight_counts(self) -> list[int]:
        return [inputs * units for inputs, units in zip(self.sizes, self.sizes[1:], strict=False)]

    @property
    def dim(self) -> int:
        return sum(self.weight_counts) + sum(self.sizes[1:])

    def layers(self, theta: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each layer's weights as [unit, input], and its biases."""
        parts = np.split(theta, np.cumsum([*self.weight_counts, *self.sizes[1:-1]]))
        weights, biases = parts[: len(parts) // 2], parts[len(parts) // 2 :]
        return [(flat.reshape(len(bias), -1), bias) for flat, bias in zip(weights, biases, strict=True)]

    def starts(self, variances: list[float]) -> Starts:
        """Normal weights with a variance for each layer, and biases of 0."""
        deviations = np.sqrt(np.repeat([*variances, 0.0], [*self.weight_counts, sum(self.sizes[1:])]))
        return lambda rng, chains: rng.standard_normal((chains, self.dim)) * deviations + 0.0  # which turns −0 into 0

    def target(
        self, rows: np.ndarray, batch_size: int, eta: float, power: float, precision: Precision, starts: Starts
    ) -> Target:
        """The last column of `rows` is the one to predict."""
        return Target(
            dim=self.dim,
            gradient=kernels.single_gradient if precision == "single" else kernels.gradient,
            objective=kernels.objective,
            inputs=Inputs(
                constants=np.array([self.loss, eta, power], float),
                coefficients=self._layout(),
                table=np.ascontiguousarray(rows),
                scratch_packs=kernels.scratch_packs(self.dim, lines=2 + sum(self.sizes)),
            ),
            batch=Batch.of_table(batch_size),
            work=Work(_SECONDS_A_WEIGHT * self.dim, len(rows), objective_rows=len(rows), chain_by_chain=True),
            draw_starts=starts,
        )

    def posterior(self, rows: np.ndarray, batch_size: int, prior_scale: float, precision: Precision) -> Target:
        """Minus the log posterior, over the number of rows. The starts are He's, with a last layer that says little."""
        variances = [2 / inputs for inputs in self.sizes[:-2]] + [0.1 / self.sizes[-2]]
        return self.target(rows, batch_size, 1 / (len(rows) * prior_scale**2), 0.0, precision, self.starts(variances))

    def _layout(self) -> np.ndarray:
        """A row for each layer, with the columns that kernels.py names."""
        inputs, units = self.sizes[:-1], self.sizes[1:]
        weights = np.cumsum([0, *self.weight_counts])
        biases = weights[-1] + np.cumsum([0, *units])
        first_outputs = 2 + np.cumsum(inputs)
        first_given = [1, *first_outputs[:-1]]
        return np.column_stack([inputs, units, weights[:-1], biases[:-1], first_given, first_outputs]).astype(float)
