"""Sees a sampler's bias without knowing the target's distribution.

With U = βu, the target has E[(zᵢ − E zᵢ) ∂U/∂zᵢ] = 1 and E[∂U/∂zᵢ] = 0 in any linear coordinates z. The first is the
temperature: for a Gaussian it is the draws' variance over the target's. The second is the shift: the error of their
mean, in deviations. Neither shows a mode that was missed, nor holds where the density is cut off at a wall.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

_FALSE_ALARMS = 0.01  # the most that chance may cause, over all the coordinates together
_LEAST_GROUPS = 16
_MOST_WHITENED = 300  # dimensions

# The temperature may be this far from 1, and the shift twice this far from 0, before the draws are called biased.
TOLERANCE = 0.1
# Draws are called unbiased only if the evidence rules out a width that is 20% off, and a mean half a deviation off.
_RULED_OUT = (0.8**2, 1.2**2)
_RULED_OUT_SHIFT = 0.5


@dataclass(frozen=True)
class PrincipalAxes:
    """Where the test is made: each parameter, and then each principal direction, in units of its deviation."""

    deviations: np.ndarray
    directions: np.ndarray | None  # as columns, in those units
    lengths: np.ndarray | None  # the deviation along each direction

    @classmethod
    def of(cls, points: np.ndarray) -> "PrincipalAxes":
        """`points` must not be the draws that are tested, or their chance extremes would pass for a bias."""
        count, dim = points.shape
        deviations = points.std(axis=0)
        deviations = np.where(deviations > 0, deviations, 1.0)
        if not 1 < dim <= min(_MOST_WHITENED, count // 4):
            return cls(deviations, None, None)
        standard = (points - points.mean(axis=0)) / deviations
        variances, directions = np.linalg.eigh(standard.T @ standard / count)
        return cls(deviations, directions, np.sqrt(np.maximum(variances, 1e-16)))

    def of_points(self, offsets: np.ndarray) -> np.ndarray:
        standard = offsets / self.deviations
        if self.directions is None or self.lengths is None:
            return standard
        return np.concatenate([standard, standard @ self.directions / self.lengths], axis=-1)

    def of_gradients(self, gradients: np.ndarray) -> np.ndarray:
        standard = gradients * self.deviations
        if self.directions is None or self.lengths is None:
            return standard
        return np.concatenate([standard, standard @ self.directions * self.lengths], axis=-1)

    @property
    def best_conditioned(self) -> slice:
        """The directions, if there are any. Correlation makes the estimate for a single parameter very noisy."""
        return slice(None) if self.directions is None else slice(len(self.deviations), None)


@dataclass(frozen=True)
class Estimates:
    """One for each coordinate, with an error from the spread between groups of draws."""

    values: np.ndarray
    errors: np.ndarray
    groups: int

    @classmethod
    def of(cls, terms: np.ndarray) -> "Estimates":
        """`terms` is (chains, draws, coordinates). Each chain is a group, or several if there are few chains."""
        chains, count, _ = terms.shape
        parts = np.array_split(terms, min(count, math.ceil(_LEAST_GROUPS / chains)), axis=1)
        means = np.concatenate([part.mean(axis=1) for part in parts])
        return cls(terms.mean(axis=(0, 1)), means.std(axis=0, ddof=1) / math.sqrt(len(means)), len(means))

    def margins(self, chance: float) -> np.ndarray:
        """How far each value may be from the truth, on either side, but for this chance."""
        return stdtrit(self.groups - 1, 1 - chance / 2) * self.errors


@dataclass(frozen=True)
class Thermometer:
    temperatures: Estimates
    shifts: Estimates
    coordinates: PrincipalAxes

    @classmethod
    def of(cls, draws: np.ndarray, gradients: np.ndarray, coordinates: PrincipalAxes) -> "Thermometer":
        """Both arrays are (chains, draws, d). `gradients` holds ∇U at each draw, or an unbiased estimate of it."""
        z = coordinates.of_points(draws - draws.mean(axis=(0, 1)))
        gradients = coordinates.of_gradients(gradients)
        temperatures = Estimates.of(z * (gradients - gradients.mean(axis=(0, 1))))
        # Draws that are too cold by chance also understate their own error, which scales with the temperature.
        errors = temperatures.errors / np.clip(temperatures.values, 0.25, 1)
        return cls(Estimates(temperatures.values, errors, temperatures.groups), Estimates.of(gradients), coordinates)

    @property
    def furthest(self) -> int:
        """The coordinate whose temperature is furthest from 1, beyond its own error."""
        return int(np.argmax(abs(self.temperatures.values - 1) - 2 * self.temperatures.errors))

    @property
    def most_shifted(self) -> int:
        return int(np.argmax(abs(self.shifts.values) - 2 * self.shifts.errors))

    @property
    def has_wrong_width(self) -> bool:
        return self._is_clearly_off(self.temperatures, 1.0, TOLERANCE)

    @property
    def has_wrong_mean(self) -> bool:
        return self._is_clearly_off(self.shifts, 0.0, 2 * TOLERANCE)

    @property
    def rules_out_bias(self) -> bool:
        chosen = self.coordinates.best_conditioned
        temperatures = self.temperatures.values[chosen]
        margins = self.temperatures.margins(0.05)[chosen]
        widths_hold = (temperatures - margins > _RULED_OUT[0]) & (temperatures + margins < _RULED_OUT[1])
        means_hold = abs(self.shifts.values[chosen]) + self.shifts.margins(0.05)[chosen] < _RULED_OUT_SHIFT
        return bool(widths_hold.all() and means_hold.all())

    def _is_clearly_off(self, estimates: Estimates, right: float, tolerance: float) -> bool:
        """Beyond the tolerance by the estimate, and beyond half of it by more than chance explains."""
        distances = abs(estimates.values - right)
        margins = estimates.margins(_FALSE_ALARMS / len(distances))
        return bool(np.any((distances > tolerance) & (distances - margins > tolerance / 2)))
