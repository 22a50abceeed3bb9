"""Finds where a density jumps or ends, which its gradient does not show."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.preconditioner import Preconditioner
from tsghmc_cli.engine.target import Target
from tsghmc_cli.inference.runner import ChainRunner

_LEAST_JUMP = 0.02  # in the log density
_HALVINGS = 36
_FAR_BELOW = 15.0  # in the log density. Where it has fallen so far, it may end unnoticed


@dataclass(frozen=True)
class Jump:
    coordinate: int  # of θ
    is_wall: bool  # the density is 0 or undefined on one side


def find_jump_near(
    target: Target, preconditioner: Preconditioner, theta: np.ndarray, runner: ChainRunner
) -> Jump | None:
    """Between the rows θ and random points that are likely under the preconditioner."""
    return find_jump(
        target, preconditioner, theta, preconditioner.to_original(1.2 * runner.rng.standard_normal(theta.shape)), runner
    )


def find_jump(
    target: Target, preconditioner: Preconditioner, starts: np.ndarray, ends: np.ndarray, runner: ChainRunner
) -> Jump | None:
    """On the segments between these rows θ, by bisection towards the change in u that the gradient does not explain."""

    def probe(points: np.ndarray) -> np.ndarray:
        """A row for each point: θ, the gradient, and then the value."""
        runner.gradients += len(points)
        return np.hstack(
            [points, np.column_stack([target.gradients(points), target.values(points)]) / preconditioner.unit]
        )

    def unexplained(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        work = np.sum((b - a)[:, :dim] * (a + b)[:, dim:-1], axis=1) / 2
        is_wall = np.isfinite(a[:, -1]) != np.isfinite(b[:, -1])
        return np.where(is_wall, np.inf, np.nan_to_num(abs(b[:, -1] - a[:, -1] - work), posinf=0.0))

    dim = target.dim
    low, high = probe(starts), probe(ends)
    ceiling = np.max(low[:, -1]) + _FAR_BELOW + dim / 4
    for _ in range(_HALVINGS):
        is_open = unexplained(low, high) > _LEAST_JUMP
        if not is_open.any():
            return None
        low, high = low[is_open], high[is_open]
        middle = probe((low + high)[:, :dim] / 2)
        is_in_first_half = (unexplained(low, middle) > unexplained(middle, high))[:, None]
        low, high = np.where(is_in_first_half, low, middle), np.where(is_in_first_half, middle, high)
    sizes = np.where(np.fmin(low[:, -1], high[:, -1]) < ceiling, unexplained(low, high), 0.0)
    if sizes.max() <= _LEAST_JUMP:
        return None
    largest = sizes.argmax()
    return Jump(_crossing_coordinate(target, low[largest, :dim], high[largest, :dim]), bool(np.isinf(sizes[largest])))


def _crossing_coordinate(target: Target, start: np.ndarray, end: np.ndarray) -> int:
    """The one at which u jumps, as the coordinates change from start to end in their order."""
    first, last = 0, len(start)
    while last - first > 1:
        middle = (first + last) // 2
        points = np.where(np.arange(len(start)) < np.array([[first], [middle], [last]]), end, start)
        before, between, after = np.nan_to_num(target.values(points), nan=1e300, posinf=1e300)
        first, last = (first, middle) if abs(between - before) > abs(after - between) else (middle, last)
    return first
