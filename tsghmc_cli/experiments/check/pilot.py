"""The short run that gives the checks their points, and the form of a check's result."""

import dataclasses
import enum
from dataclasses import dataclass, field

import numpy as np

from tsghmc_cli.engine.driver import Control
from tsghmc_cli.engine.sampler import Sampler
from tsghmc_cli.engine.setup import Setup, State
from tsghmc_cli.engine.trajectory import simulate
from tsghmc_cli.experiments.coordinates import set_up
from tsghmc_cli.experiments.cost import chain_step_seconds
from tsghmc_cli.experiments.job import Job
from tsghmc_cli.progress import Progress

_SECONDS = 1.0
_CHAINS = 16
_RECORDS = 20
_LATE_RECORDS = 4


class Verdict(enum.StrEnum):
    PASS = "pass"
    INFO = "info"
    WARNING = "warning"
    FAIL = "fail"


@dataclass(frozen=True)
class Check:
    """A row of check.csv."""

    name: str
    verdict: Verdict
    value: float | None
    detail: str
    suggested: dict[str, float] = field(default_factory=dict)  # hyperparameters


@dataclass(frozen=True)
class Pilot:
    job: Job
    setup: Setup
    rng: np.random.Generator
    steps: int
    theta: np.ndarray  # (chains, records, d)
    size: float  # of the farthest start, or 1
    late: np.ndarray  # the last few states of the chains that did not run off
    ran_off: bool  # whether any chain did
    points: np.ndarray  # where the model is tested

    @property
    def starts(self) -> np.ndarray:
        return self.theta[:, 0]

    def estimates(self, points: np.ndarray) -> np.ndarray:
        """One gradient at each row from the job's estimator, as a first step of the engine finds it."""
        euler = Sampler.named("euler", "none", "stochastic", self.job.sampler.hparams)
        sampler = dataclasses.replace(euler, estimator=self.job.sampler.estimator)
        setup = Setup(self.job.target, sampler, int(self.rng.integers(2**62)), self.setup.anchor)
        return simulate(setup, State(points), 1, 1, Control(self.job.threads)).end.carried["gradient"]


def run_pilot(job: Job, progress: Progress) -> Pilot:
    rng = np.random.default_rng(job.settings.seed)
    starts = job.starts()[:_CHAINS]
    affordable = int(_SECONDS / (chain_step_seconds(job) * len(starts)))
    steps = min(job.settings.iterations, max(100, affordable))
    control = Control(job.threads, lambda share: progress.update("a pilot run", share))
    setup = set_up(job)
    theta = simulate(setup, State(starts), steps, _RECORDS, control).theta
    size = max(1.0, float(np.linalg.norm(starts, axis=1).max()))
    last_states = theta[:, -_LATE_RECORDS:].reshape(-1, job.target.dim)
    late = last_states[np.linalg.norm(last_states, axis=1) < 1e6 * size]
    # Random points too, since `init` may put every chain where a wrong term vanishes.
    points = np.vstack([starts[:1], job.target.starts(rng, 3), late[-1:]])
    return Pilot(job, setup, rng, steps, theta, size, late, ran_off=len(late) < len(last_states), points=points)
