"""`tsghmc solve`: hands a problem to the module of solvers/ that has its name."""

import importlib

import numpy as np

from tsghmc_cli.messages import BadInput, Progress
from tsghmc_cli.studies.answer import Answer
from tsghmc_cli.studies.job import Job
from tsghmc_cli.studies.solvers.tuner import Tuner

_ALLOWED = ("problem", "seed", "chains", "iterations", "threads", "report")


def refuse_tuning(keys: list[str]) -> None:
    for key in keys:
        if key.split(".")[0] not in _ALLOWED or key == "problem.batch_size":
            raise BadInput(f"solve chooses {key} by itself. Leave it out, or use `tsghmc run` to set it by hand.")


def solve(job: Job, progress: Progress) -> Answer:
    name = job.settings.problem["name"]
    if not job.problem.solvable:
        raise BadInput(
            f"solve has no recipe for problem={name}. It takes cvar, risk_allocation, newsvendor, logistic and "
            "regression; for the others, use `tsghmc run`."
        )
    tuner = Tuner(job, progress)
    with np.errstate(all="ignore"):
        answer: Answer = importlib.import_module(f"{__package__}.solvers.{name}").solve(job.problem, tuner)
    if not job.problem.source and not job.problem.in_users_units:
        answer.notes.append("No problem.data was given, so this is the answer for the built-in example.")
    answer.summary |= tuner.summary()
    return answer
