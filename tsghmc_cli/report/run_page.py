"""The report of one run."""

import functools
import math
from pathlib import Path

import numpy as np
import pandas as pd

from tsghmc_cli.inference.measures.excess_risk import excess_risk_table
from tsghmc_cli.inference.measures.ladder_errors import LadderErrors
from tsghmc_cli.inference.measures.posterior import estimates_for_people
from tsghmc_cli.messages import number
from tsghmc_cli.report import joined, plots, run_pictures, slope_table
from tsghmc_cli.report.curves import fitted_curve
from tsghmc_cli.report.labels import (
    RMSE_MEANING,
    algorithm_name,
    axis_name,
    measure_name,
    problem_name,
    slope_with_interval,
    with_error,
)
from tsghmc_cli.report.page import Grid, Page, Picture
from tsghmc_cli.report.plots import Facet
from tsghmc_cli.results.files import write_csv
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import JobSummary, KnownMinimum, SamplingMeasure, Status
from tsghmc_cli.settings import STEP_SIZE

_SHOWN_RECORDS = 11  # the start, and the end of each tenth of the run


def run_page(result: Result) -> Page:
    """What a run found, or why it found nothing. A part whose table the result lacks is left out."""
    summary = result.job_summary
    title = f"{algorithm_name(summary.algorithm)} on {problem_name(summary.problem)}"
    page = Page(title, warnings=list(summary.warnings), notes=list(summary.notes))
    if summary.status == Status.FAILED:
        page.warnings.append(f"The run failed: {summary.error}")
    elif summary.status == Status.INTERRUPTED:
        page.warnings.append("The run has not finished. `tsghmc resume` on this folder finishes it.")
    else:
        page.headlines.append(_headline(title, summary))
        _add_excess_risk(result, page)
        _add_ladder(result, page)
        _add_trajectory(result, page)
        _add_posterior(result, page)
    return page


def _headline(title: str, summary: JobSummary) -> Grid:
    """The run's main figures, each beside its name."""
    rows = [
        ["status", _describe_status(summary)],
        ["settings", _describe_settings(summary)],
        ["chains × iterations", f"{summary.chains:,} × {summary.iterations:,}"],
    ]
    if summary.optimum.value is not None:
        rows.append(["minimum u*", _describe_minimum(summary.optimum)])
        rows.append(["final excess risk", with_error(summary.excess_risk.mean, summary.excess_risk.se)])
    if summary.sampling and "w2" in summary.sampling:
        rows.append(["W₂ to the target", _describe_w2(summary.sampling["w2"])])
    if summary.sampling and "moment_error" in summary.sampling:
        error = summary.measure("moment_error")
        rows.append(["moment error", f"{with_error(error.value, error.se)} (floor {number(error.floor, 2)})"])
    if summary.sampling and "temperature" in summary.sampling:
        rows.append(["temperature", _describe_temperature(summary)])
    for name, statistic in (summary.statistics or {}).items():
        rows.append([name, with_error(statistic.mean, statistic.se)])
    rows.append(["seconds simulating", number(summary.seconds.simulate, 2)])
    return Grid(title, header=[], rows=rows)


def _describe_status(summary: JobSummary) -> str:
    status = summary.status.value
    if summary.diverged_chains:
        return f"{status} at iteration {summary.diverged_at:,}"
    if summary.biased:
        return "finished, but the draws are biased"
    if summary.status == Status.OK and summary.warnings:
        return f"{status}, with warnings"
    return status


def _describe_settings(summary: JobSummary) -> str:
    hparams = summary.hparams
    by_symbol = {
        "λ": hparams["step_size"],
        "γ": hparams["gamma"],
        "β": hparams["beta"],
        "r": hparams["r"],
        "m": hparams["m"],
        "L": hparams["taming_level"] or hparams["gamma"],
    }
    return ", ".join(f"{symbol} = {number(value)}" for symbol, value in by_symbol.items())


def _describe_minimum(minimum: KnownMinimum) -> str:
    if minimum.exact:
        return f"{number(minimum.value, 10)} ({minimum.method})"
    return f"{number(minimum.value, 4)} (an estimate: {minimum.method})"


def _describe_temperature(summary: JobSummary) -> str:
    temperature = summary.measure("temperature")
    verdict = {True: "biased", False: "no bias seen", None: "not judged"}[summary.biased]
    return f"{with_error(temperature.value, temperature.se)} (it should be 1; {verdict})"


def _describe_w2(w2: SamplingMeasure) -> str:
    kind = "exact" if w2.exact else "an estimate"
    return f"{with_error(w2.value, w2.se)} ({kind}; floor {number(w2.floor, 2)})"


def _add_excess_risk(result: Result, page: Page) -> None:
    table = result.excess_risk
    if table is None or table["mean"].isna().all():
        return
    summary = result.job_summary
    first = float(table["mean"].iloc[0])
    last = float(table["mean"].iloc[-1])
    if math.isfinite(last):
        page.findings.append(
            f"The mean excess risk went from {number(first, 3)} to {number(last, 3)} "
            f"in {summary.iterations:,} iterations."
        )
    caption = f"u(θ) − u* over {summary.chains:,} chains."
    page.pictures.append(Picture("excess_risk", caption, lambda: run_pictures.excess_risk(result, page.title)))
    shown = np.unique(np.linspace(0, len(table) - 1, _SHOWN_RECORDS).round().astype(int))
    page.tables.append(Grid.of("Excess risk (all rows are in excess_risk.csv)", table.iloc[shown]))


def _add_ladder(result: Result, page: Page) -> None:
    if result.rmse is None:
        return
    members = joined.with_results(joined.members_of(result))
    settings = result.config["rmse"]
    setting = f"At time {settings['horizon']:g}, against λ_ref = {settings['reference_step']:g}, with 95% intervals."
    fits = [fit for fit in slope_table.fitted_lines(members, STEP_SIZE) if fit.is_worth_showing]
    for fit in fits:
        if math.isfinite(fit.slope.value):
            page.headlines[0].rows.insert(
                -1, [f"{measure_name(fit.measure)} slope (95%)", slope_with_interval(fit.slope)]
            )
    if fits and math.isfinite(slope := fits[0].slope.value):
        page.findings.append(f"The RMSE scales as λ^{slope:.2f}. Gradient noise limits that power to ½.")
    page.notes += slope_table.remarks(fits)
    for measure in dict.fromkeys(["rmse"] * len(members) + [fit.measure for fit in fits]):
        curve = fitted_curve(members, STEP_SIZE, measure, "")
        facet = Facet(plots.points, [curve], axis_name(STEP_SIZE), measure_name(measure), page.title)
        caption = setting + f" {RMSE_MEANING}" * (measure == "rmse")
        page.pictures.append(Picture(measure, caption, functools.partial(plots.figure, [facet])))
    page.tables.append(Grid.of("RMSE and weak error", result.rmse))


def _add_trajectory(result: Result, page: Page) -> None:
    chains = min(result.job_summary.chains, run_pictures.SHOWN_CHAINS)
    caption = f"The first {chains} chains. A dashed line marks the minimiser, where it is known."
    page.pictures.append(Picture("trajectory", caption, lambda: run_pictures.traces(result, first_record=0)))


def _add_posterior(result: Result, page: Page) -> None:
    posterior = result.posterior
    if posterior is None:
        return
    title = f"Draws at β = {number(result.job_summary.hparams['beta'])}"
    page.headlines.append(
        Grid.of(title, estimates_for_people(posterior[["parameter", "mean", "sd", "q05", "q95"]], posterior), most=10)
    )
    page.tables.append(Grid.of(f"{title} (posterior.csv)", posterior))
    page.tables.append(Grid.of("Sampling error", result.sampling))

    if "moment_error" in (result.job_summary.sampling or {}):
        caption = "The moment error as if the run had stopped there. The dotted line is its floor at the end."
        page.pictures.append(Picture("moment_error", caption, lambda: run_pictures.moment_error(result)))
    first_draw = result.job_summary.first_draw or 0
    caption = "The same chains after the burn-in."
    page.pictures.append(Picture("trace", caption, lambda: run_pictures.traces(result, first_draw)))
    caption = "All draws after the burn-in, and the true density where it is known."
    page.pictures.append(Picture("marginals", caption, lambda: run_pictures.marginals(result)))


def with_tables_restored(run: Result, destination: Path) -> Result:
    """Write the run's missing tables to the report's folder, and open the run again."""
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
        chains = run.arrays("chains")
        if "squared_errors" in chains:
            tables["rmse"] = LadderErrors.among(chains).table()
    return tables
