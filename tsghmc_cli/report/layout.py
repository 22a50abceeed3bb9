"""Where a figure's panels and legends go. Sizes are in inches."""

import math
from collections.abc import Iterable
from typing import Any

from tsghmc_cli.report import look, style

FULL_WIDTH = 5.2  # of a panel that has a figure to itself

_LEAST_PANEL_WIDTH = 2.0  # within a width that the user has set
_MOST_ENTRIES_ON_TOP = 4
_LEGEND_MARGIN = 0.55  # for the sample of each line, and the gaps
_CHARACTER_WIDTH = 0.55  # of the font's size
_LINE_HEIGHT = 1.55  # likewise
_ROOM_A_LEGEND_ROW = 0.075  # as a share of the height that the data takes
_MOST_LEGEND_ROOM = 0.7


def panels(
    rows: int = 1, columns: int = 1, width: float = FULL_WIDTH, height: float = 3.5, **options: Any
) -> tuple[Any, Any]:
    """A figure, and its axes in a flat array. `width` and `height` are those of one panel.

    Where the user has set the figure's width, panels that do not fit side by side go below each other.
    """
    from matplotlib.figure import Figure

    count = rows * columns
    if whole_width := look.chosen().width:
        if options.get("sharex") != "col":  # a matrix of pairs must keep its shape
            columns = max(each for each in range(1, columns + 1) if _fits(each, columns, whole_width))
        rows = count // columns
        height *= math.sqrt(whole_width / columns / width)
        width = whole_width / columns
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def _fits(columns: int, usual_columns: int, whole_width: float) -> bool:
    return columns == 1 or (usual_columns % columns == 0 and columns * _LEAST_PANEL_WIDTH <= whole_width)


def finish(figure: Any) -> None:
    """Give the figure the user's title, if there is one."""
    title = look.chosen().title
    if title is None:
        return
    visible = [axes for axes in figure.axes if axes.get_visible() and axes.get_label() != "<colorbar>"]
    if len(visible) == 1:
        visible[0].set_title(style.text(title))
    else:
        figure.suptitle(style.text(title), x=0.01, ha="left")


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
    """For a figure of one panel. A short legend goes above the data, if the figure has its usual width."""
    if len(_entries([axes])) <= _MOST_ENTRIES_ON_TOP and not look.chosen().width:
        legend_on_top(axes)
    else:
        legend_below([axes])


def legend_below(panels: Iterable[Any]) -> None:
    """One legend for these panels, in as many columns as fit. The figure grows to hold it."""
    import matplotlib
    from matplotlib.font_manager import FontProperties

    panels = list(panels)
    entries = _entries(panels)
    if not entries:
        return
    figure = panels[0].figure
    size = FontProperties(size=matplotlib.rcParams["legend.fontsize"]).get_size_in_points() / 72
    lines = [line for label in entries for line in label.split("\n")]
    columns = max(1, int(figure.get_figwidth() / (_LEGEND_MARGIN + _CHARACTER_WIDTH * size * max(map(len, lines)))))
    figure.set_figheight(figure.get_figheight() + _LINE_HEIGHT * size * math.ceil(len(lines) / columns))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def legend_on_top(axes: Any, columns: int = 1) -> None:
    """Add room above the data and put the legend there, so that it covers none."""
    entries = _entries([axes])
    if not entries:
        return
    rows = math.ceil(sum(1 + label.count("\n") for label in entries) / columns)
    _extend_upwards(axes, share=min(_MOST_LEGEND_ROOM, _ROOM_A_LEGEND_ROW * rows))
    axes.legend(entries.values(), entries, loc="upper left", ncols=columns, borderaxespad=0.1)


def _entries(panels: list[Any]) -> dict[str, Any]:
    """The handle of each label. One that several lines share is shown once."""
    entries: dict[str, Any] = {}
    for axes in panels:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    return entries


def _extend_upwards(axes: Any, share: float) -> None:
    """Lengthen the y axis by a share of its drawn length, whatever its scale."""
    scale = axes.yaxis.get_transform()
    bottom, top = scale.transform(axes.get_ylim())
    new_top = top + (top - bottom) * share
    axes.set_ylim(top=scale.inverted().transform([new_top])[0])
