"""The paper's two-panel figures from our chains, and one more for the runs that it leaves out."""

import math
from typing import Any

from tsghmc_cli.report import joined, plots, style
from tsghmc_cli.report.experiments.paper_claims import PAIR
from tsghmc_cli.report.experiments.paper_numbers import published
from tsghmc_cli.report.experiments.paper_pools import Pool
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.page import Picture, algorithm_name
from tsghmc_cli.report.sweep_pictures import path_curve, rmse_curve


def label_of(member: Member) -> str:
    return str(member.swept.get("variant") or algorithm_name(member.algorithm))


def first_runs(pool: Pool) -> list[Member]:
    return [member for algorithm in PAIR for member in pool.runs(algorithm)[:1]]


def _panels_of(pool: Pool) -> list[str]:
    laddered = all("squared_errors" in member.arrays for member in first_runs(pool))
    return [panel for panel in pool.paper.get("panels", ["risk", "rmse"]) if panel == "risk" or laddered]


def _draw(axes: Any, panel: str, members: list[Member]) -> None:
    if panel == "risk":
        plots.paths(axes, [path_curve(member, label_of(member)) for member in members], "iteration")
    else:
        laddered = [member for member in members if "squared_errors" in member.arrays]
        plots.points(axes, [rmse_curve([member], label_of(member)) for member in laddered], "step size λ", "RMSE")


def _mark_published(axes: Any, panel: str, pool: Pool) -> None:
    look = {"linestyle": "", "marker": "*", "markersize": 10, "markerfacecolor": "white", "zorder": 5}
    for row in published(pool.name):
        x, y = (
            [float(row[key.format(end)]) for end in ("smallest", "largest")] for key in ("{}_step_size", "rmse_at_{}")
        )
        if panel == "risk":
            x, y = [first_runs(pool)[0].settings["iterations"]], [float(row["final_excess_risk"] or "nan")]
        axes.plot(x, y, color=style.line_style(row["algorithm"])["color"], **look)
        axes.set_ylim(min(axes.get_ylim()[0], min(y) / 1.3), max(axes.get_ylim()[1], max(y) * 1.3))
    axes.plot([], [], color=style.GREY, label="published", **look)
    for claim in pool.paper.get("claims", []) if panel == "risk" else []:
        if "level" in claim:
            axes.axhline(claim["level"], color=style.GREY, lw=0.8, ls=":")


def _figure(pools: list[Pool]) -> Any:
    wanted = [(pool, panel) for pool in pools for panel in _panels_of(pool)]
    figure, panels = style.panels(1, len(wanted), width=4.6, height=3.7)
    for axes, letter, (pool, panel) in zip(panels, "abcdefgh", wanted, strict=False):
        _draw(axes, panel, first_runs(pool))
        _mark_published(axes, panel, pool)
        axes.set_title(f"({letter}) {pool.name}, {pool.chains:,} chains")
        style.legend_on_top(axes)
    return figure


def _beyond(pools: list[Pool]) -> Any:
    columns = min(len(pools), 2)
    figure, panels = style.panels(math.ceil(len(pools) / columns), columns, width=4.6, height=3.5)
    for axes, pool in zip(panels, pools, strict=False):
        _draw(axes, _panels_of(pool)[0], first_runs(pool) + pool.variants)
        axes.set_title(pool.name)
        style.legend_on_top(axes)
    for unused in panels[len(pools) :]:
        unused.set_visible(False)
    return figure


def pictures(pools: list[Pool]) -> list[Picture]:
    pools = [pool for pool in pools if first_runs(pool) and _panels_of(pool)]
    caption = (
        "Bands and bars are 95% intervals, stars the published values, and dotted lines the levels that the paper "
        "names. Made-up data is shown for its first problem.seed, which is not the paper's data."
    )
    found = []
    for group in joined.grouped(pools, lambda pool: pool.paper.get("figure", pool.name)):
        name = group[0].paper.get("figure", group[0].name)
        found.append(Picture(name, caption, lambda group=group: _figure(group)))  # type: ignore[misc]
    if varied := [pool for pool in pools if pool.variants]:
        found.append(Picture("beyond_the_paper", "The paper's pairs with further runs.", lambda: _beyond(varied)))
    return found
