"""Networks drawn from a posterior, which predict by their mixture."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from tsghmc_cli.problems.network.architecture import Architecture
from tsghmc_cli.problems.network.kernels import CLASSES, LEAST_SD, NORMAL
from tsghmc_cli.problems.network.scaling import Scaling

_ROWS_AT_ONCE = 1024
_LARGEST_LOG_SD = 20.0
_QUANTILE_STEPS = 60


@dataclass(frozen=True, eq=False)
class Mixture:
    """For each row, an even mixture of normal laws. The arrays are (networks, rows)."""

    means: np.ndarray
    sds: np.ndarray

    def mean(self) -> np.ndarray:
        return self.means.mean(axis=0)

    def sd(self) -> np.ndarray:
        return np.sqrt(self.means.var(axis=0) + (self.sds**2).mean(axis=0))

    def share_below(self, values: np.ndarray) -> np.ndarray:
        return special.ndtr((values - self.means) / self.sds).mean(axis=0)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        each = -0.5 * ((values - self.means) / self.sds) ** 2 - np.log(self.sds * np.sqrt(2 * np.pi))
        return special.logsumexp(each, axis=0) - np.log(len(each))

    def quantile(self, share: float) -> np.ndarray:
        """By Newton's method, with bisection wherever a step would leave the bracket."""
        of_each = self.means + special.ndtri(share) * self.sds
        low, high = of_each.min(axis=0), of_each.max(axis=0)
        values = np.clip(self.mean() + special.ndtri(share) * self.sd(), low, high)
        rows = np.arange(len(values))
        for _ in range(_QUANTILE_STEPS):
            sds = self.sds[:, rows]
            z = (values[rows] - self.means[:, rows]) / sds
            excess = special.ndtr(z).mean(axis=0) - share
            slope = (np.exp(-0.5 * z * z) / sds).mean(axis=0) / np.sqrt(2 * np.pi)
            is_open = abs(excess) > 1e-7
            rows, excess, slope = rows[is_open], excess[is_open], slope[is_open]
            if not len(rows):
                break
            low[rows] = np.where(excess < 0, values[rows], low[rows])
            high[rows] = np.where(excess > 0, values[rows], high[rows])
            newton = values[rows] - excess / np.maximum(slope, 1e-100)
            values[rows] = np.where((low[rows] < newton) & (newton < high[rows]), newton, (low + high)[rows] / 2)
        return values


@dataclass(frozen=True, eq=False)
class Ensemble:
    architecture: Architecture
    theta: np.ndarray  # a row for each network
    scaling: Scaling

    @property
    def classifies(self) -> bool:
        return self.architecture.loss == CLASSES

    def arrays(self) -> dict[str, np.ndarray]:
        """What networks.npz holds."""
        shape = {"sizes": self.architecture.sizes, "classifies": self.classifies, "theta": self.theta}
        return {name: np.asarray(value) for name, value in (shape | vars(self.scaling)).items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Ensemble":
        architecture = Architecture(tuple(arrays["sizes"].tolist()), CLASSES if arrays["classifies"] else NORMAL)
        scaling = Scaling(*(arrays[each.name][()] for each in dataclasses.fields(Scaling)))
        return cls(architecture, arrays["theta"], scaling)

    def log_chances(self, inputs: np.ndarray) -> np.ndarray:
        """As (rows, classes)."""
        parts = [special.logsumexp(special.log_softmax(outputs, axis=2), axis=0) for _, outputs in self._outputs(inputs)]
        return np.concatenate(parts) - np.log(len(self.theta))

    def mixtures(self, inputs: np.ndarray) -> Iterator[tuple[slice, Mixture]]:
        """Some rows at a time, in the target's units."""
        centre, spread = self.scaling.target_centre, self.scaling.target_spread
        for rows, outputs in self._outputs(inputs):
            sds = LEAST_SD + np.exp(np.minimum(outputs[:, :, 1], _LARGEST_LOG_SD))
            yield rows, Mixture(centre + spread * outputs[:, :, 0], spread * sds)

    def _outputs(self, inputs: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Some rows at a time, as (networks, rows, outputs)."""
        networks = [self.architecture.layers(theta.astype(float)) for theta in self.theta]
        for first in range(0, len(inputs), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            scaled = self.scaling.inputs(inputs[rows]).T
            yield rows, np.array([_forward(layers, scaled) for layers in networks]).transpose(0, 2, 1)


def _forward(layers: list[tuple[np.ndarray, np.ndarray]], values: np.ndarray) -> np.ndarray:
    """`values` has a column for each row."""
    for depth, (weights, biases) in enumerate(layers):
        values = weights @ (np.maximum(values, 0, out=values) if depth else values)
        values += biases[:, None]
    return values
