"""A value of each job as a coloured square, over two settings."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tsghmc_cli.messages import number
from tsghmc_cli.report import layout, scales, style
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.labels import axis_name

_NO_VALUE_COLOUR = "#d9d9d9"
_MOST_TICKS = 10
_MOST_ROWS_WITH_TEXT = 12
_MOST_COLUMNS_WITH_TEXT = 8
_DARK_BELOW = 0.55  # the part of the colour scale on which white text reads better than black


class ColourScale(NamedTuple):
    """Under Matplotlib's names."""

    vmin: float = 0.0
    vmax: float = 1.0
    norm: str = "linear"


@dataclass
class HeatMap:
    title: str
    x_key: str
    y_key: str
    values: np.ndarray  # (rows, columns), with NaN where there is none
    row_labels: list[str]
    column_labels: list[str]

    @classmethod
    def of(cls, title: str, members: list[Member], values: Any, x_key: str, y_key: str) -> "HeatMap":
        """Arrange `values`, one for each job, by the jobs' settings of two keys."""
        rows = sorted({_coordinate(member, y_key) for member in members})
        columns = sorted({_coordinate(member, x_key) for member in members})
        arranged = np.full((len(rows), len(columns)), np.nan)
        for member, value in zip(members, values, strict=True):
            row = rows.index(_coordinate(member, y_key))
            column = columns.index(_coordinate(member, x_key))
            arranged[row, column] = value
        return cls(title, x_key, y_key, arranged, [number(row) for row in rows], [number(column) for column in columns])

    def draw(self, axes: Any, scale: ColourScale, text_of: Callable[[float], str]) -> Any:
        """Draw the squares, with each value's text if there is room. Returns the image."""
        axes.set_facecolor(_NO_VALUE_COLOUR)
        image = axes.imshow(
            np.ma.masked_invalid(self.values), origin="lower", aspect="auto", cmap="cividis", **scale._asdict()
        )
        axes.set_xticks(*_ticks(self.column_labels))
        axes.set_yticks(*_ticks(self.row_labels))
        axes.grid(False)
        axes.set(xlabel=style.text(axis_name(self.x_key)), ylabel=style.text(axis_name(self.y_key)))
        axes.set_title(style.text(self.title, width=34))
        rows, columns = self.values.shape
        if rows <= _MOST_ROWS_WITH_TEXT and columns <= _MOST_COLUMNS_WITH_TEXT:
            self._write_values(axes, image.norm, text_of)
        return image

    def _write_values(self, axes: Any, norm: Any, text_of: Callable[[float], str]) -> None:
        for (row, column), value in np.ndenumerate(self.values):
            is_dark = np.isfinite(value) and norm(value) < _DARK_BELOW
            colour = "white" if is_dark else "black"
            axes.text(column, row, text_of(float(value)), ha="center", va="center", fontsize=7, color=colour)


def figure(maps: list[HeatMap], scale: ColourScale, label: str, text_of: Callable[[float], str], columns: int) -> Any:
    """A panel for each, beside one colour bar."""
    width, height = (layout.FULL_WIDTH, 3.5) if len(maps) == 1 else (3.4, 2.7)
    drawn, panels = layout.wrapped_panels(len(maps), columns, width=width, height=height)
    images = [each.draw(axes, scale, text_of) for axes, each in zip(panels, maps, strict=False)]
    bar = drawn.colorbar(images[0], ax=list(panels), label=style.text(label))
    if bar.ax.get_yscale() == "log":
        scales.log_axis(bar.ax, "y", [scale.vmin, scale.vmax])
    return drawn


def _coordinate(member: Member, key: str) -> float:
    """A setting as one number. A vector, such as a start, counts by its length, and an unset one as 0."""
    value = member.setting(key)
    if isinstance(value, list):
        return math.hypot(*value)
    return value or 0


def _ticks(labels: list[str]) -> tuple[range, list[str]]:
    """The places and the labels of as many ticks as fit."""
    stride = 1 + len(labels) // _MOST_TICKS
    return range(0, len(labels), stride), labels[::stride]
