"""What must hold before an interrupted folder is taken up again."""

from pathlib import Path
from typing import Any

from tsghmc_cli.messages import BadInput, log
from tsghmc_cli.results.folder import held, versions
from tsghmc_cli.results.plan import Plan
from tsghmc_cli.results.result import read_config
from tsghmc_cli.storage import file_sha256
from tsghmc_cli.studies.job import prepare
from tsghmc_cli.studies.run import opening_summary
from tsghmc_cli.studies.sweep import check_plan
from tsghmc_cli.studies.worker import RUNNING


def restore_summary(folder: Path, command: str) -> dict[str, Any]:
    """For a folder whose process was killed between its first file and its second."""
    config = read_config(folder)
    if "jobs" in config:
        return check_plan(Plan.from_config(config), str(folder), command)[1]
    return opening_summary(prepare(config), command)


def check_resumable(folder: Path, summary: dict[str, Any]) -> None:
    for marker in folder.glob(f"*/{RUNNING}"):  # a cluster's jobs outlive the command that sent them
        with held(marker.parent, wait=1.0):
            pass
    for path, digest in summary.get("inputs", {}).items():
        if not Path(path).is_file():
            raise BadInput(f"{path} is gone, and the run needs it. Put it back.")
        if file_sha256(path) != digest:
            raise BadInput(f"{path} has changed since the run began. Put the old file back, or start a new run.")
    before = summary.get("versions", versions())
    if changes := [f"{name} {before.get(name)} → {now}" for name, now in versions().items() if before.get(name) != now]:
        log.warning(
            "Versions or the processor have changed since the run began (%s). The results stay valid, but their "
            "last bits may differ from an unbroken run's.",
            ", ".join(changes),
        )
