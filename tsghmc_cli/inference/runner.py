"""Runs chains for the solvers, and keeps count of the steps."""

import contextlib
import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tsghmc_cli.engine.driver import Control
from tsghmc_cli.engine.preconditioner import PreconditionedTarget, Preconditioner
from tsghmc_cli.engine.sampler import Sampler
from tsghmc_cli.engine.setup import Setup, State
from tsghmc_cli.engine.target import SECONDS_A_CELL, Target
from tsghmc_cli.engine.trajectory import Trajectory, simulate
from tsghmc_cli.models.model import Model
from tsghmc_cli.models.target import REDONE_THROUGH_XLA
from tsghmc_cli.progress import Progress
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.summary import JobSummary, Seconds
from tsghmc_cli.settings import USUAL_ESS, Hparams

# Lightly tamed and without noise, for minimising.
DESCENT = Hparams(0.1, gamma=1, beta=np.inf, r=0.5, m=0, taming_level=1e4, update="semi_implicit", schedule="cosine")
NEAR_ENOUGH = 2e-4  # of the optimum's own size, which is stricter than the gap where the optimum is small
_SECONDS_FOR_A_COMPARISON = 1.0
_STEPS_OF_A_FIRST_ROUND = 300


@dataclass(frozen=True)
class Descent:
    """Where each chain got to, in the original coordinates."""

    averages: np.ndarray  # over the second half of the run
    ends: np.ndarray


class ChainRunner:
    """`iterations` is the most steps that a chain may take over all rounds, and `ess` what a posterior must reach.

    Each leapfrog step of HMC counts as one.
    No choice depends on the clock. So an interrupted job makes the same rounds again, and finds their checkpoints.
    """

    def __init__(
        self,
        chains: int,
        iterations: int,
        seed: int,
        threads: int | None,
        progress: Progress,
        ess: int = USUAL_ESS,
        checkpoints: Path | None = None,
        checkpoint_seconds: float = math.inf,
    ) -> None:
        self.chains = chains
        self.iterations = iterations
        self.threads = threads
        self.progress = progress
        self.ess = ess
        self.checkpoints = checkpoints
        self.checkpoint_seconds = checkpoint_seconds
        self.rng = np.random.default_rng(seed)
        self.steps = 0
        self.runs = 0
        self.gradients = 0.0  # exact ones that all the work so far was worth
        self.seconds = 0.0
        self.last_hparams = DESCENT
        self.seconds_left = math.inf  # by the estimate of each round's cost

    @property
    def steps_left(self) -> int:
        return self.iterations - self.steps if self.seconds_left > 0 else 0

    def added_to(self, summary: JobSummary, total_seconds: float) -> JobSummary:
        """The summary with what has been spent."""
        seconds = Seconds(simulate=self.seconds, total=total_seconds)
        hparams = self.last_hparams.plain()
        return dataclasses.replace(summary, hparams=hparams, iterations=self.steps, rounds=self.runs, seconds=seconds)

    def keep_short(self) -> None:
        """For when an exact method has the answer, and tSGHMC only runs for comparison."""
        self.seconds_left = _SECONDS_FOR_A_COMPARISON

    def show(self, stage: str, more_steps: float = 0.0) -> None:
        """One bar for the whole job. Each round is longer than the last, so the steps count by their logarithm."""
        steps = self.steps + more_steps
        budget = self.iterations
        share = math.log1p(steps / _STEPS_OF_A_FIRST_ROUND) / math.log1p(budget / _STEPS_OF_A_FIRST_ROUND)
        self.progress.update(f"{stage}, with {steps / budget:.0%} of the budget spent", share, open_ended=True)

    def simulate(
        self, stage: str, target: Target, sampler: Sampler, start: State, steps: int, records: int, name: str = "round"
    ) -> Trajectory:
        """One round, whose checkpoint has this `name`. Control variates are taken at 0."""
        steps = max(1, min(steps, self.steps_left // sampler.integrator.gradients_a_step))
        self.runs += 1
        matrix_seconds = (
            SECONDS_A_CELL * target.inputs.coefficients.size if isinstance(target, PreconditionedTarget) else 0.0
        )
        step_seconds = len(start.theta) * (sampler.rows_a_step(target) * target.work.seconds_a_row + matrix_seconds)
        steps = int(min(steps, 1 + max(0.0, self.seconds_left) / step_seconds))
        self.seconds_left -= steps * step_seconds
        anchor = np.zeros(target.dim) if sampler.estimator.needs_anchor else None
        has_statistics = bool(sampler.integrator.step_statistics)
        setup = Setup(target, sampler, int(self.rng.integers(2**62)), anchor, has_statistics)
        control = Control(
            self.threads,
            lambda share: self.show(stage, share * steps * sampler.integrator.gradients_a_step),
            self.checkpoints / f"{name}-{self.runs}.npz" if self.checkpoints else None,
            self.checkpoint_seconds,
        )
        path = simulate(setup, start, steps, records, control)
        taken = round(steps * path.gradients_a_step)
        self.steps += taken
        rows = sampler.rows_a_step(target) / sampler.integrator.gradients_a_step
        self.gradients += taken * len(start.theta) * rows / target.work.exact_rows
        self.seconds += path.seconds
        self.last_hparams = sampler.hparams
        return path

    def run(
        self,
        target: Target,
        hparams: Hparams,
        starts: np.ndarray,
        steps: int,
        records: int,
        gradient: str = "stochastic",
    ) -> np.ndarray:
        """The recorded states of a round of tSGHMC."""
        sampler = Sampler.named("kinetic_euler", "tsghmc", gradient, hparams)
        return self.simulate("tSGHMC", target, sampler, State(starts), steps, records).theta

    def descend(
        self, target: Target, preconditioner: Preconditioner, step_size: float, steps: int, gradient: str = "stochastic"
    ) -> Descent:
        """Minimise in preconditioned coordinates, from its centre."""
        hparams = dataclasses.replace(DESCENT, step_size=step_size)
        starts = 0.01 * step_size * self.rng.standard_normal((self.chains, target.dim))  # so that no two are the same
        z = self.run(preconditioner.apply(target), hparams, starts, steps, 100, gradient)
        late_mean = z[:, z.shape[1] // 2 :].mean(axis=1)
        return Descent(preconditioner.to_original(late_mean), preconditioner.to_original(z[:, -1]))

    def rounds(self, until: Callable[[], bool]) -> Iterator[int]:
        """The steps of ever longer rounds: one, and then more until the condition holds or the steps are spent."""
        count = 0
        while self.steps_left > 0 and (count == 0 or not until()):
            yield int(_STEPS_OF_A_FIRST_ROUND * 1.3**count)
            count += 1


def held_to_jax(solver: Callable[..., Answer]) -> Callable[..., Answer]:
    """Solve again, through XLA, if the model's translation differs from JAX at the answer."""

    @functools.wraps(solver)
    def solve(model: Model, runner: ChainRunner, *arguments: float) -> Answer:
        answer = solver(model, runner, *arguments)
        assert answer.points is not None
        if not model.target.holds_at(answer.points):
            runner.steps = 0
            answer = solver(model, runner, *arguments)
            answer.warnings.append(REDONE_THROUGH_XLA)
        if model.has_automatic_gradient:
            is_exact = answer.solution.get("gradient", "exact") == "exact"
            answer.solution["backend"] = "xla" if model.target.calls_python(is_exact) else "compiled"
        return answer

    return solve


@contextlib.contextmanager
def ignoring_numerical_warnings() -> Iterator[None]:
    """Searches try points that overflow, and SciPy's line searches warn. The answer's own checks judge the outcome."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        yield
