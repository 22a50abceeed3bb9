"""The figures of a sweep's jobs on one problem."""

import functools
import math
import re
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from matplotlib.colors import LogNorm, Normalize

from tsghmc_cli.measures.excess_risk import excess_risk_table
from tsghmc_cli.measures.intervals import Z
from tsghmc_cli.measures.rmse import rmse_table
from tsghmc_cli.messages import number
from tsghmc_cli.report import joined, plots, style
from tsghmc_cli.report.joined import STEP, Member
from tsghmc_cli.report.page import Picture, algorithm_name, key_name, setting_label
from tsghmc_cli.report.plots import Curve
from tsghmc_cli.report.run_page import RMSE_MEANING

T = TypeVar("T")
MEASURES = {"excess_risk": "final excess risk", "w2": "W₂ to the target"}
_MOST_LINES = 14
_AXIS_NAMES = {
    STEP: "step size λ",
    "hparams.gamma": "friction γ",
    "hparams.beta": "inverse temperature β",
    "hparams.taming_level": "taming level L",
}


def _some(items: list[T]) -> tuple[list[T], str]:
    """As many lines as a figure can carry, and a sentence for its caption if that is not all."""
    if len(items) <= _MOST_LINES:
        return items, ""
    chosen = np.linspace(0, len(items) - 1, _MOST_LINES - 2).round().astype(int)
    remark = f" {len(chosen)} of {len(items)} lines are shown, evenly chosen; the tables have all."
    return [items[k] for k in chosen], remark


def label_without(member: Member, *left_out: str) -> str:
    return setting_label(member.without("problem", *left_out)) or algorithm_name(member.algorithm)


def file_suffix(member: Member) -> str:
    return "_" + re.sub(r"\W+", "_", member.problem)


def path_curve(member: Member, label: str, axis: str = "iteration") -> Curve:
    arrays = member.arrays
    with np.errstate(all="ignore"):
        table = excess_risk_table(arrays["iteration"], arrays["time"], member.paths(), arrays["diverged_at"])
    return Curve(label, member.algorithm, table[axis], table["mean"], table["low"], table["high"])


def rmse_curve(line: list[Member], label: str) -> Curve:
    ladder = joined.ladder_of(line)
    assert ladder
    table = rmse_table(*ladder)
    return Curve(
        label,
        line[0].algorithm,
        ladder[0],
        table["rmse"],
        table["low"],
        table["high"],
        joined.slopes_of(line).get("rmse"),
    )


def measure_curve(line: list[Member], key: str, measure: str, label: str) -> Curve:
    values, errors = np.array([_value(member, measure) for member in line]).T
    slope = joined.slopes_of(line).get(measure) if key == STEP else None
    return Curve(
        label,
        line[0].algorithm,
        [m.setting(key) for m in line],
        values,
        values - Z * errors,
        values + Z * errors,
        slope,
    )


def _value(member: Member, measure: str) -> tuple[float, float]:
    if measure == "excess_risk":
        return member.final(), member.final("se")
    return member.measure(measure), member.measure(measure, "se")


def _numeric_keys(members: list[Member]) -> list[str]:
    def varies(key: str) -> bool:
        values = [member.swept.get(key) for member in members]
        return all(type(value) in (int, float) for value in values) and len(set(values)) > 1

    keys = [key for key in joined.swept_keys(members) if varies(key) and not key.endswith("seed")]
    return sorted(keys, key=lambda key: (key != STEP, not key.startswith("hparams.")))


def pictures(members: list[Member], suffix: str) -> list[Picture]:
    title, keys, found = members[0].problem, _numeric_keys(members), []

    def add(name: str, caption: str, draw: Any, items: list[Any], curve: Callable[[Any], Curve], *labels: str) -> None:
        shown, remark = _some(items)
        if shown:
            found.append(
                Picture(
                    name + suffix, caption + remark, lambda: plots.single(draw, list(map(curve, shown)), title, *labels)
                )
            )

    measures = {m: name for m, name in MEASURES.items() if any(math.isfinite(_value(each, m)[0]) for each in members)}
    axis = "time" if STEP in keys else "iteration"
    scored = [member for member in members if member.summary["optimum"]["value"] is not None]
    caption = "Mean excess risk ± 1.96 standard errors. A cross marks a divergence."
    add(
        "excess_risk",
        caption,
        plots.paths,
        scored,
        lambda m: path_curve(m, label_without(m), axis),
        "time nλ" if STEP in keys else axis,
    )
    ladders = [line for line in joined.lines_along(members, STEP) if joined.ladder_of(line)]
    caption = f"With 95% intervals. {RMSE_MEANING}"
    add(
        "rmse",
        caption,
        plots.points,
        ladders,
        lambda line: rmse_curve(line, label_without(line[0], STEP)),
        _AXIS_NAMES[STEP],
        "RMSE",
    )
    for measure, name in measures.items():
        stem = "final_excess_risk" if measure == "excess_risk" else measure
        for key in keys[:3]:
            file = (
                stem if key == keys[0] else f"{stem}_by_{re.sub(r'[^A-Za-z0-9]+', '_', key.removeprefix('hparams.'))}"
            )
            curve = functools.partial(_line_curve, key=key, measure=measure)
            caption = f"The {name} against {key_name(key)}, ± 1.96 standard errors. A diverged job has no point."
            add(
                file,
                caption,
                plots.points,
                joined.lines_along(members, key),
                curve,
                _AXIS_NAMES.get(key, key_name(key)),
                name,
            )
    if len(keys) > 1 and measures:
        measure, name = list(measures.items())[-1]
        draw = functools.partial(_heat_maps, members, keys[0], keys[1], measure, name)
        found.append(
            Picture(
                "heat_map" + suffix, f"The {name}. Grey marks a job without a value. Up to six panels are shown.", draw
            )
        )
    return found


def _line_curve(line: list[Member], key: str, measure: str) -> Curve:
    return measure_curve(line, key, measure, label_without(line[0], key))


def grid_of(
    members: list[Member], across: str, up: str, value: Callable[[Member], float]
) -> tuple[np.ndarray, list[str], list[str]]:
    """Values by two keys, with the labels of the rows and of the columns."""

    def place(member: Member, key: str) -> Any:
        value = member.setting(key)
        return math.hypot(*value) if isinstance(value, list) else value or 0

    rows, columns = (sorted({place(member, key) for member in members}) for key in (up, across))
    values = np.full((len(rows), len(columns)), np.nan)
    for member in members:
        values[rows.index(place(member, up)), columns.index(place(member, across))] = value(member)
    return values, [number(each) for each in rows], [number(each) for each in columns]


def _heat_maps(members: list[Member], across: str, up: str, measure: str, name: str) -> Any:
    groups = joined.grouped(members, lambda member: member.without(across, up))[:6]
    grids = [
        grid_of(group, across, up, lambda member: float(style.drawable(_value(member, measure)[0]))) for group in groups
    ]
    values = np.concatenate([grid[0].ravel() for grid in grids])
    low, high = (np.nanmin(values), np.nanmax(values)) if np.isfinite(values).any() else (0, 1)
    norm = LogNorm(low, high) if low > 0 and high > 10 * low else Normalize(low, high)
    columns = min(len(groups), 2 if len(groups) == 4 else 3)
    figure, panels = style.panels(math.ceil(len(groups) / columns), columns, width=5.2 if columns == 1 else 4.2)
    for axes, group, grid in zip(panels, groups, grids, strict=False):
        image = plots.heat_map(axes, *grid, norm, [[number(float(value), 2) for value in row] for row in grid[0]])
        axes.set(
            xlabel=style.text(_AXIS_NAMES.get(across, key_name(across))),
            ylabel=style.text(_AXIS_NAMES.get(up, key_name(up))),
        )
        axes.set_title(style.text(f"{group[0].problem}: {label_without(group[0], across, up)}", 45))
    for unused in panels[len(groups) :]:
        unused.set_visible(False)
    style.colour_bar(figure, image, panels, name)
    return figure
