"""The two kinds of line plot that reports share: paths with bands, and points with intervals."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.report import layout, scales, style
from tsghmc_cli.report.scales import drawable
from tsghmc_cli.results.summary import Estimate

_MOST_UNMARKED_PATHS = 2
_MARKER_SPACING = 0.2  # as a share of the panel's diagonal
_MOST_BAND_DEPTH = 3  # a logarithmic axis ends at most this factor below the least value
_MOST_OWN_TICKS = 6
_LEAST_TICK_GAP = 1 / 8  # as a share of the axis


@dataclass
class Curve:
    """One line of a plot, with the ends of each value's interval where it has them."""

    label: str
    algorithm: str  # decides the colour
    x: Any
    y: Any
    low: Any = None
    high: Any = None
    slope: Estimate | None = None  # on log–log axes
    look: dict[str, Any] | None = None  # in place of its algorithm's


Plot = Callable[[Any, list[Curve], str, str], None]  # `paths` or `points`


def one_panel(plot: Plot, curves: list[Curve], title: str, x_label: str, y_label: str) -> Any:
    """A whole figure of one plot, with its title and legend."""
    figure, (axes,) = layout.panels()
    plot(axes, curves, x_label, y_label)
    axes.set_title(style.text(title))
    layout.legend(axes)
    return figure


def paths(axes: Any, curves: list[Curve], x_label: str, y_label: str = "excess risk", log_x: bool = False) -> None:
    """Draw lines with bands. A cross marks where a line ends because a chain diverged."""
    for place, (curve, look) in enumerate(zip(curves, _line_styles(curves), strict=True)):
        _draw_path(axes, curve, look | _path_markers(curve, place, len(curves)))
    axes.set(xlabel=x_label, ylabel=y_label)
    if log_x:
        scales.log_axis(axes, "x", np.concatenate([curve.x for curve in curves]))
    else:
        scales.plain_x_ticks(axes)
    _set_log_y(axes, curves)


def backdrop(axes: Any, curves: list[Curve]) -> None:
    """Thin grey lines behind the others, which leave the axes as they are."""
    for curve in curves:
        axes.plot(curve.x, drawable(curve.y), color="#cccccc", lw=0.7, zorder=1, scalex=False, scaley=False)


def smoothed(curve: Curve, points: int) -> Curve:
    """The start, and then the means over so many equal stretches."""
    if len(curve.x) <= 2 * points:
        return curve

    def means(values: Any) -> Any:
        values = np.asarray(values, float)
        return np.array([values[0], *(part.mean() for part in np.array_split(values[1:], points))])

    return dataclasses.replace(curve, x=means(curve.x), y=means(curve.y), low=means(curve.low), high=means(curve.high))


def _path_markers(curve: Curve, place: int, count: int) -> dict[str, Any]:
    """Markers tell many paths apart. They are staggered, so that paths which coincide all show."""
    if count <= _MOST_UNMARKED_PATHS or not np.isfinite(drawable(curve.y)).all():
        return {"marker": ""}
    offset = _MARKER_SPACING * place / count
    return {"markevery": (offset, _MARKER_SPACING)}


def _draw_path(axes: Any, curve: Curve, look: dict[str, Any]) -> None:
    x = np.asarray(curve.x, float)
    y = drawable(curve.y)
    axes.plot(x, y, label=style.text(curve.label), **look)
    if curve.low is not None:
        axes.fill_between(x, drawable(curve.low), drawable(curve.high), color=look["color"], alpha=0.18, lw=0)
    ends_early = np.isnan(y[-1]) and np.isfinite(y).any()
    if ends_early:
        last = np.flatnonzero(np.isfinite(y))[-1]
        axes.plot(x[last], y[last], "x", color=look["color"], markersize=8)


def points(axes: Any, curves: list[Curve], x_label: str, y_label: str, log_y: bool = True) -> None:
    """Draw points with intervals. A curve with a slope gets its fitted line, and any other is joined up."""
    x_values = sorted({float(x) for curve in curves for x in curve.x})
    evenly_spaced = not np.isfinite(x_values).all()  # no scale has a place for β = ∞
    for curve, look in zip(curves, _line_styles(curves), strict=True):
        x = np.asarray(curve.x, float)
        if evenly_spaced:
            x = np.searchsorted(x_values, x)
        _draw_points(axes, x, curve, look)
    axes.set(xlabel=style.text(x_label), ylabel=y_label)
    if evenly_spaced:
        axes.set_xticks(range(len(x_values)), [f"{x:g}".replace("inf", "∞") for x in x_values])
    elif min(x_values) > 0:
        scales.log_axis(axes, "x", x_values)
        if _make_good_ticks(x_values):
            axes.set_xticks(x_values)
    if log_y:
        _set_log_y(axes, curves)


def _draw_points(axes: Any, x: np.ndarray, curve: Curve, look: dict[str, Any]) -> None:
    y = drawable(curve.y)
    if curve.low is not None:
        axes.vlines(x, drawable(curve.low), drawable(curve.high), color=look["color"], lw=0.9)
    has_two_points = np.count_nonzero(np.isfinite(y)) > 1
    if curve.slope and np.isfinite(curve.slope.value) and has_two_points:
        _draw_fitted_line(axes, x, y, curve.slope.value, look)
        axes.plot(x, y, **look | {"linestyle": ""})
        # An empty line gives the legend one entry with both the marker and the dashes.
        axes.plot([], [], label=style.text(_label_with_slope(curve.label, curve.slope)), **look)
    else:
        axes.plot(x, y, label=style.text(curve.label) or None, **look)


def _draw_fitted_line(axes: Any, x: np.ndarray, y: np.ndarray, slope: float, look: dict[str, Any]) -> None:
    """The line of this slope through the centre of the finite points, on log–log axes."""
    log_x = np.log(x[np.isfinite(y)])
    log_y = np.nanmean(np.log(y)) + slope * (log_x - log_x.mean())
    axes.plot(np.exp(log_x), np.exp(log_y), **look | {"marker": "", "linewidth": 1.0})


def _label_with_slope(label: str, slope: Estimate) -> str:
    words = f"slope {slope.value:z.2f}"
    if np.isfinite(slope.low):
        words += f" ({slope.low:z.2f} to {slope.high:z.2f})"
    return f"{label}: {words}" if label else words


def _make_good_ticks(values: list[float]) -> bool:
    """Whether these sorted values are few, and lie well apart on a logarithmic axis."""
    if not 1 < len(values) <= _MOST_OWN_TICKS:
        return False
    least_gap = np.diff(np.log(values)).min()
    span = np.log(values[-1] / values[0])
    return bool(least_gap > _LEAST_TICK_GAP * span)


def _line_styles(curves: list[Curve]) -> list[dict[str, Any]]:
    """A style for each curve. Curves of one algorithm are variants of its style."""
    usual = style.styles_of([curve.algorithm for curve in curves])
    return [curve.look or look for curve, look in zip(curves, usual, strict=True)]


def _set_log_y(axes: Any, curves: list[Curve]) -> None:
    """Fit the axis to the values rather than their bands, since a band that reaches 0 would stretch it without end."""
    values = drawable(np.concatenate([curve.y for curve in curves]))
    scales.log_axis(axes, "y", values)
    if axes.get_yscale() == "log":
        bottom, _ = axes.get_ylim()
        axes.set_ylim(bottom=max(bottom, np.nanmin(values) / _MOST_BAND_DEPTH))
