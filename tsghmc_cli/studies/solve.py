"""`tsghmc solve`: hands a problem to the module of solvers/ that has its name."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from tsghmc_cli.jobs.job import Job
from tsghmc_cli.messages import BadInput, Progress, listed
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.summary import JobSummary, Kind, Seconds
from tsghmc_cli.solvers import solvable_problems, solver_of
from tsghmc_cli.tuning.tuner import Tuner

_LEFT_TO_THE_USER = ("problem", "seed", "chains", "iterations", "threads", "report")


def refuse_tuning(keys: Iterable[str]) -> None:
    for key in keys:
        if key.split(".")[0] not in _LEFT_TO_THE_USER or key == "problem.batch_size":
            raise BadInput(f"solve chooses {key} by itself. Leave it out, or use `tsghmc run` to set it by hand.")


def solve(job: Job, command: str, progress: Progress) -> tuple[Answer, JobSummary]:
    name = job.problem.name
    if name not in solvable_problems():
        raise BadInput(
            f"solve has no recipe for problem={name}. It takes {listed(solvable_problems(), 30)}; "
            "for the others, use `tsghmc run`."
        )
    tuner = Tuner(job.settings, progress)
    with np.errstate(all="ignore"):
        answer = solver_of(name)(job.problem, tuner)
    if "data" in job.settings.problem and not job.problem.sources.are_a_users:
        answer.notes.append("No problem.data was given, so this is the answer for the built-in example.")
    summary = dataclasses.replace(
        job.opening_summary(command, Kind.SOLVE),
        hparams=tuner.last_hparams.plain(),
        iterations=tuner.steps,
        rounds=tuner.runs,
        seconds=Seconds(simulate=tuner.seconds),
    )
    return answer, answer.added_to(summary)
