"""`tsghmc resume`: finishes an interrupted run or sweep in its own folder."""

from tsghmc_cli.commands.invocation import Invocation, logging_errors_to
from tsghmc_cli.commands.run import finish_run, finish_sweep
from tsghmc_cli.composing.composer import Composer
from tsghmc_cli.execution.markers import unfinished
from tsghmc_cli.execution.resuming import check_resumable, summary_from_config
from tsghmc_cli.jobs.preparing import make_ready, prepare
from tsghmc_cli.messages import BadInput, log
from tsghmc_cli.results.folder import held
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import SUMMARY_FILE, Kind, Status, write_summary
from tsghmc_cli.studies.reporting import Outcome, publish


def resume(invocation: Invocation) -> Outcome:
    folders, settings = invocation.folders_and_settings("threads=", "hydra/launcher=", "hydra.launcher.")
    if len(folders) > 1:
        raise BadInput("resume takes one folder.")
    folder = folders[0]
    has_only_its_config = (folder / "config.yaml").exists() and not (folder / SUMMARY_FILE).exists()
    if not has_only_its_config:
        Result(folder)  # refuses what is no result, before anything is written there
    composer = invocation.composer(settings, "run")
    threads = prepare(composer.single()).settings.threads if "threads" in composer.overrides else None
    with held(folder, wait=1.0), logging_errors_to(folder):
        if not (folder / SUMMARY_FILE).exists():
            write_summary(folder, summary_from_config(folder, invocation.arguments.typed))
        return _finish(invocation, Result(folder), composer, threads)


def _finish(invocation: Invocation, result: Result, composer: Composer, threads: int | None) -> Outcome:
    folder = result.folder
    if not _has_work_left(result):
        log.info("This had finished already.")
        lacks_its_report = result.config.get("report", True) and not (folder / "report.html").exists()
        return publish(folder, figures=lacks_its_report)
    check_resumable(folder, result.typed_summary)
    threads = threads or result.config.get("threads")
    if result.kind == Kind.SWEEP:
        stored_launcher = None if composer.hydra_words else result.sweep_summary.launcher
        return finish_sweep(invocation, folder, stored_launcher or composer.launcher(), threads)
    job = make_ready(prepare(result.config | {"threads": threads}))
    return finish_run(invocation, folder, job, result.typed_summary.command)


def _has_work_left(result: Result) -> bool:
    if result.kind == Kind.SWEEP and unfinished(result.folder, range(len(result.config["jobs"]))):
        return True
    return result.kind in (Kind.RUN, Kind.SWEEP) and result.status == Status.INTERRUPTED
