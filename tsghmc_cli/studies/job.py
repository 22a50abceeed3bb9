"""One job's settings, checked against its problem and against the machine before any work is done."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import psutil

from tsghmc_cli.algorithms import Algorithm
from tsghmc_cli.engine.noise import Purpose, generator
from tsghmc_cli.engine.threads import usable_cores
from tsghmc_cli.measures.sampling import first_draw
from tsghmc_cli.messages import BadInput, Unsuitable, duration, log
from tsghmc_cli.problems import Problem, load_problem
from tsghmc_cli.results.folder import free_bytes
from tsghmc_cli.settings.schema import MOST_STEPS, Settings, steps_within
from tsghmc_cli.settings.validation import build
from tsghmc_cli.storage import file_sha256, memory_limit

_RECORDS, _DRAWS = 500, 100_000
_DEFAULT_VALUES = 25_000_000  # coordinates that the default `records` stays within
_LONG_SECONDS = 60


@dataclass(frozen=True)
class Job:
    settings: Settings
    problem: Problem
    algorithm: Algorithm

    @property
    def records(self) -> int:
        assert self.settings.records
        return self.settings.records

    @property
    def threads(self) -> int:
        return self.settings.threads or usable_cores()

    @property
    def samples(self) -> bool:
        return self.settings.task == "sample" and math.isfinite(self.settings.hparams.beta)

    @property
    def rows_a_step(self) -> int:
        rows = self.problem.rows_a_gradient(self.settings.gradient == "exact")
        return 2 * rows if self.settings.gradient == "control_variate" else rows

    def starts(self) -> np.ndarray:
        settings = self.settings
        if settings.init is None:
            return self.problem.start(generator(settings.seed, Purpose.START), settings.chains)
        return np.broadcast_to(np.array(settings.init, float), (settings.chains, self.problem.dim))

    def inputs(self) -> dict[str, str]:
        """The hash of each file that the result depends on."""
        known = self.problem.remembered.setdefault("hashes", {})
        files = (*self.problem.files, *filter(None, (self.algorithm.integrator.file, self.algorithm.taming.file)))
        known.update({path: file_sha256(path) for path in files if path not in known})
        return {path: known[path] for path in files}

    def seconds(self) -> tuple[float, float]:
        """A rough cost on one core of the trajectory, and of the RMSE ladder. It is the same on every machine."""
        settings, problem = self.settings, self.problem
        rows = self.rows_a_step + self.algorithm.integrator.needs_objective * problem.rows_an_objective()
        uncached = min(10, max(1, problem.dim / 3000))  # a large state no longer fits the processor's caches
        each = settings.chains * (1e-9 * (2 + 1.5 * uncached * problem.dim) + rows * problem.seconds_a_row())
        rmse = settings.rmse
        ladder = sum(rmse.horizon / step for step in (rmse.reference_step, *rmse.step_sizes)) if rmse.enabled else 0
        return each * settings.iterations, each * ladder

    def disk_bytes(self) -> int:
        grids = 2 if self.algorithm.integrator.velocity else 1
        return 8 * self.settings.chains * (self.records + 1) * (grids * self.problem.dim + 1) + 200 * self.records

    def memory_bytes(self) -> int:
        settings, dim = self.settings, self.problem.dim
        rungs = len(settings.rmse.step_sizes) + 1 if settings.rmse.enabled else 1
        per_chain = (5 * (self.records + 1) + 4 * dim * rungs) * 8
        lanes = min(settings.chains + 7, 16 * self.threads)
        blocks = 8 * lanes * rungs * (20 * dim + 3 * sum(self.problem.draws_a_step(settings.gradient == "exact")))
        return (2 if self.samples else 1) * self.disk_bytes() + settings.chains * per_chain + blocks

    def warm_up(self) -> "Job":
        """The checks that run a user's model, or compile."""
        self.problem.warm_up()
        integrator = self.algorithm.integrator
        if integrator.needs_objective:
            starts = self.starts()
            if reason := integrator.remark("refusal", self.settings.hparams, starts, self.problem.values(starts)):
                raise Unsuitable(reason)
        return self


def prepare(values: dict[str, Any]) -> Job:
    settings = build(Settings, values)
    problem = load_problem(settings.problem)
    job = Job(settings, problem, Algorithm.of(settings))
    iterations = _iterations(job)
    records = min(iterations, settings.records or _default_records(job))
    job = dataclasses.replace(
        job, settings=dataclasses.replace(settings, problem=problem.resolved, iterations=iterations, records=records)
    )
    _check_against_problem(job)
    _check_ladder(job.settings)
    _check_memory(job)
    return job


def _iterations(job: Job) -> int:
    settings = job.settings
    if settings.horizon and settings.budget:
        raise BadInput("horizon and budget each fix the run's length. Set one of them to null.")
    if settings.horizon:
        if not (steps := steps_within(settings.horizon, settings.hparams.step_size)):
            raise BadInput(
                f"horizon={settings.horizon:g} is shorter than one step. Raise it, or lower hparams.step_size."
            )
        return steps
    if settings.budget:
        if not 1 <= settings.budget // job.rows_a_step <= MOST_STEPS:
            raise Unsuitable(f"budget must pay for 1 to {MOST_STEPS:.0e} steps, each of {job.rows_a_step:,} rows.")
        return settings.budget // job.rows_a_step
    return settings.iterations


def _default_records(job: Job) -> int:
    settings = job.settings
    wanted = math.ceil(_DRAWS / (settings.chains * (1 - settings.burn_in))) if job.samples else 0
    return min(max(wanted, _RECORDS), max(10, _DEFAULT_VALUES // (settings.chains * job.problem.dim)))


def _check_against_problem(job: Job) -> None:
    settings, problem = job.settings, job.problem
    if isinstance(settings.init, list) and len(settings.init) != problem.dim:
        raise BadInput(
            f"init has {len(settings.init)} values, and {settings.problem['name']} has {problem.dim} parameters. "
            f"Give {problem.dim}, or one number for all."
        )
    if job.samples and first_draw(job.records, settings.burn_in) > job.records:
        raise BadInput(
            f"burn_in={settings.burn_in:g} of records={job.records} keeps no draw. "
            "Lower burn_in, or raise records and iterations."
        )
    if problem.objective is None and job.algorithm.integrator.needs_objective:
        raise Unsuitable(f"{settings.algorithm.name} needs the objective. Define loss or objective in the model file.")
    if problem.objective is None and settings.gradient == "control_variate":
        raise Unsuitable("gradient=control_variate needs the minimiser. Define loss or objective in the model file.")


def _check_ladder(settings: Settings) -> None:
    rmse = settings.rmse
    if not rmse.enabled:
        return
    if len(rmse.step_sizes) > 100:
        raise BadInput(f"rmse.step_sizes has {len(rmse.step_sizes)} values; the limit is 100.")
    if rmse.reference_step >= min(rmse.step_sizes):
        raise BadInput(
            f"rmse.reference_step={rmse.reference_step:g} must lie below the ladder, whose smallest step size is "
            f"{min(rmse.step_sizes):g}. Try rmse.reference_step={min(rmse.step_sizes) / 5:g}."
        )
    steps_within(rmse.horizon, rmse.reference_step)
    if not steps_within(rmse.horizon, max(rmse.step_sizes)):
        raise BadInput(
            f"rmse.horizon={rmse.horizon:g} is shorter than one step of {max(rmse.step_sizes):g}. "
            "Raise it, or set rmse.enabled=false."
        )


def _size_keys(job: Job) -> str:
    settings = job.settings
    dimension = f"problem.dim={job.problem.dim}" if "dim" in settings.problem else f"{job.problem.dim} parameters"
    return f"Lower chains={settings.chains} or records={job.records} (each record holds {dimension})."


def memory_bytes_available() -> int:
    return min(int(psutil.virtual_memory().total), memory_limit()) * 3 // 4


def _check_memory(job: Job) -> None:
    if job.memory_bytes() > memory_bytes_available():
        raise BadInput(
            f"This needs about {job.memory_bytes() / 1e9:,.1f} GB of memory, and {memory_bytes_available() / 1e9:,.1f} "
            f"GB can be had. {_size_keys(job)}"
        )


@dataclass
class Cost:
    """What a command's jobs will take together."""

    disk: int = 0
    checkpoint: int = 0
    trajectories: float = 0.0
    ladders: float = 0.0
    advice: str = ""

    def add(self, job: Job, with_ladder: bool = True) -> None:
        trajectory, ladder = job.seconds()
        if job.disk_bytes() > self.checkpoint:
            self.checkpoint, self.advice = job.disk_bytes(), _size_keys(job)
        self.disk += job.disk_bytes()
        self.trajectories += trajectory / job.threads
        self.ladders += with_ladder * ladder / job.threads

    def check(self, out: str | None) -> None:
        needed, free = self.disk + 2 * self.checkpoint, free_bytes(out)
        if needed > free:
            raise BadInput(
                f"The results need about {needed / 1e6:,.1f} MB of disk, and {free / 1e6:,.1f} MB are free. "
                f"{self.advice} Or write elsewhere with out=DIR."
            )
        if self.trajectories + self.ladders > _LONG_SECONDS:
            ladder = " Most of that is the RMSE ladder, which rmse.enabled=false skips."
            log.warning(
                "This is a long run: roughly %s.%s Ctrl-C stops it, and `tsghmc resume` goes on.",
                duration(self.trajectories + self.ladders),
                ladder if self.ladders > self.trajectories else " Fewer iterations or chains shorten it.",
            )
