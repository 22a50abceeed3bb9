"""L-BFGS from many starts at once, since the engine's kernels take eight points in the time of one."""

import collections
from collections.abc import Callable

import numpy as np

_MEMORY = 8
_LEAST_STEPS = 2  # before them, a gentle slope cannot be told from a minimum
_LEAST_GAIN = 1e-3  # of a step, in the preconditioner's unit


def descend(
    evaluate: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], z: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Where each row gets to, and the objective there. `evaluate` gives the gradients and the values at some rows.

    A step that fails is tried shorter at the next turn.
    """
    gradients, values = evaluate(z)
    history: collections.deque[tuple[np.ndarray, ...]] = collections.deque(maxlen=_MEMORY)
    scales = 1 / np.maximum(1.0, np.linalg.norm(gradients, axis=1))  # each row's guess at the inverse curvature
    lengths = np.ones(len(z))
    for step in range(steps):
        moves = -lengths[:, None] * _inverse_hessian_times(gradients, history, scales)
        expected = -_dots(moves, gradients)
        if step >= _LEAST_STEPS and not np.any(expected > _LEAST_GAIN * np.minimum(lengths, scales)):
            break
        new_gradients, new_values = evaluate(z + moves)
        changes = new_gradients - gradients
        curvatures = _dots(moves, changes)
        is_lower = (new_values <= values - 1e-4 * expected) & np.isfinite(curvatures + new_values)
        teaches = is_lower & (curvatures > 0)
        history.append((moves, np.where(teaches[:, None], changes, 0.0), np.where(teaches, 1 / curvatures, 0.0)))
        scales = np.where(teaches, curvatures / _dots(changes, changes), scales)
        lengths = np.where(teaches, np.minimum(1.0, 10 * lengths), np.where(is_lower, 4 * lengths, lengths / 5))
        z = np.where(is_lower[:, None], z + moves, z)
        gradients = np.where(is_lower[:, None], new_gradients, gradients)
        values = np.where(is_lower, new_values, values)
    return z, values


def _inverse_hessian_times(
    gradients: np.ndarray, history: collections.deque[tuple[np.ndarray, ...]], scales: np.ndarray
) -> np.ndarray:
    """By the two-loop recursion."""
    result = gradients.copy()
    shares = []
    for moves, changes, inverse_curvatures in reversed(history):
        shares.append(inverse_curvatures * _dots(moves, result))
        result -= shares[-1][:, None] * changes
    result *= scales[:, None]
    for moves, changes, inverse_curvatures in history:
        result += (shares.pop() - inverse_curvatures * _dots(changes, result))[:, None] * moves
    return result


def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, b)
