"""`tsghmc resume`: finishes an interrupted run, sweep or solution in its own folder."""

from typing import Any

from tsghmc_cli.cli.invocation import Invocation
from tsghmc_cli.cli.overrides import parse_override
from tsghmc_cli.cli.run import finish
from tsghmc_cli.cli.sweep import finish_sweep
from tsghmc_cli.experiments.cost import refuse_if_too_large, this_machine
from tsghmc_cli.experiments.markers import unfinished
from tsghmc_cli.experiments.preparing import forget_users_files, make_ready, prepare
from tsghmc_cli.experiments.reporting import Outcome, publish
from tsghmc_cli.experiments.resuming import (
    check_config,
    check_resumable,
    damaged_runs,
    lacks_its_summary,
    mark_as_unfinished,
    remove_spent_checkpoints,
    summary_from_config,
)
from tsghmc_cli.messages import BadInput, log, suggest
from tsghmc_cli.results.folder import held, logging_to
from tsghmc_cli.results.plan import without_command
from tsghmc_cli.results.result import Damaged, Result
from tsghmc_cli.results.summary import Kind, Status, write_summary

_LAUNCHER = "hydra.launcher."


def resume(invocation: Invocation) -> Outcome:
    forget_users_files()
    folders, settings = invocation.folders_and_settings("threads=", "progress=", "hydra/launcher=", _LAUNCHER)
    if len(folders) > 1:
        raise BadInput("resume takes one folder.")
    folder = folders[0]
    lacks_its_summary(folder)  # refuses what is no result, before anything is written there
    chooses_launcher = any(word.startswith("hydra/launcher=") for word in settings)
    launcher_changes = [] if chooses_launcher else [word for word in settings if word.startswith(_LAUNCHER)]
    composer = invocation.composer([word for word in settings if word not in launcher_changes], "run")
    threads = prepare(composer.single()).settings.threads if "threads" in composer.overrides else None
    with held(folder, wait=1.0), logging_to(folder):
        if lacks_its_summary(folder):
            write_summary(folder, summary_from_config(folder, invocation.arguments.typed))
        result = Result(folder)
        own_launcher = result.sweep_summary.launcher if result.kind == Kind.SWEEP and not chooses_launcher else None
        launcher = _changed(own_launcher or composer.launcher(), launcher_changes)
        return _finish(invocation, result, launcher, threads)


def _finish(invocation: Invocation, result: Result, launcher: dict[str, Any], threads: int | None) -> Outcome:
    folder = result.folder
    faults = {}
    if result.kind in (Kind.RUN, Kind.SWEEP):
        _refuse_damaged_config(result)
        faults = damaged_runs(result)
    remove_spent_checkpoints(folder)
    if not faults and not _has_work_left(result):
        log.info("This had finished already.")
        lacks_its_report = result.config.get("report", True) and not (folder / "report.html").exists()
        return publish(folder, lacks_its_report, invocation.show)
    check_resumable(folder, result.typed_summary)
    mark_as_unfinished(result, faults)
    threads = threads or result.config.get("threads")
    if result.kind == Kind.SWEEP:
        return finish_sweep(invocation, folder, launcher, threads)
    job = prepare(without_command(result.config) | {"threads": threads})
    refuse_if_too_large(job, this_machine())
    return finish(invocation, folder, make_ready(job), result.kind, result.typed_summary.command)


def _changed(launcher: dict[str, Any], words: list[str]) -> dict[str, Any]:
    """The launcher's settings with those that the words set, such as a longer time limit."""
    changed = dict(launcher)
    for word in words:
        override = parse_override(word, sweeping=False, group_files={})
        key = override.key.removeprefix(_LAUNCHER)
        if key not in launcher:
            advice = suggest(key, launcher.keys() - {"_target_"}) or "Choose a launcher too, by hydra/launcher=NAME."
            raise BadInput(f"The launcher has no key {key}. {advice}")
        changed[key] = override.values[0]
    return changed


def _refuse_damaged_config(result: Result) -> None:
    try:
        check_config(result.folder, result.sweep_summary.jobs if result.kind == Kind.SWEEP else None)
    except Damaged as error:
        command = result.typed_summary.command
        raise Damaged(f"{error} Restore it from a copy, or start again. The command was: {command}") from None


def _has_work_left(result: Result) -> bool:
    if result.kind == Kind.SWEEP and unfinished(result.folder, range(len(result.config["jobs"]))):
        return True
    return result.kind in (Kind.RUN, Kind.SWEEP, Kind.SOLVE) and result.status == Status.INTERRUPTED
