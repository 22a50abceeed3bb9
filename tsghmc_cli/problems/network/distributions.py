"""What networks predict for some rows: the distribution of a number, or the chances of classes."""

import contextlib
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.problems.network.histogram import Histogram

LEVEL = 0.95  # of an interval
_MOST_NOISE = 2.0  # times the middle network's
_QUANTILE_STEPS = 60

Columns = dict[str, np.ndarray]


def checked_shares(name: str, given: Any) -> list[float]:
    with contextlib.suppress(TypeError, ValueError):
        shares = [float(each) for each in np.ravel(given)]
        if all(0 < each < 1 for each in shares):
            return shares
    raise BadInput(f"{name} must lie between 0 and 1, as 0.9 does, and not be {listed(np.ravel(given))}.")


@dataclass(frozen=True)
class Support:
    """What all the targets of a fit had in common."""

    low: float = -np.inf  # 0 if none was negative
    high: float = np.inf
    is_whole: bool = False

    @classmethod
    def of(cls, target: np.ndarray, rounds: bool) -> "Support":
        low, high = (0.0 if (sign * target >= 0).all() else -sign * np.inf for sign in (1, -1))
        return cls(low, high, rounds and not (target % 1).any())

    def nearest(self, values: np.ndarray) -> np.ndarray:
        return np.clip(np.round(values) if self.is_whole else values, self.low, self.high) + 0.0  # no −0


@dataclass(frozen=True, eq=False)
class NumberDistribution:
    """For each row, a mixture of a normal distribution for each network, and perhaps of a histogram."""

    means: np.ndarray  # (networks, rows), as are the next two
    sds: np.ndarray
    weights: np.ndarray
    support: Support = dataclasses.field(default_factory=Support)
    histogram: Histogram | None = None
    chances: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((0, 1)))  # (cells, rows): the rest

    MOST_GAIN = 1.0  # in log density, that one row counts for in choosing a power. An outlier would decide alone

    @classmethod
    def of_normals(cls, means: np.ndarray, sds: np.ndarray, support: Support | None = None) -> "NumberDistribution":
        return cls(means, sds, np.full(means.shape, 1 / len(means)), support or Support())

    def mean(self) -> np.ndarray:
        of_cells = self.histogram.moments[0] @ self.chances if self.histogram else 0.0
        return np.clip((self.weights * self.means).sum(axis=0) + of_cells, self.support.low, self.support.high)

    def sd(self) -> np.ndarray:
        """A lone normal's noise is an exponential, so without a bound one wild network would decide it."""
        mean = self.mean()
        sds = self.sds if self.histogram else np.minimum(self.sds, _MOST_NOISE * np.median(self.sds, axis=0))
        variance = (self.weights * ((self.means - mean) ** 2 + sds**2)).sum(axis=0)
        if self.histogram:
            centres, variances = self.histogram.moments[:, :, None]
            variance += (self.chances * ((centres - mean) ** 2 + variances)).sum(axis=0)
        return np.sqrt(variance)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """A value that has a cell to itself is taken to be spread over the least gap between two values."""
        each = -0.5 * ((values - self.means) / self.sds) ** 2 - np.log(self.sds * np.sqrt(2 * np.pi))
        largest = each.max(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = largest + np.log((self.weights * np.exp(each - largest)).sum(axis=0))
            return np.logaddexp(logs, np.log(self.histogram.density(self.chances, values))) if self.histogram else logs

    def raised_to(self, power: float | np.ndarray) -> "NumberDistribution":
        """The normals narrow as a Gaussian would. One in four stays as it is, which keeps the tails for outliers."""
        widths = np.where(np.arange(len(self.means))[:, None] % 4, power**-0.5, 1.0)
        centre = (self.weights * self.means).sum(axis=0) / np.maximum(self.weights.sum(axis=0), 1e-300)
        return dataclasses.replace(self, means=centre + widths * (self.means - centre), sds=widths * self.sds)

    def columns(self, classes: list[str], quantiles: Sequence[float] = ()) -> Columns:
        low, high = (self.quantile(share) for share in ((1 - LEVEL) / 2, (1 + LEVEL) / 2))
        further = {f"q={share:.10g}": self.quantile(share) for share in quantiles}
        return {"predicted": self.mean(), "sd": self.sd(), "low": low, "high": high} | further

    def draws(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(rows, count). Each component gets nearly its exact share of them."""
        networks, rows = self.means.shape
        ends = np.cumsum(np.vstack([self.weights, self.chances] if self.histogram else [self.weights]), axis=0).T
        shares = (np.arange(count) + rng.random((rows, count))) / count
        chosen = np.array([np.searchsorted(*each) for each in zip(ends[:, :-1], shares, strict=True)])
        means, sds = (
            np.take_along_axis(each.T, np.minimum(chosen, networks - 1), 1) for each in (self.means, self.sds)
        )
        values = means + sds * rng.standard_normal(chosen.shape)
        if self.histogram:
            values = np.where(
                chosen < networks, values, self.histogram.values_at(chosen - networks, rng.random(chosen.shape))
            )
        return self.support.nearest(values)

    def quantile(self, share: float) -> np.ndarray:
        """By Newton's method, with bisection wherever a step would leave the bracket."""
        low, high, of_cells, slopes = self._bracket(share)
        origins = low.copy()
        values = np.clip(self.mean() + special.ndtri(share) * self.sd(), low, high)
        rows = np.flatnonzero(low < high)
        for _ in range(_QUANTILE_STEPS):
            weights, sds = self.weights[:, rows], self.sds[:, rows]
            z = (values[rows] - self.means[:, rows]) / sds
            excess = (weights * special.ndtr(z)).sum(axis=0) + (of_cells + slopes * (values - origins))[rows] - share
            density = (weights * np.exp(-0.5 * z * z) / sds).sum(axis=0) / np.sqrt(2 * np.pi) + slopes[rows]
            is_open = abs(excess) > 4e-6 * min(share, 1 - share)
            rows, excess, density = rows[is_open], excess[is_open], density[is_open]
            if not len(rows):
                break
            low[rows] = np.where(excess < 0, values[rows], low[rows])
            high[rows] = np.where(excess > 0, values[rows], high[rows])
            newton = values[rows] - excess / np.maximum(density, 1e-100)
            values[rows] = np.where((low[rows] < newton) & (newton < high[rows]), newton, (low + high)[rows] / 2)
        return self.support.nearest(values)

    def _bracket(self, share: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Two values round the quantile, the histogram's share below the first, and its even density between them."""
        rows = np.arange(self.means.shape[1])
        if not self.histogram:
            of_each = self.means + special.ndtri(share) * self.sds
            return of_each.min(axis=0), of_each.max(axis=0), np.zeros(len(rows)), np.zeros(len(rows))
        knots, parts = self.histogram.knots.ravel(), self.histogram.knots.shape[1]
        before = np.cumsum(self.chances, axis=0) - self.chances

        def of_cells(places: np.ndarray) -> np.ndarray:
            cells, steps = np.divmod(np.clip(places, 0, len(knots) - 1), parts)
            return before[cells, rows] + self.chances[cells, rows] * steps / (parts - 1)

        first, last = np.full(len(rows), -1), np.full(len(rows), len(knots))
        while (is_open := last - first > 1).any():
            middle = (first + last) // 2
            of_normals = (self.weights * special.ndtr((knots[middle] - self.means) / self.sds)).sum(axis=0)
            is_short = of_normals + of_cells(middle) < share
            first, last = np.where(is_open & is_short, middle, first), np.where(is_open & ~is_short, middle, last)
        low = np.where(first < 0, np.minimum((self.means - 9 * self.sds).min(axis=0), knots[0]), knots[first])
        top = np.maximum((self.means + 9 * self.sds).max(axis=0), knots[-1])
        high = np.where(last < len(knots), knots[last % len(knots)], top)
        return low, high, of_cells(first), (of_cells(last) - of_cells(first)) / np.where(low < high, high - low, np.inf)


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

    def columns(self, classes: list[str], quantiles: Sequence[float] = ()) -> Columns:
        chances = {f"p={name}": np.exp(logs) for name, logs in zip(classes, self.logs.T, strict=True)}
        return {"predicted": np.array(classes, object)[self.logs.argmax(axis=1)], **chances}


Distribution = NumberDistribution | Chances
