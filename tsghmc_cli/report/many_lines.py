"""A sweep's lines in one figure. Where they are many, they are shared out over panels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from tsghmc_cli.report import joined, layout, plots, scales, style
from tsghmc_cli.report.joined import Line
from tsghmc_cli.report.labels import settings_label
from tsghmc_cli.report.plots import Curve

T = TypeVar("T")
_MOST_IN_ONE_FIGURE = 8
_MOST_IN_A_PANEL = 6
_MOST_PANELS = 20


@dataclass(frozen=True)
class Panels:
    """`along` holds the keys that vary within a line, and so are in no label."""

    groups: list[list[Line]]
    key: str | None  # that tells the panels apart
    along: tuple[str, ...]
    remark: str  # for the caption, if some lines are not shown

    @classmethod
    def of(cls, lines: list[Line], *along: str) -> "Panels":
        if len(lines) <= _MOST_IN_ONE_FIGURE:
            return cls([lines], None, along, "")
        key = _panel_key(lines, along)
        groups: dict[str, list[Line]] = {}
        for line in lines:
            groups.setdefault(repr(line[0].swept.get(key or "")), []).append(line)
        shown = [_evenly(group, _MOST_IN_A_PANEL) for group in _evenly(list(groups.values()), _MOST_PANELS)]
        count = sum(map(len, shown))
        remark = f" {count} of {len(lines)} lines are shown, evenly chosen; the tables have all." * (count < len(lines))
        return cls(shown, key, along, remark)

    @property
    def line_count(self) -> int:
        return sum(map(len, self.groups))

    def figure(self, plot: plots.Plot, curve_of: Callable[[Line, str], Curve], x_label: str, y_label: str) -> Any:
        """`curve_of` takes a line and its label."""
        problem = self.groups[0][0][0].problem
        hidden = (*self.along, *filter(None, [self.key]))
        curves = [[curve_of(line, line[0].label_without(*hidden)) for line in group] for group in self.groups]
        if len(curves) == 1:
            return plots.one_panel(plot, curves[0], problem, x_label, y_label)
        columns = 4 if len(curves) > 9 else layout.columns_for(len(curves))
        figure, panels = layout.wrapped_panels(len(curves), columns, width=3.7, height=3.0)
        looks = iter(style.styles_of([group[0].algorithm for group in curves]))
        for axes, group, own in zip(panels, self.groups, curves, strict=False):
            look = next(looks)
            if self.key == "algorithm":
                for place, curve in enumerate(own):
                    curve.look = style.variant_of(look, place, len(own))
            plot(axes, own, x_label, y_label)
            axes.set_title(style.text(settings_label({str(self.key): group[0][0].swept.get(str(self.key))}), width=40))
        _share_the_y_range(panels[: len(curves)])
        for axes, own in zip(panels, curves, strict=False):
            if len(own) > 1 or own[0].slope:
                axes.legend(fontsize=7, frameon=True, framealpha=0.7, edgecolor="none")
        figure.suptitle(style.text(problem), x=0.01, ha="left")
        return figure


def _panel_key(lines: list[Line], along: tuple[str, ...]) -> str | None:
    """The algorithm, or else the key that leaves the panels the most even. Seeds belong together in one."""
    firsts = [line[0] for line in lines]
    counts = {key: len({repr(each.swept.get(key)) for each in firsts}) for key in joined.swept_keys(firsts)}
    usable = [key for key, count in counts.items() if count > 1 and key not in along and not key.endswith("seed")]
    if "algorithm" in usable:
        return "algorithm"
    return min(usable, key=lambda key: abs(np.log(len(lines) / counts[key] / 4)), default=None)


def _evenly(items: list[T], most: int) -> list[T]:
    return [items[place] for place in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def _share_the_y_range(panels: Any) -> None:
    """Among the logarithmic axes, so that heights can be compared."""
    alike = [axes for axes in panels if axes.get_yscale() == "log"]
    ends = [end for axes in alike for end in axes.get_ylim()]
    for axes in alike:
        axes.set_ylim(min(ends), max(ends))
        scales.log_axis(axes, "y", ends)
