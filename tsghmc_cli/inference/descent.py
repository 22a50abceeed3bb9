"""Descends any loss from one start, in any units and past kinks: rounds of tSGHMC, each refined by BFGS."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.preconditioner import MOST_DENSE, Preconditioner
from tsghmc_cli.engine.target import Batch, Target
from tsghmc_cli.inference.runner import ChainRunner

_LEAST_GAIN = 1e-6  # of the objective's size, for another round
_FIRST_LENGTHS = 10.0 ** np.arange(-4, 7, 2)
_LENGTH_FACTORS = (0.01, 0.1, 1.0, 10.0)
_MOST_ROUNDS = 8
_STEPS = 200
_STEP_SIZE = 0.1
_SHORT_TABLE = 1000  # rows. Up to here, tSGHMC takes exact gradients
_BATCH = 256

_MOST_ITERATIONS = 300


@dataclass(frozen=True, eq=False)
class Point:
    theta: np.ndarray
    value: float


def objective_size(least: float, typical_start: float) -> float:
    """What a difference of objectives is held against. It must survive a least value of 0, and a large constant."""
    fall = typical_start - least
    return max(min(abs(least), fall), 1e-7 * min(fall, 1.0), 1e-9 * abs(least))


class LossDescent:
    """Unless it `refines`, BFGS is left out, so that the answer is tSGHMC's own."""

    def __init__(self, target: Target, runner: ChainRunner, batch_size: int = _BATCH, refines: bool = True) -> None:
        self.target = target
        self.refines = refines
        self.runner = runner
        is_long = target.work.exact_rows > _SHORT_TABLE
        self.estimator = "stochastic" if is_long else "exact"
        self.batched = (
            dataclasses.replace(target, batch=Batch.of_table(batch_size)) if target.draws_table_rows else target
        )

    def from_start(self, start: Point, widths: np.ndarray | float = 1.0, expected_gain: float | None = None) -> Point:
        """Each round tries several units of length, since nothing says how far away the minimum is.

        `widths` are the coordinates' own units, where they are known. A length is about the fall that it aims at.
        """
        best = start
        lengths = expected_gain * np.array(_LENGTH_FACTORS) if expected_gain else _FIRST_LENGTHS
        for _ in range(_MOST_ROUNDS):
            axes = self._standardising_axes(best.theta, widths)
            tried = [self._by_tsghmc(best, axes, length) for length in lengths]
            winner = int(np.argmin([point.value for point in tried]))
            refined = self._by_bfgs(tried[winner], axes, lengths[winner]) if self.refines else tried[winner]
            gain = best.value - refined.value
            best = refined
            if gain <= _LEAST_GAIN * objective_size(best.value, start.value):
                break
            lengths = lengths[winner] * np.array(_LENGTH_FACTORS)
        return best

    def _standardising_axes(self, theta: np.ndarray, widths: np.ndarray | float) -> np.ndarray:
        """Axes in which the rows' gradients are of unit size in every direction. A kink has no Hessian to use."""
        dim = len(theta)
        count = min(max(256, 8 * dim), 2_000_000 // dim + 2)
        gradients = np.nan_to_num(
            self.target.gradients(np.tile(theta, (count, 1)), self.runner.rng), posinf=0, neginf=0
        )
        self.runner.gradients += count * self.target.batch.rows / self.target.work.exact_rows
        deviations = gradients.std(axis=0)
        if not (deviations > 1e-9 * abs(gradients).max(axis=0)).all():  # the gradient has no noise to learn from
            return np.full(dim, widths / max(float(abs(gradients * widths).max()), 1e-100))
        if dim > MOST_DENSE:
            return 1 / deviations
        values, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(gradients.T)))
        return vectors / np.sqrt(np.maximum(values, 1e-12)) / deviations[:, None]

    def _by_bfgs(self, start: Point, axes: np.ndarray, length: float) -> Point:
        preconditioner = Preconditioner(start.theta, length * axes, unit=length)
        refined = Point(*lowest_by_bfgs(self.target, preconditioner, self.runner))
        return min(refined, start, key=lambda point: point.value)  # BFGS needs a finite gradient

    def _by_tsghmc(self, best: Point, axes: np.ndarray, length: float) -> Point:
        if self.runner.steps_left < _STEPS:
            return best
        preconditioner = Preconditioner(best.theta, length * axes, unit=length)
        descent = self.runner.descend(self.batched, preconditioner, _STEP_SIZE, _STEPS, self.estimator)
        candidates = np.vstack([descent.averages.mean(axis=0), descent.ends.mean(axis=0), descent.ends[0]])
        values = np.nan_to_num(self.target.values(candidates), nan=np.inf, neginf=np.inf)
        lowest = int(values.argmin())
        return Point(candidates[lowest], float(values[lowest])) if values[lowest] < best.value else best


def by_tsghmc_alone(
    target: Target, runner: ChainRunner, start: np.ndarray, scale: float, batch_size: int = _BATCH
) -> np.ndarray:
    """For a problem that an exact method finishes, or answers beside it. `scale` is that of the loss."""
    descent = LossDescent(target, runner, batch_size, refines=False)
    return descent.from_start(Point(start, target.value(start)), expected_gain=scale).theta


def lowest_by_bfgs(target: Target, preconditioner: Preconditioner, runner: ChainRunner) -> tuple[np.ndarray, float]:
    """The lowest θ that it meets from the preconditioner's centre on, and u there."""
    from scipy.optimize import minimize  # slow to import, and most runs do not need it

    lowest = (preconditioner.centre, math.inf)  # at a kink SciPy's line search fails, and forgets its best point
    block = target.block(preconditioner.centre[None], exact=True)  # making one takes far longer than a small gradient

    def value_and_gradient(z: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal lowest
        theta = preconditioner.to_original(z[None])
        block.theta[:] = theta.T
        value = float(target.value_of(block)[0])
        gradient = target.gradient_of(block)[0]
        runner.gradients += 1
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e100, np.zeros_like(z)  # the line search steps back from it
        if value < lowest[1]:
            lowest = (theta[0], value)
        return value / float(preconditioner.unit), preconditioner.gradients(gradient)

    method = "BFGS" if target.dim <= MOST_DENSE else "L-BFGS-B"
    options = {"gtol": 1e-12, "maxiter": _MOST_ITERATIONS}
    minimize(value_and_gradient, np.zeros(target.dim), jac=True, method=method, options=options)
    return lowest
