"""`tsghmc report`: one folder's report again, or several folders side by side in a new one."""

import dataclasses
from pathlib import Path

from tsghmc_cli.cli.invocation import Invocation
from tsghmc_cli.experiments.reporting import Outcome, close_sweep, publish, refuse_incomparable
from tsghmc_cli.results.folder import new_folder
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import Kind, Status, SweepSummary, open_folder


def report(invocation: Invocation) -> Outcome:
    """It has done its job whatever the status of the results that it reports."""
    folders, settings = invocation.folders_and_settings("out=")
    out = Path(settings[-1].removeprefix("out=")).expanduser() if settings else None
    return dataclasses.replace(_write(invocation, folders, out), status=Status.OK)


def _write(invocation: Invocation, folders: list[Path], out: Path | None) -> Outcome:
    results = [Result(folder) for folder in folders]
    if len(folders) > 1:
        refuse_incomparable(results)
    elif out is None or out.absolute() == folders[0]:
        return publish(folders[0], figures=True, show=invocation.show)
    with new_folder(str(out) if out else None) as folder:
        summary = SweepSummary(kind=Kind.COMPARISON, status=Status.OK, command=invocation.arguments.typed)
        open_folder(folder, {"folders": list(map(str, folders))}, summary)
        if len(folders) == 1:
            return publish(folders[0], figures=True, show=invocation.show, out=folder)
        return close_sweep(folder, figures=True, show=invocation.show)
