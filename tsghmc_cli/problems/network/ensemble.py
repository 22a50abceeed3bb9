"""Networks drawn from a posterior, which predict by their mixture."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from tsghmc_cli.problems.network.architecture import Architecture, least_sd
from tsghmc_cli.problems.network.distributions import Chances, Columns, Distribution, NumberDistribution, Support
from tsghmc_cli.problems.network.histogram import Histogram
from tsghmc_cli.problems.network.kernels import CLASSES, FIRST_LOG_ODDS, LEAST_SD, MIXED, NORMAL, SD_RANGE
from tsghmc_cli.problems.network.scaling import Scaling

_ROWS_AT_ONCE = 1024
_LARGEST_SD = 10.0  # times the target's. It is an exponential, which all the networks can overshoot on an odd row
_MOST_NOISE = 10.0  # times the middle network's, or else the target's sd. A few wild ones would decide an interval


@dataclass(frozen=True, eq=False)
class Ensemble:
    architecture: Architecture
    theta: np.ndarray  # a row for each network
    scaling: Scaling
    support: Support
    power: float = 1.0  # to which its distribution is raised, to calibrate it

    def arrays(self) -> dict[str, np.ndarray]:
        """What networks.npz holds."""
        architecture = self.architecture
        values = {"sizes": architecture.sizes, "classifies": architecture.classifies, "theta": self.theta}
        values |= {"power": self.power} | vars(self.scaling) | {"support": dataclasses.astuple(self.support)}
        if architecture.histogram:
            values |= {f"histogram_{name}": each for name, each in vars(architecture.histogram).items()}
        return {name: np.asarray(value) for name, value in values.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Ensemble":
        """Those from before 0.2.0 have no histogram, no support and no columns with blanks."""
        of_histogram = {name.removeprefix("histogram_"): arrays[name][()] for name in arrays if "histogram_" in name}
        histogram = Histogram(**of_histogram) if of_histogram else None
        loss = CLASSES if arrays["classifies"] else MIXED if histogram else NORMAL
        names = [each.name for each in dataclasses.fields(Scaling)]
        scaling = Scaling(**{name: arrays[name][()] for name in names if name in arrays})
        architecture = Architecture(tuple(arrays["sizes"].tolist()), loss, histogram)
        return cls(architecture, arrays["theta"], scaling, Support(*arrays.get("support", ())), float(arrays["power"]))

    def distribution(self, inputs: np.ndarray) -> Distribution:
        """What it predicts for these rows. For many, use `in_parts`."""
        scaled = self.scaling.inputs(inputs).T
        outputs = (_forward(self.architecture.layers(theta.astype(float)), scaled) for theta in self.theta)
        if self.architecture.classifies:
            total = functools.reduce(np.logaddexp, (special.log_softmax(each, axis=0) for each in outputs))
            return Chances(total.T).raised_to(self.power)
        if histogram := self.architecture.histogram:
            return self._with_histogram(outputs, histogram).raised_to(self.power)
        means, log_sds = np.stack(list(outputs), axis=1)
        centre, spread = self.scaling.target_centre, self.scaling.target_spread
        sds = LEAST_SD + np.exp(np.minimum(log_sds, np.log(_LARGEST_SD)))
        sds = np.minimum(sds, np.maximum(_MOST_NOISE * np.median(sds, axis=0), 1.0))
        return NumberDistribution.of_normals(centre + spread * means, spread * sds, self.support).raised_to(self.power)

    def _with_histogram(self, outputs: Iterable[np.ndarray], histogram: Histogram) -> NumberDistribution:
        of_normals, chances = [], 0.0
        for each in outputs:
            of_normals.append(each[:3].copy())
            chances = chances + special.expit(-FIRST_LOG_ODDS - each[2]) * histogram.chances(each[3:])
        means, of_sds, of_weights = np.stack(of_normals, axis=1)
        centre, spread = self.scaling.target_centre, self.scaling.target_spread
        sds = least_sd(histogram, spread) + SD_RANGE * special.expit(of_sds)
        weights = special.expit(FIRST_LOG_ODDS + of_weights) / len(means)
        return NumberDistribution(
            centre + spread * means, spread * sds, weights, self.support, histogram, np.divide(chances, len(means))
        )

    def matched_to(self, inputs: np.ndarray, target: np.ndarray, weights: np.ndarray) -> "Ensemble":
        """So that over these rows each cell is predicted as often as it is met.

        The doubt about a rare cell's logit raises its mean chance, and with it the mean of a skewed target.
        """
        histogram = self.architecture.histogram
        assert histogram

        def counts(distribution: Any, rows: slice) -> Columns:
            density = histogram.density(distribution.chances, target[rows])
            credit = weights[rows] * np.exp(np.log(density) - distribution.log_density(target[rows]))
            met = np.bincount(histogram.cells_of(target[rows]), credit, len(histogram.shares))
            return {"met": met[None], "predicted": (distribution.chances @ weights[rows])[None]}

        found = dataclasses.replace(self, theta=self.theta[::2]).in_parts(inputs, counts)
        met, predicted = (each.sum(axis=0) + 0.5 for each in found.values())
        matched = dataclasses.replace(histogram, shares=histogram.shares * met / predicted)
        return dataclasses.replace(self, architecture=dataclasses.replace(self.architecture, histogram=matched))

    def in_parts(self, inputs: np.ndarray, describe: Callable[[Any, slice], Columns]) -> Columns:
        """The columns that `describe` makes from the distribution of each part of the rows, joined."""
        parts = [slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(inputs), _ROWS_AT_ONCE)]
        found = [describe(self.distribution(inputs[rows]), rows) for rows in parts]
        return {name: np.concatenate([each[name] for each in found]) for name in found[0]}

    def predictions(
        self, inputs: np.ndarray, classes: list[str], actual: np.ndarray, quantiles: Sequence[float] = ()
    ) -> Columns:
        """Those of predictions.csv. `actual` may be empty."""

        def describe(distribution: Distribution, rows: slice) -> Columns:
            return distribution.columns(classes, quantiles) | (
                {"log_density": distribution.log_density(actual[rows])} if len(actual) else {}
            )

        return self.in_parts(inputs, describe)


def _forward(layers: list[tuple[np.ndarray, np.ndarray]], values: np.ndarray) -> np.ndarray:
    """`values` has a column for each row."""
    for depth, (weights, biases) in enumerate(layers):
        values = weights @ (np.maximum(values, 0, out=values) if depth else values)
        values += biases[:, None]
    return values
