"""How the errors of a line of jobs scale with the step size: slopes on log–log axes."""

import math
from typing import NamedTuple

import numpy as np

from tsghmc_cli.measures.intervals import Estimate, resampled_means, slope
from tsghmc_cli.measures.rmse import rmse_slope
from tsghmc_cli.report.joined import Line

_TIME_TOLERANCE = 1e-3  # relative. It forgives the part of a step that ⌊T/λ⌋ leaves out
_W2_RESAMPLES = 1000


class Ladder(NamedTuple):
    """The results of an RMSE ladder."""

    step_sizes: np.ndarray  # in rising order
    squared_errors: np.ndarray  # (step sizes, chains)


def ladder_of(line: Line) -> Ladder | None:
    """The RMSE ladders of a line's jobs as one, or None if no job ran one."""
    errors_by_step: dict[float, np.ndarray] = {}
    for member in line:
        if member.has_ladder:
            errors_by_step.update(zip(member.arrays["step_sizes"], member.arrays["squared_errors"], strict=True))
    if not errors_by_step:
        return None
    step_sizes = sorted(errors_by_step)
    return Ladder(np.array(step_sizes), np.array([errors_by_step[step] for step in step_sizes]))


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
