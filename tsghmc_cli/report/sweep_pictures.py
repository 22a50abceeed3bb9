"""The figures of a sweep's jobs on one problem."""

import dataclasses
import functools
import math
import re
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize

from tsghmc_cli.messages import number
from tsghmc_cli.report import joined, layout, plots, scales, style
from tsghmc_cli.report.curves import COST_AXES, excess_risk_curve, measure_curve, moment_error_curve, rmse_curve
from tsghmc_cli.report.heat_maps import HeatMap, colour_bar
from tsghmc_cli.report.joined import Line
from tsghmc_cli.report.labels import MEASURE_NAMES, RMSE_MEANING, STEP_SIZE_AXIS, axis_name, key_name
from tsghmc_cli.report.many_lines import Panels
from tsghmc_cli.report.member import STEP_SIZE, Member
from tsghmc_cli.report.page import Picture
from tsghmc_cli.report.slopes import ladder_of

_MOST_RAW_LINES = 4
_STRETCHES = 40
_MOST_KEYS = 3  # that get a figure of their own
_MOST_HEAT_MAPS = 6
_LOG_COLOURS_FROM = 10  # the ratio of the largest value to the least
_FILE_NAMES = {"excess_risk": "final_excess_risk", "w2": "w2", "moment_error": "moment_error"}


def pictures(members: list[Member], suffix: str) -> list[Picture]:
    """Every figure for which these jobs have the results. `suffix` ends the name of each."""
    keys = _numeric_keys(members)
    measures = [measure for measure in MEASURE_NAMES if _any_has(members, measure)]
    found = []
    if scored := [member for member in members if member.summary.optimum.value is not None]:
        found.append(_excess_risk_picture(scored, against_time=STEP_SIZE in keys))
    if ladders := [line for line in joined.lines_along(members, STEP_SIZE) if ladder_of(line)]:
        found.append(_rmse_picture(ladders))
    if judged := [member for member in members if "moment_error_path" in member.arrays]:
        found += [_moment_error_picture(judged, against) for against in COST_AXES]
    for measure in measures:
        for key in keys[:_MOST_KEYS]:
            name = _file_name(measure, key, is_main_key=key == keys[0])
            found.append(_measure_picture(name, members, measure, key))
    if len(keys) > 1 and measures:
        mapped = joined.ranking_measure(members)
        found.append(
            _heat_map_picture(members, mapped if mapped in measures else measures[0], x_key=keys[0], y_key=keys[1])
        )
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


def _excess_risk_picture(members: list[Member], against_time: bool) -> Picture:
    """The path of each job. Jobs with different step sizes compare by time, and others by iteration."""
    panels = Panels.of([[member] for member in members])
    against = "time" if against_time else "iteration"
    x_label = "time nλ" if against_time else "iteration"
    is_smoothed = panels.line_count > _MOST_RAW_LINES

    def curve_of(line: Line, label: str) -> plots.Curve:
        curve = excess_risk_curve(line[0], label, against)
        return plots.smoothed(curve, _STRETCHES) if is_smoothed else curve

    caption = "Mean excess risk ± 1.96 standard errors. A cross marks a divergence."
    if is_smoothed:
        caption += (
            f" A line of over {2 * _STRETCHES} records is smoothed: it shows the means of {_STRETCHES} equal stretches."
        )
    return Picture(
        "excess_risk", caption + panels.remark, lambda: panels.figure(plots.paths, curve_of, x_label, "excess risk")
    )


def _moment_error_picture(members: list[Member], against: str) -> Picture:
    panels = Panels.of([[member] for member in members])

    def curve_of(line: Line, label: str) -> plots.Curve:
        return moment_error_curve(line[0].summary, line[0].arrays, label, against)

    def draw() -> Any:
        return panels.figure(functools.partial(plots.paths, log_x=True), curve_of, COST_AXES[against], "moment error")

    caption = "The moment error as if each job had stopped there. sweep.csv has the floor that chance sets at the end."
    return Picture(f"moment_error_by_{against}", caption + panels.remark, draw)


def _rmse_picture(lines: list[Line]) -> Picture:
    panels = Panels.of(lines, STEP_SIZE)
    caption = f"With 95% intervals. {RMSE_MEANING}{panels.remark}"
    return Picture("rmse", caption, lambda: panels.figure(plots.points, rmse_curve, STEP_SIZE_AXIS, "RMSE"))


def _measure_picture(name: str, members: list[Member], measure: str, key: str) -> Picture:
    """A measure against one setting, with a line for each choice of the others."""
    panels = Panels.of(joined.lines_along(members, key), key)
    measure_name = MEASURE_NAMES[measure]

    def draw() -> Any:
        return panels.figure(
            plots.points, lambda line, label: measure_curve(line, key, measure, label), axis_name(key), measure_name
        )

    caption = f"The {measure_name} against {key_name(key)}, ± 1.96 standard errors. A diverged job has no point."
    return Picture(name, caption + panels.remark, draw)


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
