"""Tamed BAOAB with control variates on batches of a long table. It has no Metropolis test."""

import dataclasses
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tsghmc_cli.engine.preconditioner import Preconditioner
from tsghmc_cli.engine.setup import State
from tsghmc_cli.engine.target import Target
from tsghmc_cli.engine.trajectory import Trajectory
from tsghmc_cli.inference.batches import Batches, is_long_table
from tsghmc_cli.inference.jumps import Jump, find_jump_near
from tsghmc_cli.inference.runner import ChainRunner
from tsghmc_cli.inference.transitions.hmc import Hmc
from tsghmc_cli.inference.transitions.protocol import (
    FRICTION,
    NEAR_STANDARD,
    UNTAMED_SHARE,
    Adapting,
    Window,
    tamed_baoab,
    taming_radius,
)

_TIME_A_TRANSITION = 1.2
_FIRST_STEP_SIZE = 0.4
_LEAST_STEP_SIZE = 0.1
# The share of the temperature that gradient noise may add.
_HEATING = 0.01
_HEATING_IN_WARM_UP = 0.08


@dataclass(frozen=True, eq=False)
class Baoab:
    target: Target
    stepped_target: Target
    preconditioner: Preconditioner
    runner: ChainRunner
    step_size: float
    batches: Batches

    name: ClassVar[str] = "tamed_baoab"
    estimator: ClassVar[str] = "control_variate"
    is_exact: ClassVar[bool] = False

    @property
    def jump(self) -> Jump | None:
        return None

    def run(self, stage: str, start: State, records: int, stride: int = 1) -> Trajectory:
        steps = records * stride * round(_TIME_A_TRANSITION / self.step_size)
        sampler = tamed_baoab(self.estimator, self.step_size, taming_radius(self.target.dim))
        target = self.preconditioner.apply(self.stepped_target, guarded=True)
        return self.runner.simulate(stage, target, sampler, start, steps, records, name="draws")

    def run_window(self, number: int, start: State, records: int) -> Trajectory:
        return self.run("warming up", start, records)

    def is_unstable(self, path: Trajectory) -> bool:
        """The velocity should be standard normal, and no test undoes what the taming does."""
        assert path.velocity is not None
        late = slice(path.theta.shape[1] // 2, None)  # before that, the chains may be falling still
        velocity = path.velocity[:, late]
        furthest = np.linalg.norm(path.theta[:, late], axis=2).max()
        is_untamed = furthest < UNTAMED_SHARE * taming_radius(self.target.dim)
        return not (is_untamed and abs(velocity).max() < 8 and np.mean(velocity**2, axis=(0, 1)).max() < 2)

    def adapted_to(self, window: Window) -> tuple[Adapting, bool]:
        return self, True

    def is_near_standard(self, widest_sd: float) -> bool:
        return widest_sd < NEAR_STANDARD

    def preconditioned_by(self, preconditioner: Preconditioner, theta: np.ndarray) -> tuple[Adapting, float]:
        return _baoab_or_hmc(self.batches, preconditioner, self.step_size, _HEATING_IN_WARM_UP), 1.0

    def for_first_draws(self) -> Adapting:
        """Twice the step size, so that halving it gives the two runs whose agreement rules out a bias."""
        return _baoab_or_hmc(self.batches, self.preconditioner, 2 * self.step_size, _HEATING)

    def untamed_at(self, z: np.ndarray) -> Adapting:
        return self

    def with_shorter_step(self) -> Adapting:
        return _baoab_or_hmc(self.batches, self.preconditioner, self.step_size / 2, _HEATING)

    def describe(self) -> str:
        return f"tamed BAOAB, with control variates on {self.stepped_target.batch.rows:,} weighted rows a step"


def cheapest_transition(
    target: Target, preconditioner: Preconditioner, theta: np.ndarray, runner: ChainRunner
) -> Adapting:
    """For a distribution with one mode, and chains at `theta`. Batches need a long table and a smooth density."""
    hmc = Hmc.standard(target, preconditioner, runner)
    if not is_long_table(target):
        return hmc
    if jump := find_jump_near(target, preconditioner, theta, runner):
        return dataclasses.replace(hmc, jump=jump)
    return _baoab_or_hmc(Batches(target, preconditioner, runner), preconditioner, _FIRST_STEP_SIZE, _HEATING_IN_WARM_UP)


def _baoab_or_hmc(batches: Batches, preconditioner: Preconditioner, step_size: float, heating: float) -> Adapting:
    """Whichever is cheaper, where BAOAB may take a step of this size."""
    batched = batches.choose(preconditioner, step_size / FRICTION, heating) if step_size >= _LEAST_STEP_SIZE else None
    if batched is None:
        return Hmc.standard(batches.target, preconditioner, batches.runner)
    return Baoab(batches.target, batched, preconditioner, batches.runner, step_size, batches)
