"""`tsghmc solve` and `tsghmc check`."""

import dataclasses
import time
from pathlib import Path

from tsghmc_cli.commands.invocation import Invocation, new_folder
from tsghmc_cli.commands.run import repeat_sweep, start_sweep
from tsghmc_cli.jobs.cost import Cost
from tsghmc_cli.jobs.job import Job
from tsghmc_cli.jobs.preparing import make_ready, prepare_alone
from tsghmc_cli.messages import BadInput
from tsghmc_cli.results.folder import give_up, nearest_existing
from tsghmc_cli.results.plan import Plan
from tsghmc_cli.results.summary import Kind, open_folder
from tsghmc_cli.studies import check as checking
from tsghmc_cli.studies import solve as solving
from tsghmc_cli.studies.reporting import Outcome, publish


def solve(invocation: Invocation) -> Outcome | str:
    stored = invocation.stored_config()
    if stored and "jobs" in stored:
        return repeat_sweep(invocation, Plan.from_config(stored))
    composer = invocation.composer(invocation.arguments.words, "solve", stored)
    if composer.sweeping:
        plan = dataclasses.replace(composer.plan(), command="solve")
        for name in {job.settings["problem"].get("name") for job in plan.jobs}:
            solving.refuse_tuning(composer.overrides, name)
        return start_sweep(invocation, plan, composer)
    settings = composer.single()
    solving.refuse_tuning(composer.overrides, settings["problem"].get("name"))
    job = prepare_alone(settings)
    if invocation.only_prints_settings:
        return invocation.printed(job.settings.plain())
    Cost().check(composer.out)
    make_ready(job)
    command = invocation.arguments.typed
    existing = nearest_existing(composer.out)
    try:
        with new_folder(composer.out) as folder:
            open_folder(folder, job.settings.plain(), job.opening_summary(command, Kind.SOLVE))
            return finish_solve(invocation, folder, job, command)
    except BadInput:  # some faults of a model or a table show only once the work has begun
        if invocation.resumable:
            give_up(invocation.resumable.pop(), existing)
        raise


def finish_solve(invocation: Invocation, folder: Path, job: Job, command: str) -> Outcome:
    invocation.resumable.append(folder)
    solving.solve_into(folder, job, command, invocation.progress)
    invocation.progress.update("writing the report", 1.0)
    return publish(folder, job.settings.report)


def check(invocation: Invocation) -> Outcome | str:
    """It takes seconds, so its folder is made only once it has an answer."""
    composer = invocation.composer(invocation.arguments.words, "check", invocation.stored_config())
    began = time.monotonic()
    job = prepare_alone(composer.single())
    if invocation.only_prints_settings:
        return invocation.printed(job.settings.plain())
    Cost().check(composer.out)
    answer, summary = checking.check(make_ready(job), invocation.arguments.typed, invocation.progress)
    with new_folder(composer.out) as folder:
        solving.write_answer(folder, job, answer, summary, began)
        return publish(folder, job.settings.report)
