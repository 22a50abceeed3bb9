"""The marginals, pairs and traces of the posterior that `solve` found."""

from typing import Any

import numpy as np

from tsghmc_cli.report import layout, scales, style
from tsghmc_cli.report.page import Picture
from tsghmc_cli.report.run_pictures import histogram
from tsghmc_cli.results.result import Result

_MOST_MARGINALS = 12
_MOST_SHOWN = 4  # parameters in the pairs and the traces
_SHOWN_CHAINS = 4
_MOST_POINTS = 2000


def pictures(result: Result) -> list[Picture]:
    table = result.posterior
    assert table is not None
    varying = table[table.sd > 0]
    first = list(varying.index[:_MOST_MARGINALS])
    slowest = sorted(varying.ess_bulk.fillna(0).nsmallest(_MOST_SHOWN).index)
    if not first:
        return []
    which = f"the first {len(first)} of {len(varying):,} parameters" if len(varying) > len(first) else "each parameter"
    those = f"the {len(slowest)} parameters that mix most slowly" if len(varying) > len(slowest) else "the parameters"
    found = [Picture("marginals", f"The posterior of {which}.", lambda: _marginals(result, first))]
    if len(slowest) > 1:
        caption = f"Up to {_MOST_POINTS:,} draws of each pair of {those}."
        found.append(Picture("pairs", caption, lambda: _pairs(result, slowest)))
    caption = f"Up to {_SHOWN_CHAINS} chains of {those}. Chains that have mixed cannot be told apart."
    return [*found, Picture("traces", caption, lambda: _traces(result, slowest))]


def _label(result: Result, parameter: int) -> str:
    return style.text((result.job_summary.parameters or [])[parameter], width=22)


def _marginals(result: Result, parameters: list[int]) -> Any:
    figure, panels = layout.wrapped_panels(len(parameters), layout.columns_for(len(parameters)), width=2.6, height=1.9)
    for axes, parameter in zip(panels, parameters, strict=False):
        axes.stairs(*histogram(result.theta[..., parameter]), fill=True, color=style.BLUE, alpha=0.6)
        axes.set(xlabel=_label(result, parameter), yticks=[])
        axes.locator_params(axis="x", nbins=3)
    return figure


def _pairs(result: Result, parameters: list[int]) -> Any:
    draws = result.theta[..., parameters].reshape(-1, len(parameters))
    draws = scales.drawable(draws[:: 1 + len(draws) // _MOST_POINTS])
    side = len(parameters) - 1
    size = 3.5 if side == 1 else 2.3
    figure, panels = layout.panels(side, side, width=size, height=size, sharex="col", sharey="row")
    for (row, column), axes in np.ndenumerate(panels.reshape(side, side)):
        axes.set_visible(column <= row)
        axes.plot(draws[:, column], draws[:, row + 1], ".", color=style.BLUE, ms=2, alpha=0.35, rasterized=True)
        axes.set(xlabel=_label(result, parameters[column]), ylabel=_label(result, parameters[row + 1]))
        axes.locator_params(nbins=3)
        axes.label_outer()
    return figure


def _traces(result: Result, parameters: list[int]) -> Any:
    figure, panels = layout.panels(rows=len(parameters), height=max(1.15, 2.5 / len(parameters)), sharex=True)
    for axes, parameter in zip(panels, parameters, strict=True):
        for chain, colour in zip(result.theta[:_SHOWN_CHAINS], style.PALETTE, strict=False):
            axes.plot(scales.drawable(chain[:, parameter]), color=colour, lw=0.5)
        axes.set_ylabel(_label(result, parameter))
        axes.locator_params(axis="y", nbins=3)
    panels[-1].set_xlabel("draw")
    figure.align_ylabels()
    return figure
