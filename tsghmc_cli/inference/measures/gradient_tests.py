"""Whether a target's gradients belong to its objective."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.target import Target

Estimator = Callable[[np.ndarray], np.ndarray]  # one stochastic gradient at each row

_SECONDS = 3.0  # a rough allowance for each test
_SIGMAS = 6.0
_WIDTHS = (1e-4, 1e-6, 1e-8)  # of finite differences, relative to the coordinate


@dataclass(frozen=True)
class Mismatch:
    coordinate: int
    given: float
    expected: float


@dataclass(frozen=True)
class Verdict:
    mismatches: list[Mismatch]  # the worst for each coordinate, worst first
    extent: int  # coordinates tried, or draws a point


@dataclass(frozen=True)
class _Sample:
    """Of stochastic gradients, by point and coordinate."""

    mean: np.ndarray
    deviation: np.ndarray
    count: int


def against_differences(target: Target, points: np.ndarray, rng: np.random.Generator) -> Verdict:
    """The exact gradient beside the objective's slopes. At a kink, any slope between the one-sided ones is right."""
    coordinates = _affordable_coordinates(target, len(points), rng)
    given = target.gradients(points)[:, coordinates]
    values = target.values(points)[:, None]
    slack = 1e-7 * np.nan_to_num(abs(given)).max(axis=1, keepdims=True) + 1e-4 * abs(given)
    fixed = target.fixed_draw
    if fixed.objective_rows != fixed.gradient_rows:  # one side is a formula, and the other a sample mean
        batches = max(fixed.objective_rows, fixed.gradient_rows) / target.batch.rows
        slack += (
            _SIGMAS
            * _sample(target, points, lambda x: target.gradients(x, rng)).deviation[:, coordinates]
            / np.sqrt(batches)
        )

    excess = np.full(given.shape, np.inf)
    for relative in _WIDTHS:
        widths = relative * np.maximum(abs(points[:, coordinates]), 1)
        right = (_values_after_moves(target, points, coordinates, widths) - values) / widths
        left = (values - _values_after_moves(target, points, coordinates, -widths)) / widths
        outside = np.maximum(np.minimum(left, right) - given, given - np.maximum(left, right))
        rounding = 1e-14 * abs(values) / widths
        is_widest = relative == _WIDTHS[0]
        can_excuse = is_widest | (rounding <= 10 * slack)  # a difference that is mostly rounding error cannot
        excess = np.where(can_excuse, np.minimum(excess, outside / (slack + rounding + 1e-300)), excess)
        if is_widest:
            central = (left + right) / 2
    return Verdict(_mismatches(given, central, excess, coordinates), len(coordinates))


def against_exact(target: Target, points: np.ndarray, estimate: Estimator) -> Verdict:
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
    return Verdict(_mismatches(sample.mean, exact, excess, np.arange(target.dim)), sample.count)


def _affordable_coordinates(target: Target, points: int, rng: np.random.Generator) -> np.ndarray:
    seconds_each = 2 * len(_WIDTHS) * points * target.work.objective_seconds
    affordable = min(int(4 * _SECONDS / seconds_each), 20_000_000 // target.dim)
    return np.sort(rng.permutation(target.dim)[: max(20, affordable)])


def _sample(target: Target, points: np.ndarray, estimate: Estimator) -> _Sample:
    seconds_each = target.batch.rows * target.work.seconds_a_row + target.work.seconds_a_first_draw
    affordable = int(np.clip(_SECONDS / (len(points) * seconds_each), 200, 20_000))
    count = max(50, min(affordable, 4_000_000 // target.dim))
    means = np.zeros(points.shape)
    deviations = np.zeros(points.shape)
    for k, point in enumerate(points):
        gradients = estimate(np.tile(point, (count, 1)))
        means[k] = gradients.mean(axis=0)
        deviations[k] = gradients.std(axis=0)
    return _Sample(means, deviations, count)


def _values_after_moves(target: Target, points: np.ndarray, coordinates: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """u at each point, with each of the coordinates moved in turn."""
    values = []
    for point, shift in zip(points, shifts, strict=True):
        moved = np.tile(point, (len(coordinates), 1))
        moved[np.arange(len(coordinates)), coordinates] += shift
        values.append(target.values(moved))
    return np.array(values)


def _mismatches(given: np.ndarray, expected: np.ndarray, excess: np.ndarray, coordinates: np.ndarray) -> list[Mismatch]:
    """`excess` is the error over its tolerance, by point and coordinate."""
    excess = np.where(np.isfinite(given), np.nan_to_num(excess), np.inf)
    found = []
    for k in np.argsort(-excess.max(axis=0)):
        point = excess[:, k].argmax()
        if excess[point, k] > 1:
            found.append(Mismatch(int(coordinates[k]), float(given[point, k]), float(expected[point, k])))
    return found
