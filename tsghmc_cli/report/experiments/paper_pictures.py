"""The paper's two-panel figures from our chains, and one more for the runs that it leaves out."""

import functools
import string
from typing import Any

from tsghmc_cli.report import plots, style
from tsghmc_cli.report.curves import excess_risk_curve, fitted_curve
from tsghmc_cli.report.experiments.paper_numbers import published
from tsghmc_cli.report.experiments.paper_pools import Pool, run_label
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.labels import axis_name
from tsghmc_cli.report.page import Picture
from tsghmc_cli.report.plots import Curve, Facet
from tsghmc_cli.settings import STEP_SIZE

_CAPTION = (
    "Bands and bars are 95% intervals, stars the published values, and dotted lines the levels that the paper "
    "names. Made-up data is shown for its first problem.seed, which is not the paper's data."
)
_STAR = {"linestyle": "", "marker": "*", "markersize": 10, "markerfacecolor": "white", "zorder": 5}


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
    has_ladders = all(member.has_ladder for member in pool.first_runs())
    return [panel for panel in pool.panels if has_ladders or panel == "risk"]


def _paper_figure(pools: list[Pool]) -> Any:
    """The pools' panels in one lettered row, as in the paper."""
    contents = [(pool, panel) for pool in pools for panel in _panels_of(pool)]
    facets = []
    for letter, (pool, panel) in zip(string.ascii_lowercase, contents, strict=False):
        facets.append(_facet(panel, pool.first_runs(), f"({letter}) {pool.name}, {pool.chains:,} chains"))
        facets[-1].marks = [_published(row, panel, pool) for row in published(pool.name)]
        facets[-1].guides = _claimed_levels(pool) if panel == "risk" else []
    return plots.figure(facets, columns=len(facets))


def _variants_figure(pools: list[Pool]) -> Any:
    """The first panel of each pool, with its variants beside the paper's pair."""
    facets = [_facet(_panels_of(pool)[0], pool.first_runs() + pool.variants, pool.name) for pool in pools]
    return plots.figure(facets, columns=min(len(pools), 2))


def _facet(panel: str, members: list[Member], title: str) -> Facet:
    if panel == "risk":
        curves = [excess_risk_curve(member, run_label(member)) for member in members]
        return Facet(plots.paths, curves, "iteration", "excess risk", title)
    curves = [fitted_curve([member], STEP_SIZE, "rmse", run_label(member)) for member in members if member.has_ladder]
    return Facet(plots.points, curves, axis_name(STEP_SIZE), "RMSE", title)


def _published(row: dict[str, str], panel: str, pool: Pool) -> Curve:
    """A star at each value that a row of published.csv gives for the panel."""
    if panel == "risk":
        x = [pool.first_runs()[0].settings["iterations"]]
        y = [float(row["final_excess_risk"] or "nan")]
    else:
        x = [float(row["smallest_step_size"]), float(row["largest_step_size"])]
        y = [float(row["rmse_at_smallest"]), float(row["rmse_at_largest"])]
    return Curve("published", "", x, y, look=_STAR | {"color": style.colour_of(row["algorithm"])})


def _claimed_levels(pool: Pool) -> list[Curve]:
    ends = [0, pool.first_runs()[0].settings["iterations"]]
    return [Curve("", "", ends, [claim["level"]] * 2, look=plots.DOTTED) for claim in pool.claims if "level" in claim]
