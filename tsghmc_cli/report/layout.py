"""Where a figure's panels and legends go. Sizes are in inches."""

import math
from typing import Any

FULL_WIDTH = 5.2  # of a panel that has a figure to itself

_MOST_ENTRIES_ON_TOP = 4
_LEGEND_MARGIN = 0.7  # for the sample of each line, and the gaps
_LEGEND_CHARACTER_WIDTH = 0.062
_ROOM_A_LEGEND_ROW = 0.075  # as a share of the height that the data takes
_MOST_LEGEND_ROOM = 0.7


def panels(
    rows: int = 1, columns: int = 1, width: float = FULL_WIDTH, height: float = 3.5, **options: Any
) -> tuple[Any, Any]:
    """A figure, and its axes in a flat array. `width` and `height` are those of one panel."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def wrapped_panels(count: int, columns: int, **options: Any) -> tuple[Any, Any]:
    """Like `panels`, with as many rows as `count` panels need. The spare axes at the end are hidden."""
    figure, all_axes = panels(math.ceil(count / columns), columns, **options)
    for spare in all_axes[count:]:
        spare.set_visible(False)
    return figure, all_axes


def columns_for(count: int) -> int:
    """Up to three panels go in a row, but four make a square."""
    return 2 if count == 4 else min(count, 3)


def legend(axes: Any) -> None:
    """Put the legend above the data if it is short, else beside the figure."""
    handles, labels = axes.get_legend_handles_labels()
    if len(labels) <= _MOST_ENTRIES_ON_TOP:
        legend_on_top(axes)
        return
    figure = axes.figure
    longest = max(len(line) for label in labels for line in label.split("\n"))
    figure.set_figwidth(figure.get_figwidth() + _LEGEND_MARGIN + _LEGEND_CHARACTER_WIDTH * longest)
    figure.legend(handles, labels, loc="outside right center")


def legend_on_top(axes: Any, columns: int = 1) -> None:
    """Add room above the data and put the legend there, so that it covers none."""
    _, labels = axes.get_legend_handles_labels()
    if not labels:
        return
    rows = math.ceil(len(labels) / columns)
    _extend_upwards(axes, share=min(_MOST_LEGEND_ROOM, _ROOM_A_LEGEND_ROW * rows))
    axes.legend(loc="upper left", ncols=columns, borderaxespad=0.1)


def _extend_upwards(axes: Any, share: float) -> None:
    """Lengthen the y axis by a share of its drawn length, whatever its scale."""
    scale = axes.yaxis.get_transform()
    bottom, top = scale.transform(axes.get_ylim())
    new_top = top + (top - bottom) * share
    axes.set_ylim(top=scale.inverted().transform([new_top])[0])
