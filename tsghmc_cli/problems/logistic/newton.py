"""Newton's method on a logistic loss with a ridge. Each of `rows` is a row's features times its label."""

import numpy as np

_MOST_STEPS = 200
_ROWS_AT_ONCE = 4096  # so that a weighted copy stays in the processor's cache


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
        slope = eta * theta - _chances_of_error(margins) @ rows / len(rows)
        direction = np.linalg.solve(hessian(rows, eta, theta), slope)
        if slope @ direction < close_enough:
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
