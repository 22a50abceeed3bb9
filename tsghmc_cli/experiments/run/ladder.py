"""A run's RMSE ladder, which the jobs of a sweep may share."""

import contextlib
import dataclasses
import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from tsghmc_cli.engine.checkpoint import UNREADABLE
from tsghmc_cli.engine.driver import Control
from tsghmc_cli.engine.ladder import run_ladder
from tsghmc_cli.engine.setup import Setup
from tsghmc_cli.experiments.coordinates import Coordinates
from tsghmc_cli.experiments.job import Job
from tsghmc_cli.inference.measures.ladder_errors import LADDER_MEASURES, LadderErrors
from tsghmc_cli.inference.measures.slopes import UNSTABLE, fit_slope
from tsghmc_cli.messages import listed, number
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.files import as_columns, write_arrays
from tsghmc_cli.settings import STEP_SIZE, Rmse

_ONLY_OF_THE_TRAJECTORY = ("iterations", "horizon", "budget", "records", "burn_in", "task", "report", "threads")


@dataclass(frozen=True)
class SharedLadder:
    """Jobs that differ only in their step size share one reference. The first to need it runs all their rungs."""

    file: Path
    step_sizes: list[float]


def ladder_name(settings: dict[str, Any]) -> str | None:
    """Equal for jobs whose RMSE references are the same run."""
    if not settings["rmse"]["enabled"]:
        return None
    rest = {key: value for key, value in settings.items() if key not in (*_ONLY_OF_THE_TRAJECTORY, "figure")}
    if settings.get("precondition", "none") != "none":  # the preconditioner depends on it
        rest["task"] = settings["task"]
    rest["hparams"] = settings["hparams"] | {"step_size": 0}
    rest["rmse"] = settings["rmse"] | {"step_sizes": 0}
    return hashlib.sha256(json.dumps(rest, sort_keys=True).encode()).hexdigest()[:16]


def ladder_errors(
    job: Job, coordinates: Coordinates, setup: Setup, control: Control, shared: SharedLadder | None
) -> tuple[LadderErrors, float]:
    """With the seconds that this job spent on them."""
    rmse = job.settings.rmse
    if shared is None:
        return _run(job, coordinates, setup, rmse, control)
    own_rungs = [shared.step_sizes.index(step_size) for step_size in rmse.step_sizes]
    with _taking_turns(shared.file, control):
        # If the file is absent or damaged, it is made.
        with contextlib.suppress(TypeError, *UNREADABLE), np.load(shared.file) as stored:
            return LadderErrors.among(stored).rungs(own_rungs), 0.0
        all_rungs = dataclasses.replace(rmse, step_sizes=shared.step_sizes)
        control = dataclasses.replace(control, checkpoint=shared.file.with_suffix(f".checkpoint{coordinates.tag}.npz"))
        errors, seconds = _run(job, coordinates, setup, all_rungs, control)
        write_arrays(shared.file, errors.arrays())
        return errors.rungs(own_rungs), seconds


def measure_ladder(answer: Answer, job: Job, errors: LadderErrors) -> None:
    answer.tables["rmse"] = errors.table()
    answer.arrays["chains"] |= errors.arrays()
    slopes = {measure: fit_slope(errors.points(measure), "λ") for measure in LADDER_MEASURES}
    answer.rmse_slope = slopes["rmse"].estimate()
    if len(errors.step_sizes) > 1:
        answer.tables["slopes"] = as_columns([slope.row(measure, STEP_SIZE) for measure, slope in slopes.items()])
    if unstable := [number(point.x) for point in errors.points("rmse") if point.left_out == UNSTABLE]:
        answer.warn(
            f"In the RMSE ladder, chains diverged or ended far off at λ = {listed(unstable, 100)}. "
            "The slope leaves those out."
        )
    if job.settings.hparams.schedule != "constant":
        answer.note("The RMSE ladder runs at constant step sizes, without the schedule.")


def _run(job: Job, coordinates: Coordinates, setup: Setup, rmse: Rmse, control: Control) -> tuple[LadderErrors, float]:
    used = dataclasses.replace(
        rmse,
        step_sizes=[rmse.step_size_used(step_size) for step_size in rmse.step_sizes],
        reference_step=rmse.step_size_used(rmse.reference_step),
    )
    ends = run_ladder(setup, coordinates.starts, used, control)
    rungs, reference = coordinates.to_original(ends.rungs), coordinates.to_original(ends.reference)
    farthest = np.nanmax(np.sum(np.vstack([reference, coordinates.to_original(coordinates.starts)]) ** 2, axis=1))
    assert job.test_function
    at_reference = job.test_function(reference)
    errors = LadderErrors(
        step_sizes=np.array(rmse.step_sizes),
        squared_errors=np.sum((rungs - reference) ** 2, axis=-1),
        weak_differences=np.array([job.test_function(rung) - at_reference for rung in rungs]),
        step_sizes_used=np.array(used.step_sizes),
        reference_steps=np.full(len(rungs), used.reference_step),
        farthest_squares=np.full(len(rungs), farthest),
    )
    return errors, ends.seconds


@contextlib.contextmanager
def _taking_turns(file: Path, control: Control) -> Iterator[None]:
    """Wait for any other job that is at work on the file. Reporting progress meanwhile lets a stop be heard."""
    file.parent.mkdir(exist_ok=True)
    lock = FileLock(file.with_suffix(".lock"))
    while not lock.is_locked:
        control.progress(0.0)
        with contextlib.suppress(Timeout):
            lock.acquire(timeout=0.2)
    try:
        yield
    finally:
        lock.release()
