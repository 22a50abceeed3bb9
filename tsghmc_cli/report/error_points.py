"""The errors of a line of jobs against one setting, and which of them are fit for a slope."""

import dataclasses
import math

import numpy as np

from tsghmc_cli.inference.measures.intervals import RESAMPLES, Z, resampled_means
from tsghmc_cli.inference.measures.ladder_errors import LADDER_MEASURES
from tsghmc_cli.inference.measures.slopes import NEAR_FLOOR, UNCONVERGED, UNSTABLE, ErrorPoint
from tsghmc_cli.report.joined import Line, Member
from tsghmc_cli.results.summary import Estimate
from tsghmc_cli.settings import STEP_SIZE

_CLEAR_OF_FLOOR = 1.5  # times the floor
_BEYOND_CHANCE = 3  # likewise. Chance lifts a few points clear of the floor now and then, but none this far
_CLEAR_OF_ZERO = 3  # standard errors
_ROUNDING = 1e-13  # of the minimum
_TIME_TOLERANCE = 1e-3  # relative. It forgives the part of a step that ⌊T/λ⌋ leaves out
_LENGTHS = ("iterations", "horizon", "budget")  # against these, the rate of convergence is what is measured


def measures_with_slopes(line: Line, key: str) -> list[str]:
    """Those that these jobs have, and that would tend to 0 for a method without error."""
    measures = [measure for measure in LADDER_MEASURES if error_points(line, key, measure)]
    if len(line) < 2:
        return measures
    minimises = all(member.has_measure("excess_risk") for member in line)
    has_risk = any(math.isfinite(member.final_risk) for member in line)
    if has_risk and (minimises or key == "hparams.beta") and (key != STEP_SIZE or ran_for_equal_times(line)):
        measures.append("excess_risk")
    taken = [each for each in ("w2", "moment_error") if any(each in (member.summary.sampling or {}) for member in line)]
    return measures + taken[:1]


def ran_for_equal_times(line: Line) -> bool:
    """Whether step size × iterations is the same for all the jobs. Only then do their final errors compare."""
    horizons = {member.settings["horizon"] for member in line}
    if len(horizons) == 1 and None not in horizons:
        return True
    times = np.array([member.step_size * member.settings["iterations"] for member in line])
    return bool(np.ptp(times) <= _TIME_TOLERANCE * times.max())


def error_points(line: Line, key: str, measure: str) -> list[ErrorPoint]:
    """In the order of the setting `key`."""
    if measure in LADDER_MEASURES:
        return _ladder_points(line, key, measure)
    floors = _floors(line, measure)
    points = [_point(member, key, measure, floor) for member, floor in zip(line, floors, strict=True)]
    if any(point.error.value > _BEYOND_CHANCE * point.floor for point in points if not point.left_out):
        return points
    return [dataclasses.replace(point, left_out=point.left_out or NEAR_FLOOR) for point in points]


def ladder_step_size(line: Line) -> float:
    """The rung at which ladders are compared against another setting: the largest that all the jobs ran stably."""
    ladders = [member.ladder for member in line if member.has_ladder]
    stable = [
        {size for size, point in zip(each.step_sizes, each.points("rmse"), strict=True) if point.left_out != UNSTABLE}
        for each in ladders
    ]
    return float(max(set.intersection(*stable), default=min(ladders[0].step_sizes)))


def _ladder_points(line: Line, key: str, measure: str) -> list[ErrorPoint]:
    members = [member for member in line if member.has_ladder]
    rung = ladder_step_size(members) if members and key != STEP_SIZE else None
    by_x = {}
    for member in members:
        for step_size, point in zip(member.ladder.step_sizes, member.ladder.points(measure), strict=False):
            if member.fault == UNSTABLE and step_size >= member.step_size:  # a ladder may be too short to show it
                point = dataclasses.replace(point, left_out=UNSTABLE)
            if key == STEP_SIZE:
                by_x[point.x] = point
            elif step_size == rung:
                x = float(member.setting(key))
                by_x[x] = dataclasses.replace(point, x=x, reference_x=0.0)
    return [by_x[x] for x in sorted(by_x)]


def _floors(line: Line, measure: str) -> np.ndarray:
    """What each job would show if the swept setting caused no error: chance, and any bias that all the jobs share."""
    if measure == "excess_risk":
        thermal = [member.thermal_excess for member in line]
        rounding = _ROUNDING * np.nan_to_num([abs(member.summary.optimum.value or 0.0) for member in line])
        return _if_shared(thermal) + _if_shared([member.summary.taming_bias for member in line]) + rounding
    by_taming = _if_shared([member.measured(f"{measure}_taming_alone").value for member in line])
    return np.hypot(np.nan_to_num([member.floor_by_chance(measure) for member in line]), by_taming)


def _if_shared(biases: list[float | None] | list[float]) -> float:
    known = [bias for bias in biases if bias is not None and math.isfinite(bias)]
    return max(0.0, min(known)) if known and np.ptp(known) <= 0.01 * max(known) else 0.0


def _point(member: Member, key: str, measure: str, floor: float) -> ErrorPoint:
    value, se = member.measured(measure)
    if measure == "excess_risk":
        resamples = resampled_means(member.arrays["final"])
    else:  # By the triangle inequality, chance can move a distance by as much as its floor.
        normals = np.random.default_rng(member.number).standard_normal(RESAMPLES)
        resamples = value * np.exp(normals * np.divide(max(se, member.floor_by_chance(measure) / Z), value))
    left_out = None if member.fault == UNCONVERGED and key in _LENGTHS else member.fault
    if measure != "excess_risk" and math.isnan(se) and not left_out:
        left_out = "having no standard error"
    if not left_out and (value <= _CLEAR_OF_FLOOR * floor or value <= _CLEAR_OF_ZERO * se):
        left_out = NEAR_FLOOR
    error = Estimate(value, value - Z * se, value + Z * se)
    offset = floor if measure == "excess_risk" else 0.0
    x = float(member.setting(key))
    return ErrorPoint(x, error, resamples, member.settings["chains"], floor, left_out, offset=offset)
