"""`tsghmc report`: one folder's report again, or several folders side by side in a new one."""

import dataclasses
from pathlib import Path

from tsghmc_cli.commands.invocation import Invocation, new_folder
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import Kind, Status, SweepSummary, open_folder
from tsghmc_cli.studies.reporting import Outcome, close_sweep, publish, refuse_incomparable


def report(invocation: Invocation) -> Outcome:
    """It has done its job whatever the status of the results that it reports."""
    folders, settings = invocation.folders_and_settings("out=")
    out = Path(settings[-1].removeprefix("out=")).expanduser() if settings else None
    return dataclasses.replace(_write(folders, out, invocation.arguments.typed), status=Status.OK)


def _write(folders: list[Path], out: Path | None, command: str) -> Outcome:
    results = [Result(folder) for folder in folders]
    if len(folders) > 1:
        refuse_incomparable(results)
    elif out is None or out.absolute() == folders[0]:
        return publish(folders[0], figures=True)
    with new_folder(str(out) if out else None) as folder:
        summary = SweepSummary(kind=Kind.COMPARISON, status=Status.OK, command=command)
        open_folder(folder, {"folders": list(map(str, folders))}, summary)
        if len(folders) == 1:
            return publish(folders[0], figures=True, out=folder)
        return close_sweep(folder, figures=True)
