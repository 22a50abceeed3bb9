"""The shape of a network of ReLU layers, and its target. θ holds each layer's weights by rows, and then the biases."""

import dataclasses
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tsghmc_cli.engine.target import Batch, Inputs, Starts, Target, Work
from tsghmc_cli.models.model import refuse_size
from tsghmc_cli.problems.network import kernels
from tsghmc_cli.problems.network.histogram import TILTS, Histogram

Precision = Literal["double", "single"]
_LEAST_SD_BESIDE_A_HISTOGRAM = 0.02  # a step can throw a narrower normal off its rows, and it never finds them again
_MOST_LAYERS = 20
_MOST_WEIGHTS = 100_000
_SECONDS_A_WEIGHT = 5e-11  # for each row


def least_sd(histogram: Histogram, target_spread: float) -> float:
    """Of the normal beside it, in the networks' units. A narrower one could sit on a single count."""
    return max(_LEAST_SD_BESIDE_A_HISTOGRAM, histogram.gap / 2 / target_spread)


@dataclass(frozen=True)
class Architecture:
    sizes: tuple[int, ...]  # the inputs, each hidden layer's units, and the outputs
    loss: int  # one of those in kernels.py
    histogram: Histogram | None = None  # of MIXED

    @classmethod
    def predicting(
        cls, inputs: int, hidden: list[int], classes: int, key: str, histogram: Histogram | None = None
    ) -> "Architecture":
        """For a number if there are no classes. A refusal names `key` as the setting to lower."""
        outputs, loss = (3 + TILTS, kernels.MIXED) if histogram else (2, kernels.NORMAL)
        made = cls((inputs, *hidden, classes or outputs), kernels.CLASSES if classes else loss, histogram)
        refuse_size(key, len(hidden), _MOST_LAYERS, "hidden layers")
        refuse_size(
            f"{key}, or use fewer columns",
            dataclasses.replace(made, sizes=(inputs, *hidden, classes or 2)).dim,
            _MOST_WEIGHTS,
            "weights",
        )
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

    def with_the_mean_of(self, other: "Architecture", theta: np.ndarray) -> np.ndarray:
        """Weights that share another network's hidden layers and its first output. The other outputs are 0."""
        own = np.zeros(self.dim)
        for k, (new, old) in enumerate(zip(self.layers(own), other.layers(theta), strict=True)):
            kept = slice(1 if k == len(self.sizes) - 2 else None)
            new[0][kept], new[1][kept] = old[0][kept], old[1][kept]
        return own

    def starts(self, variances: list[float]) -> Starts:
        """Normal weights with a variance for each layer, and biases of 0."""
        deviations = np.sqrt(np.repeat([*variances, 0.0], [*self.weight_counts, sum(self.sizes[1:])]))
        return lambda rng, chains: rng.standard_normal((chains, self.dim)) * deviations + 0.0  # which turns −0 into 0

    def target(
        self,
        rows: np.ndarray,
        batch_size: int,
        eta: float,
        power: float,
        precision: Precision,
        starts: Starts,
        target_spread: float = 1.0,
    ) -> Target:
        """The last column of `rows` is the one to predict. kernels.py says which others may follow the inputs."""
        spare = rows.shape[1] - self.sizes[0] - 1
        constants = [self.loss, eta, power, spare % (TILTS + 1)]
        if cells := self.histogram:
            of_each = np.column_stack([cells.tilts, cells.shares])
            constants += [least_sd(cells, target_spread), len(of_each), *of_each.ravel()]
        return Target(
            dim=self.dim,
            gradient=kernels.single_gradient if precision == "single" else kernels.gradient,
            objective=kernels.objective,
            inputs=Inputs(
                constants=np.array(constants, float),
                coefficients=self._layout(spare),
                table=np.ascontiguousarray(rows),
                scratch_packs=kernels.scratch_packs(self.dim, lines=2 + spare + sum(self.sizes)),
            ),
            batch=Batch.of_table(batch_size),
            work=Work(_SECONDS_A_WEIGHT * self.dim, len(rows), objective_rows=len(rows), chain_by_chain=True),
            draw_starts=starts,
        )

    def posterior(
        self, rows: np.ndarray, batch_size: int, prior_scale: float, precision: Precision, target_spread: float = 1.0
    ) -> Target:
        """Minus the log posterior, over the number of rows. The starts are He's, with a last layer that says little."""
        variances = [2 / inputs for inputs in self.sizes[:-2]] + [0.1 / self.sizes[-2]]
        eta = 1 / (len(rows) * prior_scale**2)
        return self.target(rows, batch_size, eta, 0.0, precision, self.starts(variances), target_spread)

    def _layout(self, spare_columns: int) -> np.ndarray:
        """A row for each layer, with the columns that kernels.py names."""
        inputs, units = self.sizes[:-1], self.sizes[1:]
        weights = np.cumsum([0, *self.weight_counts])
        biases = weights[-1] + np.cumsum([0, *units])
        first_outputs = 2 + spare_columns + np.cumsum(inputs)
        first_given = [1, *first_outputs[:-1]]
        return np.column_stack([inputs, units, weights[:-1], biases[:-1], first_given, first_outputs]).astype(float)
