"""Features that separate the labels, wholly or in some rows. The data then sets no bound on their coefficients."""

import numpy as np

from tsghmc_cli.problems.logistic import newton

_WIDE_PRIORS = (100.0, 3000.0)  # deviations
_LEAST_MOVE = 1.0  # of a row's log odds. Under separation they grow by about 2 log 30 between those priors


def one_sided(features: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Which columns take two values, of which the rarer always comes with the same label."""
    found = np.zeros(features.shape[1], bool)
    for j in np.flatnonzero([len(np.unique(column)) <= 2 for column in features[:200].T]):
        is_high = features[:, j] == features[:, j].max()
        rarer = is_high if is_high.mean() < 0.5 else ~is_high
        found[j] = rarer.any() and not np.ptp(labels[rarer]) and not np.ptp(features[~is_high, j])
    return found


def unbounded(signed_rows: np.ndarray, mode: np.ndarray) -> np.ndarray:
    """Which coefficients go on growing as the prior is widened."""
    count = len(signed_rows)
    wide = mode
    for deviation in _WIDE_PRIORS:
        narrower = wide
        wide = newton.minimiser(signed_rows, 1 / (count * deviation**2), narrower, close_enough=1e-10 / count + 1e-15)
    change = wide - narrower
    largest_move = abs(signed_rows @ change).max()
    if largest_move < _LEAST_MOVE:
        return np.zeros(len(mode), bool)
    moves = abs(change) * np.maximum(signed_rows.max(axis=0), -signed_rows.min(axis=0))
    return moves > 0.05 * min(largest_move, moves.max())
