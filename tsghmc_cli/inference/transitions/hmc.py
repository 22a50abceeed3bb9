"""Tamed HMC with exact gradients and a Metropolis test."""

import dataclasses
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tsghmc_cli.engine.preconditioner import Preconditioner
from tsghmc_cli.engine.sampler import Sampler
from tsghmc_cli.engine.setup import State
from tsghmc_cli.engine.target import Target
from tsghmc_cli.engine.trajectory import Trajectory
from tsghmc_cli.inference.jumps import Jump, find_jump_near
from tsghmc_cli.inference.mass_matrix import widest_sd
from tsghmc_cli.inference.runner import ChainRunner
from tsghmc_cli.inference.transitions.protocol import (
    NEAR_STANDARD,
    UNTAMED_SHARE,
    Adapting,
    Window,
    tamed_baoab,
    taming_radius,
)
from tsghmc_cli.samplers import tuned_hmc
from tsghmc_cli.samplers.components import Integrator, of_module

INTEGRATION_TIME = 2.3  # of the longest trajectory, in sds of the widest direction
_MOST_LEAPFROG_STEPS = 1024
_FIRST_LEAPFROG_STEPS = 8  # at the most, in the first window. Each window doubles that
ACCEPTANCE = 0.85
_ACCEPTANCE_AT_JUMPS = 0.6  # a jump rejects at any step size, so a high rate would only stop the chains


def standard_step_size(dim: int) -> float:
    """What suits a standard normal distribution."""
    return 1.3 * dim**-0.25


def hmc_sampler(
    step_size: float, leapfrog_steps: float, radius: float, acceptance: float = ACCEPTANCE, gain: float = 0.0
) -> Sampler:
    constants = {"leapfrog_steps": leapfrog_steps, "acceptance": acceptance, "gain": gain}
    integrator = of_module(Integrator, tuned_hmc, constants)
    return dataclasses.replace(tamed_baoab("exact", step_size, radius), integrator=integrator)


@dataclass(frozen=True, eq=False)
class Hmc:
    target: Target
    preconditioner: Preconditioner
    runner: ChainRunner
    step_size: float
    leapfrog_steps: float  # of the longest trajectory
    jump: Jump | None = None
    gain: float = 0.0  # of each chain's adaptation of its step
    widening: float = 1.0  # of the taming's radius

    name: ClassVar[str] = "tamed_hmc"
    estimator: ClassVar[str] = "exact"
    is_exact: ClassVar[bool] = True

    @classmethod
    def standard(cls, target: Target, preconditioner: Preconditioner, runner: ChainRunner) -> "Hmc":
        """For a distribution that is standard normal in z."""
        step_size = standard_step_size(target.dim)
        return cls(target, preconditioner, runner, step_size, INTEGRATION_TIME / step_size)

    @property
    def stepped_target(self) -> Target:
        return self.target

    def run(self, stage: str, start: State, records: int, stride: int = 1) -> Trajectory:
        acceptance = _ACCEPTANCE_AT_JUMPS if self.jump else ACCEPTANCE
        radius = self.widening * taming_radius(self.target.dim)
        sampler = hmc_sampler(self.step_size, self.leapfrog_steps, radius, acceptance, self.gain)
        target = self.preconditioner.apply(self.target, guarded=True)
        return self.runner.simulate(stage, target, sampler, start, records * stride, records, name="draws")

    def run_window(self, number: int, start: State, records: int) -> Trajectory:
        """Early trajectories are short, and each chain adapts its own step size."""
        leapfrog_steps = min(self.leapfrog_steps, _FIRST_LEAPFROG_STEPS * 2**number)
        adapting = dataclasses.replace(self, leapfrog_steps=leapfrog_steps, gain=min(1.2, 18 / records))
        return adapting.run("warming up", start, records)

    def is_unstable(self, path: Trajectory) -> bool:
        return False  # the test rejects what is

    def adapted_to(self, window: Window) -> tuple[Adapting, bool]:
        """Pool the chains' step sizes, and set the length of a trajectory."""
        statistics = window.path.recorded_statistics
        factor = float(np.exp(np.median(np.log(statistics["factor"][:, window.late]).mean(axis=1))))
        step_size = self.step_size * factor
        standard = standard_step_size(self.target.dim)
        jump = self.jump
        may_have_met_a_jump = step_size < standard / 3 or statistics["outside"].any()
        if not jump and may_have_met_a_jump:
            jump = find_jump_near(self.target, self.preconditioner, window.theta, self.runner)
            if jump:
                step_size, factor = standard / 3, math.inf
        leapfrog_steps = 4 / standard if jump else _leapfrog_steps(max(window.widest_sd, 0.9), step_size)
        adapted = dataclasses.replace(self, step_size=step_size, leapfrog_steps=leapfrog_steps, jump=jump)
        return adapted, 0.4 < factor < 2.5

    def is_near_standard(self, widest_sd: float) -> bool:
        enough = NEAR_STANDARD * INTEGRATION_TIME / standard_step_size(self.target.dim)
        return not self.jump and self.leapfrog_steps < enough

    def preconditioned_by(self, preconditioner: Preconditioner, theta: np.ndarray) -> tuple[Adapting, float]:
        expected_sd = max(1.0, widest_sd(preconditioner.from_original(theta), self.runner.rng))
        if self.jump:
            return dataclasses.replace(self, preconditioner=preconditioner), expected_sd
        standard = standard_step_size(self.target.dim)
        step_size = float(np.clip(1.5 * self.step_size, standard / 4, standard))
        leapfrog_steps = _leapfrog_steps(expected_sd, step_size)
        return dataclasses.replace(
            self, preconditioner=preconditioner, step_size=step_size, leapfrog_steps=leapfrog_steps
        ), expected_sd

    def for_first_draws(self) -> Adapting:
        return self

    def untamed_at(self, z: np.ndarray) -> Adapting:
        """The taming causes no bias here, but it keeps chains from a heavy tail."""
        furthest = float(np.linalg.norm(z, axis=-1).max()) / taming_radius(self.target.dim)
        return self if furthest < UNTAMED_SHARE * self.widening else dataclasses.replace(self, widening=8 * furthest)

    def with_shorter_step(self) -> Adapting:
        leapfrog_steps = min(2 * self.leapfrog_steps, _MOST_LEAPFROG_STEPS)
        return dataclasses.replace(self, step_size=self.step_size / 2, leapfrog_steps=leapfrog_steps)

    def describe(self) -> str:
        return f"tamed HMC, with a Metropolis test after up to {math.ceil(self.leapfrog_steps):,} leapfrog steps"


def _leapfrog_steps(widest_sd: float, step_size: float) -> float:
    return min(INTEGRATION_TIME * widest_sd / step_size, _MOST_LEAPFROG_STEPS)
