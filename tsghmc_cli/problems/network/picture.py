"""The networks' predictions for held-out rows against the actual values, and their calibration."""

from typing import Any

import numpy as np

from tsghmc_cli.problems import calibration
from tsghmc_cli.report import layout, scales, style
from tsghmc_cli.report.page import Picture
from tsghmc_cli.results.result import Result
from tsghmc_cli.tables.reading import Role

TITLE = "Networks and simpler models on held-out rows"
_MOST_ROWS = 400
_MOST_CLASSES = 30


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
    return [Picture("calibration", caption, lambda: calibration.draw(groups, *labels))]


def _draw_intervals(rows: Any, target: str) -> Any:
    figure, (axes,) = layout.panels(width=4.8, height=4.4)
    diagonal = [rows.actual.min(), rows.actual.max()]
    axes.plot(diagonal, diagonal, color=style.GREY, lw=0.8)
    is_inside = rows.actual.between(rows.low, rows.high)
    for some, colour in ((rows[is_inside], style.BLUE), (rows[~is_inside], style.VERMILION)):
        axes.vlines(some.actual, some.low, some.high, color=colour, alpha=0.3, lw=0.8)
        axes.plot(some.actual, some.predicted, "o", color=colour, markersize=2.5, markeredgewidth=0)
    axes.set(xlabel=style.text(f"actual {target}"), ylabel=style.text(f"predicted {target}"))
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
