"""The results of a sweep's jobs as curves to plot, and the slopes of their errors on log–log axes."""

import math
from typing import NamedTuple

import numpy as np

from tsghmc_cli.inference.measures.excess_risk import excess_risk_table
from tsghmc_cli.inference.measures.intervals import Z, resampled_means, rmse_slope, rmse_table, slope
from tsghmc_cli.report.joined import Line, Member
from tsghmc_cli.report.plots import Curve
from tsghmc_cli.results.summary import Estimate, JobSummary
from tsghmc_cli.settings import STEP_SIZE

_TIME_TOLERANCE = 1e-3  # relative. It forgives the part of a step that ⌊T/λ⌋ leaves out
_W2_RESAMPLES = 1000

COST_AXES = {"gradients": "data-row gradients a chain", "seconds": "seconds"}


class LadderErrors(NamedTuple):
    """The results of an RMSE ladder."""

    step_sizes: np.ndarray  # in rising order
    squared_errors: np.ndarray  # (step sizes, chains)


def ladder_of(line: Line) -> LadderErrors | None:
    """The RMSE ladders of a line's jobs as one, or None if no job ran one."""
    errors_by_step: dict[float, np.ndarray] = {}
    for member in line:
        if member.has_ladder:
            errors_by_step.update(zip(member.arrays["step_sizes"], member.arrays["squared_errors"], strict=True))
    if not errors_by_step:
        return None
    step_sizes = sorted(errors_by_step)
    return LadderErrors(np.array(step_sizes), np.array([errors_by_step[step] for step in step_sizes]))


def step_sizes_of(line: Line) -> np.ndarray:
    return np.array([member.step_size for member in line])


def ran_for_equal_times(line: Line) -> bool:
    """Whether step size × iterations is the same for all the jobs. Only then do their final errors compare."""
    horizons = {member.settings["horizon"] for member in line}
    if len(horizons) == 1 and None not in horizons:
        return True
    times = step_sizes_of(line) * [member.settings["iterations"] for member in line]
    return bool(np.ptp(times) <= _TIME_TOLERANCE * times.max())


def slopes_of(line: Line) -> dict[str, Estimate]:
    """The slope of each of "rmse", "excess_risk" and "w2" that has one, for jobs that differ in their step size."""
    slopes = {}
    if ladder := ladder_of(line):
        slopes["rmse"] = rmse_slope(ladder.step_sizes, ladder.squared_errors)
    if len(line) > 1 and ran_for_equal_times(line):
        slopes["excess_risk"] = _excess_risk_slope(line)
        slopes["w2"] = _w2_slope(line)
    return {measure: estimate for measure, estimate in slopes.items() if math.isfinite(estimate.value)}


def _excess_risk_slope(line: Line) -> Estimate:
    """Its interval comes from resampling each job's chains."""
    risks = np.array([member.final_risk for member in line])
    resamples = [resampled_means(member.arrays["final"]) for member in line]
    return slope(step_sizes_of(line), risks, resamples)


def _w2_slope(line: Line) -> Estimate:
    """Its interval takes each job's W₂ as log-normal, with the bootstrap's standard error."""
    values = np.array([member.w2 for member in line])
    relative_errors = np.array([member.measured("w2").se for member in line]) / values
    noise = np.random.default_rng(0).standard_normal((len(line), _W2_RESAMPLES))
    resamples = values[:, None] * np.exp(noise * relative_errors[:, None])
    return slope(step_sizes_of(line), values, list(resamples))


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
