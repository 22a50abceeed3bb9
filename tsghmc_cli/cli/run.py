"""`tsghmc run`, `solve` and `check`: the commands that take a job's settings."""

import dataclasses
import time
from collections.abc import Callable
from pathlib import Path

from tsghmc_cli.cli.invocation import Invocation
from tsghmc_cli.experiments.cost import Cost
from tsghmc_cli.experiments.job import Job
from tsghmc_cli.experiments.preparing import forget_users_files, make_ready, prepare_alone, refuse_unrunnable
from tsghmc_cli.experiments.reporting import Outcome, publish
from tsghmc_cli.messages import BadInput
from tsghmc_cli.results.folder import give_up, nearest_existing, new_folder
from tsghmc_cli.results.plan import Plan, with_command
from tsghmc_cli.results.summary import Kind, Seconds, open_folder


def run(invocation: Invocation) -> Outcome | str:
    return _dispatch(invocation, _run_one)


def solve(invocation: Invocation) -> Outcome | str:
    return _dispatch(invocation, _solve_one)


def check(invocation: Invocation) -> Outcome | str:
    return _dispatch(invocation, _check_one)


def finish(invocation: Invocation, folder: Path, job: Job, kind: Kind, command: str) -> Outcome:
    """Carry out a run or a solve in its folder, from its checkpoints if it has any."""
    invocation.resumable.append(folder)
    if kind == Kind.SOLVE:
        from tsghmc_cli.experiments.solve import solve_into

        solve_into(folder, job, command, invocation.progress)
    else:
        from tsghmc_cli.experiments.run import run_job

        run_job(job, folder, command, invocation.progress)
    return publish(folder, job.settings.report, invocation.show)


def _dispatch(invocation: Invocation, one_job: Callable[[Invocation, Job, str | None], Outcome]) -> Outcome | str:
    forget_users_files()
    command = invocation.command
    stored = invocation.stored_config()
    if stored and "jobs" in stored:
        from tsghmc_cli.cli.sweep import repeat_sweep

        return repeat_sweep(invocation, Plan.from_config(stored))
    composer = invocation.composer(invocation.arguments.words, command, stored)
    plan = dataclasses.replace(composer.plan(), command=command) if composer.sweeping else None
    all_settings = [job.settings for job in plan.jobs] if plan else [composer.single()]
    if command == "solve":
        from tsghmc_cli.experiments.solve import refuse_tuning

        for name in {str(settings["problem"].get("name")) for settings in all_settings}:
            refuse_tuning(composer.overrides, name)
    elif "ess" in composer.overrides and not composer.study.trials:  # a search may solve for its reference
        raise BadInput(f"ess is for `tsghmc solve`. The length of a {command} is set by iterations.")
    elif "evidence" in composer.overrides:
        raise BadInput("evidence is for `tsghmc solve`.")
    if plan:
        from tsghmc_cli.cli.sweep import start_sweep

        return start_sweep(invocation, plan, composer)
    job = prepare_alone(all_settings[0])
    if invocation.only_prints_settings:
        return invocation.printed(job.settings.plain())
    return one_job(invocation, job, composer.out)


def _run_one(invocation: Invocation, job: Job, out: str | None) -> Outcome:
    cost = Cost()
    cost.add(refuse_unrunnable(make_ready(job)))
    cost.check(out)
    return _in_a_new_folder(invocation, job, Kind.RUN, out)


def _solve_one(invocation: Invocation, job: Job, out: str | None) -> Outcome:
    Cost().check(out)
    existing = nearest_existing(out)
    try:
        return _in_a_new_folder(invocation, make_ready(job), Kind.SOLVE, out)
    except BadInput:  # some faults of a model or a table show only once the work has begun
        if invocation.resumable:
            give_up(invocation.resumable.pop(), existing)
        raise


def _check_one(invocation: Invocation, job: Job, out: str | None) -> Outcome:
    """It takes seconds, so its folder is made only once it has an answer."""
    from tsghmc_cli.experiments import check as checking

    began = time.monotonic()
    Cost().check(out)
    answer = checking.check(make_ready(job), invocation.progress)
    summary = job.opening_summary(invocation.arguments.typed, Kind.CHECK)
    with new_folder(out, invocation.command) as folder:
        seconds = Seconds(total=time.monotonic() - began)
        open_folder(folder, job.settings.plain(), summary)
        answer.write(folder, dataclasses.replace(summary, seconds=seconds))
        return publish(folder, job.settings.report, invocation.show)


def _in_a_new_folder(invocation: Invocation, job: Job, kind: Kind, out: str | None) -> Outcome:
    command = invocation.arguments.typed
    with new_folder(out, invocation.command) as folder:
        open_folder(folder, with_command(job.settings.plain(), kind.value), job.opening_summary(command, kind))
        invocation.warn_of_changed(job.inputs())
        return finish(invocation, folder, job, kind, command)
