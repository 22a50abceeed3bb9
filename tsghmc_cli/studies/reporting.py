"""Turns stored results into a page, for `tsghmc report` and for the end of every other command."""

import dataclasses
import shlex
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tsghmc_cli.measures.excess_risk import excess_risk_table
from tsghmc_cli.measures.rmse import rmse_table
from tsghmc_cli.messages import BadInput
from tsghmc_cli.report import joined
from tsghmc_cli.report.answer_pages import check_page, prediction_page, solution_page
from tsghmc_cli.report.member import Member
from tsghmc_cli.report.page import Page
from tsghmc_cli.report.plotting_library import load_matplotlib
from tsghmc_cli.report.publish import write_report, write_tables
from tsghmc_cli.results.files import write_csv
from tsghmc_cli.results.plan import RETEST
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import Kind, Status, write_summary


@dataclass(frozen=True)
class Outcome:
    """How a command ended."""

    folder: Path
    page: Page
    status: Status  # what the stored results amount to


def publish(folder: Path, figures: bool, out: Path | None = None) -> Outcome:
    """Write the folder's joined tables, and with `figures` its report, into `out` or else in place."""
    result = Result(folder)
    destination = out or folder
    load_matplotlib()
    with np.errstate(all="ignore"):
        page, status = _page(result, destination)
        write_tables(page, destination)
        if figures:
            write_report(page, destination, result.config, _commands(result))
    return Outcome(destination, page, status)


def close_sweep(folder: Path, figures: bool) -> Outcome:
    """Join the jobs. The sweep's own status changes last, so `resume` repeats a join that was cut short."""
    outcome = publish(folder, figures)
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
    """The pages of runs and sweeps load Matplotlib and pandas, so each is imported only when it is needed."""
    match result.kind:
        case Kind.RUN:
            from tsghmc_cli.report.run_page import run_page

            return run_page(_with_tables_restored(result, destination)), result.status
        case Kind.SOLVE:
            return solution_page(result), result.status
        case Kind.CHECK:
            return check_page(result), result.status
        case Kind.PREDICT:
            return prediction_page(result), result.status
        case Kind.SWEEP if result.config.get("command") == "solve":
            from tsghmc_cli.report import answers_page

            members = answers_page.read_members(result)
            return answers_page.answers_page(members), _worst_status(members)
        case Kind.SWEEP:
            members = joined.members_of(result)
            keys = ", ".join(joined.swept_keys(members))
            return _joined_page(f"Sweep over {keys}" if keys else "Sweep", members, result.typed_summary.notes)
        case Kind.COMPARISON:
            compared = [Result(folder) for folder in result.config["folders"]]
            if len(compared) == 1:
                return _page(compared[0], destination)
            members = joined.compared(compared)
            return _joined_page("Comparison", members, joined.origins(members))


def _joined_page(title: str, members: list[Member], notes: list[str]) -> tuple[Page, Status]:
    from tsghmc_cli.report.sweep_page import sweep_page

    return sweep_page(title, members, notes), _worst_status(members)


def _worst_status(members: list[Member]) -> Status:
    """A job that diverged is a result like any other, and so is a trial whose settings an algorithm refused."""
    has_winners = any(member.swept.get("stage") == RETEST for member in members)
    statuses = {member.status for member in members if not (has_winners and member.is_trial and member.summary.error)}
    return next((each for each in (Status.INTERRUPTED, Status.FAILED, Status.UNVOUCHED) if each in statuses), Status.OK)


def _commands(result: Result) -> dict[str, str]:
    commands = {"As it was typed:": result.typed_summary.command}
    if result.kind not in (Kind.COMPARISON, Kind.PREDICT):
        command = result.config.get("command", "run") if result.kind == Kind.SWEEP else result.kind.value
        again = ["tsghmc", command, "--config-path", str(result.folder)]
        commands["To run it again from config.yaml:"] = shlex.join(again)
    return commands


def _with_tables_restored(run: Result, destination: Path) -> Result:
    """Write the run's missing tables to the report's folder, and open the run again."""
    import pandas as pd

    missing = _missing_tables(run) if run.status.has_results else {}
    if not missing:
        return run
    for name, columns in missing.items():
        write_csv(destination / f"{name}.csv", columns)
    reopened = Result(run.folder)
    if destination.absolute() != run.folder:
        # A report that goes elsewhere leaves the run's folder as it is, so the tables cannot be read from there.
        for name, columns in missing.items():
            setattr(reopened, name, pd.DataFrame(columns))
    return reopened


def _missing_tables(run: Result) -> dict[str, dict[str, np.ndarray]]:
    """The tables that a finished run's folder lacks, made again from chains.npz."""
    tables = {}
    if run.excess_risk is None:
        chains = run.arrays("chains", "iteration", "time", "excess", "diverged_at")
        if "excess" in chains:
            tables["excess_risk"] = excess_risk_table(
                chains["iteration"], chains["time"], chains["excess"], chains["diverged_at"]
            )
    if run.rmse is None:
        ladder = run.arrays("chains", "step_sizes", "squared_errors")
        if "squared_errors" in ladder:
            tables["rmse"] = rmse_table(ladder["step_sizes"], ladder["squared_errors"])
    return tables
