"""The figures of a sweep's jobs on one problem."""

import dataclasses
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from tsghmc_cli.inference.measures.ladder_errors import LADDER_MEASURES
from tsghmc_cli.messages import number
from tsghmc_cli.report import heat_maps, joined, layout, plots, scales
from tsghmc_cli.report.curves import COST_AXES, excess_risk_curve, fitted_curve, measure_curve, moment_error_curve
from tsghmc_cli.report.heat_maps import ColourScale, HeatMap
from tsghmc_cli.report.joined import Line, Member
from tsghmc_cli.report.labels import (
    MEASURE_NAMES,
    RMSE_MEANING,
    axis_name,
    key_name,
    measure_name,
    problem_name,
    settings_label,
)
from tsghmc_cli.report.page import Picture
from tsghmc_cli.report.plots import Curve, Facet
from tsghmc_cli.report.slope_table import FittedLine, fitted_lines
from tsghmc_cli.results.plan import swept_numbers
from tsghmc_cli.settings import STEP_SIZE

_MOST_RAW_LINES = 4
_STRETCHES = 40
_MOST_KEYS = 3  # that get a figure of their own
_MOST_HEAT_MAPS = 6
_LOG_COLOURS_FROM = 10  # the ratio of the largest value to the least

T = TypeVar("T")
_MOST_IN_ONE_FIGURE = 8
_MOST_IN_A_PANEL = 6
_MOST_PANELS = 20


def pictures(members: list[Member], against: str, suffix: str) -> list[Picture]:
    """Every figure for which these jobs have the results. Slopes are `against` that key. `suffix` ends each name."""
    keys = _numeric_keys(members)
    measures = [measure for measure in MEASURE_NAMES if _any_has(members, measure)]
    found = []
    if scored := [member for member in members if member.summary.optimum.value is not None]:
        found.append(_excess_risk_picture(scored, against_time=STEP_SIZE in keys))
    fits = [fit for fit in fitted_lines(members, against) if fit.is_worth_showing]
    with_ladders = [member for member in members if member.has_ladder]
    of_ladders = [("rmse", STEP_SIZE)] * bool(with_ladders) + [(fit.measure, fit.key) for fit in fits]
    for measure, key in dict.fromkeys(each for each in of_ladders if each[0] in LADDER_MEASURES):
        found.append(_measure_picture(_file_name(measure, key, key == STEP_SIZE), with_ladders, measure, key, fits))
    if judged := [member for member in members if "moment_error_path" in member.arrays]:
        found += [_moment_error_picture(judged, cost) for cost in COST_AXES]
    for measure in measures:
        for key in (each for each in keys if each in keys[:_MOST_KEYS] or each == against):
            found.append(_measure_picture(_file_name(measure, key, key == keys[0]), members, measure, key, fits))
    if len(keys) > 1 and measures:
        mapped = joined.ranking_measure(members)
        found.append(
            _heat_map_picture(members, mapped if mapped in measures else measures[0], x_key=keys[0], y_key=keys[1])
        )
    return [dataclasses.replace(picture, name=picture.name + suffix) for picture in found]


def _numeric_keys(members: list[Member]) -> list[str]:
    """The swept keys that can be an axis: the step size first, then other hyperparameters, then the rest."""
    keys = swept_numbers([member.swept for member in members])
    return sorted(keys, key=lambda key: (key != STEP_SIZE, not key.startswith("hparams.")))


def _any_has(members: list[Member], measure: str) -> bool:
    return any(math.isfinite(member.measured(measure).value) for member in members)


def _file_name(measure: str, key: str, is_main_key: bool) -> str:
    """Such as w2 for the figure against the main key, and w2_by_gamma for a further one."""
    name = "final_excess_risk" if measure == "excess_risk" else measure
    if is_main_key:
        return name
    plain_key = re.sub(r"[^A-Za-z0-9]+", "_", key.removeprefix("hparams."))
    return f"{name}_by_{plain_key}"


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
        return panels.figure(plots.log_paths, curve_of, COST_AXES[against], "moment error")

    caption = "The moment error as if each job had stopped there. sweep.csv has the floor that chance sets at the end."
    return Picture(f"moment_error_by_{against}", caption + panels.remark, draw)


def _measure_picture(name: str, members: list[Member], measure: str, key: str, fits: list[FittedLine]) -> Picture:
    """A measure against one setting, with a line for each choice of the others."""
    panels = Panels.of(joined.lines_along(members, key), key)
    fitted = {fit.line[0].number for fit in fits if (fit.measure, fit.key) == (measure, key)}
    has_slopes = measure in LADDER_MEASURES and bool(fitted)

    def curve_of(line: Line, label: str) -> Curve:
        return (fitted_curve if has_slopes or line[0].number in fitted else measure_curve)(line, key, measure, label)

    caption = f"The {measure_name(measure)} against {key_name(key)}, with 95% intervals."
    caption += f" {RMSE_MEANING}" * (measure == "rmse") + panels.remark
    return Picture(name, caption, lambda: panels.figure(plots.points, curve_of, axis_name(key), measure_name(measure)))


def _heat_map_picture(members: list[Member], measure: str, x_key: str, y_key: str) -> Picture:
    caption = f"The {MEASURE_NAMES[measure]}. Grey marks a job without a value. Up to six panels are shown."
    return Picture("heat_map", caption, lambda: _heat_map_figure(members, measure, x_key, y_key))


def _heat_map_figure(members: list[Member], measure: str, x_key: str, y_key: str) -> Any:
    """A measure over two settings, with a panel for each choice of the others."""
    groups = joined.grouped(members, lambda member: member.swept_without(x_key, y_key))[:_MOST_HEAT_MAPS]
    maps = [
        HeatMap.of(
            f"{problem_name(group[0].problem)}: {group[0].label_without(x_key, y_key)}",
            group,
            scales.drawable([member.measured(measure).value for member in group]),
            x_key,
            y_key,
        )
        for group in groups
    ]
    scale = _shared_colour_scale(maps)
    return heat_maps.figure(maps, scale, measure_name(measure), lambda x: number(x, 2), layout.columns_for(len(maps)))


def _shared_colour_scale(maps: list[HeatMap]) -> ColourScale:
    """Logarithmic where the values are positive and far apart."""
    values = np.concatenate([heat_map.values.ravel() for heat_map in maps])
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

    def figure(self, plot: Any, curve_of: Callable[[Line, str], Curve], x_label: str, y_label: str) -> Any:
        """`curve_of` takes a line and its label."""
        problem = problem_name(self.groups[0][0][0].problem)
        hidden = (*self.along, *filter(None, [self.key]))
        facets = []
        for group in self.groups:
            curves = [curve_of(line, line[0].label_without(*hidden)) for line in group]
            title = settings_label({self.key: group[0][0].swept.get(self.key)}) if self.key else problem
            facets.append(Facet(plot, curves, x_label, y_label, title))
        return plots.figure(facets, title=problem if self.key else "", shares_y=len(facets) > 1)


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
