"""A command with -m, or with an experiment."""

import contextlib
import dataclasses
import tempfile
from pathlib import Path
from typing import Any

from tsghmc_cli.cli.composer import Composer
from tsghmc_cli.cli.invocation import Invocation
from tsghmc_cli.cli.launchers import HydraLauncher
from tsghmc_cli.cli.slurm import memory_of_a_job
from tsghmc_cli.experiments.references import make_references, with_references
from tsghmc_cli.experiments.reporting import Outcome, close_sweep
from tsghmc_cli.experiments.supervisor import Supervisor
from tsghmc_cli.experiments.sweep import check_plan
from tsghmc_cli.messages import BadInput
from tsghmc_cli.results.folder import new_folder
from tsghmc_cli.results.plan import Plan
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import open_folder


def start_sweep(invocation: Invocation, plan: Plan, composer: Composer) -> Outcome | str:
    if invocation.only_prints_settings:
        return invocation.printed(plan.to_config())
    launcher = composer.launcher()
    plan, summary = check_plan(plan, composer.out, invocation.arguments.typed, memory_of_a_job(launcher))
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        # First, since a refusal leaves no folder.
        references = make_references(plan, Path(scratch), invocation.progress)
        folder = stack.enter_context(new_folder(composer.out, invocation.command))
        plan = with_references(plan, references, folder)
        open_folder(folder, plan.to_config(), dataclasses.replace(summary, launcher=launcher))
        invocation.warn_of_changed(summary.inputs)
        return finish_sweep(invocation, folder, launcher, plan.jobs[0].settings["threads"])


def finish_sweep(invocation: Invocation, folder: Path, launcher: dict[str, Any], threads: int | None) -> Outcome:
    invocation.resumable.append(folder)
    Supervisor(folder, HydraLauncher(launcher, threads), invocation.progress).finish_jobs()
    invocation.progress.update("joining the jobs", 1.0)
    return close_sweep(folder, figures=Result(folder).config.get("report", True), show=invocation.show)


def repeat_sweep(invocation: Invocation, plan: Plan) -> Outcome | str:
    """A stored sweep, with the command's own settings applied to each of its jobs."""
    if plan.command != invocation.command:
        raise BadInput(f"That is a sweep of `tsghmc {plan.command}`. Run it again with that command.")
    composer = invocation.composer(invocation.arguments.words, plan.command, stored={})
    if against := composer.study.against:
        studies = {job.experiment: plan.study_of(job) for job in plan.jobs}
        plan.studies = {name: dataclasses.replace(study, against=against) for name, study in studies.items()}
    for job in plan.jobs:
        composer.stored = job.settings
        job.settings = composer.single()
    return start_sweep(invocation, plan, composer)
