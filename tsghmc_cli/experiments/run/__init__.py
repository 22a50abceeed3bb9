"""Runs one job into its folder. summary.json is written last, so a final status means that all the rest is there."""

import dataclasses
import shutil
import time
from pathlib import Path

import numpy as np

from tsghmc_cli.engine.driver import Control
from tsghmc_cli.engine.setup import State
from tsghmc_cli.engine.trajectory import simulate
from tsghmc_cli.experiments import cost
from tsghmc_cli.experiments.coordinates import Coordinates, set_up
from tsghmc_cli.experiments.job import Job
from tsghmc_cli.experiments.minimum import reference_minimum
from tsghmc_cli.experiments.run.chains import describe_chains
from tsghmc_cli.experiments.run.ladder import SharedLadder, ladder_errors, measure_ladder
from tsghmc_cli.experiments.run.risk import measure_risk
from tsghmc_cli.messages import ModelError, announcing, keeping_interrupts, log
from tsghmc_cli.models.target import REDONE_THROUGH_XLA
from tsghmc_cli.progress import Progress
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.folder import CHECKPOINTS
from tsghmc_cli.results.summary import JobSummary, Seconds, Status, write_summary


def run_job(job: Job, folder: Path, command: str, progress: Progress, shared: SharedLadder | None = None) -> None:
    """A failure of the job is a result. A failure of the disk is raised, and leaves the job to be resumed."""
    opening = job.opening_summary(command)
    log.debug("Started: %s", command)
    try:
        with np.errstate(all="ignore"), keeping_interrupts():
            answer, seconds = _simulate_and_measure(job, folder, progress, shared)
            log.debug("Finished with status %s.", answer.status)
            answer.write(folder, dataclasses.replace(opening, seconds=seconds))
    except OSError:
        raise
    except Exception as error:
        record_failure(folder, opening, error)
    else:
        shutil.rmtree(folder / CHECKPOINTS, ignore_errors=True)


def record_failure(folder: Path, summary: JobSummary, error: BaseException | str) -> None:
    speaks_for_itself = isinstance(error, str | ModelError | ValueError)
    text = str(error) if speaks_for_itself else f"{type(error).__name__}: {error}"
    log.debug("The job failed: %s", text, exc_info=None if isinstance(error, str) else error)
    write_summary(folder, dataclasses.replace(summary, status=Status.FAILED, error=text))


def _simulate_and_measure(
    job: Job, folder: Path, progress: Progress, shared: SharedLadder | None
) -> tuple[Answer, Seconds]:
    began = time.monotonic()
    settings = job.settings
    # The part of the progress bar that is the trajectory's. The rest is the ladder's.
    share = cost.trajectory_seconds(job) / (cost.trajectory_seconds(job) + cost.ladder_seconds(job))

    def control(stage: str, bar_from: float, bar_to: float, checkpoint: str | None = None) -> Control:
        return Control(
            job.threads,
            lambda done: progress.update(stage, bar_from + (bar_to - bar_from) * done),
            folder / CHECKPOINTS / checkpoint if checkpoint else None,
            settings.checkpoint_seconds,
        )

    finding = Control(job.threads, lambda done: progress.update("finding the minimum", done))
    is_brief = settings.measures == "error"
    optimum = None if is_brief and job.samples else reference_minimum(job.problem, finding, cost.minimum_budget(job))
    coordinates = Coordinates.of(job, progress)
    setup = set_up(job, coordinates)
    running = control("running chains", 0, share, f"trajectory{coordinates.tag}.npz")
    path = coordinates.original_path(
        simulate(setup, State(coordinates.starts), settings.iterations, job.records, running)
    )
    if not job.target.holds_at(path.theta[:, -1]):
        shutil.rmtree(folder / CHECKPOINTS, ignore_errors=True)
        answer, spent = _simulate_and_measure(job, folder, progress, shared)
        answer.warn(REDONE_THROUGH_XLA)
        return answer, spent
    documents, arrays = job.problem.kept_with_a_run()
    answer = Answer(arrays=arrays | {"chains": {}}, documents=documents)
    if found := coordinates.found:
        answer.arrays["frame"] = {"centre": found.preconditioner.centre, "axes": found.preconditioner.axes}
        answer.note(found.note)
        answer.warn(found.warning)
    simulating = path.seconds
    if settings.rmse.enabled:
        ladder_control = control("RMSE ladder", share, 1, f"ladder{coordinates.tag}.npz")
        errors, seconds = ladder_errors(job, coordinates, setup, ladder_control, shared)
        measure_ladder(answer, job, errors)
        simulating += seconds

    progress.update("measuring", 1.0)
    kept = slice(None, None, job.records if is_brief else 1)  # the start and the end, or all
    velocity = None if path.velocity is None else path.velocity[:, kept]
    answer.arrays["trajectory"] = {
        "iteration": path.iteration[kept],
        "theta": path.theta[:, kept],
        "velocity": velocity,
    }
    describe_chains(answer, job, coordinates, path)
    measure_risk(answer, job, coordinates, path, optimum, progress)
    if job.samples:
        from tsghmc_cli.experiments.run.draws import measure_draws, measure_error_alone

        with announcing("Measuring the draws."):
            if is_brief:
                measure_error_alone(answer, job, path)
            else:
                measure_draws(answer, job, coordinates, path)
    total = max(time.monotonic() - began, simulating)
    return answer, Seconds(simulating, path.seconds, total)
