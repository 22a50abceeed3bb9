"""A job as its algorithm meets it: preconditioned if `precondition=` asks for that, and set up for the engine."""

from __future__ import annotations

import dataclasses
import hashlib
import weakref
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tsghmc_cli.engine.driver import Control
from tsghmc_cli.engine.preconditioner import Preconditioner
from tsghmc_cli.engine.setup import Setup, State
from tsghmc_cli.engine.trajectory import Trajectory
from tsghmc_cli.experiments.cost import minimum_budget
from tsghmc_cli.experiments.job import Job
from tsghmc_cli.experiments.minimum import best_of_adam, reference_minimum
from tsghmc_cli.experiments.preparing import refuse_unsuitable_starts
from tsghmc_cli.messages import ModelError
from tsghmc_cli.problems.base import Problem
from tsghmc_cli.progress import Progress

if TYPE_CHECKING:
    from tsghmc_cli.inference.preconditioning import Preconditioning

# For the jobs of a sweep.
_found: weakref.WeakKeyDictionary[Problem, dict[object, Preconditioning]] = weakref.WeakKeyDictionary()


class _PreconditionedProblem(Problem):
    def __init__(self, problem: Problem, preconditioner: Preconditioner) -> None:
        super().__init__(problem.settings)
        self.sources = problem.sources
        self.origin = problem.origin
        self.target = preconditioner.apply(problem.target)


@dataclass(frozen=True, eq=False)
class Coordinates:
    job: Job  # whose θ is the preconditioner's z
    found: Preconditioning | None = None
    preconditioned_starts: np.ndarray | None = None

    @classmethod
    def of(cls, job: Job, progress: Progress) -> Coordinates:
        settings = job.settings
        if settings.precondition == "none":
            return cls(job)
        known = _found.setdefault(job.problem, {})
        key = (settings.precondition, settings.hparams.beta if job.samples else None, settings.seed)
        if key not in known:
            from tsghmc_cli.inference.preconditioning import precondition

            known[key] = precondition(job.target, *key, job.threads, progress)
        found = known[key]
        starts = job.starts()
        if found.ends is not None and settings.init is None:
            starts = found.ends[np.arange(settings.chains) % len(found.ends)]

        hparams = dataclasses.replace(settings.hparams, beta=1.0) if job.samples else settings.hparams
        inner = Job(
            dataclasses.replace(settings, hparams=hparams),
            _PreconditionedProblem(job.problem, found.preconditioner),
            dataclasses.replace(job.sampler, hparams=hparams),
        )
        z = found.preconditioner.from_original(starts)
        refuse_unsuitable_starts(inner, lambda: z)
        return cls(inner, found, z)

    @property
    def starts(self) -> np.ndarray:
        return self.job.starts() if self.preconditioned_starts is None else self.preconditioned_starts

    @property
    def tag(self) -> str:
        """For the names of checkpoints, which hold z. Another version's warm-up may find another preconditioner."""
        if self.found is None:
            return ""
        return "-" + hashlib.sha256(self.found.preconditioner.axes.tobytes()).hexdigest()[:8]

    def to_original(self, z: np.ndarray) -> np.ndarray:
        return self.found.preconditioner.to_original(z) if self.found else z

    def points(self, theta: np.ndarray) -> np.ndarray:
        """In preconditioned coordinates, for θ along the last axis."""
        if self.found is None:
            return theta
        return self.found.preconditioner.from_original(theta.reshape(-1, theta.shape[-1])).reshape(theta.shape)

    def gradients(self, of_theta: np.ndarray) -> np.ndarray:
        return self.found.preconditioner.gradients(of_theta) if self.found else of_theta

    def original_path(self, path: Trajectory) -> Trajectory:
        """What the integrator carries from step to step stays in preconditioned coordinates."""
        if self.found is None:
            return path
        theta = self.to_original(path.theta)
        velocity = None if path.velocity is None else self.found.preconditioner.moves(path.velocity)
        end = State(theta[:, -1], path.end.iteration, path.end.carried)
        return dataclasses.replace(path, theta=theta, velocity=velocity, end=end)


def set_up(job: Job, coordinates: Coordinates | None = None) -> Setup:
    inner = coordinates.job if coordinates else job
    anchor = None
    if job.sampler.estimator.needs_anchor:
        anchor = _minimiser(job) if inner is job else np.zeros(job.target.dim)  # which is the preconditioner's centre
    return Setup(inner.target, inner.sampler, job.settings.seed, anchor)


def _minimiser(job: Job) -> np.ndarray:
    """Or an estimate of it. A model file may give the minimum without saying where it lies."""
    control = Control(job.threads)
    optimum = reference_minimum(job.problem, control, minimum_budget(job))
    if optimum is None or optimum.theta is None:
        optimum = best_of_adam(job.target, control, minimum_budget(job))
    if optimum is None or optimum.theta is None:
        raise ModelError(f"gradient={job.settings.gradient} found no minimiser to work from. Use gradient=stochastic.")
    return optimum.theta
