"""Tells the new rows that lie far from every row of the fit, even if each of their cells is usual."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.problems.network.scaling import Scaling

_MOST_ROWS = 2000
_USUAL_SHARE = 0.995
_MARGIN = 1.5
_LEAST_RADIUS = 0.5  # in standard deviations
_ROWS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class Reach:
    rows: np.ndarray  # some of the fit's scaled inputs
    radius: float

    @classmethod
    def of(cls, shuffled_inputs: np.ndarray) -> "Reach":
        rows = shuffled_inputs[:_MOST_ROWS].astype(np.float32)
        distances = _distances(rows, rows)
        np.fill_diagonal(distances, np.inf)
        return cls(rows, max(_LEAST_RADIUS, _MARGIN * float(np.quantile(distances.min(axis=1), _USUAL_SHARE))))

    def is_beyond(self, values: np.ndarray, scaling: Scaling) -> np.ndarray:
        parts = np.array_split(scaling.inputs(values).astype(np.float32), 1 + len(values) // _ROWS_AT_ONCE)
        is_distant = np.concatenate([_distances(part, self.rows).min(axis=1) > self.radius for part in parts])
        return is_distant | scaling.hides_a_change(values)


def _distances(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    squares = (rows**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * rows @ others.T
    return np.sqrt(np.maximum(squares, 0))
