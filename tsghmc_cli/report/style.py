"""One look for every figure: colour-blind-safe colours, and one colour and line style for each algorithm."""

import textwrap
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from tsghmc_cli.messages import printable
from tsghmc_cli.report import look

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

_USUAL_SETTINGS: dict[str, Any] = {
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
}
_SMALL_TYPE = {"font.size": 8, "axes.titlesize": 8, "legend.fontsize": 7, "legend.handlelength": 2.4}
_FIXED_SETTINGS = {  # whatever the user's style says
    "savefig.bbox": "standard",  # which keeps the width
    "pdf.fonttype": 42,  # embedded TrueType, which journals ask for
    "pdf.use14corefonts": False,
    "text.parse_math": False,  # a column named $a_b$ stays text
    "text.usetex": False,
}

# Each built-in algorithm has a colour of its own. Its place here decides its dashes and its marker.
_COLOURS = {
    "tsghmc": BLUE,
    "tusla": VERMILION,
    "sghmc": GREEN,
    "sgld": PURPLE,
    "tbaoab": ORANGE,
    "theopoula": SKY,
    "adam": BLACK,
    "klmc": "#332288",
    "lmc": "#882255",
    "tklmc": "#117733",
    "mtula": "#999933",
    "tse": "#AA4499",
    "tobabo": "#44AA99",
    "ssav": "#661100",
    "psgld": "#CC6677",
    "sgnht": "#8C6D31",
    "tubu": "#7B68EE",
    "mala": "#777777",
    "hmc": "#004949",
    "tsghmc_paper": "#7FA8C9",
    "clipped_sghmc": "#B8860B",
}
_ALGORITHMS = tuple(_COLOURS)
_COLOURS_FOR_OTHERS = ("#E4007C", "#66B800", "#FF0000", "#00C2C7", "#9400D3", "#C9B800")  # no built-in one has these
_DASHES_FOR_OTHERS = (0, (6, 1.5, 1, 1.5, 1, 1.5))
_MARKERS = "osD^vP*Xhp<>"
_DASHES = ("-", "--", "-.", ":", (0, (8, 2)), _DASHES_FOR_OTHERS, (0, (3, 3)))
_CHARACTERS_AN_INCH = 13
_SHADING_A_VARIANT = 0.25  # as a share of the way to white or black
_MOST_SHADING = 0.55
_ZERO_WIDTH_SPACE = "\u200b"


def matplotlib_settings() -> Any:
    """Ours, and then those of the user's style."""
    chosen = look.chosen()
    own = look.style_settings(chosen.style)
    settings = _USUAL_SETTINGS | (_SMALL_TYPE | {"savefig.dpi": 300} if chosen.width else {})
    if chosen.style:  # a style's colours are chosen for its own grid, or for none
        settings |= {"axes.grid": False}
    settings |= own | _FIXED_SETTINGS
    if "font.family" in own:  # another font may lack Greek letters and superscripts
        settings["font.family"] = [*own["font.family"], "DejaVu Sans"]
    return settings


def text(words: str, width: int = 60) -> str:
    """A user's words as a label: cut to about two lines of `width` characters, and safe to show."""
    longest = 2 * width
    if inches := look.chosen().width:
        width = min(width, round(_CHARACTERS_AN_INCH * inches))
    if len(words) > longest:
        words = words[: longest - 1] + "…"
    shown = printable(words)
    wrapped = textwrap.fill(shown, width)
    if shown.startswith("_"):  # Matplotlib would hide such a legend entry
        return _ZERO_WIDTH_SPACE + wrapped
    return wrapped


def is_built_in(algorithm: str) -> bool:
    return algorithm in _COLOURS


def colour_of(algorithm: str) -> str:
    return _COLOURS.get(algorithm) or _COLOURS_FOR_OTHERS[_place_of(algorithm)]


def line_style(algorithm: str) -> dict[str, Any]:
    """Matplotlib's options for an algorithm's line."""
    marker = _MARKERS[_place_of(algorithm) % len(_MARKERS)]
    return {"color": colour_of(algorithm), "linestyle": _dashes_of(algorithm), "marker": marker}


def variant_of(usual: dict[str, Any], variant: int, variants: int) -> dict[str, Any]:
    """One of several lines of one algorithm: a shade of its colour, with a marker of its own."""
    if variants == 1:
        return usual
    return usual | {"color": _shade(usual["color"], variant, variants), "marker": _MARKERS[variant % len(_MARKERS)]}


def styles_of(algorithms: list[str]) -> list[dict[str, Any]]:
    """For the lines of one figure. While there are enough, no two algorithms share a colour, a marker or dashes."""
    styles = {name: line_style(name) for name in algorithms}
    _make_distinct(styles, "color", _COLOURS_FOR_OTHERS)
    _make_distinct(styles, "marker", _MARKERS)
    _make_distinct(styles, "linestyle", _DASHES)  # with the markers, these tell the lines apart in grey
    if cycle := look.style_settings(look.chosen().style).get("axes.prop_cycle"):
        styles = {name: own | of_style for (name, own), of_style in zip(styles.items(), cycle(), strict=False)}
    return [
        variant_of(styles[name], algorithms[:k].count(name), algorithms.count(name))
        for k, name in enumerate(algorithms)
    ]


def _make_distinct(styles: dict[str, dict[str, Any]], option: str, choices: Iterable[Any]) -> None:
    """Of two lines that share this option, the later takes the first choice that is free."""
    earlier: list[Any] = []
    for own in styles.values():
        if own[option] in earlier:
            taken = [each[option] for each in styles.values()]
            own[option] = next((choice for choice in choices if choice not in taken), own[option])
        earlier.append(own[option])


def _place_of(algorithm: str) -> int:
    """An algorithm that is not listed gets a place from its name, which is the same in every report."""
    if is_built_in(algorithm):
        return _ALGORITHMS.index(algorithm)
    return zlib.crc32(algorithm.encode()) % len(_COLOURS_FOR_OTHERS)


def _dashes_of(algorithm: str) -> Any:
    """Neighbours in the list differ in their dashes, which helps where colours are hard to tell apart."""
    if algorithm not in _ALGORITHMS:
        return _DASHES_FOR_OTHERS
    place = _place_of(algorithm)
    choices = ("-", "--") if place < len(PALETTE) else ("-.", ":")
    return choices[place % 2]


def _shade(colour: str, variant: int, variants: int) -> tuple[float, ...]:
    """The first variant is the lightest, and the last the darkest."""
    from matplotlib.colors import to_rgb

    strength = min(_MOST_SHADING, _SHADING_A_VARIANT * variants)
    lightening = strength * (1 - 2 * variant / (variants - 1))
    rgb = np.array(to_rgb(colour))
    room = 1 - rgb if lightening > 0 else rgb  # as far as white, or as far as black
    return tuple(rgb + lightening * room)
