"""The results of a sweep's jobs as curves to plot."""

import numpy as np

from tsghmc_cli.measures.excess_risk import excess_risk_table
from tsghmc_cli.measures.intervals import Z
from tsghmc_cli.measures.rmse import rmse_table
from tsghmc_cli.report.joined import Line
from tsghmc_cli.report.member import STEP_SIZE, Member
from tsghmc_cli.report.plots import Curve
from tsghmc_cli.report.slopes import ladder_of, slopes_of
from tsghmc_cli.results.summary import JobSummary

COST_AXES = {"gradients": "data-row gradients a chain", "seconds": "seconds"}


def excess_risk_curve(member: Member, label: str, against: str = "iteration") -> Curve:
    """One job's mean excess risk, against "iteration" or "time"."""
    arrays = member.arrays
    paths = member.excess_risk_paths()
    with np.errstate(all="ignore"):
        table = excess_risk_table(arrays["iteration"], arrays["time"], paths, arrays["diverged_at"])
    return Curve(label, member.algorithm, x=table[against], y=table["mean"], low=table["low"], high=table["high"])


def rmse_curve(line: Line, label: str) -> Curve:
    """The RMSE against the step size, for a line in which some job ran the ladder."""
    ladder = ladder_of(line)
    assert ladder is not None
    table = rmse_table(ladder.step_sizes, ladder.squared_errors)
    return Curve(
        label,
        line[0].algorithm,
        x=ladder.step_sizes,
        y=table["rmse"],
        low=table["low"],
        high=table["high"],
        slope=slopes_of(line).get("rmse"),
    )


def measure_curve(line: Line, key: str, measure: str, label: str) -> Curve:
    """Each job's "excess_risk" or "w2" against the setting `key`. Against the step size, it has a slope too."""
    values = np.array([member.measured(measure).value for member in line])
    errors = np.array([member.measured(measure).se for member in line])
    return Curve(
        label,
        line[0].algorithm,
        x=[member.setting(key) for member in line],
        y=values,
        low=values - Z * errors,
        high=values + Z * errors,
        slope=slopes_of(line).get(measure) if key == STEP_SIZE else None,
    )


def moment_error_curve(summary: JobSummary, arrays: dict[str, np.ndarray], label: str, against: str) -> Curve:
    """One job's moment error, as if it had stopped early, against "gradients" or "seconds"."""
    shares_done = arrays["moment_error_records"] / arrays["moment_error_records"][-1]
    whole = summary.seconds.trajectory if against == "seconds" else summary.iterations * (summary.rows_a_step or 1)
    return Curve(label, summary.algorithm, x=shares_done * whole, y=arrays["moment_error_path"])
