"""The figures of a sweep's jobs on one problem."""

import dataclasses
import math
import re
from typing import Any, TypeVar

import numpy as np
from matplotlib.colors import LogNorm, Normalize

from tsghmc_cli.messages import number
from tsghmc_cli.report import joined, layout, plots, scales, style
from tsghmc_cli.report.curves import excess_risk_curve, measure_curve, rmse_curve
from tsghmc_cli.report.heat_maps import HeatMap, colour_bar
from tsghmc_cli.report.joined import Line
from tsghmc_cli.report.labels import MEASURE_NAMES, RMSE_MEANING, STEP_SIZE_AXIS, axis_name, key_name
from tsghmc_cli.report.member import STEP_SIZE, Member
from tsghmc_cli.report.page import Picture
from tsghmc_cli.report.slopes import ladder_of

T = TypeVar("T")
_MOST_LINES = 14
_LINES_OF_A_SELECTION = 12
_MOST_KEYS = 3  # that get a figure of their own
_MOST_HEAT_MAPS = 6
_LOG_COLOURS_FROM = 10  # the ratio of the largest value to the least
_FILE_NAMES = {"excess_risk": "final_excess_risk", "w2": "w2"}


def pictures(members: list[Member], suffix: str) -> list[Picture]:
    """Every figure for which these jobs have the results. `suffix` ends the name of each."""
    keys = _numeric_keys(members)
    measures = [measure for measure in MEASURE_NAMES if _any_has(members, measure)]
    found = []
    if scored := [member for member in members if member.summary.optimum.value is not None]:
        found.append(_excess_risk_picture(scored, against_time=STEP_SIZE in keys))
    if ladders := [line for line in joined.lines_along(members, STEP_SIZE) if ladder_of(line)]:
        found.append(_rmse_picture(ladders))
    for measure in measures:
        for key in keys[:_MOST_KEYS]:
            name = _file_name(measure, key, is_main_key=key == keys[0])
            found.append(_measure_picture(name, members, measure, key))
    if len(keys) > 1 and measures:
        found.append(_heat_map_picture(members, joined.ranking_measure(members), x_key=keys[0], y_key=keys[1]))
    return [dataclasses.replace(picture, name=picture.name + suffix) for picture in found]


def _numeric_keys(members: list[Member]) -> list[str]:
    """The swept keys that can be an axis: the step size first, then other hyperparameters, then the rest."""
    keys = [key for key in joined.swept_keys(members) if _can_be_an_axis(members, key)]
    return sorted(keys, key=_precedence)


def _can_be_an_axis(members: list[Member], key: str) -> bool:
    values = [member.swept.get(key) for member in members]
    are_numbers = all(type(value) in (int, float) for value in values)  # isinstance would let True and False in
    return are_numbers and len(set(values)) > 1 and not key.endswith("seed")


def _precedence(key: str) -> int:
    if key == STEP_SIZE:
        return 0
    if key.startswith("hparams."):
        return 1
    return 2


def _any_has(members: list[Member], measure: str) -> bool:
    return any(math.isfinite(member.measured(measure).value) for member in members)


def _file_name(measure: str, key: str, is_main_key: bool) -> str:
    """Such as w2 for the figure against the main key, and w2_by_gamma for a further one."""
    if is_main_key:
        return _FILE_NAMES[measure]
    plain_key = re.sub(r"[^A-Za-z0-9]+", "_", key.removeprefix("hparams."))
    return f"{_FILE_NAMES[measure]}_by_{plain_key}"


def _selection(lines: list[T]) -> tuple[list[T], str]:
    """As many lines as a figure can carry, and a sentence for its caption if that is not all."""
    if len(lines) <= _MOST_LINES:
        return lines, ""
    chosen = np.linspace(0, len(lines) - 1, _LINES_OF_A_SELECTION).round().astype(int)
    remark = f" {len(chosen)} of {len(lines)} lines are shown, evenly chosen; the tables have all."
    return [lines[place] for place in chosen], remark


def _excess_risk_picture(members: list[Member], against_time: bool) -> Picture:
    """The path of each job. Jobs with different step sizes compare by time, and others by iteration."""
    shown, remark = _selection(members)
    against = "time" if against_time else "iteration"
    x_label = "time nλ" if against_time else "iteration"

    def draw() -> Any:
        curves = [excess_risk_curve(member, member.label_without(), against) for member in shown]
        return plots.one_panel(plots.paths, curves, members[0].problem, x_label, "excess risk")

    caption = "Mean excess risk ± 1.96 standard errors. A cross marks a divergence."
    return Picture("excess_risk", caption + remark, draw)


def _rmse_picture(lines: list[Line]) -> Picture:
    shown, remark = _selection(lines)
    problem = lines[0][0].problem

    def draw() -> Any:
        curves = [rmse_curve(line, line[0].label_without(STEP_SIZE)) for line in shown]
        return plots.one_panel(plots.points, curves, problem, STEP_SIZE_AXIS, "RMSE")

    return Picture("rmse", f"With 95% intervals. {RMSE_MEANING}{remark}", draw)


def _measure_picture(name: str, members: list[Member], measure: str, key: str) -> Picture:
    """A measure against one setting, with a line for each choice of the others."""
    shown, remark = _selection(joined.lines_along(members, key))
    measure_name = MEASURE_NAMES[measure]

    def draw() -> Any:
        curves = [measure_curve(line, key, measure, line[0].label_without(key)) for line in shown]
        return plots.one_panel(plots.points, curves, members[0].problem, axis_name(key), measure_name)

    caption = f"The {measure_name} against {key_name(key)}, ± 1.96 standard errors. A diverged job has no point."
    return Picture(name, caption + remark, draw)


def _heat_map_picture(members: list[Member], measure: str, x_key: str, y_key: str) -> Picture:
    caption = f"The {MEASURE_NAMES[measure]}. Grey marks a job without a value. Up to six panels are shown."
    return Picture("heat_map", caption, lambda: _heat_map_figure(members, measure, x_key, y_key))


def _heat_map_figure(members: list[Member], measure: str, x_key: str, y_key: str) -> Any:
    """A measure over two settings, with a panel for each choice of the others."""
    groups = joined.grouped(members, lambda member: member.swept_without(x_key, y_key))[:_MOST_HEAT_MAPS]
    heat_maps = []
    for group in groups:
        values = scales.drawable([member.measured(measure).value for member in group])
        heat_maps.append(HeatMap.of(group, values, x_key, y_key))
    norm = _shared_colour_scale(heat_maps)

    width = layout.FULL_WIDTH if len(groups) == 1 else 4.2
    figure, panels = layout.wrapped_panels(len(groups), layout.columns_for(len(groups)), width=width)
    for axes, group, heat_map in zip(panels, groups, heat_maps, strict=False):
        image = heat_map.draw(axes, norm, text_of=lambda value: number(value, 2))
        axes.set(xlabel=style.text(axis_name(x_key)), ylabel=style.text(axis_name(y_key)))
        axes.set_title(style.text(f"{group[0].problem}: {group[0].label_without(x_key, y_key)}", width=45))
    colour_bar(figure, image, panels, MEASURE_NAMES[measure])
    return figure


def _shared_colour_scale(heat_maps: list[HeatMap]) -> Normalize:
    """Logarithmic where the values are positive and far apart."""
    values = np.concatenate([heat_map.values.ravel() for heat_map in heat_maps])
    if not np.isfinite(values).any():
        return Normalize(0, 1)
    low = np.nanmin(values)
    high = np.nanmax(values)
    if low > 0 and high > _LOG_COLOURS_FROM * low:
        return LogNorm(low, high)
    return Normalize(low, high)
