"""The units in which a network sees a table."""

from dataclasses import dataclass

import numpy as np

_MOST_ROWS = 50_000  # to take quantiles from
_LINEAR_UP_TO = 5.0  # deviations
_USUAL_INPUTS = 8


@dataclass(frozen=True, eq=False)
class Scaling:
    """Each input is standardised, and its far tails are drawn in, so that a few wild cells cannot swamp the rest."""

    input_centres: np.ndarray
    input_spreads: np.ndarray  # infinite for a constant column, which then has no effect
    target_centre: float
    target_spread: float

    @classmethod
    def of(cls, inputs: np.ndarray, target: np.ndarray | None) -> "Scaling":
        """`target` is None for classes, whose numbers stay as they are."""
        centres, spreads = _centres_and_spreads(inputs)
        if target is None:
            return cls(centres, np.where(spreads > 0, spreads, np.inf), 0.0, 1.0)
        (centre,), (spread,) = _centres_and_spreads(target[:, None])
        return cls(centres, np.where(spreads > 0, spreads, np.inf), centre, spread or 1.0)

    def inputs(self, values: np.ndarray) -> np.ndarray:
        """A wide table's are shrunk, so that the prior on a unit's sum does not grow with the width."""
        scaled = (values - self.input_centres) / self.input_spreads
        is_far = abs(scaled) > _LINEAR_UP_TO
        far = scaled[is_far]
        scaled[is_far] = np.sign(far) * (_LINEAR_UP_TO + np.log1p(abs(far) - _LINEAR_UP_TO))
        scaled *= min(1.0, np.sqrt(_USUAL_INPUTS / values.shape[1]))
        return scaled

    def table(self, inputs: np.ndarray, target: np.ndarray, order: np.ndarray) -> np.ndarray:
        """These rows as the kernels take them, with the target last. In parts, so that a long table is copied once."""
        rows = np.empty((len(order), inputs.shape[1] + 1))
        for first in range(0, len(order), _MOST_ROWS):
            part = slice(first, first + _MOST_ROWS)
            rows[part, :-1] = self.inputs(inputs[order[part]])
        rows[:, -1] = (target[order] - self.target_centre) / self.target_spread
        return rows


def _centres_and_spreads(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and deviation with the outer hundredths drawn in. A column that is mostly one value takes its range."""
    some = values[:: 1 + len(values) // _MOST_ROWS]
    low, high = np.quantile(some, [0.01, 0.99], axis=0, method="nearest")
    ranges = np.where(high > low, high - low, np.ptp(values, axis=0))
    inner = (np.clip(some, low, high) - low) / np.where(ranges > 0, ranges, 1.0)  # so that no square overflows
    return low + ranges * inner.mean(axis=0), ranges * np.maximum(inner.std(axis=0), 1 / _LINEAR_UP_TO)
