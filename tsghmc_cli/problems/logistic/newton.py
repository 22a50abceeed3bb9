"""Newton's method on a logistic loss with a ridge, and the features for which its coefficients have no bound.

Each of `rows` is a row's features times its label.
"""

import numpy as np

_MOST_STEPS = 200
_ROWS_AT_ONCE = 4096  # so that a weighted copy stays in the processor's cache

_WIDE_PRIORS = (100.0, 3000.0)  # deviations
_LEAST_MOVE = 1.0  # of a row's log odds. Under separation they grow by about 2 log 30 between those priors


def hessian(rows: np.ndarray, eta: float, theta: np.ndarray) -> np.ndarray:
    margins = rows @ theta
    variances = _chances_of_error(margins) * _chances_of_error(-margins)
    total = np.zeros((len(theta), len(theta)))
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        part = rows[first : first + _ROWS_AT_ONCE]
        total += part.T * variances[first : first + _ROWS_AT_ONCE] @ part
    return total / len(rows) + eta * np.eye(len(theta))


def minimiser(rows: np.ndarray, eta: float, start: np.ndarray, close_enough: float = 1e-14) -> np.ndarray:
    """It stops when a step would gain about `close_enough`, and that last step then squares the error."""
    theta = start
    for _ in range(_MOST_STEPS):
        margins = rows @ theta
        gradient = eta * theta - _chances_of_error(margins) @ rows / len(rows)
        direction = np.linalg.solve(hessian(rows, eta, theta), gradient)
        if gradient @ direction < close_enough:
            return theta - direction
        moves = rows @ direction
        length = 1.0
        before = _objective(margins, eta, theta)
        while length > 1e-12 and not _objective(margins - length * moves, eta, theta - length * direction) <= before:
            length /= 2
        theta = theta - length * direction
    return theta


def _chances_of_error(margins: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(np.minimum(margins, 700)))


def _objective(margins: np.ndarray, eta: float, theta: np.ndarray) -> float:
    return float(np.logaddexp(0, -margins).mean() + eta / 2 * theta @ theta)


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
        wide = minimiser(signed_rows, 1 / (count * deviation**2), narrower, close_enough=1e-10 / count + 1e-15)
    change = wide - narrower
    largest_move = abs(signed_rows @ change).max()
    if largest_move < _LEAST_MOVE:
        return np.zeros(len(mode), bool)
    moves = abs(change) * np.maximum(signed_rows.max(axis=0), -signed_rows.min(axis=0))
    return moves > 0.05 * min(largest_move, moves.max())
