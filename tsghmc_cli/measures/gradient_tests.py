"""Whether a problem's gradients belong to its objective."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.problems import Problem

_SECONDS = 3.0  # a rough allowance for each test
_SIGMAS = 6.0


@dataclass(frozen=True)
class Mismatch:
    coordinate: int
    given: float
    expected: float


@dataclass(frozen=True)
class Verdict:
    mismatches: list[Mismatch]  # the worst for each coordinate, worst first
    extent: int  # coordinates tried, or draws a point


def _verdict(
    given: np.ndarray, expected: np.ndarray, excess: np.ndarray, coordinates: np.ndarray, extent: int
) -> Verdict:
    """`excess` is the error over its tolerance, by point and coordinate."""
    excess = np.where(np.isfinite(given), np.nan_to_num(excess), np.inf)
    worst = excess.argmax(axis=0)
    order = [k for k in np.argsort(-excess.max(axis=0)) if excess[worst[k], k] > 1]
    return Verdict(
        [Mismatch(int(coordinates[k]), float(given[worst[k], k]), float(expected[worst[k], k])) for k in order], extent
    )


def _draws(problem: Problem, points: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, int]:
    """The stochastic gradient's mean and deviation at each point, and the draws behind them."""
    each = problem.batch * problem.seconds_a_row() + problem.seconds_a_first_draw
    count = int(np.clip(_SECONDS / (len(points) * each), 200, 20_000))
    count = max(50, min(count, 4_000_000 // problem.dim))
    samples = (problem.gradients(np.tile(point, (count, 1)), rng) for point in points)
    means, deviations = zip(*((sample.mean(axis=0), sample.std(axis=0)) for sample in samples), strict=True)
    return np.array(means), np.array(deviations), count


def against_differences(problem: Problem, points: np.ndarray, rng: np.random.Generator) -> Verdict:
    """At a kink, any slope between the two one-sided differences is right."""
    each = 6 * len(points) * problem.rows_an_objective() * problem.seconds_a_row()
    count = min(problem.dim, max(20, min(int(4 * _SECONDS / each), 20_000_000 // problem.dim)))
    coordinates = np.sort(rng.permutation(problem.dim)[:count])
    given, values = problem.gradients(points)[:, coordinates], problem.values(points)[:, None]
    slack = 1e-7 * np.nan_to_num(abs(given)).max(axis=1, keepdims=True) + 1e-4 * abs(given)
    if len(set(fixed := problem.sampling_error_rows())) > 1:  # one side is a formula, and the other a sample mean
        slack += _SIGMAS * _draws(problem, points, rng)[1][:, coordinates] * np.sqrt(problem.batch / max(fixed))
    excess, central = np.full(given.shape, np.inf), np.zeros(given.shape)
    for relative in (1e-4, 1e-6, 1e-8):
        widths = relative * np.maximum(abs(points[:, coordinates]), 1)
        right, left = (_moved(problem, points, coordinates, sign * widths) for sign in (1, -1))
        right, left = (right - values) / widths, (values - left) / widths
        outside = np.maximum(np.minimum(left, right) - given, given - np.maximum(left, right))
        rounding = 1e-14 * abs(values) / widths
        # A difference that is mostly rounding error can excuse nothing.
        telling = (rounding <= 10 * slack) | (relative == 1e-4)
        excess = np.where(telling, np.minimum(excess, outside / (slack + rounding + 1e-300)), excess)
        central = (left + right) / 2 if relative == 1e-4 else central
    return _verdict(given, central, excess, coordinates, count)


def _moved(problem: Problem, points: np.ndarray, coordinates: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    values = []
    for point, shift in zip(points, shifts, strict=True):
        moved = np.tile(point, (len(coordinates), 1))
        moved[np.arange(len(coordinates)), coordinates] += shift
        values.append(problem.values(moved))
    return np.array(values)


def against_exact(problem: Problem, points: np.ndarray, rng: np.random.Generator) -> Verdict:
    exact, (means, deviations, count) = problem.gradients(points), _draws(problem, points, rng)
    fixed = problem.sampling_error_rows()[1]
    error = deviations * np.sqrt(1 / count + (problem.batch / fixed if fixed else 0))
    # An event too rare to have been drawn leaves no trace in the deviation.
    unseen = 20 / count * np.maximum(abs(exact), deviations).max(axis=1, keepdims=True)
    return _verdict(
        means, exact, abs(means - exact) / (_SIGMAS * error + unseen + 1e-300), np.arange(problem.dim), count
    )
