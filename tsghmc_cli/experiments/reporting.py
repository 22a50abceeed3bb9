"""Turns stored results into a page, for `tsghmc report` and for the end of every other command."""

import dataclasses
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.report.page import Page
from tsghmc_cli.report.publish import write_report, write_tables
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import Kind, Status, write_summary


@dataclass(frozen=True)
class Outcome:
    """How a command ended."""

    folder: Path
    page: Page
    status: Status  # what the stored results amount to


def publish(folder: Path, figures: bool, show: Callable[[Page], None], out: Path | None = None) -> Outcome:
    """Write the folder's joined tables into `out`, or else in place, and show its page. With `figures`, then draw."""
    result = Result(folder)
    destination = out or folder
    with np.errstate(all="ignore"):
        page, status = _page(result, destination)
        write_tables(page, destination)
        show(page)
        if figures:
            write_report(page, destination, result.config, _commands(result))
    return Outcome(destination, page, status)


def close_sweep(folder: Path, figures: bool, show: Callable[[Page], None]) -> Outcome:
    """Join the jobs. The sweep's own status changes last, so `resume` repeats a join that was cut short."""
    outcome = publish(folder, figures, show)
    summary = dataclasses.replace(
        Result(folder).sweep_summary,
        status=outcome.status,
        jobs=len(outcome.page.files["sweep"]),
        findings=outcome.page.findings,
        warnings=outcome.page.warnings,
    )
    write_summary(folder, summary)
    return outcome


def refuse_incomparable(results: list[Result]) -> None:
    for result in results:
        kind = result.config.get("command", result.kind)
        if kind not in (Kind.RUN, Kind.SWEEP):
            raise BadInput(f"Only runs and sweeps can be compared, and {result.folder} holds a {kind}.")


def _page(result: Result, destination: Path) -> tuple[Page, Status]:
    """Each kind of page is imported only when it is needed."""
    if result.kind == Kind.COMPARISON and len(result.config["folders"]) == 1:
        return _page(Result(result.config["folders"][0]), destination)
    if result.kind in (Kind.SWEEP, Kind.COMPARISON):
        from tsghmc_cli.report.sweep_page import joined_page

        return joined_page(result)
    if result.kind == Kind.RUN:
        from tsghmc_cli.report.run_page import run_page, with_tables_restored

        return run_page(with_tables_restored(result, destination)), result.status
    from tsghmc_cli.problems import part_of
    from tsghmc_cli.report.answer_pages import check_page, prediction_page, solution_page

    if result.kind == Kind.SOLVE:
        return solution_page(result, part_of(result.job_summary.problem, "picture")), result.status
    return (check_page if result.kind == Kind.CHECK else prediction_page)(result), result.status


def _commands(result: Result) -> dict[str, str]:
    commands = {"As it was typed:": result.typed_summary.command}
    if "algorithm" in result.config or "jobs" in result.config:
        command = result.config.get("command", "run") if result.kind == Kind.SWEEP else result.kind.value
        again = ["tsghmc", command, "--config-path", str(result.folder)]
        commands["To run it again from config.yaml:"] = shlex.join(again)
    return commands
