"""One look for every figure: colour-blind-safe colours, and one colour and line style for each algorithm."""

import textwrap
import zlib
from typing import Any

import numpy as np
from matplotlib import colors

from tsghmc_cli.messages import printable

# Okabe and Ito's palette, without its yellow.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
BLACK = "#000000"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
GREY = "#666666"

MATPLOTLIB_SETTINGS: Any = {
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

# An algorithm's place here decides its colour, dashes and marker.
_ALGORITHMS = (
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
_PLACES_FOR_OTHERS = range(2, len(PALETTE))  # the colours of tSGHMC and TUSLA are not lent
_DASHES_FOR_OTHERS = (0, (6, 1.5, 1, 1.5, 1, 1.5))
_MARKERS = "osD^vP*Xhp<>"
_SHADING_A_VARIANT = 0.25  # as a share of the way to white or black
_MOST_SHADING = 0.55
_ZERO_WIDTH_SPACE = "\u200b"


def text(words: str, width: int = 60) -> str:
    """A user's words as a label: cut to about two lines of `width` characters, and safe to show."""
    longest = 2 * width
    if len(words) > longest:
        words = words[: longest - 1] + "…"
    shown = printable(words)
    wrapped = textwrap.fill(shown, width)
    if shown.startswith("_"):  # Matplotlib would hide such a legend entry
        return _ZERO_WIDTH_SPACE + wrapped
    return wrapped


def colour_of(algorithm: str) -> tuple[float, float, float]:
    return colors.to_rgb(PALETTE[_place_of(algorithm) % len(PALETTE)])


def line_style(algorithm: str, variant: int = 0, variants: int = 1) -> dict[str, Any]:
    """Matplotlib's options for an algorithm's line.

    Where a figure has several `variants` of one algorithm, each gets a shade of its colour and a marker of its own.
    """
    if variants > 1:
        colour = _shade(colour_of(algorithm), variant, variants)
        marker = _MARKERS[variant % len(_MARKERS)]
    else:
        colour = colour_of(algorithm)
        marker = _MARKERS[_place_of(algorithm) % len(_MARKERS)]
    return {"color": colour, "linestyle": _dashes_of(algorithm), "marker": marker}


def _place_of(algorithm: str) -> int:
    """An algorithm that is not listed gets a place from its name, which is the same in every report."""
    if algorithm in _ALGORITHMS:
        return _ALGORITHMS.index(algorithm)
    checksum = zlib.crc32(algorithm.encode())
    return _PLACES_FOR_OTHERS[checksum % len(_PLACES_FOR_OTHERS)]


def _dashes_of(algorithm: str) -> Any:
    """Neighbours in the list differ in their dashes, and so do two algorithms that share a colour."""
    if algorithm not in _ALGORITHMS:
        return _DASHES_FOR_OTHERS
    place = _place_of(algorithm)
    choices = ("-", "--") if place < len(PALETTE) else ("-.", ":")
    return choices[place % 2]


def _shade(colour: tuple[float, ...], variant: int, variants: int) -> tuple[float, ...]:
    """The first variant is the lightest, and the last the darkest."""
    strength = min(_MOST_SHADING, _SHADING_A_VARIANT * variants)
    lightening = strength * (1 - 2 * variant / (variants - 1))
    rgb = np.array(colour)
    room = 1 - rgb if lightening > 0 else rgb  # as far as white, or as far as black
    return tuple(rgb + lightening * room)
