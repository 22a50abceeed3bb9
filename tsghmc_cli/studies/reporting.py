"""Turns stored results into a page, for `tsghmc report` and for the end of every other command."""

import shlex
from pathlib import Path

import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.report.page import Page
from tsghmc_cli.report.publish import write_report, write_tables
from tsghmc_cli.results.files import write_json
from tsghmc_cli.results.folder import FORMAT, versions
from tsghmc_cli.results.result import Result
from tsghmc_cli.studies.worker import is_finished


def _page(result: Result) -> tuple[Page, str]:
    """The page, and the status that the stored results amount to."""
    kind, status = result.summary["kind"], result.summary["status"]
    if kind == "comparison" and len(result.config["folders"]) == 1:
        return _page(Result(result.config["folders"][0]))
    if kind == "run":
        from tsghmc_cli.report.run_page import run_page

        return run_page(result), status
    if kind in ("solve", "check"):
        from tsghmc_cli.report.answer_pages import PAGES

        return PAGES[kind](result), status
    from tsghmc_cli.report import joined
    from tsghmc_cli.report.sweep_page import sweep_page

    if kind == "comparison":
        members = joined.compared([Result(folder) for folder in result.config["folders"]])
        page = sweep_page("Comparison", members, joined.origins(members))
    else:
        members = joined.members_of(result)
        keys = ", ".join(joined.swept_keys(members))
        page = sweep_page(f"Sweep over {keys}" if keys else "Sweep", members, result.summary["notes"])
    statuses = {member.status for member in members}
    return page, next((each for each in ("interrupted", "failed") if each in statuses), "ok")


def _commands(result: Result) -> dict[str, str]:
    kind, commands = result.summary["kind"], {"As it was typed:": result.summary.get("command", "")}
    if kind != "comparison":
        again = ["tsghmc", "run" if kind == "sweep" else kind, "--config-path", str(result.folder)]
        commands["To run it again from config.yaml:"] = shlex.join(again)
    return commands


def publish(folder: Path, figures: bool, out: Path | None = None) -> tuple[Page, str]:
    result = Result(folder)
    with np.errstate(all="ignore"):
        page, status = _page(result)
        write_tables(page, out or folder)
        if figures:
            write_report(page, out or folder, result.config, _commands(result))
    return page, status


def close_sweep(folder: Path, figures: bool) -> tuple[Page, str]:
    """Join the jobs. The sweep's own status changes last, so `resume` repeats a join that was cut short."""
    page, status = publish(folder, figures)
    result = Result(folder)
    jobs = len(result.config.get("jobs", page.files["sweep"]))
    changes = {"status": status, "jobs": jobs, "findings": page.findings, "warnings": page.warnings}
    write_json(folder / "summary.json", result.summary | changes)
    return page, status


def has_unfinished_jobs(sweep: Result) -> bool:
    return not all(is_finished(sweep.folder / str(number)) for number in range(len(sweep.config["jobs"])))


def refuse_incomparable(results: list[Result]) -> None:
    for result in results if len(results) > 1 else ():
        if result.summary["kind"] not in ("run", "sweep"):
            raise BadInput(
                f"Only runs and sweeps can be compared, and {result.folder} holds a {result.summary['kind']}."
            )


def comparison_summary(command: str) -> dict[str, object]:
    return {"format": FORMAT, "kind": "comparison", "status": "ok", "versions": versions(), "command": command}
