"""The networks' predictions for held-out rows against the actual values, and their calibration."""

from typing import Any

import numpy as np

from tsghmc_cli.problems import calibration
from tsghmc_cli.problems.network.distributions import LEVEL
from tsghmc_cli.report import layout, scales, style
from tsghmc_cli.report.page import Picture
from tsghmc_cli.results.result import Result
from tsghmc_cli.tables.reading import Role

TITLE = "Networks and simpler models on held-out rows"
_MOST_ROWS = 400
_MOST_CLASSES = 30
_SKEWED = 6.0  # times the upper quartile, that the largest size must reach for an axis of logarithms


def _classes(result: Result) -> list[str]:
    assert result.reading
    return result.reading.with_role(Role.TARGET)[0].levels or []


def for_people(result: Result, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [{key: cell if key == "model" else float(f"{cell:.3g}") for key, cell in row.items()} for row in rows]


def caption(result: Result) -> str:
    if _classes(result):
        return f"The mean chance that held-out rows were given for their true class, for up to {_MOST_CLASSES} classes."
    return f"Up to {_MOST_ROWS} held-out rows, with their 95% intervals. Those in red lie outside theirs."


def draw(result: Result, table: Any) -> Any:
    rows = result.table("held_out")
    target = (result.solution or {})["target"]
    return _draw_classes(rows, target) if _classes(result) else _draw_intervals(rows[:_MOST_ROWS], target)


def more_pictures(result: Result) -> list[Picture]:
    groups = result.table("calibration")
    if _classes(result):
        what = "Held-out rows in groups, by the chance given to their likeliest class."
        labels = ("predicted chance", "share that is right")
    else:
        what = "The share of held-out rows inside central intervals of each level."
        labels = ("level of the interval", "share of rows inside")
    caption = f"{what} Below the line the networks are too sure. Bars are ±2 standard errors."
    pictures = [Picture("calibration", caption, lambda: calibration.draw(groups, *labels))]
    if result.has("ranges.csv"):
        caption = "Held-out rows in groups of one size, by their prediction. Bars are ±2 standard errors."
        pictures.append(Picture("ranges", caption, lambda: _draw_ranges(result.table("ranges"))))
    return pictures


def _draw_ranges(groups: Any) -> Any:
    figure, (means, coverage) = layout.panels(columns=2, width=3.6, height=3.4)
    means.plot(groups.predicted, groups.predicted, color=style.GREY, lw=0.8)
    means.errorbar(groups.predicted, groups.actual, 2 * groups.se, fmt="o", color=style.BLUE, lw=1)
    means.set(xlabel="mean predicted", ylabel="mean actual")
    coverage.axhline(LEVEL, color=style.GREY, lw=0.8)
    errors = 2 * (LEVEL * (1 - LEVEL) / groups.rows) ** 0.5
    bars = [errors, np.minimum(errors, 1 - groups.coverage)]
    coverage.errorbar(groups.index + 1, groups.coverage, bars, fmt="o", color=style.BLUE, lw=1)
    coverage.set(xlabel="group, from the lowest prediction", ylabel="share inside the 95% interval")
    coverage.set_xticks(groups.index + 1)
    scales.percent_ticks(coverage.yaxis)
    return figure


def _draw_intervals(rows: Any, target: str) -> Any:
    """By the prediction, so that zeros and counts do not stand on top of each other."""
    figure, (axes,) = layout.panels(width=4.8, height=4.4)
    is_inside = rows.actual.between(rows.low, rows.high)
    axes.vlines(rows.predicted, rows.low, rows.high, color=style.GREY, alpha=0.25, lw=0.8)
    diagonal = np.linspace(rows.predicted.min(), rows.predicted.max())
    axes.plot(diagonal, diagonal, color="black", lw=0.8)
    for some, colour in ((rows[is_inside], style.BLUE), (rows[~is_inside], style.VERMILION)):
        axes.plot(some.predicted, some.actual, "o", color=colour, markersize=3, markeredgewidth=0)
    sizes = abs(rows.actual[rows.actual != 0])
    is_skewed = len(sizes) > 0 and sizes.max() > _SKEWED * sizes.quantile(0.75)
    if is_skewed:
        linear_up_to = 10 ** np.ceil(np.log10(sizes.quantile(0.1)))
        axes.set_yscale("symlog", linthresh=linear_up_to, linscale=0.5)
        scales.power_ticks(axes.yaxis)
        scales.log_axis(axes, "x", diagonal)
    axes.set(xlabel=style.text(f"predicted {target}"), ylabel=style.text(f"actual {target}"))
    return figure


def _draw_classes(rows: Any, target: str) -> Any:
    by_class = np.exp(rows.log_density).groupby(rows.actual.astype(str)).agg(["mean", "size"])
    lowest = by_class.nsmallest(_MOST_CLASSES, "mean")
    figure, (axes,) = layout.panels(height=1.2 + 0.28 * len(lowest))
    places = scales.named_rows(axes, [f"{name} ({count:,})" for name, count in lowest["size"].items()])
    axes.barh(places, lowest["mean"], height=0.6, color=style.BLUE)
    axes.set(xlim=(0, 1), xlabel="mean chance given to the true class", ylabel=style.text(f"{target} (rows)"))
    scales.percent_ticks(axes.xaxis)
    return figure
