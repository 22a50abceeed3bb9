"""A job as its algorithm meets it: in the frame that `precondition=` asks for, or else as it stands."""

import dataclasses
import weakref
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.state import State
from tsghmc_cli.engine.trajectory import Trajectory
from tsghmc_cli.jobs.job import Job
from tsghmc_cli.jobs.preparing import refuse_unsuitable_starts
from tsghmc_cli.messages import Progress
from tsghmc_cli.problems import Problem
from tsghmc_cli.targets.frame import Frame
from tsghmc_cli.tuning.preconditioning import Preconditioning, precondition

# For the jobs of a sweep.
_found: weakref.WeakKeyDictionary[Problem, dict[object, Preconditioning]] = weakref.WeakKeyDictionary()


class _InFrame(Problem):
    def __init__(self, problem: Problem, frame: Frame) -> None:
        super().__init__(problem.settings)
        self.sources = problem.sources
        self.target = frame.around(problem.target)


@dataclass(frozen=True, eq=False)
class Framing:
    job: Job  # whose θ is the frame's z
    found: Preconditioning | None = None
    framed_starts: np.ndarray | None = None

    @classmethod
    def of(cls, job: Job, progress: Progress) -> "Framing":
        settings = job.settings
        if settings.precondition == "none":
            return cls(job)
        known = _found.setdefault(job.problem, {})
        key = (settings.precondition, settings.seed, job.samples and settings.hparams.beta)
        if key not in known:
            known[key] = precondition(job.target, settings, job.samples, progress)
        found = known[key]
        starts = job.starts()
        if found.ends is not None and settings.init is None:
            starts = found.ends[np.arange(settings.chains) % len(found.ends)]

        hparams = dataclasses.replace(settings.hparams, beta=1.0) if job.samples else settings.hparams
        inner = Job(
            dataclasses.replace(settings, hparams=hparams),
            _InFrame(job.problem, found.frame),
            dataclasses.replace(job.sampler, hparams=hparams),
        )
        z = found.frame.from_original(starts)
        refuse_unsuitable_starts(inner, lambda: z)
        return cls(inner, found, z)

    @property
    def starts(self) -> np.ndarray:
        return self.job.starts() if self.framed_starts is None else self.framed_starts

    def to_original(self, z: np.ndarray) -> np.ndarray:
        return self.found.frame.to_original(z) if self.found else z

    def points(self, theta: np.ndarray) -> np.ndarray:
        """In the frame, for θ along the last axis."""
        if self.found is None:
            return theta
        return self.found.frame.from_original(theta.reshape(-1, theta.shape[-1])).reshape(theta.shape)

    def gradients(self, of_theta: np.ndarray) -> np.ndarray:
        return self.found.frame.slopes(of_theta) if self.found else of_theta

    def original_path(self, path: Trajectory) -> Trajectory:
        """What the integrator carries from step to step stays in the frame."""
        if self.found is None:
            return path
        theta = self.to_original(path.theta)
        velocity = None if path.velocity is None else self.found.frame.moves(path.velocity)
        end = State(theta[:, -1], path.end.iteration, path.end.carried)
        return dataclasses.replace(path, theta=theta, velocity=velocity, end=end)
