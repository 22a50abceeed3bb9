"""The error against the taming level, beside the share of chains that are lost."""

from typing import Any

import numpy as np
import pandas as pd

from tsghmc_cli.messages import number
from tsghmc_cli.report import joined, plots, style
from tsghmc_cli.report.experiments.stability import shares
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.page import Grid, Page, Picture
from tsghmc_cli.report.plots import Curve
from tsghmc_cli.report.sweep_pictures import MEASURES, label_without, measure_curve

_LEVEL = "hparams.taming_level"
_NEAR = 0.25  # of the least error. Beyond the first L that comes this near, what is left is not taming bias


def _bias_alone(member: Member) -> float:
    """By quadrature for a law, and at the tamed drift's resting point for a minimum."""
    resting = member.summary.get("taming_bias")
    return member.measure("w2_taming_alone") if resting is None else float(resting)


def _label(member: Member) -> str:
    return label_without(member, _LEVEL, "variant")


def present(members: list[Member], page: Page) -> None:
    page.title = "Taming level: bias against stability"
    problems = joined.grouped((member for member in members if member.arrays), lambda member: member.problem)
    lost = {member.number: sum(shares(member).values()) for group in problems for member in group}
    page.files["taming_bias"] = pd.DataFrame(
        {"job": m.number, "problem": m.problem, "run": _label(m), "taming_level": m.setting(_LEVEL)}
        | {"w2": m.measure("w2"), "excess_risk": m.final(), "bias_alone": _bias_alone(m), "lost": lost[m.number]}
        for group in problems
        for m in group
    )
    rows = []
    for group in problems:
        name = MEASURES[joined.error_measure(group)]
        for line in joined.lines_along(group, _LEVEL):
            floor = min(joined.error_of(member.summary) for member in line)
            best = next(member for member in line if joined.error_of(member.summary) <= floor + _NEAR * abs(floor))
            unsafe = next((number(member.setting(_LEVEL)) for member in line if lost[member.number]), "never")
            first, least = (
                f"{number(joined.error_of(m.summary), 2)} at L = {number(m.setting(_LEVEL))}" for m in (line[0], best)
            )
            rows.append([best.problem, _label(best), name, first, least, unsafe])
            loss = "No chain was lost." if unsafe == "never" else f"Chains are lost from L = {unsafe}."
            page.findings.append(
                f"On {best.problem} ({_label(best)}), the {name} goes from {first} to {least}, "
                f"and gains little beyond. {loss}"
            )
    header = ["problem", "run", "measure", "most tamed", "bias spent", "loses chains from L"]
    page.headlines.append(Grid(page.title, header, rows))
    caption = "Errors ± 1.96 standard errors, where no chain is lost. A lost chain diverged or never came back."
    page.pictures.append(Picture("taming_bias", caption, lambda: _figure(problems, lost)))


def _figure(problems: list[list[Member]], lost: dict[int, float]) -> Any:
    figure, panels = style.panels(len(problems), 2, width=4.6, height=3.5)
    for error_axes, loss_axes, group in zip(panels[::2], panels[1::2], problems, strict=True):
        measure, lines = joined.error_measure(group), joined.lines_along(group, _LEVEL)
        curves, losses = [measure_curve(line, _LEVEL, measure, _label(line[0])) for line in lines], []
        for curve, line in zip(curves, lines, strict=True):
            share = np.array([lost[member.number] for member in line])
            curve.y, curve.low, curve.high = (
                np.where(share, np.nan, each) for each in (curve.y, curve.low, curve.high)
            )
            losses.append(Curve(curve.label, curve.algorithm, curve.x, share))
        plots.points(error_axes, curves, "taming level L", MEASURES[measure])
        error_axes.set_ylim(*error_axes.get_ylim())
        alone = style.drawable([_bias_alone(member) for member in lines[0]])
        error_axes.plot(curves[0].x, np.where(alone > 0, alone, np.nan), color=style.BLACK, ls=":", label="bias alone")
        plots.points(loss_axes, losses, "taming level L", "share of chains lost", log_y=False)
        loss_axes.set_ylim(-0.05, 1.05)
        for axes in (error_axes, loss_axes):
            axes.set_title(style.text(group[0].problem))
        style.legend_on_top(error_axes, columns=2)
    return figure
