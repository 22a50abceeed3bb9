"""Turns stored results into a page, for `tsghmc report` and for the end of every other command."""

import dataclasses
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.report import look
from tsghmc_cli.report.page import Page
from tsghmc_cli.report.publish import write_report, write_tables
from tsghmc_cli.results.plan import key_of_slopes
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import Kind, Status, write_summary
from tsghmc_cli.settings import FigureSettings, flatten
from tsghmc_cli.validation import build


@dataclass(frozen=True)
class Outcome:
    """How a command ended."""

    folder: Path
    page: Page
    status: Status  # what the stored results amount to


def publish(
    folder: Path,
    figures: bool,
    show: Callable[[Page], None],
    out: Path | None = None,
    settings: dict[str, Any] | None = None,
) -> Outcome:
    """Write the folder's joined tables into `out`, or else in place, and show its page. With `figures`, then draw.

    `settings` holds those under `figure` and `study` that are to replace the folder's own.
    """
    result = Result(folder)
    destination = out or folder
    look_of_figures, against = _choices(result.config, settings or {})
    with np.errstate(all="ignore"), look.using(look_of_figures):
        page, status = _page(result, destination, against)
        write_tables(page, destination)
        show(page)
        if figures:
            write_report(page, destination, result.config, _commands(result))
    return Outcome(destination, page, status)


def refuse_bad_settings(results: list[Result], settings: dict[str, Any]) -> None:
    """Before a folder is made for their report."""
    against = _choices({}, settings)[1]
    if against:
        from tsghmc_cli.report.compared import compared

        key_of_slopes([member.swept for member in compared(results)], against)


def _choices(stored: dict[str, Any], given: dict[str, Any]) -> tuple[FigureSettings, str | None]:
    """How figures look, and the key of the slopes if one is chosen. Given labels join the stored ones."""
    old, new = stored.get("figure") or {}, given.get("figure") or {}
    labels = flatten(old.get("labels") or {}) | flatten(new.get("labels") or {})
    figure = build(FigureSettings, old | new | {"labels": labels}, "figure.")
    if "style" in new:
        look.refuse_unknown_style(figure.style)
    return figure, given.get("study", {}).get("against") or stored.get("study", {}).get("against")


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


def _page(result: Result, destination: Path, against: str | None) -> tuple[Page, Status]:
    """Each kind of page is imported only when it is needed."""
    if result.kind == Kind.COMPARISON and len(result.config["folders"]) == 1:
        return _page(Result(result.config["folders"][0]), destination, against)
    if result.kind in (Kind.SWEEP, Kind.COMPARISON):
        from tsghmc_cli.report.sweep_page import joined_page

        return joined_page(result, against)
    key_of_slopes([], against)  # refuses any, since nothing is swept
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
