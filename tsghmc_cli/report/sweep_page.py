"""The report of a sweep, or of several folders side by side, with sweep.csv and rmse.csv.

The cells of those tables are plain objects, so that a column of whole numbers with a gap is not turned into floats.
"""

import dataclasses
import importlib
import math
from typing import Any

import pandas as pd

from tsghmc_cli.messages import number
from tsghmc_cli.report import answers_page, joined, latex, slope_table, sweep_status
from tsghmc_cli.report.compared import compared, origins
from tsghmc_cli.report.error_points import ran_for_equal_times
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.labels import MEASURE_NAMES, cell_name, key_name, measure_name, settings_label, with_error
from tsghmc_cli.report.page import Grid, Page
from tsghmc_cli.report.sweep_pictures import pictures
from tsghmc_cli.results.plan import RETEST, key_of_slopes
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import Kind, MeanOverChains, Status
from tsghmc_cli.settings import STEP_SIZE


def joined_page(result: Result, against: str | None) -> tuple[Page, Status]:
    """Of a sweep or a comparison, with the status that its jobs amount to. `against` replaces study.against."""
    if result.config.get("command") == "solve":
        members = answers_page.read_members(result)
        page = answers_page.answers_page(members)
    elif result.kind == Kind.SWEEP:
        members = joined.members_of(result)
        keys = ", ".join(joined.swept_keys(members))
        against = against or members[0].study.against
        page = _page(f"Sweep over {keys}" if keys else "Sweep", members, result.typed_summary.notes, against)
    else:
        members = compared([Result(folder) for folder in result.config["folders"]])
        page = _page("Comparison", members, origins(members), against)
    return page, _worst_status(members)


def _worst_status(members: list[Member]) -> Status:
    """A job that diverged is a result like any other, and so is a trial whose settings an algorithm refused."""
    has_winners = any(member.swept.get("stage") == RETEST for member in members)
    statuses = {member.status for member in members if not (has_winners and member.is_trial and member.summary.error)}
    return next((each for each in (Status.INTERRUPTED, Status.FAILED, Status.UNVOUCHED) if each in statuses), Status.OK)


def _page(title: str, members: list[Member], notes: list[str], against: str | None) -> Page:
    """The joined tables, with the findings of the jobs' named experiments or else those that suit any sweep."""
    against = key_of_slopes([member.swept for member in members], against)
    jobs = jobs_table(members)
    rmse = ladders_table(members)
    fits = slope_table.fitted_lines(members, against)
    slopes = slope_table.slopes_table(fits)
    shown_fits = [fit for fit in fits if fit.is_worth_showing]
    page = Page(title, notes=list(notes), files={"sweep": jobs, "rmse": rmse, "slopes": slopes})
    page.texts["sweep.tex"] = latex.table(_jobs_for_a_paper(members))
    page.texts["slopes.tex"] = latex.table(slope_table.slopes_grid(shown_fits))
    sweep_status.add_statuses(members, page)
    sweep_status.add_job_messages(members, page)

    keys = joined.swept_keys(members)
    brief_jobs = jobs.drop(columns=["error", "diverged_at", "ess_per_gradient"], errors="ignore")
    if "moment_error" in jobs and jobs.moment_error.isna().all():
        brief_jobs = brief_jobs.drop(columns=["moment_error", "moment_error_floor"])
    if analyses := _analyses_of(members):
        _add_experiments(analyses, members, page)
    else:
        page.headlines.append(_grid("Jobs", brief_jobs, keys, most=16))
        page.headlines += [slope_table.slopes_grid(shown_fits).head(12)] * bool(shown_fits)
        _add_general_findings(joined.with_results(members), against, page)
    if set(analyses) <= {"rate", "orders"}:  # the other experiments are not about slopes
        page.notes += slope_table.remarks(shown_fits)

    page.tables.append(_grid("Jobs (sweep.csv)", brief_jobs, keys, most=1000))
    if len(slopes):
        page.tables.append(_grid("slopes.csv", slopes, keys, most=200))
    if len(rmse):
        page.tables.append(_grid("rmse.csv", rmse, keys, most=200))
    return page


def _grid(title: str, table: pd.DataFrame, keys: list[str], most: int) -> Grid:
    """A joined table for people, with the swept settings under their short names."""
    grid = Grid.of(title, table, most=most)
    return dataclasses.replace(grid, header=[key_name(name) if name in keys else name for name in grid.header])


def _jobs_for_a_paper(members: list[Member]) -> Grid:
    """Each job's errors, to the digits that their standard errors support."""
    keys = joined.swept_keys(members)
    measures = [each for each in MEASURE_NAMES if any(math.isfinite(job.measured(each).value) for job in members)]
    rows = [
        [
            *(cell_name(key, member.swept.get(key)) for key in keys),
            member.fault if member.fault and member.status == Status.OK else member.status.value,
            *(with_error(*member.measured(measure)) for measure in measures),
        ]
        for member in members
    ]
    header = [*map(key_name, keys), "status", *map(measure_name, measures)]
    return Grid("Errors, each ± one standard error", header, rows)


def _analyses_of(members: list[Member]) -> list[str]:
    """The names of the modules of experiments/ that the jobs ask for, each once."""
    return list(dict.fromkeys(member.study.analysis for member in members if member.study.analysis))


def _add_experiments(analyses: list[str], members: list[Member], page: Page) -> None:
    if not joined.with_results(members):
        return
    for analysis in analyses:
        experiment = importlib.import_module(f"{__package__}.experiments.{analysis}")
        experiment.present(members, page)


def _add_general_findings(finished: list[Member], against: str, page: Page) -> None:
    """Each problem's best job and figures, and a warning if a slope is missing for want of equal times."""
    problems = joined.by_problem(finished)
    for group in problems:
        _name_best_job(group, page)
        suffix = group[0].file_suffix if len(problems) > 1 else ""
        page.pictures += pictures(group, against, suffix)
    if against == STEP_SIZE:
        _warn_of_unequal_times(finished, page)


def _name_best_job(members: list[Member], page: Page) -> None:
    measure = joined.ranking_measure(members)
    best = min(members, key=lambda member: member.summary.error_by(measure))
    error = best.summary.error_by(measure)
    if measure == "moment_error" and not any(map(math.isfinite, (each.measured(measure).value for each in members))):
        page.notes.append(
            "No job is named the best, since no distribution is known. reference=FILE supplies trusted draws."
        )
    if len(members) == 1 or not math.isfinite(error):
        return
    settings = settings_label(best.swept_without("problem"))
    name = MEASURE_NAMES[measure].removesuffix(" to the target")
    caveat = " Its draws are biased all the same." if best.summary.biased else ""
    page.findings.append(
        f"On {best.problem}, job {best.number} ({settings}) has the lowest {name}: {number(error, 3)}.{caveat}"
    )


def _warn_of_unequal_times(members: list[Member], page: Page) -> None:
    minimisers = [member for member in members if member.has_measure("excess_risk")]
    lines = [line for line in joined.lines_along(minimisers, STEP_SIZE) if len({each.step_size for each in line}) > 1]
    if not all(map(ran_for_equal_times, lines)):
        page.warnings.append(
            "No excess-risk slope is fitted, because the jobs ran for unequal times: with the same iterations, a "
            "smaller λ stops earlier. Set horizon=T to give every job ⌊T/λ⌋ steps."
        )


def jobs_table(members: list[Member]) -> pd.DataFrame:
    """A row for each job."""
    keys = joined.swept_keys(members)
    with_w2 = any("w2" in (member.summary.sampling or {}) for member in members)
    rows = [_job_row(member, keys, with_w2) for member in members]
    any_samples = any(member.settings["task"] == "sample" for member in members)
    statistics = dict.fromkeys(name for member in members for name in member.summary.statistics or {})
    for row, member in zip(rows, members, strict=True):
        summary = member.summary
        if any_samples:
            row["ess_per_gradient"] = summary.measure("ess_per_gradient").value
            row["r_hat"] = summary.r_hat
            row["temperature"] = summary.measure("temperature").value
            row["biased"] = summary.biased
            row["moment_error"] = summary.measure("moment_error").value
            row["moment_error_floor"] = summary.measure("moment_error").floor
        if with_w2:
            row["w2_floor"] = member.floor_by_chance("w2")
        if summary.held_out_error:
            row["held_out_error"] = summary.held_out_error.mean
        for name in statistics:
            row.setdefault(name, (summary.statistics or {}).get(name, MeanOverChains()).mean)
    return pd.DataFrame(rows, dtype=object)


def _job_row(member: Member, keys: list[str], with_w2: bool) -> dict[str, Any]:
    row: dict[str, Any] = {"job": member.number, "status": member.status.value}
    row |= _swept_cells(member, keys)
    row["excess_risk"], row["excess_risk_se"] = member.measured("excess_risk")
    if with_w2:
        row["w2"], row["w2_se"] = member.measured("w2")
    row["error"] = member.damage or member.summary.error
    row["diverged_at"] = member.summary.diverged_at
    row["warnings"] = len(member.summary.warnings)
    return row


def ladders_table(members: list[Member]) -> pd.DataFrame:
    """A row for each step size of each job's RMSE ladder."""
    keys = joined.swept_keys(members)
    rows = [row for member in members if member.has_ladder for row in _ladder_rows(member, keys)]
    columns = ["job", *keys, "step_size", "rmse", "low", "high", "diverged"]
    columns += ["weak_error", "weak_error_se", "step_size_used"]
    return pd.DataFrame(rows, columns=columns, dtype=object)


def _ladder_rows(member: Member, keys: list[str]) -> list[dict[str, Any]]:
    table = member.ladder.table()
    job = {"job": member.number} | _swept_cells(member, keys)
    return [job | {name: column[row] for name, column in table.items()} for row in range(len(table["rmse"]))]


def _swept_cells(member: Member, keys: list[str]) -> dict[str, Any]:
    return {key: member.swept.get(key) for key in keys}
