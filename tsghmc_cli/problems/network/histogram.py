"""A target's own distribution, cut into cells. A network tilts the cells' chances by a few outputs."""

from dataclasses import dataclass

import numpy as np
from scipy import special

TILTS = 5  # the powers 1 to 4 of a cell's normal score, and a mark on the fullest cell
_CUTS = special.ndtr(np.linspace(-2.7, 2.7, 28))
_OWN_CELL = 0.02  # of the rows, and at least three. A value that is so common gets a cell to itself
_PARTS = 16  # of a cell


@dataclass(frozen=True, eq=False)
class Histogram:
    """The arrays have an entry for each cell, in the target's own units."""

    shares: np.ndarray
    edges: np.ndarray  # one more than the cells
    widths: np.ndarray  # that of a single value is the least gap between two
    knots: np.ndarray  # (cells, parts + 1): quantiles of the targets in it
    moments: np.ndarray  # (2, cells): their mean and variance
    tilts: np.ndarray  # (cells, TILTS), orthonormal under the shares
    gap: float  # the least between two values
    beyond: float  # the chance that a new value passes an end

    @classmethod
    def of(cls, target: np.ndarray, weights: np.ndarray) -> "Histogram":
        values, places, counts = np.unique(target, return_inverse=True, return_counts=True)
        masses = np.bincount(places, weights) / weights.sum()
        is_common = counts >= max(3, _OWN_CELL * len(target))
        bands = np.searchsorted(_CUTS, (np.cumsum(counts) - counts / 2) / len(target))
        is_first = np.append(True, (np.diff(bands) > 0) | is_common[1:] | is_common[:-1])
        firsts, cells = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        shares = np.bincount(cells, masses)
        means = np.bincount(cells, masses * values) / shares
        variances = np.bincount(cells, masses * (values - means[cells]) ** 2) / shares
        ranks = np.cumsum(np.bincount(cells[places]))[:-1]
        knots = np.array(
            [np.quantile(each, np.linspace(0, 1, _PARTS + 1)) for each in np.split(np.sort(target), ranks)]
        )

        gap = max(float(np.diff(values).min()), 1e-9 * np.ptp(values)) if len(values) > 1 else 1.0
        is_single = is_common[firsts]
        below, above = knots[:-1, -1], knots[1:, 0]
        inner = np.select(
            [is_single[:-1] == is_single[1:], is_single[:-1]], [(below + above) / 2, below + gap / 2], above - gap / 2
        )
        edges = np.sort(np.concatenate([[values[0] - gap / 2], inner, [values[-1] + gap / 2]]))
        widths = np.where(is_single, gap, np.maximum(np.diff(edges), gap))
        return cls(shares, edges, widths, knots, np.array([means, variances]), _tilts(shares), gap, 1 / len(target))

    def cells_of(self, values: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges[1:-1], values)

    def chances(self, outputs: np.ndarray) -> np.ndarray:
        """(cells, rows), from (TILTS, rows). Outputs of 0 give the target's own distribution."""
        logits = self.tilts @ outputs
        logits -= logits.max(axis=0)
        odds = np.exp(logits, out=logits)
        odds *= self.shares[:, None]
        return np.divide(odds, odds.sum(axis=0), out=odds)

    def density(self, chances: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Past the ends it falls as an inverse square, so that no new value is impossible."""
        cells = self.cells_of(values)
        distances = np.maximum(self.edges[0] - values, values - self.edges[-1])
        span = (self.edges[-1] - self.edges[0]) / 4
        outside = chances.sum(axis=0) * self.beyond / span / (1 + abs(distances) / span) ** 2
        return np.where(distances > 0, outside, chances[cells, np.arange(len(values))] / self.widths[cells])

    def values_at(self, cells: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """The quantiles of those cells."""
        return np.interp(cells * (_PARTS + 1) + fractions * _PARTS, np.arange(self.knots.size), self.knots.ravel())


def _tilts(shares: np.ndarray) -> np.ndarray:
    """By Gram and Schmidt. With few cells, the last of them are 0."""
    scores = special.ndtri(np.clip(np.cumsum(shares) - shares / 2, 1e-9, 1 - 1e-9))
    found = [np.ones(len(shares))]
    for column in (scores, scores**2, scores**3, scores**4, np.arange(len(shares)) == shares.argmax()):
        rest = column - sum((shares @ (column * earlier)) * earlier for earlier in found)
        size = np.sqrt(shares @ rest**2)
        found.append(rest / size if size > 1e-6 else 0 * rest)
    return np.column_stack(found[1:])
