"""`tsghmc report`: one folder's report again, or several folders side by side in a new one."""

import dataclasses
from pathlib import Path
from typing import Any

from tsghmc_cli.cli.invocation import Invocation
from tsghmc_cli.cli.overrides import parse_override, set_key
from tsghmc_cli.experiments.reporting import Outcome, close_sweep, publish, refuse_bad_settings, refuse_incomparable
from tsghmc_cli.results.folder import new_folder
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import Kind, Status, SweepSummary, open_folder


def report(invocation: Invocation) -> Outcome:
    """It has done its job whatever the status of the results that it reports."""
    folders, words = invocation.folders_and_settings("out=", "figure.", "study.against=")
    settings: dict[str, Any] = {"out": None, "study": {"against": None}}
    for word in words:
        override = parse_override(word, sweeping=False, group_files={})
        set_key(settings, override.key, override.values[0])
    out = settings.pop("out")
    return dataclasses.replace(_write(invocation, folders, out and Path(out), settings), status=Status.OK)


def _write(invocation: Invocation, folders: list[Path], out: Path | None, settings: dict[str, Any]) -> Outcome:
    results = [Result(folder) for folder in folders]
    if len(folders) > 1:
        refuse_incomparable(results)
    elif out is None or out.absolute() == folders[0]:
        return publish(folders[0], figures=True, show=invocation.show, settings=settings)
    refuse_bad_settings(results, settings)
    with new_folder(str(out) if out else None, "report") as folder:
        summary = SweepSummary(kind=Kind.COMPARISON, status=Status.OK, command=invocation.arguments.typed)
        open_folder(folder, {"folders": list(map(str, folders))} | settings, summary)
        if len(folders) == 1:
            return publish(folders[0], figures=True, show=invocation.show, out=folder, settings=settings)
        return close_sweep(folder, figures=True, show=invocation.show)
