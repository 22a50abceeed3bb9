"""A network's predictions against the actual values."""

from typing import Any

import numpy as np

from tsghmc_cli.report import layout, style
from tsghmc_cli.results.result import Result

TITLE = "A fitted network"


def caption(result: Result) -> str:
    data = result.arrays("figure_data")
    rows = (result.solution or {})["held_out"]["rows"]
    what = "Predictions for held-out rows, which played no part in fitting or choosing the network."
    if "worst" in data:
        return f"{what} Of {rows:,}, the {data['worst']} worst are in red, beside an even share of the others."
    return what if len(data["actual"]) == rows else f"{what} The first {len(data['actual']):,} of {rows:,} are shown."


def draw(result: Result, table: Any) -> Any:
    data = result.arrays("figure_data")
    actual = data["actual"]
    target = (result.solution or {})["target"]
    figure, (axes,) = layout.panels(width=4.4, height=4.2)
    diagonal = np.array([actual.min(), actual.max()])
    axes.plot(diagonal, diagonal, color=style.GREY, lw=0.8)
    worst = int(data.get("worst", 0))
    for rows, colour in ((slice(worst, None), style.BLUE), (slice(worst), style.VERMILION)):
        axes.plot(actual[rows], data["predicted"][rows], "o", color=colour, alpha=0.55, markersize=3, markeredgewidth=0)
    axes.set(xlabel=style.text(f"actual {target}"), ylabel=style.text(f"predicted {target}"))
    return figure
