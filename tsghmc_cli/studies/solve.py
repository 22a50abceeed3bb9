"""`tsghmc solve`: hands a problem to the module of solvers/ that has its name, or else to the one for its task."""

import dataclasses
import shutil
import time
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from tsghmc_cli.jobs.job import Job
from tsghmc_cli.messages import BadInput, Progress, keeping_interrupts
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.summary import JobSummary, Kind, Seconds, open_folder
from tsghmc_cli.settings.schema import BETA_FOR_MINIMISING
from tsghmc_cli.solvers import solvable_problems, solver_of
from tsghmc_cli.tuning.tuner import Tuner

_LEFT_TO_THE_USER = ("problem", "seed", "chains", "iterations", "threads", "report", "checkpoint_seconds")
_PART_OF_THE_QUESTION = ("task", "hparams.beta")  # unless the problem has a recipe, which asks its own


def refuse_tuning(keys: Iterable[str], problem: str) -> None:
    for key in keys:
        if key in _PART_OF_THE_QUESTION and problem not in solvable_problems():
            continue
        if key.split(".")[0] not in _LEFT_TO_THE_USER or key == "problem.batch_size":
            raise BadInput(f"solve chooses {key} by itself. Leave it out, or use `tsghmc run` to set it by hand.")


def _solver_name(job: Job) -> str:
    if job.problem.name in solvable_problems():
        return job.problem.name
    if job.target.objective is None:
        raise BadInput("solve needs the loss, to check its answer. Define loss or objective in the model file.")
    if job.settings.task == "sample":
        return "posterior"
    if job.problem.shapes:
        raise BadInput("solve samples a NumPyro model. Its mode would depend on how its constraints are removed.")
    if job.settings.hparams.beta < BETA_FOR_MINIMISING and job.problem.sources.model_file:
        raise BadInput("β has no effect on a minimum. Add task=sample for a posterior, or leave β out.")
    return "minimiser"


def solve_into(folder: Path, job: Job, command: str, progress: Progress) -> None:
    began = time.monotonic()
    with keeping_interrupts():
        answer, summary = solve(job, command, progress, folder / "checkpoints")
        write_answer(folder, job, answer, summary, began)
    shutil.rmtree(folder / "checkpoints", ignore_errors=True)


def write_answer(folder: Path, job: Job, answer: Answer, summary: JobSummary, began: float) -> None:
    answer.write_files(folder)
    seconds = dataclasses.replace(summary.seconds, total=time.monotonic() - began)
    open_folder(folder, job.settings.plain(), dataclasses.replace(summary, seconds=seconds))


def solve(job: Job, command: str, progress: Progress, checkpoints: Path) -> tuple[Answer, JobSummary]:
    tuner = Tuner(job.settings, progress, checkpoints)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):  # SciPy's line searches warn
        answer = solver_of(_solver_name(job))(job.problem, tuner)
    if "data" in job.settings.problem and not (job.problem.sources.are_a_users or job.problem.sources.model_file):
        answer.notes.append("No problem.data was given, so this is the answer for the built-in example.")
    answer.reading = job.problem.sources.table.reading if job.problem.sources.table else None
    summary = dataclasses.replace(
        job.opening_summary(command, Kind.SOLVE),
        hparams=tuner.last_hparams.plain(),
        iterations=tuner.steps,
        rounds=tuner.runs,
        seconds=Seconds(simulate=tuner.seconds),
    )
    return answer, answer.added_to(summary)
