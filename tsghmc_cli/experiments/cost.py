"""Rough estimates of a job's time, disk and memory. They are the same on every machine."""

import math
from dataclasses import dataclass

from tsghmc_cli.experiments.job import Job
from tsghmc_cli.experiments.minimum import Effort
from tsghmc_cli.inference.measures.excess_risk import records_to_score
from tsghmc_cli.machine import usable_memory
from tsghmc_cli.messages import BadInput, duration, log
from tsghmc_cli.results.folder import free_bytes

_LONG_SECONDS = 60
_CACHED_DIMENSIONS = 3000  # beyond this, a block's state no longer fits the processor's caches
_FLOAT_BYTES = 8
_FREE_SECONDS_FOR_THE_MINIMUM = 1.0
_SECONDS_A_DRAW = 3e-7  # for the summaries of one parameter


def chain_step_seconds(job: Job) -> float:
    """On one core."""
    target = job.target
    slowdown = min(10, max(1, target.dim / _CACHED_DIMENSIONS))
    seconds = 1e-9 * (2 + 1.5 * slowdown * target.dim) + job.rows_a_step * target.work.seconds_a_row
    if job.sampler.integrator.needs_objective:
        seconds += job.sampler.integrator.gradients_a_step * target.work.objective_seconds
    return seconds


def trajectory_seconds(job: Job) -> float:
    return chain_step_seconds(job) * job.settings.chains * job.settings.iterations


def ladder_seconds(job: Job) -> float:
    rmse = job.settings.rmse
    if not rmse.enabled:
        return 0.0
    steps = sum(rmse.horizon / step_size for step_size in (rmse.reference_step, *rmse.step_sizes))
    return chain_step_seconds(job) * job.settings.chains * steps


def minimum_budget(job: Job) -> float:
    """The seconds that estimating u* may take. That of a built-in example is worked out in full, and only once."""
    if job.settings.minimum_seconds:
        return job.settings.minimum_seconds
    if not (job.problem.sources.are_a_users or job.problem.origin):
        return math.inf
    return max(_FREE_SECONDS_FOR_THE_MINIMUM, trajectory_seconds(job))


def measuring_seconds(job: Job) -> float:
    """Of all that a run does beside simulating: u*, the objective along the way, and the summaries of draws."""
    target = job.target
    chains = job.settings.chains
    seconds = _SECONDS_A_DRAW * chains * job.records * target.dim if job.samples else 0.0
    if target.objective:
        scored = records_to_score(target, chains, job.records, trajectory_seconds(job))
        seconds += chains * len(scored) * target.work.objective_seconds
        if job.problem.origin:
            seconds += Effort.within(target, minimum_budget(job)).seconds(target)
    return seconds


def disk_bytes(job: Job) -> int:
    recorded = 2 * job.target.dim if job.sampler.integrator.velocity else job.target.dim
    arrays = _FLOAT_BYTES * job.settings.chains * (job.records + 1) * (recorded + 1)
    return arrays + 200 * job.records  # the second is for the tables


def memory_bytes(job: Job) -> int:
    settings = job.settings
    dim = job.target.dim
    step_sizes = len(settings.rmse.step_sizes) + 1 if settings.rmse.enabled else 1
    batch = job.target.batch_for(job.sampler.estimator.exact)
    records = 2 * disk_bytes(job) if job.samples else disk_bytes(job)
    cells_a_chain = 5 * (job.records + 1) + 4 * dim * step_sizes
    cells_a_lane = step_sizes * (20 * dim + 3 * (batch.normals + batch.uniforms))
    lanes = min(settings.chains + 7, 16 * job.threads)
    return records + _FLOAT_BYTES * (settings.chains * cells_a_chain + lanes * cells_a_lane)


@dataclass(frozen=True)
class Memory:
    """What a job will be given."""

    size: int  # bytes
    how_to_get_more: str = ""


def this_machine() -> Memory:
    return Memory(usable_memory())


def refuse_if_too_large(job: Job, memory: Memory) -> None:
    needed = memory_bytes(job)
    available = memory.size * 3 // 4
    if needed > available:
        raise BadInput(
            f"This needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} "
            f"GB can be had. {_how_to_shrink(job)} {memory.how_to_get_more}".rstrip()
        )


def _how_to_shrink(job: Job) -> str:
    dim = job.target.dim
    record = f"problem.dim={dim}" if "dim" in job.settings.problem else f"{dim} parameters"
    return f"Lower chains={job.settings.chains} or records={job.records} (each record holds {record})."


@dataclass
class Cost:
    """What a command's jobs will take together."""

    disk: int = 0
    largest_job: int = 0  # on disk
    trajectories: float = 0.0  # seconds
    ladders: float = 0.0
    how_to_shrink: str = ""

    def add(self, job: Job, with_ladder: bool = True, share: float = 1.0) -> float:
        """Returns the seconds that the job adds. A trial of a search costs only a `share` of its full run."""
        if disk_bytes(job) > self.largest_job:
            self.largest_job = disk_bytes(job)
            self.how_to_shrink = _how_to_shrink(job)
        measuring = measuring_seconds(job) if share == 1 else 0.0
        trajectory = (share * trajectory_seconds(job) + measuring) / job.threads
        ladder = ladder_seconds(job) / job.threads if with_ladder else 0.0
        self.disk += disk_bytes(job) if share == 1 else int(share * disk_bytes(job) / 3)  # only retests keep records
        self.trajectories += trajectory
        self.ladders += ladder
        return trajectory + ladder

    def check(self, out: str | None) -> None:
        """Refuse what will not fit on the disk, and announce what will take long."""
        needed = self.disk + 2 * self.largest_job  # a checkpoint, and the one that replaces it
        free = free_bytes(out)
        if needed > free:
            raise BadInput(
                f"The results need about {needed / 1e6:,.1f} MB of disk, and {free / 1e6:,.1f} MB are free. "
                f"{self.how_to_shrink} Or write elsewhere with out=DIR."
            )
        seconds = self.trajectories + self.ladders
        if seconds > _LONG_SECONDS:
            advice = "Fewer iterations or chains shorten it."
            if self.ladders > self.trajectories:
                advice = "Most of that is the RMSE ladder, which rmse.enabled=false skips."
            log.warning(
                "This is a long run: roughly %s. %s Ctrl-C stops it, and `tsghmc resume` goes on.",
                duration(seconds),
                advice,
            )
