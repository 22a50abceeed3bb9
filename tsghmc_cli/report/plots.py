"""The kinds of plot that several reports share."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.measures.intervals import Estimate
from tsghmc_cli.report import style


@dataclass
class Curve:
    label: str
    algorithm: str
    x: Any
    y: Any
    low: Any = None
    high: Any = None
    slope: Estimate | None = None


def _styles(curves: list[Curve]) -> list[dict[str, Any]]:
    counts, seen, styles = Counter(curve.algorithm for curve in curves), Counter[str](), []
    for curve in curves:
        styles.append(style.line_style(curve.algorithm, seen[curve.algorithm], counts[curve.algorithm]))
        seen[curve.algorithm] += 1
    return styles


def _fit_to_values(axes: Any, curves: list[Curve]) -> None:
    """A band that reaches 0 must not stretch a logarithmic axis without end."""
    values = style.drawable(np.concatenate([curve.y for curve in curves]))
    style.log_axis(axes, "y", values)
    if axes.get_yscale() == "log":
        axes.set_ylim(bottom=max(axes.get_ylim()[0], np.nanmin(values) / 3))


def paths(axes: Any, curves: list[Curve], x_label: str, y_label: str = "excess risk", log_x: bool = False) -> None:
    """Lines with bands. A cross marks where a line ends because a chain diverged."""
    for k, (curve, look) in enumerate(zip(curves, _styles(curves), strict=True)):
        x, y = np.asarray(curve.x, float), style.drawable(curve.y)
        marks = (
            {"markevery": (0.2 * k / len(curves), 0.2)} if len(curves) > 2 and np.isfinite(y).all() else {"marker": ""}
        )
        axes.plot(x, y, label=style.text(curve.label), **look | marks)
        if curve.low is not None:
            axes.fill_between(
                x, style.drawable(curve.low), style.drawable(curve.high), color=look["color"], alpha=0.18, lw=0
            )
        if np.isnan(y[-1]) and np.isfinite(y).any():
            last = np.flatnonzero(np.isfinite(y))[-1]
            axes.plot(x[last], y[last], "x", color=look["color"], markersize=8)
    axes.set(xlabel=x_label, ylabel=y_label)
    style.log_axis(axes, "x", np.concatenate([curve.x for curve in curves])) if log_x else style.plain_ticks(axes)
    _fit_to_values(axes, curves)


def points(axes: Any, curves: list[Curve], x_label: str, y_label: str, log_y: bool = True) -> None:
    """Points with intervals. A curve with a slope is drawn as its fitted line, and any other is joined up."""
    places = sorted({float(x) for curve in curves for x in curve.x})
    by_rank = not np.isfinite(places).all()
    for curve, look in zip(curves, _styles(curves), strict=True):
        x, y, label = np.asarray(curve.x, float), style.drawable(curve.y), curve.label
        x = np.searchsorted(places, x) if by_rank else x
        if curve.low is not None:
            axes.vlines(x, style.drawable(curve.low), style.drawable(curve.high), color=look["color"], lw=0.9)
        if curve.slope and np.isfinite(curve.slope.value) and np.isfinite(y).sum() > 1:
            label += f"{': ' if label else ''}slope {curve.slope.value:z.2f}"
            label += f" ({curve.slope.low:z.2f} to {curve.slope.high:z.2f})" if np.isfinite(curve.slope.low) else ""
            logs = np.log(x[np.isfinite(y)])
            fitted = np.exp(np.nanmean(np.log(y)) + curve.slope.value * (logs - logs.mean()))
            axes.plot(np.exp(logs), fitted, **look | {"marker": "", "linewidth": 1.0})
            axes.plot(x, y, **look | {"linestyle": ""})
            axes.plot([], [], label=style.text(label), **look)
        else:
            axes.plot(x, y, label=style.text(label) or None, **look)
    axes.set(xlabel=style.text(x_label), ylabel=y_label)
    if by_rank:
        axes.set_xticks(range(len(places)), [f"{place:g}".replace("inf", "∞") for place in places])
    elif min(places) > 0:
        style.log_axis(axes, "x", places)
        # A few values that lie well apart are the best ticks.
        if 1 < len(places) <= 6 and np.diff(np.log(places)).min() > np.log(places[-1] / places[0]) / 8:
            axes.set_xticks(places)
    if log_y:
        _fit_to_values(axes, curves)


def single(draw: Any, curves: list[Curve], title: str, *labels: str) -> Any:
    figure, (axes,) = style.panels()
    draw(axes, curves, *labels)
    axes.set_title(style.text(title))
    style.legend(axes)
    return figure


def heat_map(axes: Any, values: Any, rows: list[str], columns: list[str], norm: Any, cells: Any = None) -> Any:
    """`cells` holds the text of each square. Squares without a value are grey."""
    from matplotlib import colormaps

    colours = colormaps["cividis"].with_extremes(bad="#d9d9d9")
    image = axes.imshow(np.ma.masked_invalid(values), origin="lower", aspect="auto", cmap=colours, norm=norm)
    for set_ticks, names in ((axes.set_xticks, columns), (axes.set_yticks, rows)):
        every = 1 + len(names) // 10
        set_ticks(range(0, len(names), every), names[::every])
    axes.grid(False)
    if cells is not None and len(rows) <= 12 and len(columns) <= 8:
        for (i, j), value in np.ndenumerate(values):
            dark = np.isfinite(value) and norm(value) < 0.55
            axes.text(j, i, cells[i][j], ha="center", va="center", fontsize=7, color="white" if dark else "black")
    return image
