"""The results of jobs as curves to plot."""

import dataclasses

import numpy as np

from tsghmc_cli.inference.measures.excess_risk import excess_risk_table
from tsghmc_cli.inference.measures.slopes import UNSTABLE, ErrorPoint, fit_slope
from tsghmc_cli.report.error_points import error_points
from tsghmc_cli.report.joined import Line, Member
from tsghmc_cli.report.labels import short_name
from tsghmc_cli.report.plots import Curve
from tsghmc_cli.results.summary import JobSummary

COST_AXES = {"gradients": "data-row gradients a chain", "seconds": "seconds"}


def excess_risk_curve(member: Member, label: str, against: str = "iteration") -> Curve:
    """One job's mean excess risk, against "iteration" or "time"."""
    arrays = member.arrays
    paths = member.excess_risk_paths()
    with np.errstate(all="ignore"):
        table = excess_risk_table(arrays["iteration"], arrays["time"], paths, arrays["diverged_at"])
    return Curve(label, member.algorithm, x=table[against], y=table["mean"], low=table["low"], high=table["high"])


def measure_curve(line: Line, key: str, measure: str, label: str) -> Curve:
    """A measure against the setting `key`."""
    return _curve_of(error_points(line, key, measure), label, line[0].algorithm)


def fitted_curve(line: Line, key: str, measure: str, label: str) -> Curve:
    """The same with its slope."""
    points = error_points(line, key, measure)
    return dataclasses.replace(_curve_of(points, label, line[0].algorithm), slope=fit_slope(points, short_name(key)))


def _curve_of(points: list[ErrorPoint], label: str, algorithm: str) -> Curve:
    rows = [(each.x, each.error.value, each.error.low, each.error.high, each.floor) for each in points]
    unstable = np.array([each.left_out == UNSTABLE for each in points])
    x, y, low, high, floor = np.reshape(rows, (-1, 5)).T
    return Curve(label, algorithm, x, y, low, high, floor, unstable)


def moment_error_curve(summary: JobSummary, arrays: dict[str, np.ndarray], label: str, against: str) -> Curve:
    """One job's moment error, as if it had stopped early, against "gradients" or "seconds"."""
    shares_done = arrays["moment_error_records"] / arrays["moment_error_records"][-1]
    whole = summary.seconds.trajectory if against == "seconds" else summary.iterations * (summary.rows_a_step or 1)
    return Curve(label, summary.algorithm, x=shares_done * whole, y=arrays["moment_error_path"])
