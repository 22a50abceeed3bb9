"""Whether a target's gradients belong to its objective."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.target import Target

Estimator = Callable[[np.ndarray], np.ndarray]  # one stochastic gradient at each row

_SECONDS = 3.0  # a rough allowance for each test
_SIGMAS = 6.0
_MOST_GROUPS = 32
_WIDTHS = (1e-4, 1e-6, 1e-8, 1e-11, 1e-14)  # of finite differences, relative to the coordinate


@dataclass(frozen=True)
class Mismatch:
    coordinate: int
    given: float
    expected: float


@dataclass(frozen=True)
class GradientTest:
    mismatches: list[Mismatch]  # the worst for each coordinate, worst first
    extent: int  # coordinates tested, or draws a point


@dataclass(frozen=True)
class _NoisyGradients:
    """Of stochastic gradients, by point and coordinate."""

    mean: np.ndarray
    deviation: np.ndarray
    count: int


def against_differences(target: Target, points: np.ndarray, rng: np.random.Generator) -> GradientTest:
    """The exact gradient beside the objective's slopes.

    Many coordinates are tested in groups, each along one random direction. The groups that fail are then split.
    """
    gradients = target.gradients(points)
    noise = np.zeros(points.shape)
    fixed = target.fixed_draw
    if fixed.objective_rows != fixed.gradient_rows:  # one side is a formula, and the other a sample mean
        batches = max(fixed.objective_rows, fixed.gradient_rows) / target.batch.rows
        noise = _sample(target, points, lambda x: target.gradients(x, rng)).deviation / np.sqrt(batches)

    suspects = np.arange(target.dim)
    while len(suspects):
        groups = np.array_split(suspects, min(len(suspects), _MOST_GROUPS))
        directions = np.zeros((len(groups), target.dim))
        for direction, group in zip(directions, groups, strict=True):
            direction[group] = (
                rng.choice([-1, 1], len(group)) * rng.uniform(0.5, 1, len(group)) if len(group) > 1 else 1
            )
        given, central, excess = _along(directions, target, points, gradients, noise)
        if len(groups) == len(suspects):
            return GradientTest(_mismatches(given, central, excess, suspects), target.dim)
        worst = np.where(np.isfinite(given), np.nan_to_num(excess), np.inf).max(axis=0)
        failed = [groups[k] for k in np.argsort(-worst)[: _MOST_GROUPS // 8] if worst[k] > 1]
        suspects = np.concatenate([suspects[:0], *failed])
    return GradientTest([], target.dim)


def _along(
    directions: np.ndarray, target: Target, points: np.ndarray, gradients: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By point and direction: the gradient's slope, the objective's, and the error over its tolerance.

    At a kink, any slope between the one-sided ones is right.
    """
    given = np.column_stack([gradients[:, each != 0] @ each[each != 0] for each in directions])
    values = target.values(points)[:, None]
    slack = 1e-7 * np.nan_to_num(abs(gradients)).max(axis=1, keepdims=True) + 1e-4 * abs(given)
    slack += _SIGMAS * noise @ abs(directions).T
    sizes = np.maximum(abs(points) @ abs(directions).T / abs(directions).sum(axis=1), 1)
    excess = np.full(given.shape, np.inf)
    for relative in _WIDTHS:
        widths = relative * sizes
        right = (_values_after_moves(target, points, directions, widths) - values) / widths
        left = (values - _values_after_moves(target, points, directions, -widths)) / widths
        outside = np.maximum(np.minimum(left, right) - given, given - np.maximum(left, right))
        rounding = 1e-14 * abs(values) / widths
        is_widest = relative == _WIDTHS[0]
        can_excuse = is_widest | (rounding <= 10 * slack)  # a difference that is mostly rounding error cannot
        excess = np.where(can_excuse, np.minimum(excess, outside / (slack + rounding + 1e-300)), excess)
        if is_widest:
            central = (left + right) / 2
    return given, central, excess


def against_exact(target: Target, points: np.ndarray, estimate: Estimator) -> GradientTest:
    """The mean of many estimates of the gradient beside the exact one."""
    exact = target.gradients(points)
    sample = _sample(target, points, estimate)
    variance_share = 1 / sample.count
    if target.fixed_draw.gradient_rows:
        variance_share += target.batch.rows / target.fixed_draw.gradient_rows
    # An event too rare to have been drawn leaves no trace in the deviation.
    unseen = 20 / sample.count * np.maximum(abs(exact), sample.deviation).max(axis=1, keepdims=True)
    tolerance = _SIGMAS * sample.deviation * np.sqrt(variance_share) + unseen + 1e-300
    excess = abs(sample.mean - exact) / tolerance
    return GradientTest(_mismatches(sample.mean, exact, excess, np.arange(target.dim)), sample.count)


def _sample(target: Target, points: np.ndarray, estimate: Estimator) -> _NoisyGradients:
    seconds_each = target.batch.rows * target.work.seconds_a_row + target.work.seconds_a_first_draw
    affordable = int(np.clip(_SECONDS / (len(points) * seconds_each), 200, 20_000))
    count = max(50, min(affordable, 4_000_000 // target.dim))
    means = np.zeros(points.shape)
    deviations = np.zeros(points.shape)
    for k, point in enumerate(points):
        gradients = estimate(np.tile(point, (count, 1)))
        means[k] = gradients.mean(axis=0)
        deviations[k] = gradients.std(axis=0)
    return _NoisyGradients(means, deviations, count)


def _values_after_moves(target: Target, points: np.ndarray, directions: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """u at each point, moved along each of the directions in turn."""
    return np.array(
        [target.values(point + shift[:, None] * directions) for point, shift in zip(points, shifts, strict=True)]
    )


def _mismatches(given: np.ndarray, expected: np.ndarray, excess: np.ndarray, coordinates: np.ndarray) -> list[Mismatch]:
    """`excess` is the error over its tolerance, by point and coordinate."""
    excess = np.where(np.isfinite(given), np.nan_to_num(excess), np.inf)
    found = []
    for k in np.argsort(-excess.max(axis=0)):
        point = excess[:, k].argmax()
        if excess[point, k] > 1:
            found.append(Mismatch(int(coordinates[k]), float(given[point, k]), float(expected[point, k])))
    return found
