"""`tsghmc run`: one job, or a sweep."""

import contextlib
import dataclasses
import tempfile
from pathlib import Path
from typing import Any

from tsghmc_cli.commands.invocation import Invocation, new_folder
from tsghmc_cli.composing.composer import Composer
from tsghmc_cli.composing.slurm import memory_of_a_job
from tsghmc_cli.execution.supervisor import Supervisor
from tsghmc_cli.jobs.cost import Cost
from tsghmc_cli.jobs.job import Job
from tsghmc_cli.jobs.preparing import make_ready, prepare_alone, refuse_unrunnable
from tsghmc_cli.messages import BadInput
from tsghmc_cli.results.plan import Plan
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import open_folder
from tsghmc_cli.studies.references import make_references, with_references
from tsghmc_cli.studies.reporting import Outcome, close_sweep, publish
from tsghmc_cli.studies.run import run_job
from tsghmc_cli.studies.sweep import check_plan


def run(invocation: Invocation) -> Outcome | str:
    stored = invocation.stored_config()
    if stored and "jobs" in stored:
        return repeat_sweep(invocation, Plan.from_config(stored))
    composer = invocation.composer(invocation.arguments.words, "run", stored)
    if composer.sweeping:
        return start_sweep(invocation, composer.plan(), composer)
    job = prepare_alone(composer.single())
    if invocation.only_prints_settings:
        return invocation.printed(job.settings.plain())
    cost = Cost()
    cost.add(refuse_unrunnable(make_ready(job)))
    cost.check(composer.out)
    command = invocation.arguments.typed
    with new_folder(composer.out) as folder:
        open_folder(folder, job.settings.plain(), job.opening_summary(command))
        return finish_run(invocation, folder, job, command)


def finish_run(invocation: Invocation, folder: Path, job: Job, command: str) -> Outcome:
    invocation.resumable.append(folder)
    run_job(job, folder, command, invocation.progress)
    invocation.progress.update("writing the report", 1.0)
    return publish(folder, job.settings.report)


def start_sweep(invocation: Invocation, plan: Plan, composer: Composer) -> Outcome | str:
    if invocation.only_prints_settings:
        return invocation.printed(plan.to_config())
    launcher = composer.launcher()
    plan, summary = check_plan(plan, composer.out, invocation.arguments.typed, memory_of_a_job(launcher))
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        # First, since a refusal leaves no folder.
        references = make_references(plan, Path(scratch), invocation.progress)
        folder = stack.enter_context(new_folder(composer.out))
        plan = with_references(plan, references, folder)
        open_folder(folder, plan.to_config(), dataclasses.replace(summary, launcher=launcher))
        return finish_sweep(invocation, folder, launcher, plan.jobs[0].settings["threads"])


def finish_sweep(invocation: Invocation, folder: Path, launcher: dict[str, Any], threads: int | None) -> Outcome:
    from tsghmc_cli.composing.launchers import HydraLauncher  # loads Hydra's plugins, which one run does not need

    invocation.resumable.append(folder)
    Supervisor(folder, HydraLauncher(launcher, threads), invocation.progress).finish_jobs()
    invocation.progress.update("joining the jobs", 1.0)
    return close_sweep(folder, figures=Result(folder).config.get("report", True))


def repeat_sweep(invocation: Invocation, plan: Plan) -> Outcome | str:
    """A stored sweep, with the command's own settings applied to each of its jobs."""
    if plan.command != invocation.command:
        raise BadInput(f"That is a sweep of `tsghmc {plan.command}`. Run it again with that command.")
    composer = invocation.composer(invocation.arguments.words, plan.command, stored={})
    for job in plan.jobs:
        composer.stored = job.settings
        job.settings = composer.single()
    return start_sweep(invocation, plan, composer)
