"""The report of a sweep, or of several folders side by side."""

import importlib
import math

import pandas as pd

from tsghmc_cli.messages import number
from tsghmc_cli.report import joined, sweep_status, sweep_tables
from tsghmc_cli.report.labels import MEASURE_NAMES, key_name, settings_label
from tsghmc_cli.report.member import STEP_SIZE, Member
from tsghmc_cli.report.page import Grid, Page
from tsghmc_cli.report.slopes import ran_for_equal_times, step_sizes_of
from tsghmc_cli.report.sweep_pictures import pictures
from tsghmc_cli.results.summary import Status


def sweep_page(title: str, members: list[Member], notes: list[str]) -> Page:
    """The joined tables, with the findings of the jobs' named experiments or else those that suit any sweep."""
    jobs = sweep_tables.jobs_table(members)
    rmse = sweep_tables.ladders_table(members)
    slopes = sweep_tables.slopes_table(members)
    page = Page(title, notes=list(notes), files={"sweep": jobs, "rmse": rmse, "slopes": slopes})
    sweep_status.add_statuses(members, page)
    sweep_status.add_job_messages(members, page)

    brief_jobs = jobs.drop(columns=["error", "diverged_at", "ess_per_gradient"], errors="ignore")
    if "moment_error" in jobs and jobs.moment_error.isna().all():
        brief_jobs = brief_jobs.drop(columns=["moment_error", "moment_error_floor"])
    if analyses := _analyses_of(members):
        _add_experiments(analyses, members, page)
    else:
        page.headlines.append(_grid("Jobs", brief_jobs, most=16))
        if len(slopes):
            page.headlines.append(_grid("Slopes against λ, with 95% intervals", slopes, most=12))
        _add_general_findings(joined.with_results(members), page)

    page.tables.append(_grid("Jobs (sweep.csv)", brief_jobs, most=1000))
    if len(slopes):
        page.tables.append(_grid("slopes.csv", slopes, most=200))
    if len(rmse):
        page.tables.append(_grid("rmse.csv", rmse, most=200))
    return page


def _grid(title: str, table: pd.DataFrame, most: int) -> Grid:
    """A joined table for people, with settings under their short names."""
    return Grid.of(title, table.rename(columns=key_name), most=most)


def _analyses_of(members: list[Member]) -> list[str]:
    """The names of the modules of experiments/ that the jobs ask for, each once."""
    return list(dict.fromkeys(member.study.analysis for member in members if member.study.analysis))


def _add_experiments(analyses: list[str], members: list[Member], page: Page) -> None:
    if not joined.with_results(members):
        return
    for analysis in analyses:
        experiment = importlib.import_module(f"{__package__}.experiments.{analysis}")
        experiment.present(members, page)


def _add_general_findings(finished: list[Member], page: Page) -> None:
    """Each problem's best job and figures, and what the slopes leave out."""
    problems = joined.by_problem(finished)
    for group in problems:
        _name_best_job(group, page)
        suffix = group[0].file_suffix if len(problems) > 1 else ""
        page.pictures += pictures(group, suffix)
    _explain_missing_slopes(finished, page)


def _name_best_job(members: list[Member], page: Page) -> None:
    measure = joined.ranking_measure(members)
    best = min(members, key=lambda member: member.summary.error_by(measure))
    error = best.summary.error_by(measure)
    if measure == "moment_error" and not any(map(math.isfinite, (each.measured(measure).value for each in members))):
        page.notes.append("No job is named the best, since no law is known. reference=FILE supplies trusted draws.")
    if len(members) == 1 or not math.isfinite(error):
        return
    settings = settings_label(best.swept_without("problem"))
    name = MEASURE_NAMES[measure].removesuffix(" to the target")
    caveat = " Its draws are biased all the same." if best.summary.biased else ""
    page.findings.append(
        f"On {best.problem}, job {best.number} ({settings}) has the lowest {name}: {number(error, 3)}.{caveat}"
    )


def _explain_missing_slopes(members: list[Member], page: Page) -> None:
    lines = [line for line in joined.lines_along(members, STEP_SIZE) if len(set(step_sizes_of(line))) > 1]
    comparable = [line for line in lines if ran_for_equal_times(line)]
    if len(comparable) < len(lines):
        page.warnings.append(
            "No excess-risk slope is fitted, because the jobs ran for unequal times: with the same iterations, a "
            "smaller λ stops earlier. Set horizon=T to give every job ⌊T/λ⌋ steps."
        )
    if any(member.final_risk <= 0 for line in comparable for member in line):
        page.notes.append("A curve with an excess risk of 0 or less has no slope on log–log axes.")
    diverged = [member for line in lines for member in line if member.status == Status.DIVERGED]
    if any(math.isnan(member.final_risk) for member in diverged):
        page.notes.append("Slopes leave out the step sizes at which a chain diverged.")
