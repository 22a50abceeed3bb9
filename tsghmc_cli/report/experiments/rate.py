"""W₂ against the step size, beside the theorem's rate, the taming bias alone and the sampling floor."""

import math
from typing import Any

import numpy as np
import pandas as pd

from tsghmc_cli.inference.measures.geometry import theorem_range
from tsghmc_cli.inference.measures.intervals import log_slopes
from tsghmc_cli.messages import listed, number
from tsghmc_cli.report import joined, layout, plots, scales, style
from tsghmc_cli.report.curves import measure_curve, slopes_of, step_sizes_of
from tsghmc_cli.report.joined import Line, Member
from tsghmc_cli.report.labels import MEASURE_NAMES, STEP_SIZE_AXIS, with_interval
from tsghmc_cli.report.page import Grid, Page, Picture
from tsghmc_cli.settings import STEP_SIZE, Hparams

_THEOREM_RATE = 0.25
_CLEARANCE = 2  # times the floor, below which a W₂ is mostly sampling noise
_GUIDE_LIFT = 1.25  # the line of the theorem's slope ends this factor above the last W₂, clear of its marker

# Rows of sampling.csv.
_FLOOR = "w2_floor_at_ess"
_TAMING_ALONE = "w2_taming_alone"


def present(members: list[Member], page: Page) -> None:
    """Add the slope of W₂, what may distort it, and whether the theorem covers these settings."""
    problem = members[0].problem
    page.title = f"The rate of convergence on {problem}"
    with_w2 = [member for member in members if math.isfinite(member.w2)]
    lines = joined.lines_along(with_w2, STEP_SIZE)
    if not lines:
        page.warnings.append(
            "No job has a W₂. That needs task=sample, finite chains and a target with a known distribution."
        )
        return

    table = pd.DataFrame([_file_row(member) for line in lines for member in line])
    page.files["rate"] = table
    page.headlines.append(Grid.of(page.title, table, digits=3))
    for line in lines:
        _add_slopes(line, page)
        _warn_of_noise(line, page)
    page.findings.append(_coverage_by_theorem(members))
    caption = "W₂ ± 1.96 standard errors. The floor is the W₂ of as many exact draws as the chains' draws are worth."
    page.pictures.append(Picture("rate", caption, lambda: _figure(lines, problem)))


def _values(line: Line, measure: str) -> np.ndarray:
    return np.array([member.measured(measure).value for member in line])


def _file_row(member: Member) -> dict[str, Any]:
    return {
        "run": member.label_without(STEP_SIZE),
        "step_size": member.step_size,
        "gamma": member.setting("hparams.gamma"),
        "w2": member.w2,
        "se": member.measured("w2").se,
        "floor": member.measured(_FLOOR).value,
        "taming_alone": member.measured(_TAMING_ALONE).value,
    }


def _add_slopes(line: Line, page: Page) -> None:
    """State the slope of the measured W₂, and that of the part which taming alone causes."""
    slope = slopes_of(line).get("w2")
    if slope is None:
        return
    page.findings.append(
        f"{line[0].label_without(STEP_SIZE)}: W₂ has the slope {with_interval(slope, digits=2)}, "
        f"beside the theorem's {_THEOREM_RATE}."
    )
    bias = _values(line, _TAMING_ALONE)
    if (bias > 0).all():
        bias_slope = log_slopes(step_sizes_of(line), bias)
        shares = bias / _values(line, "w2")
        page.findings.append(
            f"The taming bias alone has the slope {bias_slope:.2f}, and is {shares.min():.0%} to "
            f"{shares.max():.0%} of the measured W₂."
        )


def _warn_of_noise(line: Line, page: Page) -> None:
    """Name the step sizes whose W₂ says more of the run's length than of the step size."""
    near_floor = _values(line, "w2") < _CLEARANCE * _values(line, _FLOOR)
    if near_floor.any():
        step_sizes = listed(number(step_size) for step_size in step_sizes_of(line)[near_floor])
        page.warnings.append(
            f"At λ = {step_sizes}, W₂ is under {_CLEARANCE} times its floor, which flattens the slope. "
            "Raise horizon or chains."
        )
    if unmixed := [number(member.step_size) for member in line if not member.summary.mixed]:
        page.warnings.append(f"At λ = {listed(unmixed)} the chains have not mixed. Raise horizon.")


def _hparams_of(member: Member) -> Hparams:
    """The hyperparameters that the theorem speaks of."""
    given = member.settings["hparams"]
    return Hparams(step_size=given["step_size"], gamma=given["gamma"], beta=given["beta"], r=given["r"], m=given["m"])


def _may_be_within_theorem(member: Member) -> bool:
    """Whether the job meets those of the theorem's conditions that can be computed."""
    hparams = _hparams_of(member)
    least_gamma, most_step_size = theorem_range(hparams, gradient_at_zero=0.0)
    return hparams.gamma >= least_gamma and hparams.step_size <= most_step_size


def _coverage_by_theorem(members: list[Member]) -> str:
    """A sentence on how many jobs the theorem may cover, with its bounds for the first job."""
    within = [member for member in members if _may_be_within_theorem(member)]
    how_many = f"At most {len(within)}" if within else "None"
    hparams = _hparams_of(members[0])
    least_gamma, most_step_size = theorem_range(hparams, gradient_at_zero=0.0)
    return (
        f"{how_many} of these {len(members)} settings lie within the theorem's range, which needs "
        f"γ ≥ {number(float(least_gamma), 3)} and, at γ = {number(hparams.gamma, 3)}, λ ≤ {number(most_step_size, 2)}. "
        "The theorem is an upper bound as λ → 0, so ¼ is no pass mark."
    )


def _figure(lines: list[Line], title: str) -> Any:
    figure, (axes,) = layout.panels(width=5.6, height=4.2)
    first = lines[0]
    for line in lines:
        _draw_bias_and_floor(axes, line, in_legend=line is first)

    step_sizes = step_sizes_of(first)
    guide_top = _GUIDE_LIFT * first[-1].w2
    guide = guide_top * (step_sizes / step_sizes[-1]) ** _THEOREM_RATE
    axes.plot(step_sizes, guide, color=style.GREY, lw=0.9, ls="--", label="slope ¼")

    curves = [measure_curve(line, STEP_SIZE, "w2", line[0].label_without(STEP_SIZE)) for line in lines]
    plots.points(axes, curves, STEP_SIZE_AXIS, MEASURE_NAMES["w2"], log_y=False)
    # The axis must reach from the floor to the guide, which is further than the curves do.
    scales.log_axis(axes, "y", np.append(_values(first, _FLOOR), guide_top))
    axes.set_title(style.text(title))
    layout.legend_on_top(axes)
    return figure


def _draw_bias_and_floor(axes: Any, line: Line, in_legend: bool) -> None:
    step_sizes = step_sizes_of(line)
    bias_label = "taming bias alone, by quadrature" if in_legend else None
    floor_label = "sampling floor" if in_legend else None
    axes.plot(
        step_sizes, _values(line, _TAMING_ALONE), label=bias_label, color=style.BLACK, marker="x", ls="", zorder=4
    )
    axes.plot(step_sizes, _values(line, _FLOOR), label=floor_label, color=style.GREY, ls=":", zorder=4)
