"""The two ways in which a posterior's chains move: exact HMC, and on a long table BAOAB with batches.

Both work in a frame z, and tame the gradient there. Far out, and where the gradient is not finite, the force is z.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.frame import Frame
from tsghmc_cli.engine.sampler import Sampler
from tsghmc_cli.engine.setup import State
from tsghmc_cli.engine.target import Target
from tsghmc_cli.engine.trajectory import Trajectory
from tsghmc_cli.inference.batches import Batches
from tsghmc_cli.inference.tuner import Tuner
from tsghmc_cli.samplers import tuned_hmc
from tsghmc_cli.samplers.components import Integrator, of_module
from tsghmc_cli.settings import Hparams

TIME = 2.3  # of HMC's longest trajectory, in sds of the widest direction
MOST_LEAPS = 1024
_ACCEPTANCE = 0.85
_ACCEPTANCE_AT_JUMPS = 0.6  # a jump rejects at any step size, so a high rate would only stop the chains
_UNTAMED = 2 / 3  # within this share of its reach, the taming changes the gradient by under 2%
_FRICTION = 0.7
_HEATING = 0.01  # the share of the temperature that gradient noise may add
_TIME_A_TRANSITION = 1.2  # of BAOAB
_LEAST_BAOAB_STEP = 0.1


def reach(dim: int) -> float:
    """The |z| at which the taming sets in. A standard normal law has next to no mass beyond a quarter of it."""
    return 4 * (math.sqrt(dim) + 3)


def usual_step(dim: int) -> float:
    """HMC's, on a standard normal law."""
    return 1.3 * dim**-0.25


def _tamed(gradient: str, step_size: float, radius: float) -> Sampler:
    hparams = Hparams(step_size, _FRICTION, beta=1.0, r=2.0, m=1.0, taming_level=radius**8)
    return Sampler.named("baoab", "tsghmc", gradient, hparams)


@dataclass(frozen=True, eq=False)
class Hmc:
    target: Target
    frame: Frame
    tuner: Tuner
    step_size: float
    leaps: float  # of the longest trajectory
    meets_jumps: bool = False
    gain: float = 0.0  # of each chain's adaptation of its step
    widening: float = 1.0  # of the taming's reach

    name = "tamed_hmc"
    estimator = "exact"

    @classmethod
    def usual(cls, target: Target, frame: Frame, tuner: Tuner) -> "Hmc":
        """For a frame in which the law is standard normal."""
        return cls(target, frame, tuner, usual_step(target.dim), TIME / usual_step(target.dim))

    def run(self, stage: str, start: State, records: int, stride: int = 1) -> Trajectory:
        """`stride` transitions lie between two records."""
        acceptance = _ACCEPTANCE_AT_JUMPS if self.meets_jumps else _ACCEPTANCE
        constants = {"leaps": self.leaps, "acceptance": acceptance, "gain": self.gain}
        sampler = _tamed(self.estimator, self.step_size, self.widening * reach(self.target.dim))
        sampler = dataclasses.replace(sampler, integrator=of_module(Integrator, tuned_hmc, constants))
        target = self.frame.around(self.target, guarded=True)
        return self.tuner.simulate(stage, target, sampler, start, records * stride, records, name="chains")

    def untamed_at(self, z: np.ndarray) -> "Hmc":
        """Itself, unless these draws feel the taming. It has no bias, but it keeps chains from a heavy tail."""
        furthest = float(np.linalg.norm(z, axis=-1).max()) / reach(self.target.dim)
        return self if furthest < _UNTAMED * self.widening else dataclasses.replace(self, widening=8 * furthest)

    def with_shorter_step(self) -> "Hmc":
        return dataclasses.replace(self, step_size=self.step_size / 2, leaps=min(2 * self.leaps, MOST_LEAPS))


@dataclass(frozen=True, eq=False)
class Baoab:
    target: Target
    frame: Frame
    tuner: Tuner
    step_size: float
    batches: Batches
    batched: Target

    name = "tamed_baoab"
    estimator = "control_variate"

    @classmethod
    def or_hmc(cls, batches: Batches, frame: Frame, step_size: float, heating: float = _HEATING) -> "Baoab | Hmc":
        """Whichever is cheaper, where BAOAB may take a step of this size."""
        batched = batches.choose(frame, step_size / _FRICTION, heating) if step_size >= _LEAST_BAOAB_STEP else None
        if batched is None:
            return Hmc.usual(batches.target, frame, batches.tuner)
        return cls(batches.target, frame, batches.tuner, step_size, batches, batched)

    def run(self, stage: str, start: State, records: int, stride: int = 1) -> Trajectory:
        steps = records * stride * round(_TIME_A_TRANSITION / self.step_size)
        sampler = _tamed(self.estimator, self.step_size, reach(self.target.dim))
        target = self.frame.around(self.batched, guarded=True)
        return self.tuner.simulate(stage, target, sampler, start, steps, records, name="chains")

    def with_shorter_step(self) -> "Baoab | Hmc":
        return self.or_hmc(self.batches, self.frame, self.step_size / 2)


Transition = Hmc | Baoab


def is_unstable(path: Trajectory) -> bool:
    """Of BAOAB, whose velocity should be standard normal, and which has no test to undo what the taming does."""
    if path.velocity is None:
        return False
    late = slice(path.theta.shape[1] // 2, None)  # before that, the chains may be falling still
    velocity = path.velocity[:, late]
    is_untamed = np.linalg.norm(path.theta[:, late], axis=2).max() < _UNTAMED * reach(path.theta.shape[2])
    return not (is_untamed and abs(velocity).max() < 8 and np.mean(velocity**2, axis=(0, 1)).max() < 2)
