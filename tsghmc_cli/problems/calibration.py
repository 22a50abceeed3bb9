"""Whether stated chances come true as often as they say."""

from typing import Any

import numpy as np

_MOST_BINS = 10
_ROWS_A_BIN = 20

Calibration = dict[str, list[float]]  # calibration.csv: for each group, its rows and the predicted and observed share


def by_bins(chances: np.ndarray, came_true: np.ndarray) -> Calibration:
    bins = np.array_split(np.argsort(chances, kind="stable"), int(np.clip(len(chances) // _ROWS_A_BIN, 2, _MOST_BINS)))
    return {
        "rows": [len(rows) for rows in bins],
        "predicted": [chances[rows].mean() for rows in bins],
        "observed": [came_true[rows].mean() for rows in bins],
    }


def draw(groups: Any, xlabel: str, ylabel: str) -> Any:
    from tsghmc_cli.report import layout, scales, style

    figure, (axes,) = layout.panels(width=3.8, height=3.6)
    errors = 2 * (groups.predicted * (1 - groups.predicted) / groups.rows) ** 0.5
    shares = [*groups.predicted, *groups.observed]
    diagonal = [0.9 * min(shares), min(1.0, 1.1 * max(shares))]
    axes.plot(diagonal, diagonal, color=style.GREY, lw=0.8)
    axes.errorbar(groups.predicted, groups.observed, errors, fmt="o", color=style.BLUE, lw=1)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    scales.percent_ticks(axes.xaxis)
    scales.percent_ticks(axes.yaxis)
    return figure
