"""The figures of a sweep's jobs on one problem."""

import dataclasses
import functools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from tsghmc_cli.messages import number
from tsghmc_cli.report import joined, layout, plots, scales, style
from tsghmc_cli.report.curves import (
    COST_AXES,
    excess_risk_curve,
    ladder_of,
    measure_curve,
    moment_error_curve,
    rmse_curve,
)
from tsghmc_cli.report.heat_maps import ColourScale, HeatMap, colour_bar
from tsghmc_cli.report.joined import Line, Member
from tsghmc_cli.report.labels import MEASURE_NAMES, RMSE_MEANING, STEP_SIZE_AXIS, axis_name, key_name, settings_label
from tsghmc_cli.report.page import Picture
from tsghmc_cli.report.plots import Curve
from tsghmc_cli.settings import STEP_SIZE

_MOST_RAW_LINES = 4
_STRETCHES = 40
_MOST_KEYS = 3  # that get a figure of their own
_MOST_HEAT_MAPS = 6
_LOG_COLOURS_FROM = 10  # the ratio of the largest value to the least
_FILE_NAMES = {measure: measure for measure in MEASURE_NAMES} | {"excess_risk": "final_excess_risk"}

T = TypeVar("T")
_MOST_IN_ONE_FIGURE = 8
_MOST_IN_A_PANEL = 6
_MOST_PANELS = 20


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
    scale = _shared_colour_scale(heat_maps)

    width = layout.FULL_WIDTH if len(groups) == 1 else 4.2
    figure, panels = layout.wrapped_panels(len(groups), layout.columns_for(len(groups)), width=width)
    for axes, group, heat_map in zip(panels, groups, heat_maps, strict=False):
        image = heat_map.draw(axes, scale, text_of=lambda value: number(value, 2))
        axes.set(xlabel=style.text(axis_name(x_key)), ylabel=style.text(axis_name(y_key)))
        axes.set_title(style.text(f"{group[0].problem}: {group[0].label_without(x_key, y_key)}", width=45))
    colour_bar(figure, image, panels, MEASURE_NAMES[measure])
    return figure


def _shared_colour_scale(heat_maps: list[HeatMap]) -> ColourScale:
    """Logarithmic where the values are positive and far apart."""
    values = np.concatenate([heat_map.values.ravel() for heat_map in heat_maps])
    if not np.isfinite(values).any():
        return ColourScale()
    low = np.nanmin(values)
    high = np.nanmax(values)
    return ColourScale(low, high, "log" if low > 0 and high > _LOG_COLOURS_FROM * low else "linear")


@dataclass(frozen=True)
class Panels:
    """`along` holds the keys that vary within a line, and so are in no label."""

    groups: list[list[Line]]
    key: str | None  # that tells the panels apart
    along: tuple[str, ...]
    remark: str  # for the caption, if some lines are not shown

    @classmethod
    def of(cls, lines: list[Line], *along: str) -> "Panels":
        if len(lines) <= _MOST_IN_ONE_FIGURE:
            return cls([lines], None, along, "")
        key = _panel_key(lines, along)
        groups: dict[str, list[Line]] = {}
        for line in lines:
            groups.setdefault(repr(line[0].swept.get(key or "")), []).append(line)
        shown = [_evenly(group, _MOST_IN_A_PANEL) for group in _evenly(list(groups.values()), _MOST_PANELS)]
        count = sum(map(len, shown))
        remark = f" {count} of {len(lines)} lines are shown, evenly chosen; the tables have all." * (count < len(lines))
        return cls(shown, key, along, remark)

    @property
    def line_count(self) -> int:
        return sum(map(len, self.groups))

    def figure(self, plot: plots.Plot, curve_of: Callable[[Line, str], Curve], x_label: str, y_label: str) -> Any:
        """`curve_of` takes a line and its label."""
        problem = self.groups[0][0][0].problem
        hidden = (*self.along, *filter(None, [self.key]))
        curves = [[curve_of(line, line[0].label_without(*hidden)) for line in group] for group in self.groups]
        if len(curves) == 1:
            return plots.one_panel(plot, curves[0], problem, x_label, y_label)
        columns = 4 if len(curves) > 9 else layout.columns_for(len(curves))
        figure, panels = layout.wrapped_panels(len(curves), columns, width=3.7, height=3.0)
        looks = iter(style.styles_of([group[0].algorithm for group in curves]))
        for axes, group, own in zip(panels, self.groups, curves, strict=False):
            look = next(looks)
            if self.key == "algorithm":
                for place, curve in enumerate(own):
                    curve.look = style.variant_of(look, place, len(own))
            plot(axes, own, x_label, y_label)
            axes.set_title(style.text(settings_label({str(self.key): group[0][0].swept.get(str(self.key))}), width=40))
        _share_the_y_range(panels[: len(curves)])
        for axes, own in zip(panels, curves, strict=False):
            if len(own) > 1 or own[0].slope:
                axes.legend(fontsize=7, frameon=True, framealpha=0.7, edgecolor="none")
        figure.suptitle(style.text(problem), x=0.01, ha="left")
        return figure


def _panel_key(lines: list[Line], along: tuple[str, ...]) -> str | None:
    """The algorithm, or else the key that leaves the panels the most even. Seeds belong together in one."""
    firsts = [line[0] for line in lines]
    counts = {key: len({repr(each.swept.get(key)) for each in firsts}) for key in joined.swept_keys(firsts)}
    usable = [key for key, count in counts.items() if count > 1 and key not in along and not key.endswith("seed")]
    if "algorithm" in usable:
        return "algorithm"
    return min(usable, key=lambda key: abs(np.log(len(lines) / counts[key] / 4)), default=None)


def _evenly(items: list[T], most: int) -> list[T]:
    return [items[place] for place in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def _share_the_y_range(panels: Any) -> None:
    """Among the logarithmic axes, so that heights can be compared."""
    alike = [axes for axes in panels if axes.get_yscale() == "log"]
    ends = [end for axes in alike for end in axes.get_ylim()]
    for axes in alike:
        axes.set_ylim(min(ends), max(ends))
        scales.log_axis(axes, "y", ends)
