"""What must hold before an interrupted folder is taken up again."""

import dataclasses
from pathlib import Path

from tsghmc_cli.execution.markers import RUNNING
from tsghmc_cli.jobs.preparing import prepare
from tsghmc_cli.messages import BadInput, log
from tsghmc_cli.results.damage import check_answer, check_config, check_results
from tsghmc_cli.results.folder import held, versions
from tsghmc_cli.results.plan import Plan
from tsghmc_cli.results.result import Damaged, Result, read_config
from tsghmc_cli.results.summary import SUMMARY_FILE, Kind, Status, Summary, write_summary
from tsghmc_cli.storage import file_sha256
from tsghmc_cli.studies.sweep import check_plan


def lacks_its_summary(folder: Path) -> bool:
    """Whether summary.json is missing or damaged in a folder whose config.yaml can stand in for it."""
    try:
        Result(folder)
    except Damaged:
        is_an_answer = (folder / "solution.json").exists() or any(
            (folder / f"{name}.csv").exists() for name in ("check", "predictions")
        )
        if is_an_answer or not (folder / "config.yaml").exists():
            raise
        return True
    return False


def summary_from_config(folder: Path, command: str) -> Summary:
    check_config(folder)
    if (folder / SUMMARY_FILE).exists():
        log.warning("%s is damaged, so the input files cannot be checked for changes.", folder / SUMMARY_FILE)
    config = read_config(folder)
    if "jobs" in config:
        _, summary = check_plan(Plan.from_config(config), str(folder), command, memory=None)
        return summary
    return prepare(config).opening_summary(command)


def damaged_runs(result: Result) -> dict[Path, str]:
    """The run itself, or the jobs of a sweep, that finished but whose files are not whole, with the fault of each."""
    is_sweep = result.kind == Kind.SWEEP
    folders = [path.parent for path in result.folder.glob(f"[0-9]*/{SUMMARY_FILE}")] if is_sweep else [result.folder]
    faults = {}
    for folder in sorted(folders):
        try:
            run = Result(folder)
            if run.kind == Kind.SOLVE and run.status in (Status.OK, Status.UNVOUCHED):
                check_answer(run)
            elif run.status.has_results:
                check_config(folder)
                check_results(run)
        except Damaged as error:
            faults[folder] = str(error)
    return faults


def mark_as_unfinished(result: Result, faults: dict[Path, str]) -> None:
    """The folder's own status changes first, so a stop in between leaves it to be resumed."""
    if faults:
        write_summary(result.folder, dataclasses.replace(result.typed_summary, status=Status.INTERRUPTED))
    for folder, fault in faults.items():
        log.warning("%s That job runs again.", fault)
        if folder != result.folder:
            (folder / SUMMARY_FILE).unlink()


def check_resumable(folder: Path, summary: Summary) -> None:
    _refuse_running_jobs(folder)
    _refuse_changed_inputs(summary.inputs)
    _warn_of_changed_versions(summary.versions)


def _refuse_running_jobs(folder: Path) -> None:
    """A cluster's jobs outlive the command that sent them. One that is alive still holds its lock."""
    for marker in folder.glob(f"*/{RUNNING}"):
        with held(marker.parent, wait=1.0):
            pass


def _refuse_changed_inputs(hashes: dict[str, str]) -> None:
    for path, digest in hashes.items():
        if not Path(path).is_file():
            raise BadInput(f"{path} is gone, and the run needs it. Put it back.")
        if file_sha256(path) != digest:
            raise BadInput(f"{path} has changed since the run began. Put the old file back, or start a new run.")


def _warn_of_changed_versions(before: dict[str, str]) -> None:
    changes = [f"{name} {before.get(name)} → {now}" for name, now in versions().items() if before.get(name) != now]
    if changes:
        log.warning(
            "Versions or the processor have changed since the run began (%s). The results stay valid, but their "
            "last bits may differ from an unbroken run's.",
            ", ".join(changes),
        )
