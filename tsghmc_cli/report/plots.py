"""The faceted plot that reports share. Each facet holds paths with bands, points with intervals, or named rows."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tsghmc_cli.inference.measures.slopes import Slope
from tsghmc_cli.report import layout, look, scales, style
from tsghmc_cli.report.labels import slope_text
from tsghmc_cli.report.scales import drawable
from tsghmc_cli.results.summary import Estimate

DOTTED = {"color": style.GREY, "linestyle": ":", "linewidth": 0.9}
CROSSES = {"color": style.BLACK, "marker": "+", "linestyle": "", "zorder": 4}
BACKDROP = {"color": "#cccccc", "linewidth": 0.7, "zorder": 1}

_MOST_UNMARKED_PATHS = 2
_MARKER_SPACING = 0.2  # as a share of the panel's diagonal
_THIN = 0.6
_MOST_BAND_DEPTH = 3  # a logarithmic axis ends at most this factor below the least value
_MOST_FLOOR_DEPTH = 30  # a floor that lies further below each point of its curve is not drawn


@dataclass
class Curve:
    """One line of a plot, with the ends of each value's interval where it has them."""

    label: str
    algorithm: str  # decides the colour
    x: Any
    y: Any
    low: Any = None
    high: Any = None
    floor: Any = None  # at each point
    unstable: Any = None  # which points are. They are marked at the top, since their values mean nothing
    slope: Slope | None = None  # on log–log axes
    look: dict[str, Any] | None = None  # in place of its algorithm's

    @classmethod
    def dot(cls, name: str, row: int, error: Estimate, look: dict[str, Any]) -> "Curve":
        """A row of `dots`."""
        return cls(name, "", row, error.value, error.low, error.high, look=look)

    def only_where(self, is_shown: Any) -> "Curve":
        y, low, high = (np.where(is_shown, each, np.nan) for each in (self.y, self.low, self.high))
        return dataclasses.replace(self, y=y, low=low, high=high, floor=None, unstable=None)


@dataclass
class Facet:
    plot: Callable[[Any, "Facet"], None]  # one of the functions below
    curves: list[Curve]
    x_label: str
    y_label: str
    title: str = ""
    guides: list[Curve] = field(default_factory=list)  # plain lines, each with a `look`, that leave the axes alone
    marks: list[Curve] = field(default_factory=list)  # the same, but the axes reach them
    slopes: list[float] = field(default_factory=list)  # reference slopes, beside those of `figure.slopes`


def figure(
    facets: list[Facet],
    columns: int | None = None,
    height: float = 3.5,
    title: str = "",
    shares_legend: bool = False,
    shares_y: bool = False,
) -> Any:
    columns = columns or (4 if len(facets) > 9 else layout.columns_for(len(facets)))
    width = layout.FULL_WIDTH if len(facets) == 1 else 4.6 if columns < 3 else 3.8
    drawn, all_axes = layout.wrapped_panels(len(facets), columns, width=width, height=height)
    panels = all_axes[: len(facets)]
    for axes, facet in zip(panels, facets, strict=True):
        facet.plot(axes, facet)
        axes.set(xlabel=style.text(facet.x_label), ylabel=style.text(facet.y_label), title=style.text(facet.title))
        for guide in (*facet.marks, *facet.guides):
            y = drawable(guide.y)
            own = (guide.look or DOTTED) | {"label": guide.label, "scalex": False, "scaley": False}
            axes.plot(guide.x, np.where(y > 0, y, np.nan), **own)
    if shares_y:
        scales.share_the_y_range(panels)
    if shares_legend:
        layout.legend_below(panels)
    elif len(facets) == 1:
        layout.legend(panels[0])
    else:
        for axes in panels:
            layout.legend_on_top(axes)
    if title:
        drawn.suptitle(style.text(title), x=0.01, ha="left")
    return drawn


def paths(axes: Any, facet: Facet) -> None:
    """Lines with bands. A cross marks where a line ends because a chain diverged."""
    curves = facet.curves
    for place, (curve, own) in enumerate(zip(curves, _line_styles(curves), strict=True)):
        _draw_path(axes, curve, own | _path_markers(curve, place, len(curves)))
    scales.plain_x_ticks(axes)
    _set_log_y(axes, [curve.y for curve in curves + facet.marks])


def log_paths(axes: Any, facet: Facet) -> None:
    """The same over a logarithmic x axis."""
    paths(axes, facet)
    scales.log_axis(axes, "x", np.concatenate([curve.x for curve in facet.curves]))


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


def _draw_path(axes: Any, curve: Curve, own: dict[str, Any]) -> None:
    x = np.asarray(curve.x, float)
    y = drawable(curve.y)
    axes.plot(x, y, label=style.text(curve.label), **own)
    if curve.low is not None:
        axes.fill_between(x, drawable(curve.low), drawable(curve.high), color=own["color"], alpha=0.18, lw=0)
    ends_early = np.isnan(y[-1]) and np.isfinite(y).any()
    if ends_early:
        last = np.flatnonzero(np.isfinite(y))[-1]
        axes.plot(x[last], y[last], "x", color=own["color"], markersize=8)


def dots(axes: Any, facet: Facet) -> None:
    """A named row for each curve, which is one value with its interval."""
    scales.named_rows(axes, [curve.label for curve in facet.curves])
    for curve, own in zip(facet.curves, _line_styles(facet.curves), strict=True):
        axes.hlines(curve.x, max(curve.low, curve.y / _MOST_BAND_DEPTH), curve.high, color=own["color"])
        axes.plot(drawable(curve.y), curve.x, **own)
    scales.log_axis(axes, "x", [curve.y for curve in facet.curves], most_ticks=4)


def shares(axes: Any, facet: Facet) -> None:
    """Points from 0 to 1."""
    place_of = scales.setting_axis(axes, [x for curve in facet.curves for x in curve.x])
    for curve, own in zip(facet.curves, _line_styles(facet.curves), strict=True):
        axes.plot(place_of(curve.x), curve.y, label=style.text(curve.label), **own)
    axes.set_ylim(-0.05, 1.05)


def points(axes: Any, facet: Facet) -> None:
    """Errors with intervals, over their floors. A curve with a slope gets its line, and any other is joined up."""
    curves = [_without_unstable_values(curve) for curve in facet.curves]
    place_of = scales.setting_axis(axes, [x for curve in curves for x in curve.x])
    heights = [curve.y for curve in curves + facet.marks]
    explanations: dict[str, dict[str, Any]] = {}  # further entries of the legend
    for curve, own in zip(curves, _line_styles(curves), strict=True):
        x = place_of(curve.x)
        _draw_errors(axes, x, curve, own)
        if curve.slope and (np.isfinite(curve.y) & ~np.array(curve.slope.used)).any():
            explanations["not in the fit"] = {"marker": "o", "linestyle": "", "markerfacecolor": "none"}
        if curve.floor is not None and (_MOST_FLOOR_DEPTH * curve.floor > abs(curve.y)).any():
            heights.append(np.where(np.isfinite(curve.y) & (curve.floor > 0), curve.floor, np.nan))
            axes.plot(x, heights[-1], **DOTTED | {"color": own["color"], "marker": "_"})
            explanations["floor"] = DOTTED | {"marker": "_"}
        if curve.unstable is not None and curve.unstable.any():
            at_the_top = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(x[curve.unstable], np.ones(sum(curve.unstable)), "x", color=own["color"], **at_the_top)
            explanations["unstable"] = {"marker": "x", "linestyle": ""}
    slopes = list(dict.fromkeys([*facet.slopes, *np.ravel(look.chosen().slopes)]))
    if ends := [end for slope in slopes for end in _draw_reference_slope(axes, curves, slope)]:
        heights += ends
        explanations[f"slope {' and '.join(map(_slope_name, slopes))}"] = {"linewidth": _THIN}
    for label, own in explanations.items():
        axes.plot([], [], label=label, **own | {"color": style.GREY})
    _set_log_y(axes, heights)


def _without_unstable_values(curve: Curve) -> Curve:
    if curve.unstable is None:
        return curve
    return dataclasses.replace(curve.only_where(~curve.unstable), floor=curve.floor, unstable=curve.unstable)


def _draw_errors(axes: Any, x: np.ndarray, curve: Curve, own: dict[str, Any]) -> None:
    y = drawable(curve.y)
    if curve.low is not None:
        axes.vlines(x, drawable(curve.low), drawable(curve.high), color=own["color"], lw=0.9)
    if curve.slope is None:
        axes.plot(x, y, label=style.text(curve.label) or None, **own)
        return
    used = np.array(curve.slope.used)
    axes.plot(x[used], y[used], **own | {"linestyle": ""})
    axes.plot(x[~used], y[~used], **own | {"linestyle": "", "markerfacecolor": axes.get_facecolor()})
    label = ": ".join(filter(None, [curve.label, slope_text(curve.slope)]))
    if np.isfinite(curve.slope.value):
        axes.plot(x[used], _line_through(x[used], y[used], curve.slope.value), **own | {"marker": "", "linewidth": 1})
        axes.plot([], [], label=style.text(label), **own)  # one entry, with both the marker and the dashes
    else:
        axes.plot([], [], label=style.text(label), **own | {"linestyle": ""})


def _line_through(x: np.ndarray, y: np.ndarray, slope: float) -> np.ndarray:
    """The line of this slope through the centre of the points, on log–log axes."""
    return np.exp(np.log(y).mean() + slope * (np.log(x) - np.log(x).mean()))


def _draw_reference_slope(axes: Any, curves: list[Curve], slope: float) -> list[np.ndarray]:
    """Just below the curve whose slope is nearest. Returns the heights of its ends, if there is such a curve."""
    shown = [(curve, (drawable(curve.y) > 0) & (np.asarray(curve.x) > 0)) for curve in curves]
    shown = [(curve, where) for curve, where in shown if where.sum() > 1]
    if not shown or axes.get_xscale() != "log":
        return []
    curve, where = min(
        shown, key=lambda pair: np.nan_to_num(abs(pair[0].slope.value - slope) if pair[0].slope else np.nan, nan=np.inf)
    )
    if curve.slope and np.isfinite(curve.slope.value):
        where = np.array(curve.slope.used)
    x = np.asarray(curve.x, float)[where]
    y = _line_through(x, drawable(curve.y)[where], slope) / 2
    axes.plot(x, y, color=style.GREY, linewidth=_THIN)
    beside_its_end = {"xytext": (2, 0), "textcoords": "offset points", "va": "center", "annotation_clip": False}
    axes.annotate(_slope_name(slope), (x[-1], y[-1]), color=style.GREY, fontsize="small", **beside_its_end)
    return [y]


def _slope_name(slope: float) -> str:
    return f"{slope:g}".replace("-", "−")


def _line_styles(curves: list[Curve]) -> list[dict[str, Any]]:
    """A style for each curve. Curves of one algorithm are variants of its style."""
    usual = style.styles_of([curve.algorithm for curve in curves])
    return [curve.look or own for curve, own in zip(curves, usual, strict=True)]


def _set_log_y(axes: Any, heights: list[Any]) -> None:
    """Fit the axis to the values rather than their bands, since a band that reaches 0 would stretch it without end."""
    values = drawable(np.concatenate(heights))
    scales.log_axis(axes, "y", values)
    if axes.get_yscale() == "log":
        bottom, top = axes.get_ylim()
        least, greatest = np.nanmin(values), np.nanmax(values)
        axes.set_ylim(np.clip(bottom, least / _MOST_BAND_DEPTH, least / 1.15), max(top, 1.15 * greatest))
