"""The units in which a network sees a table."""

from dataclasses import dataclass, field

import numpy as np

from tsghmc_cli.problems.network.histogram import TILTS, Histogram

_MOST_ROWS = 50_000  # to take quantiles from
_LINEAR_UP_TO = 5.0  # deviations
_USUAL_INPUTS = 8
_MARK = 2.0  # of a blank, which is about the distance between the two values of a standardised column of 0 and 1


@dataclass(frozen=True, eq=False)
class Scaling:
    """Each input is standardised, and its far tails are drawn in, so that a few wild cells cannot swamp the rest."""

    input_centres: np.ndarray
    input_spreads: np.ndarray  # infinite for a constant column, which then has no effect
    target_centre: float
    target_spread: float
    with_blanks: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # each such column has a mark beside it

    @classmethod
    def of(cls, inputs: np.ndarray, target: np.ndarray | None, rows: np.ndarray) -> "Scaling":
        """From these rows. `target` is None for classes, whose numbers stay as they are."""
        centres, spreads = np.transpose([_centre_and_spread(column[rows]) for column in inputs.T])
        with_blanks = np.flatnonzero([np.isnan(column[rows]).any() for column in inputs.T])
        centre, spread = (0.0, 1.0) if target is None else _centre_and_spread(target[rows])
        return cls(centres, np.where(spreads > 0, spreads, np.inf), centre, spread or 1.0, with_blanks)

    @property
    def width(self) -> int:
        return len(self.input_centres) + len(self.with_blanks)

    def inputs(self, values: np.ndarray) -> np.ndarray:
        """A blank takes its column's centre. A wide table's are shrunk, so that the prior on a unit's sum stays."""
        scaled = np.nan_to_num((values - self.input_centres) / self.input_spreads, copy=False)
        is_far = abs(scaled) > _LINEAR_UP_TO
        far = scaled[is_far]
        scaled[is_far] = np.sign(far) * (_LINEAR_UP_TO + np.log1p(abs(far) - _LINEAR_UP_TO))
        marks = _MARK * np.isnan(values[:, self.with_blanks])
        return np.hstack([scaled, marks]) * min(1.0, np.sqrt(_USUAL_INPUTS / self.width))

    def hides_a_change(self, values: np.ndarray) -> np.ndarray:
        """For each row, whether it has what the networks cannot see: a first blank, or a change in a constant."""
        is_blank = np.isnan(values)
        has_moved = (
            np.isinf(self.input_spreads) & ~np.isclose(values, self.input_centres, rtol=1e-6, atol=0) & ~is_blank
        )
        return has_moved.any(axis=1) | np.delete(is_blank, self.with_blanks, axis=1).any(axis=1)

    def table(
        self,
        inputs: np.ndarray,
        target: np.ndarray,
        order: np.ndarray,
        weights: np.ndarray | None = None,
        histogram: Histogram | None = None,
    ) -> np.ndarray:
        """These rows as the kernels take them. In parts, so that a long table is copied once."""
        rows = np.empty((len(order), self.width + (TILTS + 1) * bool(histogram) + (weights is not None) + 1))
        for first in range(0, len(order), _MOST_ROWS):
            part = slice(first, first + _MOST_ROWS)
            rows[part, : self.width] = self.inputs(inputs[order[part]])
            if histogram:
                of_each = np.column_stack([histogram.tilts, histogram.shares / histogram.widths * self.target_spread])
                rows[part, self.width : self.width + TILTS + 1] = of_each[histogram.cells_of(target[order[part]])]
        if weights is not None:
            rows[:, -2] = weights[order]
        rows[:, -1] = (target[order] - self.target_centre) / self.target_spread
        return rows


def _centre_and_spread(column: np.ndarray) -> tuple[float, float]:
    """The mean and deviation with the outer hundredths drawn in. A column that is mostly one value takes its range."""
    values = column[~np.isnan(column)]
    if not len(values):
        return 0.0, 0.0
    some = values[:: 1 + len(values) // _MOST_ROWS]
    low, high = np.quantile(some, [0.01, 0.99], method="nearest")
    span = high - low or np.ptp(values)
    inner = (np.clip(some, low, high) - low) / (span or 1.0)  # so that no square overflows
    return float(low + span * inner.mean()), float(span * max(inner.std(), 1 / _LINEAR_UP_TO))
