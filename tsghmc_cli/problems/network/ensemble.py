"""Networks drawn from a posterior, which predict by their mixture."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from tsghmc_cli.problems.network.architecture import Architecture
from tsghmc_cli.problems.network.kernels import CLASSES, LEAST_SD, NORMAL
from tsghmc_cli.problems.network.scaling import Scaling

LEVEL = 0.95  # of an interval
_ROWS_AT_ONCE = 1024
_LARGEST_LOG_SD = 20.0
_MOST_NOISE = 2.0  # times the middle network's
_QUANTILE_STEPS = 60

Columns = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class NormalMixture:
    """For each row, an even mixture of normal distributions. The arrays are (networks, rows)."""

    means: np.ndarray
    sds: np.ndarray

    MOST_GAIN = 1.0  # in log density, that one row counts for in choosing a power. An outlier would decide alone

    def mean(self) -> np.ndarray:
        return self.means.mean(axis=0)

    def sd(self) -> np.ndarray:
        """The noise is an exponential, so without a bound one wild network would decide it."""
        sds = np.minimum(self.sds, _MOST_NOISE * np.median(self.sds, axis=0))
        return np.sqrt(self.means.var(axis=0) + (sds**2).mean(axis=0))

    def share_below(self, values: np.ndarray) -> np.ndarray:
        return special.ndtr((values - self.means) / self.sds).mean(axis=0)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        each = -0.5 * ((values - self.means) / self.sds) ** 2 - np.log(self.sds * np.sqrt(2 * np.pi))
        return special.logsumexp(each, axis=0) - np.log(len(each))

    def raised_to(self, power: float | np.ndarray) -> "NormalMixture":
        """Narrowed as a Gaussian would be. One network in four stays as it is, which keeps the tails for outliers."""
        widths = np.where(np.arange(len(self.means))[:, None] % 4, power**-0.5, 1.0)
        return NormalMixture(self.mean() + widths * (self.means - self.mean()), widths * self.sds)

    def columns(self, classes: list[str]) -> Columns:
        low, high = (self.quantile(share) for share in ((1 - LEVEL) / 2, (1 + LEVEL) / 2))
        return {"predicted": self.mean(), "sd": self.sd(), "low": low, "high": high}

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
            density = (np.exp(-0.5 * z * z) / sds).mean(axis=0) / np.sqrt(2 * np.pi)
            is_open = abs(excess) > 1e-7
            rows, excess, density = rows[is_open], excess[is_open], density[is_open]
            if not len(rows):
                break
            low[rows] = np.where(excess < 0, values[rows], low[rows])
            high[rows] = np.where(excess > 0, values[rows], high[rows])
            newton = values[rows] - excess / np.maximum(density, 1e-100)
            values[rows] = np.where((low[rows] < newton) & (newton < high[rows]), newton, (low + high)[rows] / 2)
        return values


@dataclass(frozen=True, eq=False)
class Chances:
    logs: np.ndarray  # (rows, classes)

    MOST_GAIN = np.inf

    def log_density(self, classes: np.ndarray) -> np.ndarray:
        """NaN where the class is not known."""
        found = self.logs[np.arange(len(classes)), np.nan_to_num(classes).astype(int)]
        return np.where(np.isnan(classes), np.nan, found)

    def raised_to(self, power: float | np.ndarray) -> "Chances":
        """Temperature scaling: above 1 the chances are surer, and their order stays."""
        return Chances(special.log_softmax(np.reshape(power, (-1, 1)) * self.logs, axis=1))

    def columns(self, classes: list[str]) -> Columns:
        chances = {f"p={name}": np.exp(logs) for name, logs in zip(classes, self.logs.T, strict=True)}
        return {"predicted": np.array(classes, object)[self.logs.argmax(axis=1)], **chances}


@dataclass(frozen=True, eq=False)
class Ensemble:
    architecture: Architecture
    theta: np.ndarray  # a row for each network
    scaling: Scaling
    power: float = 1.0  # to which its distribution is raised, to calibrate it

    def arrays(self) -> dict[str, np.ndarray]:
        """What networks.npz holds."""
        shape = {"sizes": self.architecture.sizes, "classifies": self.architecture.classifies}
        values = shape | {"theta": self.theta, "power": self.power} | vars(self.scaling)
        return {name: np.asarray(value) for name, value in values.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Ensemble":
        architecture = Architecture(tuple(arrays["sizes"].tolist()), CLASSES if arrays["classifies"] else NORMAL)
        scaling = Scaling(*(arrays[each.name][()] for each in dataclasses.fields(Scaling)))
        return cls(architecture, arrays["theta"], scaling, float(arrays["power"]))

    def distribution(self, inputs: np.ndarray) -> NormalMixture | Chances:
        """What it predicts for these rows. For many, use `in_parts`."""
        scaled = self.scaling.inputs(inputs).T
        outputs = (_forward(self.architecture.layers(theta.astype(float)), scaled) for theta in self.theta)
        if self.architecture.classifies:
            total = functools.reduce(np.logaddexp, (special.log_softmax(each, axis=0) for each in outputs))
            return Chances(total.T).raised_to(self.power)
        means, log_sds = np.stack(list(outputs), axis=1)
        centre, spread = self.scaling.target_centre, self.scaling.target_spread
        sds = LEAST_SD + np.exp(np.minimum(log_sds, _LARGEST_LOG_SD))
        return NormalMixture(centre + spread * means, spread * sds).raised_to(self.power)

    def in_parts(self, inputs: np.ndarray, describe: Callable[[Any, slice], Columns]) -> Columns:
        """The columns that `describe` makes from the distribution of each part of the rows, joined."""
        parts = [slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(inputs), _ROWS_AT_ONCE)]
        found = [describe(self.distribution(inputs[rows]), rows) for rows in parts]
        return {name: np.concatenate([each[name] for each in found]) for name in found[0]}

    def predictions(self, inputs: np.ndarray, classes: list[str], actual: np.ndarray) -> Columns:
        """Those of predictions.csv. `actual` may be empty."""

        def describe(distribution: NormalMixture | Chances, rows: slice) -> Columns:
            return distribution.columns(classes) | (
                {"log_density": distribution.log_density(actual[rows])} if len(actual) else {}
            )

        return self.in_parts(inputs, describe)


def _forward(layers: list[tuple[np.ndarray, np.ndarray]], values: np.ndarray) -> np.ndarray:
    """`values` has a column for each row."""
    for depth, (weights, biases) in enumerate(layers):
        values = weights @ (np.maximum(values, 0, out=values) if depth else values)
        values += biases[:, None]
    return values
