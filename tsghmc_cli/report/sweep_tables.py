"""The tables that join a sweep's jobs: sweep.csv, rmse.csv and slopes.csv.

Their cells are plain objects, so that a column of whole numbers with a gap is not turned into floats.
"""

from typing import Any

import pandas as pd

from tsghmc_cli.measures.rmse import rmse_table
from tsghmc_cli.report import joined
from tsghmc_cli.report.member import STEP_SIZE, Member
from tsghmc_cli.report.slopes import slopes_of
from tsghmc_cli.results.summary import MeanOverChains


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
    return pd.DataFrame(rows, columns=columns, dtype=object)


def _ladder_rows(member: Member, keys: list[str]) -> list[dict[str, Any]]:
    step_sizes = member.arrays["step_sizes"]
    table = rmse_table(step_sizes, member.arrays["squared_errors"])
    job = {"job": member.number} | _swept_cells(member, keys)
    return [job | {name: column[row] for name, column in table.items()} for row in range(len(step_sizes))]


def slopes_table(members: list[Member]) -> pd.DataFrame:
    """A row for each slope against the step size, at each choice of the other swept settings."""
    keys = [key for key in joined.swept_keys(members) if key != STEP_SIZE]
    rows = []
    for line in joined.lines_along([member for member in members if not member.study.trials], STEP_SIZE):
        for measure, slope in slopes_of(line).items():
            fit = {"measure": measure, "slope": slope.value, "low": slope.low, "high": slope.high}
            rows.append(_swept_cells(line[0], keys) | fit)
    return pd.DataFrame(rows, columns=[*keys, "measure", "slope", "low", "high"], dtype=object)


def _swept_cells(member: Member, keys: list[str]) -> dict[str, Any]:
    return {key: member.swept.get(key) for key in keys}
