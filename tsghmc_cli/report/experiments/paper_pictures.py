"""The paper's two-panel figures from our chains, and one more for the runs that it leaves out."""

import functools
import string
from typing import Any

from tsghmc_cli.report import layout, plots, style
from tsghmc_cli.report.curves import excess_risk_curve, rmse_curve
from tsghmc_cli.report.experiments.paper_numbers import published
from tsghmc_cli.report.experiments.paper_pools import Pool, run_label
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.labels import STEP_SIZE_AXIS
from tsghmc_cli.report.page import Picture

_CAPTION = (
    "Bands and bars are 95% intervals, stars the published values, and dotted lines the levels that the paper "
    "names. Made-up data is shown for its first problem.seed, which is not the paper's data."
)
_STAR = {"linestyle": "", "marker": "*", "markersize": 10, "markerfacecolor": "white", "zorder": 5}
_STAR_MARGIN = 1.3  # the axis reaches at least this factor beyond each star


def pictures(pools: list[Pool]) -> list[Picture]:
    """A picture for each of the paper's figures for which there are results, and one for all the variants."""
    drawable = [pool for pool in pools if pool.first_runs() and _panels_of(pool)]
    by_figure: dict[str, list[Pool]] = {}
    for pool in drawable:
        by_figure.setdefault(pool.paper.get("figure", pool.name), []).append(pool)
    found = [Picture(name, _CAPTION, functools.partial(_paper_figure, group)) for name, group in by_figure.items()]
    if with_variants := [pool for pool in drawable if pool.variants]:
        caption = "The paper's pairs with further runs."
        found.append(Picture("beyond_the_paper", caption, functools.partial(_variants_figure, with_variants)))
    return found


def _panels_of(pool: Pool) -> list[str]:
    """Those of the paper's panels, "risk" and "rmse", that the pool's jobs can fill."""
    if all(member.has_ladder for member in pool.first_runs()):
        return pool.panels
    return [panel for panel in pool.panels if panel == "risk"]


def _paper_figure(pools: list[Pool]) -> Any:
    """The pools' panels in one lettered row, as in the paper."""
    contents = [(pool, panel) for pool in pools for panel in _panels_of(pool)]
    figure, all_axes = layout.panels(columns=len(contents), width=4.6, height=3.7)
    for axes, letter, (pool, panel) in zip(all_axes, string.ascii_lowercase, contents, strict=False):
        _draw_runs(axes, panel, pool.first_runs())
        _mark_published(axes, panel, pool)
        if panel == "risk":
            _mark_claimed_levels(axes, pool)
        axes.set_title(f"({letter}) {pool.name}, {pool.chains:,} chains")
        layout.legend_on_top(axes)
    return figure


def _variants_figure(pools: list[Pool]) -> Any:
    """The first panel of each pool, with its variants beside the paper's pair."""
    figure, all_axes = layout.wrapped_panels(len(pools), columns=min(len(pools), 2), width=4.6, height=3.5)
    for axes, pool in zip(all_axes, pools, strict=False):
        _draw_runs(axes, _panels_of(pool)[0], pool.first_runs() + pool.variants)
        axes.set_title(pool.name)
        layout.legend_on_top(axes)
    return figure


def _draw_runs(axes: Any, panel: str, members: list[Member]) -> None:
    if panel == "risk":
        curves = [excess_risk_curve(member, run_label(member)) for member in members]
        plots.paths(axes, curves, "iteration")
    else:
        curves = [rmse_curve([member], run_label(member)) for member in members if member.has_ladder]
        plots.points(axes, curves, STEP_SIZE_AXIS, "RMSE")


def _mark_published(axes: Any, panel: str, pool: Pool) -> None:
    """Draw a star at each published value, in the colour of its algorithm."""
    for row in published(pool.name):
        x, y = _published_points(row, panel, pool)
        axes.plot(x, y, color=style.colour_of(row["algorithm"]), **_STAR)
        bottom, top = axes.get_ylim()
        axes.set_ylim(min(bottom, min(y) / _STAR_MARGIN), max(top, max(y) * _STAR_MARGIN))
    axes.plot([], [], color=style.GREY, label="published", **_STAR)  # one legend entry for all the stars


def _published_points(row: dict[str, str], panel: str, pool: Pool) -> tuple[list[float], list[float]]:
    """The x and y values that a row of published.csv gives for a panel."""
    if panel == "risk":
        last_iteration = pool.first_runs()[0].settings["iterations"]
        return [last_iteration], [float(row["final_excess_risk"] or "nan")]
    step_sizes = [float(row["smallest_step_size"]), float(row["largest_step_size"])]
    rmse = [float(row["rmse_at_smallest"]), float(row["rmse_at_largest"])]
    return step_sizes, rmse


def _mark_claimed_levels(axes: Any, pool: Pool) -> None:
    for claim in pool.claims:
        if "level" in claim:
            axes.axhline(claim["level"], color=style.GREY, lw=0.8, ls=":")
