"""The scales and ticks of a figure's axes."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tsghmc_cli.report import look, style

LARGEST_DRAWABLE = 1e100  # Matplotlib's axes overflow on what a diverging chain reaches

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_OWN_TICKS = 6
_LEAST_TICK_GAP = 1 / 6  # as a share of the axis
_NARROW_DECADES = 0.3  # a logarithmic axis that spans less than this is ticked like a linear one
_LEAST_LINEAR_SHARE = 1e-12  # of the largest value, so that a symmetric logarithmic axis has few enough decades


def drawable(values: Any) -> np.ndarray:
    """The values as floats, with NaN for any that is too large for an axis."""
    values = np.asarray(values, float)
    return np.where(abs(values) < LARGEST_DRAWABLE, values, np.nan)


def log_axis(axes: Any, which: str, values: Any, most_ticks: int = 9) -> None:
    """Make the "x" or "y" axis logarithmic, as far as the values allow.

    With some at or below 0 it is linear near 0, so that none is hidden. With none above 0 it stays as it is.
    """
    values = drawable(values)
    values = values[np.isfinite(values)]
    if not (values > 0).any():
        return
    axis = getattr(axes, f"{which}axis")
    set_scale = getattr(axes, f"set_{which}scale")
    if values.min() > 0:
        set_scale("log")
        decades = math.log10(values.max()) - math.log10(values.min())
        _set_log_ticks(axis, decades, most_ticks)
    else:
        set_scale("symlog", linthresh=_end_of_linear_part(values))
        axis.set_major_formatter(_power_label)
    axis.set_ticks([], minor=True)


def _end_of_linear_part(values: np.ndarray) -> float:
    """A power of ten that takes in every negative value and the least positive one."""
    least_positive = values[values > 0].min()
    end = max(-values.min(), least_positive, _LEAST_LINEAR_SHARE * values.max())
    return 10.0 ** math.ceil(math.log10(end))


def _set_log_ticks(axis: Any, decades: float, most_ticks: int) -> None:
    from matplotlib import ticker

    if decades < _NARROW_DECADES:
        axis.set_major_locator(ticker.MaxNLocator(5))
        axis.set_major_formatter("{x:g}")
    else:
        axis.set_major_locator(ticker.LogLocator(subs=_ticks_in_a_decade(decades, most_ticks), numticks=most_ticks))
        axis.set_major_formatter(_power_label)


def _ticks_in_a_decade(decades: float, most_ticks: int) -> tuple[int, ...]:
    """The more decades an axis spans, the fewer ticks each has room for."""
    if decades < 0.7:
        return (1, 2, 3, 5, 7)
    if decades < 0.24 * most_ticks:
        return (1, 2, 5)
    return (1,)


def _power_label(value: float, _position: Any = None) -> str:
    """Plain digits from 0.01 to the thousands, and the like of 2×10⁻⁵ beyond."""
    if value == 0:
        return "0"
    if value < 0:
        return "−" + _power_label(-value)
    exponent = math.floor(math.log10(value) + 1e-9)  # a tick can lie a rounding error below its power of ten
    if -2 <= exponent <= 2:
        return f"{value:.3g}"
    if exponent == 3:
        return f"{value:.0f}"
    power = "10" + str(exponent).translate(_SUPERSCRIPTS)
    factor = f"{value / 10.0**exponent:.3g}"
    return power if factor == "1" else f"{factor}×{power}"


def setting_axis(axes: Any, values: Any) -> Callable[[Any], np.ndarray]:
    """Make the x axis suit these values of a setting. Returns the function that gives their places on it."""
    values = sorted({float(value) for value in values})
    if not np.isfinite(values).all():  # no scale has a place for β = ∞
        axes.set_xticks(range(len(values)), [f"{value:g}".replace("inf", "∞") for value in values])
        return lambda x: np.searchsorted(values, np.asarray(x, float))
    if values[0] > 0:
        log_axis(axes, "x", values, most_ticks=6 if look.chosen().width else 9)
        if len(values) > 1:
            margin = (values[-1] / values[0]) ** 0.05
            axes.set_xlim(values[0] / margin, values[-1] * margin)
        if _make_good_ticks(values):
            axes.set_xticks(values)
    return lambda x: np.asarray(x, float)


def _make_good_ticks(values: list[float]) -> bool:
    """Whether these sorted values are few, and lie well apart on a logarithmic axis."""
    if not 1 < len(values) <= _MOST_OWN_TICKS:
        return False
    return bool(np.diff(np.log(values)).min() > _LEAST_TICK_GAP * np.log(values[-1] / values[0]))


def share_the_y_range(panels: Any) -> None:
    """Among the logarithmic axes, so that heights can be compared."""
    alike = [axes for axes in panels if axes.get_yscale() == "log"]
    ends = [end for axes in alike for end in axes.get_ylim()]
    for axes in alike:
        axes.set_ylim(min(ends), max(ends))
        log_axis(axes, "y", ends)


def plain_x_ticks(axes: Any) -> None:
    """A few round numbers, written in full."""
    axes.locator_params(axis="x", nbins=4 if look.chosen().width else 5, steps=[1, 2, 2.5, 5, 10])
    axes.xaxis.set_major_formatter(_plain_label)


def power_ticks(axis: Any) -> None:
    """For a scale that is set by hand. Matplotlib's own labels need mathtext, which is off."""
    axis.set_major_formatter(_power_label)


def percent_ticks(axis: Any) -> None:
    """With as many digits as each tick needs."""
    axis.set_major_formatter(lambda share, _: f"{round(100 * share, 10):g}%".replace("-", "−"))


def _plain_label(value: float, _position: Any) -> str:
    return f"{value:,.10g}".replace("-", "−")


def named_rows(axes: Any, names: Sequence[str]) -> np.ndarray:
    """Give the y axis a row for each name, from top to bottom. Returns the rows' y values."""
    rows = np.arange(len(names))
    axes.set_yticks(rows, [style.text(name, width=32) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    return rows
