"""What must hold before an interrupted folder is taken up again."""

from pathlib import Path

from tsghmc_cli.execution.markers import RUNNING
from tsghmc_cli.jobs.preparing import prepare
from tsghmc_cli.messages import BadInput, log
from tsghmc_cli.results.folder import held, versions
from tsghmc_cli.results.plan import Plan
from tsghmc_cli.results.result import read_config
from tsghmc_cli.results.summary import Summary
from tsghmc_cli.storage import file_sha256
from tsghmc_cli.studies.sweep import check_plan


def summary_from_config(folder: Path, command: str) -> Summary:
    """For a folder whose process was killed between its first file and its second."""
    config = read_config(folder)
    if "jobs" in config:
        _, summary = check_plan(Plan.from_config(config), str(folder), command)
        return summary
    return prepare(config).opening_summary(command)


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
