"""One problem, one sampler and the settings of their run."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.noise import Purpose, generator
from tsghmc_cli.jobs.reference import file_of, read_reference
from tsghmc_cli.machine import usable_cores
from tsghmc_cli.problems import Problem
from tsghmc_cli.results.summary import JobSummary, Kind
from tsghmc_cli.samplers.sampler import Sampler
from tsghmc_cli.settings.schema import Settings
from tsghmc_cli.storage import file_sha256
from tsghmc_cli.targets.laws import Law
from tsghmc_cli.targets.moments import Moments
from tsghmc_cli.targets.target import Target


@dataclass(frozen=True)
class Job:
    settings: Settings
    problem: Problem
    sampler: Sampler

    @property
    def target(self) -> Target:
        return self.problem.target

    @property
    def records(self) -> int:
        assert self.settings.records
        return self.settings.records

    @property
    def threads(self) -> int:
        return self.settings.threads or usable_cores()

    @property
    def samples(self) -> bool:
        """Whether there is a law to sample, and that is the task."""
        return self.settings.task == "sample" and math.isfinite(self.settings.hparams.beta)

    @property
    def rows_a_step(self) -> int:
        return self.sampler.rows_a_step(self.target)

    @property
    def law(self) -> Law | None:
        return _law(self.problem, self.settings.hparams.beta) if self.samples else None

    @property
    def truth(self) -> Moments | None:
        """What its draws are held against: the reference, or else the known law."""
        if not self.samples:
            return None
        if self.settings.reference:
            return read_reference(self.settings.reference, tuple(self.problem.reported_names))
        return self.law.moments(self.target.dim) if self.law else self.problem.moments(self.settings.hparams.beta)

    def starts(self) -> np.ndarray:
        settings = self.settings
        if settings.init is None:
            return self.target.starts(generator(settings.seed, Purpose.START), settings.chains)
        return np.broadcast_to(np.array(settings.init, float), (settings.chains, self.target.dim))

    def inputs(self) -> dict[str, str]:
        """The hash of each of the user's files that the result depends on."""
        references = [file_of(self.settings.reference)] if self.samples and self.settings.reference else []
        return self.problem.sources.hashes | self.sampler.hashes | {path: file_sha256(path) for path in references}

    def opening_summary(self, command: str, kind: Kind = Kind.RUN) -> JobSummary:
        """What is known before the work. It stays on disk if the process is killed."""
        settings = self.settings
        sources = self.problem.sources
        data = sources.data_file
        return JobSummary(
            kind=kind,
            problem=self.problem.name,
            algorithm=settings.algorithm.name,
            hparams=settings.hparams.plain(),
            seed=settings.seed,
            chains=settings.chains,
            iterations=settings.iterations,
            warnings=sources.warnings + self.sampler.warnings,
            notes=list(sources.notes),
            data_sha256=data and (sources.hashes.get(data) or file_sha256(data)),
            inputs=self.inputs(),
            command=command,
        )


@functools.lru_cache(maxsize=4)
def _law(problem: Problem, beta: float) -> Law | None:
    """Quadrature is slow, and the jobs of a sweep share their problem."""
    return problem.law(beta)
