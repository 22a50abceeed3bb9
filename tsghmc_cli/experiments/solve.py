"""`tsghmc solve`: hands a problem to its own solver, or else to the library's sampler or minimiser."""

import math
import shutil
import time
from collections.abc import Iterable
from pathlib import Path

from tsghmc_cli.experiments.job import Job
from tsghmc_cli.inference.runner import ChainRunner, ignoring_numerical_warnings
from tsghmc_cli.messages import BadInput, keeping_interrupts
from tsghmc_cli.problems import has_solver, part_of
from tsghmc_cli.problems.base import how_to_set_beta, note_on_beta
from tsghmc_cli.progress import Progress
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.files import write_config
from tsghmc_cli.results.folder import CHECKPOINTS
from tsghmc_cli.results.summary import Kind
from tsghmc_cli.settings import BETA_FOR_MINIMISING

_LEFT_TO_THE_USER = (
    "problem",
    "seed",
    "chains",
    "iterations",
    "ess",
    "evidence",
    "threads",
    "progress",
    "report",
    "checkpoint_seconds",
)
_PART_OF_THE_QUESTION = ("task", "hparams.beta")  # unless the problem has a solver, which asks its own


def refuse_tuning(keys: Iterable[str], problem: str) -> None:
    for key in keys:
        if key in _PART_OF_THE_QUESTION and not has_solver(problem):
            continue
        if key.split(".")[0] not in _LEFT_TO_THE_USER or key == "problem.batch_size":
            raise BadInput(f"solve chooses {key} by itself. Leave it out, or use `tsghmc run` to set it by hand.")


def solve_into(folder: Path, job: Job, command: str, progress: Progress, as_any_distribution: bool = False) -> Answer:
    """`as_any_distribution` samples exp(−βu) even if the problem's own solver would ask another question."""
    began = time.monotonic()
    settings = job.settings
    problem = job.problem
    checkpoints = folder / CHECKPOINTS
    runner = ChainRunner(
        settings.chains,
        settings.iterations,
        settings.seed,
        settings.threads,
        progress,
        settings.ess,
        checkpoints,
        settings.checkpoint_seconds,
    )
    with keeping_interrupts():
        with ignoring_numerical_warnings():
            if settings.evidence:
                problem.model.log_prior_constant()  # which refuses a flat prior before any work is spent
            solver = None if as_any_distribution else part_of(problem.name, "solver")
            answer = solver.solve(problem, runner) if solver else _by_the_library(job, runner)
            if settings.evidence:
                _add_evidence(answer, job)
        if "data" in settings.problem and not (problem.sources.are_a_users or problem.origin):
            answer.notes.append("No problem.data was given, so this is the answer for the built-in example.")
        answer.reading = answer.reading or problem.sources.reading
        summary = runner.added_to(job.opening_summary(command, Kind.SOLVE), time.monotonic() - began)
        if problem.model.language:
            from tsghmc_cli.results import observations

            with ignoring_numerical_warnings():
                observations.add_to(answer, problem.model, settings.seed)
        write_config(folder, settings.plain())
        answer.write(folder, summary)
    shutil.rmtree(checkpoints, ignore_errors=True)
    return answer


def _add_evidence(answer: Answer, job: Job) -> None:
    """The rest of the answer is kept if that fails."""
    from tsghmc_cli.inference import evidence

    if answer.kept_draws is None:
        answer.failures.append("Only a posterior has an evidence, and this answer is none. Leave out evidence=true.")
    elif not answer.failures:
        try:
            evidence.add_to(answer, job.problem.model, job.settings.seed)
        except BadInput as refusal:
            answer.failures.append(str(refusal))


def _by_the_library(job: Job, runner: ChainRunner) -> Answer:
    from tsghmc_cli.inference import minimiser, posterior

    problem = job.problem
    beta = job.settings.hparams.beta
    if problem.not_for_solve:
        raise BadInput(problem.not_for_solve)
    if job.target.objective is None:
        raise BadInput("solve needs the loss, to check its answer. Define loss or objective in the model file.")
    if job.settings.task == "sample":
        if beta == BETA_FOR_MINIMISING or math.isinf(beta):
            raise BadInput(f"To sample, set {how_to_set_beta(problem)}.")
        answer = posterior.solve(problem.model, runner, beta)
        answer.notes += filter(None, [note_on_beta(problem, beta)])
        return answer
    if problem.model.is_log_density:
        raise BadInput(
            f"solve samples a {problem.name} model. Its mode would depend on how its constraints are removed."
        )
    if beta < BETA_FOR_MINIMISING and problem.origin:
        raise BadInput("β has no effect on a minimum. Add task=sample for a posterior, or leave β out.")
    return minimiser.solve(problem, runner)
