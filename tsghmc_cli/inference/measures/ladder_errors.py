"""The strong and the weak error of a scheme, from runs at several step sizes beside a fine-step reference."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.inference.measures.diagnosis import LOST_FACTOR
from tsghmc_cli.inference.measures.intervals import Z, interval, mean_and_se, resampled_means
from tsghmc_cli.inference.measures.slopes import NEAR_FLOOR, UNSTABLE, ErrorPoint
from tsghmc_cli.results.summary import Estimate

LADDER_MEASURES = ("rmse", "weak_error")
_ROUNDING = 1e-12  # of |θ|
_CLEAR_OF_ZERO = 3  # standard errors


@dataclass(frozen=True, eq=False)
class LadderErrors:
    """Its fields are arrays of chains.npz, with a row for each step size. Earlier releases kept the first two."""

    step_sizes: np.ndarray
    squared_errors: np.ndarray  # |θ − θ_ref|², with a column for each chain
    weak_differences: np.ndarray | None = None  # f(θ) − f(θ_ref), likewise
    step_sizes_used: np.ndarray | None = None  # the nearest that divide the horizon
    # These are the same in each row.
    reference_steps: np.ndarray | None = None
    farthest_squares: np.ndarray | None = None  # the greatest |θ|² of any start or reference

    @classmethod
    def among(cls, arrays: Mapping[str, np.ndarray]) -> "LadderErrors":
        return cls(**{each.name: arrays[each.name] for each in dataclasses.fields(cls) if each.name in arrays})

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: array for name, array in vars(self).items() if array is not None}

    def rungs(self, rows: list[int]) -> "LadderErrors":
        return LadderErrors(**{name: array[rows] for name, array in self.arrays().items()})

    def table(self) -> dict[str, np.ndarray]:
        """rmse.csv."""
        rmse = [point.error for point in self.points("rmse")]
        table = {
            "step_size": self.step_sizes,
            "rmse": np.array([each.value for each in rmse]),
            "low": np.array([each.low for each in rmse]),
            "high": np.array([each.high for each in rmse]),
            "diverged": np.sum(~np.isfinite(self.squared_errors), axis=1),
        }
        if self.weak_differences is not None:
            table["weak_error"], table["weak_error_se"] = np.transpose([_mean(row) for row in self.weak_differences])
        return table | {"step_size_used": self._x()}

    def points(self, measure: str) -> list[ErrorPoint]:
        """Against the step size. A weak error is taken without its sign."""
        rungs = range(len(self.step_sizes))
        if measure == "rmse":
            return [self._strong_point(rung) for rung in rungs]
        return [] if self.weak_differences is None else [self._weak_point(rung) for rung in rungs]

    def _x(self) -> np.ndarray:
        return self.step_sizes if self.step_sizes_used is None else self.step_sizes_used

    def _is_unstable(self, rung: int) -> bool:
        """Whether a chain diverged, or ended much further from its reference than any reference is from 0."""
        limit = np.finfo(float).max if self.farthest_squares is None else LOST_FACTOR * self.farthest_squares[rung]
        return not (self.squared_errors[rung] <= limit).all()

    def _rounding(self, rung: int) -> float:
        return 0.0 if self.farthest_squares is None else _ROUNDING * math.sqrt(self.farthest_squares[rung])

    def _strong_point(self, rung: int) -> ErrorPoint:
        squares = self.squared_errors[rung]
        resamples = np.sqrt(resampled_means(squares))
        error = interval(math.sqrt(_mean(squares)[0]), resamples)
        floor = self._rounding(rung)
        left_out = UNSTABLE if self._is_unstable(rung) else None if error.value > 2 * floor else NEAR_FLOOR
        x = float(self._x()[rung])
        reference_x = 0.0 if self.reference_steps is None else float(self.reference_steps[rung])
        return ErrorPoint(x, error, resamples, len(squares), floor, left_out, reference_x=reference_x)

    def _weak_point(self, rung: int) -> ErrorPoint:
        assert self.weak_differences is not None
        differences = self.weak_differences[rung]
        mean, se = _mean(differences)
        size = abs(mean)
        strong = self._strong_point(rung)
        left_out = strong.left_out or (None if size > _CLEAR_OF_ZERO * se else NEAR_FLOOR)
        if math.isnan(mean) and not strong.left_out:
            left_out = "having a test function that is not finite"
        error = Estimate(size, size - Z * se, size + Z * se)
        resamples = resampled_means(np.sign(mean) * differences)
        return dataclasses.replace(
            strong, error=error, resamples=resamples, floor=2 * se, left_out=left_out, is_negative=mean < 0
        )


def _mean(by_chain: np.ndarray) -> tuple[float, float]:
    """With its standard error. Both are NaN if a chain is not finite."""
    return mean_and_se(by_chain) if np.isfinite(by_chain).all() else (math.nan, math.nan)
