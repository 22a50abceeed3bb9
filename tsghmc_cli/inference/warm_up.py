"""Finds the frame in which a density is nearest to a standard normal one, and a step that is stable there."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.frame import MOST_DENSE, Frame
from tsghmc_cli.engine.setup import State
from tsghmc_cli.engine.target import Target
from tsghmc_cli.engine.trajectory import Trajectory
from tsghmc_cli.inference.batches import Gradients
from tsghmc_cli.inference.measures.slopes_at_draws import Sample, gradients_at
from tsghmc_cli.inference.tuner import Tuner
from tsghmc_cli.settings import Hparams

FRICTION = 0.7
HEATING = 0.01  # the share of the temperature that gradient noise may add
_WARM_UP_HEATING = 0.08
_FIRST_STEP = 0.3
_LEAST_STEP = 1e-5
_ROUND_TIME = 30.0
_MOST_ROUND_STEPS = 1000
_ROUND_RECORDS = 60
_MOST_FRAMES = 12
_SETTLED = 2.0  # a round that changes no scale by this factor leaves the frame settled


def usual_reach(dim: int) -> float:
    """The |z| at which the taming sets in. A standard normal law has next to no mass beyond a quarter of it."""
    return 4 * (math.sqrt(dim) + 3)


@dataclass(frozen=True, eq=False)
class FramedSampler:
    """Tamed BAOAB in a frame. Far beyond `reach`, and where the gradient is not finite, the drift is z."""

    frame: Frame
    gradients: Gradients
    step_size: float
    reach: float
    target: Target  # in the original coordinates, with the chosen batch
    estimator: str

    @classmethod
    def of(
        cls, frame: Frame, gradients: Gradients, step_size: float, reach: float, heating: float = _WARM_UP_HEATING
    ) -> "FramedSampler":
        return cls(frame, gradients, step_size, reach, *gradients.choose(frame, step_size / FRICTION, heating))

    @property
    def hparams(self) -> Hparams:
        return Hparams(self.step_size, FRICTION, beta=1.0, r=2.0, m=1.0, taming_level=self.reach**8)

    def with_step(self, step_size: float, heating: float = HEATING) -> "FramedSampler":
        return self.of(self.frame, self.gradients, step_size, self.reach, heating)

    def run(self, stage: str, start: State, steps: int, records: int) -> Trajectory:
        target = self.frame.around(self.target, guarded=True)
        return self.gradients.tuner.simulate(
            stage, target, "baoab", self.estimator, self.hparams, start, steps, records
        )

    def gradients_at(self, z: np.ndarray) -> Sample:
        """Of βu in the frame, untamed and unguarded, at some of these draws."""
        tuner = self.gradients.tuner
        target = self.frame.around(self.target)
        sample = gradients_at(z, target, 0.0, tuner.rng)
        tuner.gradients += sample.full_gradients
        return sample


def is_unstable(path: Trajectory) -> bool:
    """The velocity of a stable chain is standard normal. Its first half is left out, when it may be falling still."""
    assert path.velocity is not None
    late = path.velocity[:, path.velocity.shape[1] // 2 :]
    return not (abs(late).max() < 8 and np.mean(late**2, axis=(0, 1)).max() < 2)


@dataclass(frozen=True, eq=False)
class WarmedUp:
    sampler: FramedSampler
    z: np.ndarray  # where the chains stand
    has_settled: bool


def warm_up(target: Target, first_frame: Frame, tuner: Tuner) -> WarmedUp:
    """It takes at most a quarter of the tuner's steps."""
    last_step = tuner.steps + tuner.steps_left // 4
    gradients = Gradients(target, first_frame, tuner)
    sampler = FramedSampler.of(first_frame, gradients, _FIRST_STEP, usual_reach(target.dim))
    z = 0.5 * tuner.rng.standard_normal((tuner.chains, target.dim))
    frames = 0
    while frames < _MOST_FRAMES and tuner.steps < last_step and sampler.step_size > _LEAST_STEP:
        steps = min(_MOST_ROUND_STEPS, math.ceil(_ROUND_TIME / sampler.step_size))
        path = sampler.run("warming up", State(z), steps, _ROUND_RECORDS)
        refit = None if is_unstable(path) else _refit(sampler, path.theta[:, path.theta.shape[1] // 4 :])
        if refit is None:
            sampler = sampler.with_step(sampler.step_size / 2, _WARM_UP_HEATING)
            continue
        frames += 1
        frame, change = refit
        z = frame.from_original(sampler.frame.to_original(path.end.theta))
        has_settled = change < _SETTLED and steps < _MOST_ROUND_STEPS
        step_size = sampler.step_size if has_settled else min(_FIRST_STEP, 2 * sampler.step_size)
        sampler = FramedSampler.of(frame, gradients, step_size, sampler.reach)
        if has_settled:
            return WarmedUp(sampler, z, has_settled=True)
    return WarmedUp(sampler, z, has_settled=False)


def _refit(sampler: FramedSampler, z: np.ndarray) -> tuple[Frame, float] | None:
    """A frame at the draws' mean, and the largest factor by which it changes a scale or moves in deviations.

    Its covariance is the geometric mean of the draws' and the inverse of their gradients', as in nutpie. For a Gaussian
    that is exact, even from draws that have not mixed.
    """
    sample = sampler.gradients_at(z)
    dim = z.shape[2]
    is_finite = np.isfinite(sample.gradients).all(axis=2)
    points = sample.draws[is_finite]
    slopes = sample.gradients[is_finite]
    if len(points) < 8:
        return None
    old = sampler.frame
    mean = points.mean(axis=0)
    if dim <= MOST_DENSE and len(points) > 2 * dim:
        axes = _power(_geometric_mean(_covariance(points), _covariance(slopes)), 0.5)
        scales = np.linalg.eigvalsh(axes)
        new_axes = old.axes[:, None] * axes if old.axes.ndim == 1 else old.axes @ axes
    else:
        scales = np.sqrt(points.std(axis=0) / slopes.std(axis=0))
        new_axes = old.axes * scales
    if not (np.isfinite(new_axes).all() and scales.min() > 0):
        return None
    change = max(scales.max(), 1 / scales.min(), abs(mean).max())
    return dataclasses.replace(old, centre=old.to_original(mean), axes=new_axes), float(change)


def _covariance(rows: np.ndarray) -> np.ndarray:
    """With a ridge, so that a flat direction has a large scale and not an infinite one."""
    return np.atleast_2d(np.cov(rows.T)) + 1e-8 * np.eye(rows.shape[1])


def _geometric_mean(covariance: np.ndarray, precision: np.ndarray) -> np.ndarray:
    root = _power(precision, 0.5)
    inverse_root = _power(precision, -0.5)
    return inverse_root @ _power(root @ covariance @ root, 0.5) @ inverse_root


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix))
    return vectors * np.maximum(values, 1e-300) ** exponent @ vectors.T
