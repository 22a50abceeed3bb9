"""What the warm-up and the sampling ask of a transition, and the taming that all of them use.

A transition works in preconditioned coordinates z, and tames the gradient there. Far out, and where the gradient is not
finite, the force is z. It is immutable: each method that adapts it returns another, which may be of another kind.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from tsghmc_cli.engine.preconditioner import Preconditioner
from tsghmc_cli.engine.sampler import Sampler
from tsghmc_cli.engine.setup import State
from tsghmc_cli.engine.target import Target
from tsghmc_cli.engine.trajectory import Trajectory
from tsghmc_cli.inference.jumps import Jump
from tsghmc_cli.inference.runner import ChainRunner
from tsghmc_cli.settings import Hparams

FRICTION = 0.7
UNTAMED_SHARE = 2 / 3  # within this share of its radius, the taming changes the gradient by under 2%
NEAR_STANDARD = 1.8  # times the work that a standard normal distribution would need


@dataclass(frozen=True)
class Window:
    """What one window of the warm-up saw."""

    path: Trajectory
    late: slice  # the records to learn from
    theta: np.ndarray  # where the chains ended
    widest_sd: float  # of the late draws, in z


class Transition(Protocol):
    name: ClassVar[str]
    estimator: ClassVar[str]
    is_exact: ClassVar[bool]  # a Metropolis test removes the bias of its step

    @property
    def target(self) -> Target: ...
    @property
    def stepped_target(self) -> Target:
        """The target with the batches that a step takes, if it takes any."""

    @property
    def preconditioner(self) -> Preconditioner: ...
    @property
    def runner(self) -> ChainRunner: ...
    @property
    def step_size(self) -> float: ...
    @property
    def jump(self) -> Jump | None:
        """A discontinuity of the density that it has met."""

    def run(self, stage: str, start: State, records: int, stride: int = 1) -> Trajectory:
        """`stride` transitions lie between two records."""

    def is_unstable(self, path: Trajectory) -> bool: ...

    def for_first_draws(self) -> "Transition":
        """Once the warm-up has ended."""

    def untamed_at(self, z: np.ndarray) -> "Transition":
        """Itself, unless it can weaken a taming that these draws feel."""

    def with_shorter_step(self) -> "Transition": ...

    def describe(self) -> str: ...


class Adapting(Transition, Protocol):
    """A transition that warm_up.py can tune."""

    def run_window(self, number: int, start: State, records: int) -> Trajectory:
        """A window of the warm-up, counting from 0."""

    def adapted_to(self, window: Window) -> tuple["Adapting", bool]:
        """The next transition, and whether the window ran about as that would."""

    def is_near_standard(self, widest_sd: float) -> bool:
        """Whether a better preconditioner could save little."""

    def preconditioned_by(self, preconditioner: Preconditioner, theta: np.ndarray) -> tuple["Adapting", float]:
        """The next transition, and the widest sd that it expects. `preconditioner` was fitted to the draws `theta`."""

    def with_shorter_step(self) -> "Adapting": ...


def taming_radius(dim: int) -> float:
    """The |z| at which the taming sets in. A standard normal has next to no mass beyond a quarter of it."""
    return 4 * (math.sqrt(dim) + 3)


def tamed_baoab(gradient: str, step_size: float, radius: float) -> Sampler:
    hparams = Hparams(step_size, FRICTION, beta=1.0, r=2.0, m=1.0, taming_level=radius**8)
    return Sampler.named("baoab", "tsghmc", gradient, hparams)
