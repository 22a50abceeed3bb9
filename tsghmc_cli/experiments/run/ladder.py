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
from tsghmc_cli.inference.measures.intervals import rmse_slope, rmse_table, squared_errors
from tsghmc_cli.messages import listed, number
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.files import write_arrays
from tsghmc_cli.settings import Rmse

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
    rest = {key: value for key, value in settings.items() if key not in _ONLY_OF_THE_TRAJECTORY}
    if settings.get("precondition", "none") != "none":  # the preconditioner depends on it
        rest["task"] = settings["task"]
    rest["hparams"] = settings["hparams"] | {"step_size": 0}
    rest["rmse"] = settings["rmse"] | {"step_sizes": 0}
    return hashlib.sha256(json.dumps(rest, sort_keys=True).encode()).hexdigest()[:16]


def ladder_errors(
    coordinates: Coordinates, setup: Setup, control: Control, shared: SharedLadder | None
) -> tuple[np.ndarray, float]:
    """The squared errors by step size and chain, and the seconds that this job spent on them."""
    rmse = coordinates.job.settings.rmse
    if shared is None:
        return _run(coordinates, setup, rmse, control)
    own_rungs = [shared.step_sizes.index(step_size) for step_size in rmse.step_sizes]
    with _taking_turns(shared.file, control):
        with contextlib.suppress(*UNREADABLE), np.load(shared.file) as stored:  # if absent or damaged, it is made
            return stored["errors"][own_rungs], 0.0
        all_rungs = dataclasses.replace(rmse, step_sizes=shared.step_sizes)
        control = dataclasses.replace(control, checkpoint=shared.file.with_suffix(f".checkpoint{coordinates.tag}.npz"))
        errors, seconds = _run(coordinates, setup, all_rungs, control)
        write_arrays(shared.file, {"errors": errors})
        return errors[own_rungs], seconds


def measure_ladder(answer: Answer, job: Job, errors: np.ndarray) -> None:
    step_sizes = np.array(job.settings.rmse.step_sizes)
    table = rmse_table(step_sizes, errors)
    answer.rmse_slope = rmse_slope(step_sizes, errors)
    answer.tables["rmse"] = table
    answer.arrays["chains"] |= {"step_sizes": step_sizes, "squared_errors": errors}
    diverged = [number(float(step_size)) for step_size in step_sizes[table["diverged"] > 0]]
    if diverged:
        answer.warn(f"In the RMSE ladder, chains diverged at λ = {listed(diverged, 100)}. The slope leaves those out.")
    if job.settings.hparams.schedule != "constant":
        answer.note("The RMSE ladder runs at constant step sizes, without the schedule.")


def _run(coordinates: Coordinates, setup: Setup, rmse: Rmse, control: Control) -> tuple[np.ndarray, float]:
    ends = run_ladder(setup, coordinates.starts, rmse, control)
    return squared_errors(coordinates.to_original(ends.rungs), coordinates.to_original(ends.reference)), ends.seconds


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
