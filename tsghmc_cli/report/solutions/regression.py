"""A network's predictions against the actual values."""

from typing import Any

import numpy as np

from tsghmc_cli.report import layout, style
from tsghmc_cli.results.result import Result

CAPTION = "Predictions for held-out rows, which played no part in fitting or choosing the network."


def draw(result: Result, table: Any) -> Any:
    data = result.arrays("figure_data")
    actual = data["actual"]
    target = (result.solution or {})["target"]
    figure, (axes,) = layout.panels(width=4.4, height=4.2)
    diagonal = np.array([actual.min(), actual.max()])
    axes.plot(diagonal, diagonal, color=style.GREY, lw=0.8)
    axes.plot(actual, data["predicted"], "o", color=style.BLUE, alpha=0.55, markersize=3, markeredgewidth=0)
    axes.set(xlabel=style.text(f"actual {target}"), ylabel=style.text(f"predicted {target}"))
    return figure
