"""One look for every figure: colour-blind-safe colours, and one colour and line style for each algorithm."""

import math
import textwrap
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colors, ticker
from matplotlib.figure import Figure

from tsghmc_cli.messages import printable

# Okabe and Ito's palette, without its yellow.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK = PALETTE = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
)
GREY = "#666666"
MARKERS = "osD^vP*Xhp<>"
_ORDER = (
    "tsghmc",
    "tusla",
    "sghmc",
    "sgld",
    "tbaoab",
    "theopoula",
    "adam",
    "klmc",
    "lmc",
    "tklmc",
    "mtula",
    "tse",
    "tobabo",
    "ssav",
)
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LARGEST = 1e100  # Matplotlib's axes overflow on what a diverging chain reaches

RC: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "savefig.dpi": 170,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a column named $a_b$ stays text
    "text.usetex": False,
}


def text(words: str, width: int = 60) -> str:
    """A user's words as a label. Matplotlib would hide a legend entry that begins with an underscore."""
    shown = printable(words if len(words) <= 2 * width else words[: 2 * width - 1] + "…")
    return ("\u200b" if shown.startswith("_") else "") + textwrap.fill(shown, width)


def line_style(algorithm: str, variant: int = 0, variants: int = 1) -> dict[str, Any]:
    """Several settings of one algorithm get shades of its colour, and markers of their own."""
    known = algorithm in _ORDER
    place = _ORDER.index(algorithm) if known else 2 + zlib.crc32(algorithm.encode()) % 5
    colour = np.array(colors.to_rgb(PALETTE[place % len(PALETTE)]))
    if variants > 1:
        tone = min(0.55, 0.25 * variants) * (1 - 2 * variant / (variants - 1))
        colour = colour + tone * ((1 - colour) if tone > 0 else colour)
    dashes = ("-", "--")[place % 2] if place < len(PALETTE) else ("-.", ":")[place % 2]
    marker = MARKERS[(variant if variants > 1 else place) % len(MARKERS)]
    return {"color": tuple(colour), "linestyle": dashes if known else (0, (6, 1.5, 1, 1.5, 1, 1.5)), "marker": marker}


def panels(
    rows: int = 1, columns: int = 1, width: float = 5.2, height: float = 3.5, **options: Any
) -> tuple[Figure, Any]:
    """A figure, and its axes in a flat array."""
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def drawable(values: Any) -> np.ndarray:
    values = np.asarray(values, float)
    return np.where(abs(values) < _LARGEST, values, np.nan)


def _power_label(value: float, _: Any = None) -> str:
    if value <= 0:
        return "0" if value == 0 else "−" + _power_label(-value)
    exponent = math.floor(math.log10(value) + 1e-9)
    if -2 <= exponent <= 3:
        return f"{value:.3g}" if exponent < 3 else f"{value:.0f}"
    factor = f"{value / 10.0**exponent:.3g}"
    return ("" if factor == "1" else factor + "×") + "10" + str(exponent).translate(_SUPERSCRIPTS)


def log_axis(axes: Any, which: str, values: Any, most: int = 9) -> None:
    """Logarithmic if the values allow it; with some at or below 0, linear near 0 only, so that none is hidden."""
    values = drawable(values)
    values = values[np.isfinite(values)]
    if not (values > 0).any():
        return
    axis, set_scale = getattr(axes, which + "axis"), getattr(axes, f"set_{which}scale")
    if values.min() <= 0:
        bend = max(-values.min(), values[values > 0].min(), 1e-12 * values.max())
        set_scale("symlog", linthresh=10.0 ** math.ceil(math.log10(bend)))
    else:
        set_scale("log")
        decades = math.log10(values.max()) - math.log10(values.min())
        if decades < 0.3:
            axis.set_major_locator(ticker.MaxNLocator(5))
            axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
            axis.set_minor_locator(ticker.NullLocator())
            return
        subs = (1, 2, 3, 5, 7) if decades < 0.7 else (1, 2, 5) if decades < 0.24 * most else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=subs, numticks=most))
    axis.set_major_formatter(ticker.FuncFormatter(_power_label))
    axis.set_minor_locator(ticker.NullLocator())


def legend(axes: Any) -> None:
    """Above the data while it is short, else beside the figure."""
    handles, labels = axes.get_legend_handles_labels()
    if len(labels) > 4:
        figure = axes.figure
        longest = max(len(line) for label in labels for line in label.split("\n"))
        figure.set_figwidth(figure.get_figwidth() + 0.7 + 0.062 * longest)
        figure.legend(handles, labels, loc="outside right center")
    else:
        legend_on_top(axes)


def legend_on_top(axes: Any, columns: int = 1) -> None:
    """In room that is added above the data, so that it covers none."""
    if rows := math.ceil(len(axes.get_legend_handles_labels()[1]) / columns):
        scale = axes.yaxis.get_transform()
        low, high = scale.transform(axes.get_ylim())
        axes.set_ylim(top=scale.inverted().transform([high + (high - low) * min(0.7, 0.075 * rows)])[0])
        axes.legend(loc="upper left", ncols=columns, borderaxespad=0.1)


def plain_ticks(axes: Any, which: str = "x") -> None:
    axis = getattr(axes, which + "axis")
    axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{x:,.10g}".replace("-", "−")))


def named_rows(axes: Any, names: Sequence[str]) -> np.ndarray:
    """Rows from top to bottom, for bars or intervals."""
    places = np.arange(len(names))
    axes.set_yticks(places, [text(name, 32) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    return places


def colour_bar(figure: Figure, image: Any, beside: Any, label: str) -> None:
    bar = figure.colorbar(image, ax=list(beside), label=label)
    if isinstance(image.norm, colors.LogNorm):
        log_axis(bar.ax, "y", [image.norm.vmin, image.norm.vmax])
