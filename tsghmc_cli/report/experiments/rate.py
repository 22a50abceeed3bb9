"""W₂ against the step size, beside the theorem's rate, the taming bias alone and the sampling floor."""

import math
from typing import Any

import numpy as np
import pandas as pd

from tsghmc_cli.measures.geometry import theorem_range
from tsghmc_cli.measures.intervals import log_slopes
from tsghmc_cli.messages import listed, number
from tsghmc_cli.report import joined, plots, style
from tsghmc_cli.report.joined import STEP, Member
from tsghmc_cli.report.page import Grid, Page, Picture, with_interval
from tsghmc_cli.report.sweep_pictures import label_without, measure_curve
from tsghmc_cli.settings.schema import Hparams

_RATE = 0.25
_CLEARANCE = 2  # times the floor, below which a W₂ is mostly sampling noise


def _measures(line: list[Member], name: str, part: str = "value") -> np.ndarray:
    return np.array([member.measure(name, part) for member in line])


def _within_theorem(member: Member) -> bool:
    hparams = Hparams(**member.settings["hparams"])
    least_gamma, most_step = theorem_range(hparams, gradient_at_zero=0.0)
    return hparams.gamma >= least_gamma and hparams.step_size <= most_step


def present(members: list[Member], page: Page) -> None:
    page.title = f"The rate of convergence on {members[0].problem}"
    lines = joined.lines_along((member for member in members if math.isfinite(member.measure("w2"))), STEP)
    if not lines:
        page.warnings.append("No job has a W₂. That needs task=sample, finite chains and a target with a known law.")
        return
    table = page.files["rate"] = pd.DataFrame(
        {"run": label_without(m, STEP), "step_size": m.setting(STEP), "gamma": m.setting("hparams.gamma")}
        | {"w2": m.measure("w2"), "se": m.measure("w2", "se"), "floor": m.measure("w2_floor_at_ess")}
        | {"taming_alone": m.measure("w2_taming_alone")}
        for line in lines
        for m in line
    )
    page.headlines.append(Grid.of(page.title, table, digits=3))
    for line in lines:
        _judge(line, page)
    inside, last = sum(map(_within_theorem, members)), members[0].settings["hparams"]
    least_gamma, most_step = theorem_range(Hparams(**last), gradient_at_zero=0.0)
    page.findings.append(
        f"{f'At most {inside}' if inside else 'None'} of these {len(members)} settings lie within the theorem's "
        "range, which needs "
        f"γ ≥ {number(float(least_gamma), 3)} and, at γ = {number(last['gamma'], 3)}, λ ≤ {number(most_step, 2)}. "
        "The theorem is an upper bound as λ → 0, so ¼ is no pass mark."
    )
    caption = "W₂ ± 1.96 standard errors. The floor is the W₂ of as many exact draws as the chains' draws are worth."
    page.pictures.append(Picture("rate", caption, lambda: _figure(lines, members[0].problem)))


def _judge(line: list[Member], page: Page) -> None:
    steps, w2, alone = joined.step_sizes_of(line), _measures(line, "w2"), _measures(line, "w2_taming_alone")
    if slope := joined.slopes_of(line).get("w2"):
        fitted = with_interval(**vars(slope), digits=2)
        page.findings.append(f"{label_without(line[0], STEP)}: W₂ has the slope {fitted}, beside the theorem's 0.25.")
    if slope and (alone > 0).all():
        page.findings.append(
            f"The taming bias alone has the slope {log_slopes(steps, alone):.2f}, and is {np.min(alone / w2):.0%} to "
            f"{np.max(alone / w2):.0%} of the measured W₂."
        )
    if (noisy := w2 < _CLEARANCE * _measures(line, "w2_floor_at_ess")).any():
        page.warnings.append(
            f"At λ = {listed(map(number, steps[noisy]))}, W₂ is under {_CLEARANCE} times its floor, which flattens the "
            "slope. Raise horizon or chains."
        )
    if unmixed := [number(member.setting(STEP)) for member in line if not member.summary.get("mixed")]:
        page.warnings.append(f"At λ = {listed(unmixed)} the chains have not mixed. Raise horizon.")


def _figure(lines: list[list[Member]], title: str) -> Any:
    figure, (axes,) = style.panels(width=5.6, height=4.2)
    for k, line in enumerate(lines):
        steps = joined.step_sizes_of(line)
        for name, label, look in (
            ("w2_taming_alone", "taming bias alone, by quadrature", {"color": style.BLACK, "marker": "x", "ls": ""}),
            ("w2_floor_at_ess", "sampling floor", {"color": style.GREY, "ls": ":"}),
        ):
            axes.plot(steps, _measures(line, name), label=None if k else label, zorder=4, **look)
    steps, top = joined.step_sizes_of(lines[0]), 1.25 * lines[0][-1].measure("w2")
    axes.plot(steps, top * (steps / steps[-1]) ** _RATE, color=style.GREY, lw=0.9, ls="--", label="slope ¼")
    curves = [measure_curve(line, STEP, "w2", label_without(line[0], STEP)) for line in lines]
    plots.points(axes, curves, "step size λ", "W₂ to the target", log_y=False)
    style.log_axis(axes, "y", np.append(_measures(lines[0], "w2_floor_at_ess"), top))
    axes.set_title(style.text(title))
    style.legend_on_top(axes)
    return figure
