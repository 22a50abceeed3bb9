"""The error against the taming level, beside the share of chains that are lost."""

from typing import Any

import numpy as np
import pandas as pd

from tsghmc_cli.messages import number
from tsghmc_cli.report import joined, layout, plots, scales, style
from tsghmc_cli.report.curves import measure_curve
from tsghmc_cli.report.experiments.lost_chains import lost_shares
from tsghmc_cli.report.joined import Line, Member
from tsghmc_cli.report.labels import MEASURE_NAMES, axis_name
from tsghmc_cli.report.page import Grid, Page, Picture
from tsghmc_cli.report.plots import Curve

_LEVEL = "hparams.taming_level"
_NEAR = 0.25  # of the least error. Beyond the first L that comes this near, what is left is not taming bias


def present(members: list[Member], page: Page) -> None:
    """Add what a higher taming level gains and loses, for each problem and each choice of the other settings."""
    problems = joined.by_problem(joined.with_results(members))
    page.title = "Taming level: bias against stability"
    page.files["taming_bias"] = pd.DataFrame([_file_row(member) for group in problems for member in group])

    header = ["problem", "run", "measure", "most tamed", "bias spent", "loses chains from L"]
    headline = Grid(page.title, header, rows=[])
    for group in problems:
        measure_name = MEASURE_NAMES[joined.ranking_measure(group)]
        for line in joined.lines_along(group, _LEVEL):
            headline.rows.append(_headline_row(line, measure_name))
            page.findings.append(_finding(line, measure_name))
    page.headlines.append(headline)

    caption = "Errors ± 1.96 standard errors, where no chain is lost. A lost chain diverged or never came back."
    page.pictures.append(Picture("taming_bias", caption, lambda: _figure(problems)))


def _label(member: Member) -> str:
    """The name of a job's line."""
    return member.label_without(_LEVEL, "variant")


def _bias_alone(member: Member) -> float:
    """The error that taming alone causes: the excess risk where the drift rests, or a sampler's W₂ by quadrature."""
    if member.summary.taming_bias is not None:
        return member.summary.taming_bias
    return member.measured("w2_taming_alone").value


def _first_near_the_best(line: Line) -> Member:
    """The job of the lowest taming level whose error is near the least of the line."""
    least = min(member.summary.ranking_error for member in line)
    near_enough = least + _NEAR * abs(least)
    return next(member for member in line if member.summary.ranking_error <= near_enough)


def _first_losing_level(line: Line) -> str | None:
    """The lowest taming level at which a chain is lost, as text."""
    for member in line:
        if lost_shares(member).total > 0:
            return number(member.setting(_LEVEL))
    return None


def _error_at_level(member: Member) -> str:
    return f"{number(member.summary.ranking_error, 2)} at L = {number(member.setting(_LEVEL))}"


def _file_row(member: Member) -> dict[str, Any]:
    return {
        "job": member.number,
        "problem": member.problem,
        "run": _label(member),
        "taming_level": member.setting(_LEVEL),
        "w2": member.w2,
        "excess_risk": member.final_risk,
        "bias_alone": _bias_alone(member),
        "lost": lost_shares(member).total,
    }


def _headline_row(line: Line, measure_name: str) -> list[str]:
    best = _first_near_the_best(line)
    losing_level = _first_losing_level(line) or "never"
    return [best.problem, _label(best), measure_name, _error_at_level(line[0]), _error_at_level(best), losing_level]


def _finding(line: Line, measure_name: str) -> str:
    best = _first_near_the_best(line)
    losing_level = _first_losing_level(line)
    losses = f"Chains are lost from L = {losing_level}." if losing_level else "No chain was lost."
    return (
        f"On {best.problem} ({_label(best)}), the {measure_name} goes from {_error_at_level(line[0])} to "
        f"{_error_at_level(best)}, and gains little beyond. {losses}"
    )


def _figure(problems: list[list[Member]]) -> Any:
    """A row for each problem: the errors on the left, and the lost chains on the right."""
    figure, panels = layout.panels(rows=len(problems), columns=2, width=4.6, height=3.5)
    for left, right, group in zip(panels[::2], panels[1::2], problems, strict=True):
        lines = joined.lines_along(group, _LEVEL)
        _draw_errors(left, lines, joined.ranking_measure(group))
        _draw_losses(right, lines)
        left.set_title(style.text(group[0].problem))
        right.set_title(style.text(group[0].problem))
    return figure


def _draw_errors(axes: Any, lines: list[Line], measure: str) -> None:
    curves = [_error_curve(line, measure) for line in lines]
    plots.points(axes, curves, axis_name(_LEVEL), MEASURE_NAMES[measure])
    axes.set_ylim(*axes.get_ylim())  # fixed now, since the bias alone falls far below the errors
    bias = scales.drawable([_bias_alone(member) for member in lines[0]])
    positive_bias = np.where(bias > 0, bias, np.nan)
    axes.plot(curves[0].x, positive_bias, color=style.BLACK, ls=":", label="bias alone")
    layout.legend_on_top(axes, columns=2)


def _error_curve(line: Line, measure: str) -> Curve:
    """The error at each taming level where no chain is lost."""
    curve = measure_curve(line, _LEVEL, measure, _label(line[0]))
    loses_chains = _lost_by_level(line) > 0
    for values in (curve.y, curve.low, curve.high):
        values[loses_chains] = np.nan
    return curve


def _draw_losses(axes: Any, lines: list[Line]) -> None:
    curves = []
    for line in lines:
        levels = [member.setting(_LEVEL) for member in line]
        curves.append(Curve(_label(line[0]), line[0].algorithm, x=levels, y=_lost_by_level(line)))
    plots.points(axes, curves, axis_name(_LEVEL), "share of chains lost", log_y=False)
    axes.set_ylim(-0.05, 1.05)


def _lost_by_level(line: Line) -> np.ndarray:
    return np.array([lost_shares(member).total for member in line])
