"""The figures of the posterior that `solve` found."""

import math
from typing import Any

import numpy as np

from tsghmc_cli.inference.measures.posterior import sides_of
from tsghmc_cli.models.sites import split
from tsghmc_cli.report import layout, scales, style
from tsghmc_cli.report.page import Picture
from tsghmc_cli.report.run_pictures import histogram
from tsghmc_cli.results.result import Result

_MOST_MARGINALS = 12
_MOST_SHOWN = 4  # parameters in the pairs and the traces
_SHOWN_CHAINS = 4
_MOST_POINTS = 2000
_LONG_VECTOR = 5  # entries. From here on a site gets a forest plot
_MOST_FORESTS = 4
_MOST_IN_A_FOREST = 200
_MOST_LABELLED = 20
_MOST_CHECKED = 4  # observed sites
_MOST_BARS = 30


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
    if vectors := _long_vectors(result):
        caption = (
            "The entries of each long vector: the median, and the 50% and 95% intervals. "
            f"Of more than {_MOST_IN_A_FOREST}, evenly spaced ones are shown."
        )
        found.append(Picture("forest", caption, lambda: _forests(result, vectors)))
    if (result.folder / "replicated_data.npz").exists():
        caption = (
            "A posterior predictive check: the observations, and data sets that the model draws from its posterior. "
            "Where the observations stand apart, the model does not fit."
        )
        found.append(Picture("predictive_check", caption, lambda: _predictive_check(result)))
    is_divergent = _divergent(result)
    if is_divergent.any():
        varying_most = [k for k in np.argsort(-abs(sides_of(result.theta, is_divergent))) if table.sd[k] > 0]
        caption = (
            f"Where the {is_divergent.sum():,} recorded divergences lie, in the parameters that set them apart most. "
            "If they gather in one place, the chains may miss part of the posterior there."
        )
        found.append(Picture("divergences", caption, lambda: _divergences(result, varying_most[:3], is_divergent)))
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


def _long_vectors(result: Result) -> dict[str, np.ndarray]:
    """The places of each one's entries among the parameters."""
    places = split(np.arange(result.theta.shape[2]), result.job_summary.shapes or {})
    long = [(name, each.ravel()) for name, each in places.items() if each.size >= _LONG_VECTOR]
    return dict(long[:_MOST_FORESTS])


def _forests(result: Result, vectors: dict[str, np.ndarray]) -> Any:
    longest = max(len(places) for places in vectors.values())
    figure, panels = layout.panels(
        1, len(vectors), width=5.2 if len(vectors) == 1 else 2.8, height=min(6, 1.5 + longest / 8)
    )
    for axes, (name, places) in zip(panels, vectors.items(), strict=True):
        entries = np.arange(len(places))[:: math.ceil(len(places) / _MOST_IN_A_FOREST)]
        draws = scales.drawable(result.theta[..., places[entries]])
        low, lower, median, higher, high = np.quantile(draws, [0.025, 0.25, 0.5, 0.75, 0.975], axis=(0, 1))
        is_labelled = len(places) <= _MOST_LABELLED
        axes.hlines(entries, low, high, color=style.BLUE, lw=0.6)
        axes.hlines(entries, lower, higher, color=style.BLUE, lw=2.5 if is_labelled else 1.5)
        axes.plot(median, entries, "o", color=style.BLACK, ms=3 if is_labelled else 1.2)
        axes.set(xlabel=style.text(name, width=22), ylabel=None if is_labelled else "entry")
        if is_labelled:
            axes.set_yticks(entries, [_label(result, place) for place in places])
        axes.invert_yaxis()
        axes.locator_params(axis="x", nbins=4)
    return figure


def _predictive_check(result: Result) -> Any:
    """Counts as the share of each value, and all else as a cumulative distribution, which needs no bins."""
    observed = dict(list(result.arrays("observed_data").items())[-_MOST_CHECKED:])
    replicated = result.arrays("replicated_data")
    width = layout.FULL_WIDTH if len(observed) == 1 else 3.5
    figure, panels = layout.wrapped_panels(len(observed), min(2, len(observed)), width=width, height=3)
    for axes, (name, values) in zip(panels, observed.items(), strict=False):
        data_sets = [scales.drawable(np.ravel(each).astype(float)) for each in (*replicated[name], values)]
        low, high = np.nanquantile(np.concatenate(data_sets), [0.002, 0.998])
        low, high = min(low, np.nanmin(data_sets[-1])), max(high, np.nanmax(data_sets[-1]))
        are_counts = replicated[name].dtype.kind in "bi" and high - low < _MOST_BARS
        grid = np.arange(round(low), round(high) + 1) if are_counts else np.linspace(low, high, 300)
        for k, each in enumerate(data_sets):
            shares = np.searchsorted(np.sort(each), grid, side="right") / len(each)
            shares = np.mean(each[:, None] == grid, axis=0) if are_counts else shares
            is_observed = k == len(data_sets) - 1
            look = {"color": style.BLACK, "lw": 1.5} if is_observed else {"color": style.BLUE, "lw": 0.6, "alpha": 0.3}
            label = "observed" if is_observed else None if k else "replicated"
            axes.plot(grid, shares, "o-" if are_counts else "-", ms=4 if is_observed else 2, label=label, **look)
        axes.set(xlabel=style.text(name, width=22), ylabel="share" if are_counts else "share at or below")
        axes.xaxis.get_major_locator().set_params(integer=are_counts)
    layout.legend_on_top(panels[0], columns=2)
    return figure


def _divergent(result: Result) -> np.ndarray:
    if not (result.folder / "sample_stats.npz").exists():
        return np.zeros(result.theta.shape[:2], bool)
    return result.arrays("sample_stats", "diverging")["diverging"]


def _divergences(result: Result, parameters: list[int], is_divergent: np.ndarray) -> Any:
    """The first parameter against each of the others, or else against the draw's number."""
    chains, count, _ = result.theta.shape
    across = scales.drawable(result.theta[..., parameters[0]]).ravel()
    others = {_label(result, k): result.theta[..., k] for k in parameters[1:]} or {
        "draw": np.tile(np.arange(count), chains)
    }
    figure, panels = layout.panels(1, len(others), width=3.5, height=3.2)
    some = slice(None, None, 1 + len(across) // _MOST_POINTS)
    for axes, (label, values) in zip(panels, others.items(), strict=True):
        up = scales.drawable(values).ravel()
        axes.plot(across[some], up[some], ".", color=style.BLUE, ms=2, alpha=0.35, rasterized=True, label="draws")
        chosen = np.flatnonzero(is_divergent)[:_MOST_POINTS]
        axes.plot(across[chosen], up[chosen], "x", color=style.VERMILION, ms=4, rasterized=True, label="divergences")
        axes.set(xlabel=_label(result, parameters[0]), ylabel=label)
        axes.locator_params(nbins=4)
    layout.legend_on_top(panels[0], columns=2)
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
