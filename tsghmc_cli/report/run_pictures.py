"""The figures of one run. Each public function returns a Matplotlib figure."""

from typing import Any

import numpy as np

from tsghmc_cli.report import layout, plots, scales, style
from tsghmc_cli.report.curves import COST_AXES, moment_error_curve
from tsghmc_cli.report.plots import Curve, Facet
from tsghmc_cli.results.result import Result

SHOWN_CHAINS = 6
_SHOWN_PARAMETERS = 4
_MOST_TRACE_POINTS = 1000
_HISTOGRAM_BINS = 60
_HISTOGRAM_QUANTILES = (0.0005, 0.9995)  # a few far draws must not squeeze the rest into one bin
_LEAST_HISTOGRAM_WIDTH = 1e-9  # relative. It keeps the bins apart when all draws are equal


def excess_risk(result: Result, title: str) -> Any:
    """The mean and the median excess risk along the run, and the taming bias if it is within the axis."""
    table = result.excess_risk
    assert table is not None
    summary = result.job_summary
    figure, (axes,) = layout.panels()

    mean = Curve(
        "mean ± 1.96 standard errors", summary.algorithm, table.iteration, table["mean"], table.low, table.high
    )
    plots.paths(axes, Facet(plots.paths, [mean], "", ""))
    axes.set(xlabel="iteration", ylabel="excess risk")
    bottom, _ = axes.get_ylim()

    median = scales.drawable(table["median"])
    axes.plot(table.iteration, median, color=style.GREY, lw=0.8, ls=":", label="median")
    below_the_axis = median[(median > 0) & (median < bottom)]
    if len(below_the_axis):
        axes.set_ylim(bottom=0.9 * below_the_axis.min())

    if summary.taming_bias is not None and summary.taming_bias > bottom > 0:
        axes.axhline(summary.taming_bias, color=style.BLACK, lw=0.8, ls="--", label="taming bias")

    axes.set_title(style.text(title))
    has_fallen = table["mean"].iloc[-1] < table["mean"].iloc[0]
    axes.legend(loc="upper right" if has_fallen else "lower right")
    return figure


def moment_error(result: Result) -> Any:
    summary = result.job_summary
    arrays = result.arrays("chains", "moment_error_records", "moment_error_path")
    floor = summary.measure("moment_error").floor
    facets = []
    for against, x_label in COST_AXES.items():
        curve = moment_error_curve(summary, arrays, "", against)
        at_floor = Curve("", "", curve.x, np.full(len(curve.x), floor), look=plots.DOTTED)
        facets.append(Facet(plots.log_paths, [curve], x_label, "moment error", marks=[at_floor] * (floor > 0)))
    return plots.figure(facets, height=3.0)


def traces(result: Result, first_record: int) -> Any:
    """The first few chains from `first_record` on, with a panel for each of the first few parameters."""
    labels = _parameter_labels(result)
    height = 1.15 if len(labels) > 2 else 3.0 / len(labels)
    figure, panels = layout.panels(rows=len(labels), height=height, sharex=True)

    stride = 1 + (len(result.iteration) - first_record) // _MOST_TRACE_POINTS
    records = slice(first_record, None, stride)
    minimum = result.job_summary.optimum
    marks_minimiser = minimum.exact and first_record == 0
    for parameter, (axes, label) in enumerate(zip(panels, labels, strict=True)):
        for chain, colour in zip(result.theta[:SHOWN_CHAINS], style.PALETTE, strict=False):
            axes.plot(result.iteration[records], scales.drawable(chain[records, parameter]), color=colour, lw=0.7)
        if marks_minimiser and minimum.theta:
            axes.axhline(minimum.theta[parameter], color=style.BLACK, lw=0.8, ls="--")
        axes.set_ylabel(label)
        axes.locator_params(axis="y", nbins=4)

    panels[-1].set_xlabel("iteration")
    scales.plain_x_ticks(panels[-1])
    figure.align_ylabels()
    return figure


def marginals(result: Result) -> Any:
    """A histogram of each of the first few parameters' draws, under its true density where that is known."""
    labels = _parameter_labels(result)
    width = layout.FULL_WIDTH if len(labels) == 1 else 2.6
    figure, panels = layout.panels(columns=len(labels), width=width, height=3.0)

    density_names = [f"density_{parameter}" for parameter in range(len(labels))]
    densities = result.arrays("chains", *density_names)
    colour = style.colour_of(result.job_summary.algorithm)
    by_parameter = np.moveaxis(result.theta[:, result.job_summary.first_draw :], 2, 0)
    for axes, label, draws, density_name in zip(panels, labels, by_parameter, density_names, strict=False):
        heights, edges = histogram(draws)
        axes.stairs(heights, edges, fill=True, color=colour, alpha=0.45, label="draws")
        if density_name in densities:
            x, density = densities[density_name]
            axes.plot(x, density, color=style.BLACK, label="target")
        axes.set_xlabel(label)

    panels[0].set_ylabel("density")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def histogram(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The heights and the edges of the bins. The heights are a density over all draws, shown or not."""
    clipped = np.clip(draws, -scales.LARGEST_DRAWABLE, scales.LARGEST_DRAWABLE)
    low, high = np.quantile(clipped, _HISTOGRAM_QUANTILES)
    high += _LEAST_HISTOGRAM_WIDTH * max(1, abs(high))
    edges = np.linspace(low, high, _HISTOGRAM_BINS + 1)
    counts, _ = np.histogram(draws, edges)
    return counts / (draws.size * np.diff(edges)), edges


def _parameter_labels(result: Result) -> list[str]:
    """The axis labels of the parameters that are shown. One without a name of its own is θ[i]."""
    names = (result.job_summary.parameters or [f"theta_{i}" for i in range(result.theta.shape[2])])[:_SHOWN_PARAMETERS]
    return [f"θ[{i}]" if name == f"theta_{i}" else style.text(name, width=22) for i, name in enumerate(names)]
