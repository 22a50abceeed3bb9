"""One problem, one sampler and the settings of their run."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tsghmc_cli.engine.noise import Purpose, generator
from tsghmc_cli.engine.sampler import Sampler
from tsghmc_cli.engine.target import Target
from tsghmc_cli.experiments.weak_error import TestFunction
from tsghmc_cli.machine import usable_cores
from tsghmc_cli.problems.base import Problem
from tsghmc_cli.results.inputs import probe_key
from tsghmc_cli.results.sources import source_names
from tsghmc_cli.results.summary import JobSummary, Kind
from tsghmc_cli.settings import Settings
from tsghmc_cli.storage import file_sha256

if TYPE_CHECKING:
    from tsghmc_cli.inference.measures.distributions import Distribution, Moments


@dataclass(frozen=True)
class Job:
    settings: Settings
    problem: Problem
    sampler: Sampler
    test_function: TestFunction | None = None  # of the weak error, for a job with a ladder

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
        """Whether there is a distribution to sample, and that is the task."""
        return self.settings.task == "sample" and math.isfinite(self.settings.hparams.beta)

    @property
    def rows_a_step(self) -> int:
        return self.sampler.rows_a_step(self.target)

    @property
    def distribution(self) -> Distribution | None:
        return _distribution(self.problem, self.settings.hparams.beta) if self.samples else None

    @property
    def truth(self) -> Moments | None:
        """What its draws are held against: the reference, or else the known distribution."""
        if not self.samples:
            return None
        if self.settings.reference:
            return self.reference
        return (
            self.distribution.moments(self.target.dim)
            if self.distribution
            else self.problem.moments(self.settings.hparams.beta)
        )

    @property
    def reference(self) -> Moments:
        return _reference(self.problem, str(self.settings.reference))

    def starts(self) -> np.ndarray:
        settings = self.settings
        if settings.init is None:
            return self.target.starts(generator(settings.seed, Purpose.START), settings.chains)
        return np.broadcast_to(np.array(settings.init, float), (settings.chains, self.target.dim))

    def inputs(self) -> dict[str, str]:
        """The hash of each of the user's files that the result depends on."""
        hashes = self.problem.sources.hashes | self.sampler.hashes
        hashes |= self.test_function.hashes if self.test_function else {}
        if self.samples and (reference := self.settings.reference):
            path = str(Path(reference, "posterior.csv")) if Path(reference).is_dir() else reference
            hashes[path] = file_sha256(path)
        return hashes

    def probes(self) -> dict[str, list[float]]:
        """Of each of the user's Python files."""
        params = self.settings.algorithm.params
        components = [each for each in self.sampler.components if each.probe is not None]
        of_components = {probe_key(str(each.file), [each.KEY, params]): each.probe or [] for each in components}
        return self.problem.probes() | of_components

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
            probes=self.probes() or None,
            sources=source_names(self.inputs()) or None,
            command=command,
        )


@functools.lru_cache(maxsize=4)
def _distribution(problem: Problem, beta: float) -> Distribution | None:
    """Quadrature is slow, and the jobs of a sweep share their problem."""
    return problem.distribution(beta)


@functools.lru_cache(maxsize=4)
def _reference(problem: Problem, path: str) -> Moments:
    from tsghmc_cli.experiments.reference import read_reference

    return read_reference(path, tuple(problem.model.reported_names))
